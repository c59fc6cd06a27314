import json
import re

import jsonschema
import pytest
import yaml
from helpers import CHECK, hepmc2, records_of, saved

import cresval
from cresval.study.file.loading import load_study
from cresval.system.shipped import shipped_studies

STUDY = """\
title: Événements
sample: données/*.hepmc
analyses: [CRES_WJETS]
variants:
  a:
    preset: relative-resonant
    max_cell_size: 2e-1
    metric: {p: 2}
tolerances: {max_pull: 1e-3}
"""


@pytest.fixture
def folder(tmp_path, check):
    saved(tmp_path / "étude [1]/données/a.hepmc", hepmc2(records_of(check)))
    return tmp_path / "étude [1]"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_as_editors_save_it(encoding, newline, folder):
    loaded = load_study(saved(folder / "s.yaml", STUDY.replace("\n", newline).encode(encoding)))
    assert (loaded.study.title, loaded.study.tolerances.max_pull) == ("Événements", 0.001)
    assert loaded.study.variants["a"].resampler.max_cell_size == 0.2
    assert loaded.sample().files == [folder / "données/a.hepmc"]


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ("max_cell_size", "max_cel_size", 7, "Did you mean 'max_cell_size'?"),
        ("tolerances", "tolerance", 9, "Did you mean 'tolerances'?"),
        ("{p: 2}", "{alfa: 2}", 8, "Did you mean 'alpha'?"),
        ("{p: 2}", "{alpha: {jets: 2}}", 8, "Did you mean 'jet'?"),
        ("{p: 2}", "{p: 3}", 8, "Choose from: 1, 2, inf"),
        ("{p: 2}", "{tau: 3}", 8, "not a parameter of the relative distance"),
        ("{p: 2}", "{distance: relativ}", 8, "Did you mean 'relative'?"),
        ("metric: {p: 2}", "objects: {jets: {algorithm: antik}}", 8, "Did you mean 'anti-kt'?"),
        (
            "metric: {p: 2}",
            "objects: {resonances: {H: }}",
            8,
            "'photon', which these objects do not",
        ),
        ("metric: {p: 2}", "resampler: cell", 8, "Did you mean 'cells'?"),
        ("metric: {p: 2}", "colour: blu", 8, "Did you mean 'blue'?"),
        ("2e-1", "0,2", 7, "expected a number, but got '0,2'"),
        ("2e-1", "true", 7, "expected a number"),
        ("2e-1", "-1", 7, "greater than or equal to 0"),
        ("2e-1", ".nan", 7, "finite"),
        ("relative-resonant", "relative", 6, "Did you mean 'safe-relative'?"),
        ("*.hepmc", "b.hepmc", 2, "Did you mean 'a.hepmc'?"),
        ("CRES_WJETS", "CRES_WJET", 3, "Did you mean 'CRES_WJETS'?"),
        ("CRES_WJETS", "mine.py", 3, "cannot read"),
        ("CRES_WJETS", "CRES_WJETS, CRES_WJETS", 3, "listed twice"),
        ("metric: {p: 2}", "preset: absolute", 8, "duplicate key 'preset', first on line 6"),
        ("    metric", "\tmetric", 8, "spaces, not tabs"),
        (
            "max_pull: 1e-3",
            "histograms: {/CRES_WJETS/ht_: {}}",
            9,
            "Did you mean '/CRES_WJETS/HT'?",
        ),
        ("title: Événements", "format: 2", 1, "later version"),
        ("title: Événements", "title: !!python/object/apply:os.getcwd []", 1, "not supported"),
        ("  a:", "  original:", 5, "choose another"),
    ],
)
def test_a_mistake_has_a_file_a_line_and_a_suggestion(old, new, line, said, folder, cli, tmp_path):
    message = cli("study", saved(folder / "s.yaml", STUDY.replace(old, new)), status=2).err
    assert f"s.yaml, line {line}" in message
    assert said in message
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
            "100,000 values",
        ),
        ("a: " + "[" * 60 + "]" * 60, "50 levels"),
        ("#" * 2**21, "1 MiB"),
        ("a: &a [*a]", "marked &a"),
        ("title: caf\xe9".encode("latin-1"), "line 1: the byte 0xe9 is not UTF-8"),
        ("", "a study has keys"),
    ],
    ids=["aliases", "depth", "size", "cycle", "latin-1", "empty"],
)
def test_yaml_that_is_refused_whole(text, said, cli, tmp_path):
    assert said in cli("study", saved(tmp_path / "s.yaml", text), status=2).err


@pytest.mark.parametrize(
    "parts",
    [
        "parts: {b: {files: données/a.hepmc, cross_section: 2}}",
        "parts: [{name: b, files: [données], cross_section: 2}]",
        "sample: {parts: {b: {<<: {cross_section: 2}, files: données/*}}}",
    ],
)
def test_spellings_of_parts(parts, folder):
    (part,) = load_study(saved(folder / "s.yaml", parts)).sample().parts
    assert (part.name, part.files, part.cross_section) == ("b", (folder / "données/a.hepmc",), 2)


def test_input_replaces_a_sample_that_is_gone(folder):
    study = saved(folder / "s.yaml", STUDY.replace("données", "gone"))
    assert cresval.run_study(study, inputs=folder / "données").to_dict()["original"]["events"] == 30


def test_the_schema_takes_the_shipped_studies_and_refuses_a_typo(cli, tmp_path):
    cli("init", "mine")
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    for path in [*shipped_studies().values(), tmp_path / "mine/study.yaml"]:
        validator.validate(yaml.safe_load(path.read_text()))
    assert not validator.is_valid({"variants": {"a": {"preset": "absolute", "max_size": 1}}})
    assert "exists already" in cli("init", "mine", status=2).err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["studdy"], "Did you mean 'study'?"),
        (["study", "wjj_compar"], "Did you mean 'wjj_compare'?"),
        (["study", "zjets"], "--input"),
        (["study", "wjj_compare", "--max-pul", "1"], "Did you mean '--max-pull'?"),
        (["study", "wjj_compare", "--memory", "lots"], "not a size"),
        (["resample", "x", "-o", "o", "--leptonpt", "3"], "--leptonalgorithm is missing"),
        (["resample", "x", "-o", "o", "--compression", "zstd_99"], "levels 0 to 22"),
        (["resample", "-o", "o"], "no event files"),
    ],
)
def test_bad_usage(arguments, said, cli):
    assert said in cli(*arguments, status=2).err


@pytest.mark.parametrize("victim", ["events.hepmc.zst", "study.yaml"])
def test_a_reference_never_replaces_an_input(victim, cli, tmp_path):
    saved(tmp_path / "events.hepmc.zst", CHECK.read_bytes())
    text = f"sample: events.*\nreference: {victim}\nvariants: {{a: {{preset: absolute}}}}"
    saved(tmp_path / "study.yaml", text)
    before = (tmp_path / victim).read_bytes()
    assert "would overwrite" in cli("check", "study.yaml", "--update", status=2).err
    assert (tmp_path / victim).read_bytes() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [("variations: [upp]", "no weight 'upp'"), ("analyses: [GENERIC, GENERIC]", "listed twice")],
)
def test_mistakes_in_lists_have_their_line(line, cause, cli, tmp_path):
    saved(tmp_path / "s.yaml", f"sample: {CHECK}\n{line}\nvariants: {{a: {{preset: absolute}}}}")
    assert re.search(f"s.yaml, line 2.*{cause}", cli("study", "s.yaml", status=2).err)


def test_ptweight_needs_the_absolute_distance(cli):
    options = ["--preset", "relative-resonant", "--ptweight", 10]
    assert "absolute distance" in cli("resample", CHECK, "-o", "out", *options, status=2).err
