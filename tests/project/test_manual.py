"""The commands, studies and Python examples of the manual and the README are run."""

import gzip
import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import CHECK, ROOT, hepmc3, lhe, process, program, read, saved
from toys import Toy, toy_records

import cresval
from cresval.cli import main
from cresval.formats import registry
from cresval.study.file.loading import load_study

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def commands_in(block):
    """The arguments of each call of cresval."""
    lines = block.replace("\\\n", " ").replace("&&", "\n").splitlines()
    calls = [shlex.split(line, comments=True) for line in lines]
    return [call[1:] for call in calls if call and Path(call[0]).name == "cresval"]


def command_blocks():
    """Each once. The tutorial is one script, and has a test of its own."""
    found = {}
    for page in PAGES:
        for number, block in enumerate(blocks(page, "sh") if page.stem != "tutorial" else (), 1):
            if (commands := commands_in(block)) and commands not in found.values():
                found[f"{page.stem}-{number}"] = commands
    return found


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """Small samples under the names that the manual gives to the reader's files."""
    folder, toy = tmp_path_factory.mktemp("reader"), Toy.drawn(1200, 31)
    records = toy_records(toy, toy.weights[:, None])
    text = hepmc3(records, cross_section=100)
    for name in ("events", "events/a", "before/a", "after/a", "original/a", "resampled/a"):
        saved(folder / f"{name}.hepmc.gz", gzip.compress(text))
    for name, part in (("bvi", records[:600]), ("rs", records[600:])):
        saved(folder / f"{name}.hepmc.gz", gzip.compress(hepmc3(part, cross_section=50)))
    for name in ("before.hepmc", "after.hepmc"):
        saved(folder / name, text)
    saved(folder / "events.lhe", lhe(records, strategy=-3))
    saved(
        folder / "study.yaml", "variants: {relative: {preset: safe-relative, max_cell_size: 0.2}}"
    )
    saved(folder / "my_analysis.py", *blocks("analyses.md", "python"))
    cresval.analyse(folder / "before.hepmc", [folder / "before.yoda", folder / "after.yoda.gz"])
    return folder


@pytest.fixture
def readers_folder(readers_files, tmp_path, monkeypatch):
    shutil.copytree(readers_files, tmp_path, dirs_exist_ok=True)
    for name in ("reference", "configs"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("commands", command_blocks().values(), ids=command_blocks())
def test_the_commands(commands, readers_folder, capsys):
    if "rivet:" in str(commands):
        program("rivet")
    for command in commands:
        arguments = [
            str(name)
            for word in command
            for name in (sorted(Path().glob(word)) if "*" in word else [word])
        ]
        fails_on_purpose = "ttbar_methods" in command
        assert main(arguments) == (1 if fails_on_purpose else 0), capsys.readouterr()
        shutil.rmtree("out", ignore_errors=True)


def test_the_studies(readers_folder):
    """A block that has only some keys of a study is completed."""
    checked = 0
    for block in (block for page in PAGES for block in blocks(page, "yaml")):
        keys = yaml.safe_load(block)
        if "resonances" in keys:
            keys = {"objects": {"jets": {"tags": "b"}, "leptons": {}, "photons": {}} | keys}
        if "data" in keys:
            saved(Path(keys["data"]), "")
        study = {"sample": "events", "analyses": ["GENERIC", "CRES_WJETS"]} | keys
        checked += len(load_study(study).parts)
    assert checked >= 6


@pytest.mark.slow
def test_the_tutorial(shared, tmp_path):
    # Where Rivet finds LaTeX it wants fonts that few have, so of the system it gets only `cp`.
    (tmp_path / "cp").symlink_to(program("cp"))
    for_rivet = {"PATH": f"{Path(program('rivet')).resolve().parent}{os.pathsep}{tmp_path}"}
    shutil.copy(shared / "samples/ttbar-lhe/ttbar.lhe.gz", tmp_path / "events.lhe.gz")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "CRESVAL": str(ROOT), "EVENTS": "1500"}
    # Hadrons would take ten times as long.
    quicker = '--mc-at-nlo "PartonLevel:MPI = off" "HadronLevel:all = off"'
    for block in blocks("tutorial.md", "sh"):
        script = block.replace("--mc-at-nlo", quicker)
        environment = variables | for_rivet if block.startswith("rivet") else variables
        process(program("bash"), "-ec", script, cwd=tmp_path, env=environment)
    gain = json.loads((tmp_path / "shrunk/shrink.json").read_text())["gain"]
    left = len(read(tmp_path / "shrunk/events/showered.hepmc").weights)
    assert (left, gain > 1.5) == (pytest.approx(1500 / gain, rel=0.01), True)
    totals = cresval.compare(tmp_path / "before.yoda", tmp_path / "after.yoda").to_dict()
    after = totals["variants"]["after"]["cross_section"]
    assert after == pytest.approx(totals["original"]["cross_section"], rel=1e-5)
    assert list((tmp_path / "plots").rglob("jet_pT_1.png"))


def test_the_example_analysis(readers_folder):
    found = cresval.analyse(CHECK, analyses="my_analysis.py")
    assert found["/MY_JETS/njets_by_pt"].values().min() > 1


def test_the_example_features(readers_folder):
    saved(Path("more.py"), *blocks("learned.md", "python"))
    study = {"features": "more.py", "variants": {"a": {"resampler": "learned", "ignore": "jets"}}}
    found = cresval.run_study(study, inputs="events").to_dict()["variants"]["a"]
    assert "largest_eta" in found["sign_features"]


def test_the_example_resamplers(readers_folder):
    at_once, in_passes = blocks("plugins.md", "python")
    sides = cresval.resample_files("before.hepmc", "a", resampler=str(saved(Path("a.py"), at_once)))
    assert sides["resampled"]["cross_section"] == pytest.approx(sides["original"]["cross_section"])
    assert sides["resampled"]["negative_fraction"] < sides["original"]["negative_fraction"]
    saved(Path("passes.py"), in_passes)
    cresval.resample_files("before.hepmc", "out", resampler="passes.py")
    mean = read("before.hepmc").weights.mean()
    np.testing.assert_allclose(read("out/before.hepmc").weights, mean)


def test_the_example_format(cli, tmp_path, monkeypatch):
    exec(*blocks("development.md", "python"), names := {})
    openers = (*registry._BY_FIRST_BYTES, names["open_lines"])
    monkeypatch.setattr(registry, "_BY_FIRST_BYTES", openers)
    text = "LINES\n-1 21 60 0 0 60\n3 21 61 0 0 61\n5 21 0 300 0 300 11 0 -40 0 40\n"
    path = saved(tmp_path / "events.lines", text)
    assert read(path).weights.ravel().tolist() == [-1, 3, 5]
    summary = cresval.resample_files(path, tmp_path / "out", preset="cres", weights_only=True)
    assert summary["resampled"]["negative_fraction"] == 0
    with pytest.raises(cresval.CresvalError, match=r"events\.lines, line 5: not an event"):
        read(saved(path, text + "1 21 0\n"))
    saved(path, text + "nan 21 60 0 0 60\n")
    for command in (["info"], ["resample", "-o", "other", "--weights-only", "--preset", "cres"]):
        said = cli(*command, path, status=2).err
        assert "events.lines, record 4: the nominal weight is not finite" in said


def test_an_opener_in_the_wrong_place_loses_no_events(tmp_path, monkeypatch):
    exec(*blocks("development.md", "python"), names := {})
    monkeypatch.setattr(registry, "_BY_TEXT", (*registry._BY_TEXT, names["open_lines"]))
    with pytest.raises(RuntimeError, match="_BY_FIRST_BYTES"):
        read(saved(tmp_path / "events.lines", "LINES\n-1 21 60 0 0 60\n"))


@pytest.mark.slow
def test_the_python_examples(readers_folder, capsys):
    exec("\n".join(blocks("python.md", "python")), names := {})
    assert names["result"].weights.tolist() == pytest.approx([1, 1, 5])
    assert names["shrunk"].gain > 1.6
    assert "χ²/dof" in capsys.readouterr().out
