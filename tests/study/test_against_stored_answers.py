"""Against the answers of a brute-force implementation, cres and Rivet."""

import gzip
import json
import re
import shutil

import babyyoda
import hist
import numpy as np
import pyhepmc
import pytest
import uhi.io.json
from helpers import CHECK, DATA, ROOT, UNTIED, hepmc2, process, program, read, records_of, saved

import cresval

CRES = ["-a", "anti-kt", "-R", "0.4", "-p", "30", "--ptweight", "10"]
ANALYSES = ["-A", "CRES_WJETS", "-A", "ATLAS_2011_I925932"]
KEYS = [(name, key) for name in ("check", "check-untied") for key in np.load(DATA / f"{name}.npz")]


@pytest.mark.parametrize(("name", "key"), KEYS)
def test_weights(name, key, cli, tmp_path):
    preset, size = key.split("@")
    options = CRES if preset == "cres" else ["--preset", preset]
    cli("resample", DATA / f"{name}.hepmc.zst", "-o", "out", *options, "--max-cell-size", size)
    found, expected = (
        read(tmp_path / f"out/{name}.hepmc.zst").weights,
        np.load(DATA / f"{name}.npz")[key],
    )
    assert np.all(np.abs(found - expected) <= np.maximum(1e-6 * np.abs(expected), 1e-12))


def test_events_in_memory():
    with pyhepmc.open(CHECK) as events:
        result = cresval.resample_events(events, preset="absolute", max_cell_size=400)
    np.testing.assert_allclose(
        result.weights, np.load(DATA / "check.npz")["absolute@400"], 1e-6, 1e-12
    )


def assert_holds(found, expected, place=""):
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{place}/{key}")
    else:
        np.testing.assert_allclose(found, expected, rtol=1e-4, err_msg=place)


@pytest.mark.parametrize("name", ["wjj_compare", "wjj_precision"])
def test_the_papers_studies(name, cli):
    results = cresval.run_study(name)
    assert_holds(results.to_dict(), json.loads((DATA / f"{name}.json").read_text()))
    before, after = (
        results.histograms(v)["/CRES_WJETS/HT"] for v in ("original", "relative-resonant")
    )
    np.testing.assert_array_equal(after.variances(), before.variances())
    assert np.any(after.values() != before.values())
    assert "r₋ (paper)" in results.tables["weights"].columns
    assert "histograms agree" in cli("check", ROOT / f"configs/{name}.yaml").out


def test_at_equal_gain_a_w_in_the_metric_protects_its_pt():
    variants = cresval.run_study("w_fxfx").to_dict()["variants"]
    gains = [variant["unweighting"]["gain"] for variant in variants.values()]
    assert max(gains) - min(gains) < 0.01
    chi2 = {
        name: v["histograms"]["/CRES_WJETS/ptW"]["chi2_per_dof"] for name, v in variants.items()
    }
    assert chi2["absolute"] > 10 * max(chi2["absolute-resonant"], chi2["relative-resonant"])


def yoda_tables(text):
    """Rows of sumw, sumw2, sumwx, sumwx2 of the nominal, finalised histograms."""
    blocks = re.findall(
        r"BEGIN YODA_HISTO1D_V2 (/[AC][^\s\[]+)\n.*?\n(Total.*?)END", text, re.DOTALL
    )
    rows = {
        path: [line.split()[2:6] for line in body.splitlines() if line[0] != "#"]
        for path, body in blocks
    }
    return {path: np.array(numbers, float) for path, numbers in rows.items()}


@pytest.mark.parametrize(
    ("name", "options", "columns", "tolerance"),
    [
        ("wjj", [], [0], 1e-8),
        ("wjj-independent-records", ["--independent-records"], [0, 1, 2, 3], 1e-8),
        ("wj-mcatnlo", [], [0, 1], 1e-6),
    ],
)
def test_rivets_histograms(name, options, columns, tolerance, cli, request, tmp_path):
    sample, reference = ROOT / "reference/samples/wjj", DATA / f"{name}.yoda.gz"
    if name == "wj-mcatnlo":
        shared = request.getfixturevalue("shared")
        sample, reference = shared / "samples/showered", shared / f"expected/rivet/{name}.yoda.gz"
    cli("analyse", sample, *ANALYSES, *options, "-o", "ours.yoda", "-o", "ours.json")
    ours = yoda_tables((tmp_path / "ours.yoda").read_text())
    rivets = yoda_tables(gzip.decompress(reference.read_bytes()).decode())
    assert len(rivets) == 10
    stored = json.loads((tmp_path / "ours.json").read_text(), object_hook=uhi.io.json.object_hook)
    second_opinion = babyyoda.read(str(tmp_path / "ours.yoda"))
    for path, table in rivets.items():
        np.testing.assert_allclose(
            ours[path][:, columns], table[:, columns], tolerance, 1e-11, err_msg=path
        )
        np.testing.assert_allclose(hist.Hist(stored[path]).values(), ours[path][3:, 0], rtol=1e-14)
        np.testing.assert_allclose(second_opinion[path].values(), ours[path][3:, 0], rtol=1e-14)


def test_check_shows_what_differs_and_updates(cli, tmp_path):
    shutil.copy(CHECK, tmp_path)
    text = "sample: check.hepmc.zst\nanalyses: CRES_WJETS\n"
    text += "variants: {a: {preset: absolute, max_cell_size: %s}}"
    saved(tmp_path / "s.yaml", text % 50)
    assert "--update" in cli("check", "s.yaml", status=2).err
    cli("check", "s.yaml", "--update")
    cli("check", "s.yaml")
    saved(tmp_path / "s.yaml", text % 60)
    said = cli("check", "s.yaml", status=1).out
    assert re.search(r"a: /CRES_WJETS/HT bin \d+ \[\d+, \d+\): sumw was .*, is .* σ", said)
    assert "original:" not in said
    saved(tmp_path / "s.reference.json", '{"format": 2}')
    assert "format 2" in cli("check", "s.yaml", status=2).err


LEPTONS = ["--leptonalgorithm", "anti-kt", "--leptonradius", "0.1", "--leptonpt", "10"]
PHOTONS = ["--photonefrac", "5", "--photonradius", "0.2", "--photonpt", "10"]


@pytest.mark.parametrize(
    "options",
    [
        [*CRES, "--max-cell-size", "300", "--strategy", "most_negative"],
        [
            "-a",
            "kt",
            "-R",
            "0.7",
            "-p",
            "20",
            "--strategy",
            "least_negative",
            "--max-cell-size",
            "99",
        ],
        [*CRES, "--include-neutrinos", "--strategy", "any", *LEPTONS],
    ],
)
def test_the_real_cres_on_partons(options, cli, tmp_path):
    source = saved(tmp_path / "events.hepmc", hepmc2(records_of(read(UNTIED), 500)))
    assert_same_as_cres(source, options, cli)


@pytest.mark.parametrize("options", [[], LEPTONS + PHOTONS])
def test_the_real_cres_on_hadrons(options, shared, cli, tmp_path):
    source = read(shared / "samples/showered/wj-mcatnlo.hepmc3.zst")
    path = saved(tmp_path / "events.hepmc", hepmc2(records_of(source, 300 if options else 14)))
    assert_same_as_cres(path, [*CRES, "--strategy", "any", *options], cli)


def assert_same_as_cres(source, options, cli):
    process(program("cres"), *options, "-t", 1, "-o", source.parent / "theirs", source)
    saved(source.parent / "options", "\r\n".join(options) + "\r\n\r\n")
    cli("resample", "@options", "-o", "ours", source)
    ours, theirs = (read(source.parent / side / source.name).weights for side in ("ours", "theirs"))
    assert np.count_nonzero(ours != read(source).weights) > 5
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)
