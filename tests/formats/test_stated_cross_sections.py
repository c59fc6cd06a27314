"""What a written file says of its cross section, and what Rivet makes of that."""

import json
import os
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import DATA, hepmc2, hepmc3, process, program, read, records_of, saved

from cresval.formats.yoda.reading import read_yoda
from cresval.stats.yoda.histograms import as_histogram

CASES = DATA / "cases"
BORN, REAL = CASES / "trials-born.hepmc", CASES / "trials-real.hepmc"
CELLS = ["--preset", "absolute", "--max-cell-size", 20]
WIDE = ["--max-cell-size", "1e4", "-p", "1"]


def parts(born, real):
    return ["--part", "born", born, "--part", "real", real]


def statements(path):
    lines = re.findall(r"^(?:A 0 GenCrossSection|C) (.*)", path.read_text(), re.MULTILINE)
    return np.array([line.split() for line in lines], float)


def in_rivet(path, folder, weight=""):
    """The leading jet's pT as Rivet finalises it, and the same from the raw sums alone."""
    script, output = Path(program("rivet")), folder / "rivet.yoda"
    variables = os.environ | {"PATH": f"{script.parent}{os.pathsep}{os.environ['PATH']}"}
    # Loading only this library of analyses saves seconds.
    if (library := script.parents[1] / "lib/Rivet/RivetMCAnalyses.so").exists():
        variables["RIVET_ANALYSIS_PLUGINS"] = str(library)
    process(script, "--ignore-beams", "-a", "MC_JETS", path, "-o", output, env=variables)
    objects = read_yoda(output)
    return [as_histogram(objects[f"{raw}/MC_JETS/jet_pT_1{weight}"]).sumw for raw in ("", "/RAW")]


def test_each_part_states_its_new_cross_section(cli, tmp_path):
    said = cli("resample", *parts(BORN, REAL), "-o", "out", *CELLS).err
    assert "the stated cross section is changed" in said
    for source, value in ((BORN, 56.3), (REAL, 13.7)):
        written = statements(tmp_path / "out" / source.name)
        assert written[:, 0] == pytest.approx(value, abs=0.05)
        np.testing.assert_array_equal(written[:, 1:], statements(source)[:, 1:])
        assert cli("info", tmp_path / "out" / source.name).err == ""


@pytest.mark.parametrize("thinning", [[], ["-w", "1.5pb"], ["--thin"]])
def test_rivet_adds_the_written_parts_up_to_our_histograms(thinning, cli, tmp_path):
    thinning = thinning and [*thinning, "--discard-weightless"]
    run = cli("resample", *parts(BORN, REAL), "-o", "out", "--json", *CELLS, *thinning)
    total = 0
    for file in json.loads(run.out)["files"]:
        final, raw = in_rivet(file["output"], tmp_path)
        np.testing.assert_allclose(final[1:-1], raw[1:-1] * file["factor"], rtol=1e-5, atol=1e-9)
        total += final[1:-1].sum()
    assert total == pytest.approx(70, rel=1e-5)
    assert (len(read(file["output"]).weights) < 30) == bool(thinning)


def two_parts(check, folder, write, statement):
    """Parts of 10 and −4 pb without trials; the variation is not proportional to the nominal."""
    particles = [found for _, _, found in records_of(check, 12)][:40]
    paths = []
    for name, weight, value in (("born", 2.0, 10), ("real", -1.0, -4)):
        records = [(i, [weight, weight * (1.5 + value / 20)], p) for i, p in enumerate(particles)]
        text = write(records, ("Weight", "MUR2"), cross_section=value).decode()
        paths.append(saved(folder / f"{name}.hepmc", text.replace("-1 -1\n", statement(value))))
    return paths


@pytest.mark.parametrize(
    ("write", "statement"),
    [
        (hepmc2, lambda _: "-1 -1\n"),
        (hepmc3, lambda value: f"-1 -1 {value} 0.1\n"),
        (hepmc3, lambda value: f"-1 -1 {value * (1.5 + value / 20)} 0.1\n"),
    ],
    ids=["one statement", "repeated", "one for each weight"],
)
def test_rivet_keeps_the_total_of_each_weight(write, statement, check, cli, tmp_path):
    sources = two_parts(check, tmp_path, write, statement)
    run = cli("resample", *parts(*sources), "-o", "out", "--json", *WIDE)
    assert "Normalise" not in run.err
    for file in json.loads(run.out)["files"]:
        final, raw = in_rivet(file["output"], tmp_path, "[MUR2]")
        assert raw[1:-1].any()
        np.testing.assert_allclose(final[1:-1], raw[1:-1] * file["factor"], rtol=1e-5, atol=1e-9)


def test_files_that_state_their_whole_part_keep_that(check, cli, tmp_path):
    particles = [found for _, _, found in records_of(check)]
    for period in (2, 5):
        records = [(i, [2.0 if i % period else -1.0], p) for i, p in enumerate(particles)]
        saved(tmp_path / f"in/{period}.hepmc", hepmc3(records, cross_section=672))
    cli("resample", "in", "-o", "out", *WIDE)
    sums = [read(tmp_path / folder / "2.hepmc").weights.sum() for folder in ("in", "out")]
    assert sums[0] != pytest.approx(sums[1])
    assert {*statements(tmp_path / "out/2.hepmc")[:, 0]} == {672}


def test_the_count_of_accepted_events_follows_thinning(check, cli, tmp_path):
    records = [(i, [i % 3 * 1.0], p) for i, (_, _, p) in enumerate(records_of(check))]
    counts = iter(range(1, len(records) + 1))
    text = re.sub(
        r"0\.1 -1 -1",
        lambda _: f"0.1 {next(counts)} 999",
        hepmc3(records, cross_section=5).decode(),
    )
    source = saved(tmp_path / "a.hepmc", text)
    cli("resample", source, "-o", "out", "--discard-weightless", *WIDE)
    written = statements(tmp_path / "out/a.hepmc")
    assert len(written) < len(records)
    assert written.tolist() == [[5, 0.1, count + 1, 999] for count in range(len(written))]


def test_sherpas_own_parts_state_what_their_trials_give(shared, cli, tmp_path):
    raw = shared / "samples/sherpa-raw"
    files = parts(raw / "bvi.hepmc3.gz", raw / "rs-seed5.hepmc3.gz")
    thinning = ["-w", "0.5pb", "--discard-weightless", "--compression", "none"]
    cli(
        "resample",
        *files,
        raw / "rs-seed6.hepmc3.gz",
        "-o",
        "out",
        "--max-cell-size",
        200,
        *thinning,
    )
    for path in (tmp_path / "out").iterdir():
        found = json.loads(cli("info", path, "--json").out)
        expected = found["sum_weights"] / found["files"][0]["trials"]
        assert statements(path)[-1, [0, 4, 6]] == pytest.approx(expected)


def test_lheh5_parts_state_their_new_cross_sections(cli, tmp_path):
    born = CASES / "lheh5-no-trials.h5"
    real = saved(tmp_path / "real.h5", born.read_bytes())
    with h5py.File(real, "r+") as file:
        file["events"][:, 9] *= -0.5
        file["procInfo"][:, 3] *= -0.5
    run = cli("resample", *parts(born, real), "-o", "out", "--json", *WIDE)
    for file in json.loads(run.out)["files"]:
        stated = json.loads(cli("info", file["output"], "--json").out)["cross_section"]
        assert stated == pytest.approx(read(file["output"]).weights.sum() * file["factor"])
        assert 0 < stated < 300
