"""Samples of several runs or parts, given apart or joined with `cat`."""

import functools
import json
import shutil

import numpy as np
import pytest
from helpers import RELATIVE, WRITERS, hepmc2, hepmc3, lhe, read, records_of, saved


def info(cli, path):
    run = cli("info", path, "--json")
    return json.loads(run.out)["cross_section"], run.err


@pytest.mark.parametrize("write", [*WRITERS[:2], functools.partial(WRITERS[2], strategy=-3)])
def test_joined_files_that_disagree_get_a_warning(write, check, cli, tmp_path):
    records = records_of(check, 3000)
    even, odd = ([record for record in records if record[0] % 2 == rest] for rest in (0, 1))
    first, alike, other = (
        write(its, cross_section=value) for its, value in ((even, 100), (odd, 100.1), (odd, 300))
    )
    empty = write([], cross_section=7)
    assert info(cli, saved(tmp_path / "a", empty + first + alike + empty)) == (100.1, "")
    value, said = info(cli, saved(tmp_path / "b", first + other))
    assert value == 300
    assert "cross sections differ: 100 ± 0.1 and 300 ± 0.1 pb" in said


@pytest.mark.parametrize("first", WRITERS)
@pytest.mark.parametrize("second", WRITERS)
def test_joined_formats_are_refused(first, second, check, cli, tmp_path):
    text = first(records_of(check))
    path = saved(tmp_path / "joined", text + second(records_of(check)))
    said = cli("info", path, status=0 if first is second else 2).err
    line = text.count(b"\n") + (1 if second is lhe else 2)
    assert (f"line {line}," in said and "another format" in said) == (first is not second)


def test_a_cut_off_group_before_another_file_is_refused(check, cli, tmp_path):
    text = lhe(records_of(check))
    cut = text[: text.index(b"</eventgroup>")]
    assert "never closed" in cli("info", saved(tmp_path / "a", cut + text), status=2).err


@pytest.mark.parametrize("options", [[], ["-w", 0.9, "--discard-weightless"]])
def test_unweighted_lhe_runs_are_scaled_alike(options, check, cli, tmp_path):
    particles = [found for _, _, found in records_of(check, 60)]
    files = [
        saved(
            tmp_path / f"{period}.lhe",
            lhe([(i, [1.0 if i % period else -1.0], p) for i, p in enumerate(particles)], **keys),
        )
        for period in (3, 7)
        for keys in [{"cross_section": 100, "strategy": -3}]
    ]
    said = cli("resample", *files, "-o", "out", *RELATIVE, *options).err
    factors = {line.split("multiplied by")[1] for line in said.splitlines() if "IDWTUP" in line}
    assert len(factors) == 1
    weights = np.concatenate([read(tmp_path / "out" / file.name).weights for file in files])
    assert weights.mean() == pytest.approx(100)
    assert (len(weights) < 2 * len(particles)) == bool(options)


def test_a_studys_parts_serve_for_copies_of_its_files(check, cli, tmp_path):
    positive = [(n, [abs(w[0])], p) for n, w, p in records_of(check, 300)]
    saved(tmp_path / "in/born/events.hepmc", hepmc3(positive, cross_section=10))
    saved(tmp_path / "in/real/events.hepmc", hepmc2([(n, [-w[0]], p) for n, w, p in positive]))
    saved(
        tmp_path / "s.yaml",
        "parts: {b: in/born, r: {files: in/real/*.hepmc, cross_section: -4}}\n"
        "analyses: [CRES_WJETS]\n"
        "variants: {a: {preset: relative-resonant, max_cell_size: 0.1}}",
    )
    for files in ([], ["in"]):
        command = ["resample", *files, "--study", "s.yaml", "-o", "out", "--compression", "gz"]
        summary = json.loads(cli(*command, "--json").out)
        assert summary["resampled"]["cross_section"] == pytest.approx(6)
    cli("compare", "in", "out", "--study", "s.yaml", "-o", "proof")
    results = json.loads((tmp_path / "proof/results.json").read_text())
    assert results["variants"]["after"]["cross_section"] == pytest.approx(6)

    shutil.copy(tmp_path / "in/born/events.hepmc", tmp_path / "in/stray.hepmc")
    analyse = ["analyse", "--study", "s.yaml", "-o", "x.yoda"]
    assert "stray.hepmc fits no part" in cli(*analyse, "in", status=2).err
    assert "the files are one part" in cli(*analyse, "in/stray.hepmc").err
