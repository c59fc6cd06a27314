"""Generators' own files, against independent readers."""

import gzip
import json

import numpy as np
import pyhepmc
import pylhe
import pytest
from helpers import CHECK, RELATIVE, SHARED, lhe, read, records_of, require, saved

LISTING = SHARED / "expected/files.json"
EXPECTED = json.loads(LISTING.read_text()) if LISTING.exists() else {"no shared folder": None}
FXFX = "public/lhe/madgraph-2.2.1-Z-fxfx.lhe.gz"


def independent_columns(path):
    if ".lhe" in path.name:
        events = pylhe.LHEFile.fromfile(path, with_attributes=True).events
        return np.array([[event.eventinfo.weight, *event.weights.values()] for event in events])
    with pyhepmc.open(path) as events:
        return np.array([list(event.weights) for event in events])


@pytest.mark.parametrize("name", EXPECTED)
def test_figures_and_column_sums(name, shared, cli, tmp_path):
    source, expected = shared / name, EXPECTED[name]
    info = json.loads(cli("info", source, "--json").out)
    assert {key: info[key] for key in expected} == pytest.approx(expected, rel=1e-9, abs=0)

    cli("resample", source, "-o", "out", "--preset", "absolute", "--compression", "none")
    (output,) = (tmp_path / "out").iterdir()
    before, after = read(source), read(output)
    if expected["negative_records"] > 10:
        assert np.abs(after.weights).sum() < np.abs(before.weights).sum()
    independent = independent_columns(output)
    assert len(independent) == expected["records"]
    count = min(independent.shape[1], before.columns.shape[1])
    for columns in (after.columns, independent[:, :count]):
        change = columns.sum(axis=0) - before.columns.sum(axis=0)[: columns.shape[1]]
        assert np.all(np.abs(change) <= 1e-12 * np.abs(before.columns).sum(axis=0)[: len(change)])


@pytest.mark.parametrize("name", [name for name in EXPECTED if ".lhe" not in name] + [CHECK])
def test_the_reader_agrees_with_pyhepmc(name, request):
    path = name if name == CHECK else request.getfixturevalue("shared") / name
    pids, momenta = [], []
    with pyhepmc.open(path) as events:
        for event in events:
            event.set_units(pyhepmc.Units.GEV, pyhepmc.Units.MM)
            particles = event.numpy.particles
            pids.append(particles.pid[particles.status == 1])
            momenta.append(
                np.column_stack([particles.px, particles.py, particles.pz, particles.e])[
                    particles.status == 1
                ]
            )
    found = read(path)
    np.testing.assert_array_equal(found.counts, list(map(len, pids)))
    # HepMC3 may reorder the particles of a HepMC2 record.
    np.testing.assert_array_equal(np.sort(found.pids), np.sort(np.concatenate(pids)))
    np.testing.assert_array_equal(np.sort(found.momenta, 0), np.sort(np.concatenate(momenta), 0))


def through_pythia(path):
    try:
        import pythia8mc
    except ImportError:
        require(False, "needs pythia8mc")
    pythia = pythia8mc.Pythia("", False)
    for setting in (
        "Beams:frameType = 4",
        f"Beams:LHEF = {path}",
        "PartonLevel:all = off",
        "Print:quiet = on",
    ):
        pythia.readString(setting)
    assert pythia.init()
    weights = []
    while pythia.next():
        weights.append(pythia.infoPython().weight())
    return np.array(weights), pythia.infoPython().sigmaGen() * 1e9


@pytest.mark.parametrize("unit_weights", [False, True])
def test_pythia_reads_the_new_weights_and_the_cross_section(unit_weights, shared, cli, tmp_path):
    text = gzip.decompress((shared / FXFX).read_bytes())
    if unit_weights:
        text = text.replace(b"10800 -4", b"10800 -3").replace(b".53944305E+04", b".1E+01")
    source = saved(tmp_path / "z.lhe", text)
    said = cli("resample", source, "-o", "out", "--max-cell-size", 40).err
    assert ("IDWTUP is now -4" in said) == unit_weights
    weights, cross_section = through_pythia(tmp_path / "out/z.lhe")
    np.testing.assert_allclose(weights, read(tmp_path / "out/z.lhe").weights, rtol=1e-12)
    assert np.count_nonzero(weights < 0) < 1500
    assert cross_section == pytest.approx(3418.3961 if unit_weights else 3396.3334, rel=1e-6)


def test_equal_weights_in_pb_keep_their_sum_under_a_new_header(check, cli, tmp_path):
    records = [
        (i, [float(np.sign(i % 4 - 0.5)) * 20], p) for i, (_, _, p) in enumerate(records_of(check))
    ]
    source = saved(tmp_path / "a.lhe", lhe(records, cross_section=10, strategy=-3))
    cli("resample", source, "-o", "out", *RELATIVE)
    assert b" 1 1 -4 1\n10 0.1" in (tmp_path / "out/a.lhe").read_bytes()
    assert read(tmp_path / "out/a.lhe").weights.sum() == pytest.approx(read(source).weights.sum())


def test_parts_and_runs_are_normalised_by_their_trials(shared, cli):
    raw = shared / "samples/sherpa-raw"
    born, *real = (raw / f"{name}.hepmc3.gz" for name in ("bvi", "rs-seed5", "rs-seed6"))
    named = cli(
        "resample", "--part", "b", born, "--part", "r", *real, "-o", "out", "--json", *RELATIVE
    )
    summary = json.loads(named.out)
    expected = 3019216.0484606326 / 3180 - (22684.942485420117 + 29908.251542259844) / (271 + 266)
    assert summary["original"]["cross_section"] == pytest.approx(expected, rel=1e-9)
    assert "warning" not in named.err
    written = [read(file["output"]).weights.sum() * file["factor"] for file in summary["files"]]
    assert sum(written) == pytest.approx(expected, rel=1e-9)
    assert "--part" in cli("info", born, *real).err
    assert cli("info", *real).err == ""
    parts = ["--part", "b", "bvi.*", "--part", "r", "rs-*"]
    said = cli("compare", raw / "*3.gz", "out", "-A", "CRES_WJETS", "--max-pull", 1e3, *parts).out
    assert "cross section changed" not in said
