"""The bias test: its calibration, its power, and that every way of running it agrees."""

import json

import inputs
import numpy as np
import pytest
from helpers import CHECK, ROOT, read

import cresval
from cresval.stats.bias import BiasTest

UNIT = ROOT / "reference/samples/wj-unit"


def study(size, preset="relative-resonant", **keys):
    variants = {"a": {"preset": preset, "max_cell_size": size}}
    return {"analyses": "CRES_WJETS", "variants": variants, "tolerances": {"bias": 0.33}} | keys


@pytest.mark.parametrize("bias", [0, 0.8, 1.5])
def test_p_values_and_limits_on_correlated_normal_noise(bias):
    random = np.random.default_rng(1)
    root = random.normal(0, 0.1, (12, 12)) + 0.3 * np.eye(12)
    true = bias * np.resize([1.0, -1], 12)
    tests = [
        BiasTest.of(true + root @ random.normal(size=12), [root @ root.T], np.ones(12))
        for _ in range(1000)
    ]
    assert 0.025 < np.mean([test.p_value(bias) < 0.05 for test in tests]) < 0.07
    if bias:
        # Above the limit that noise alone gives, or every limit would cover.
        assert np.mean([test.without_excess.upper < bias for test in tests]) > 0.99
        assert 0.93 < np.mean([test.upper >= bias for test in tests]) < 0.975


def test_random_signs_raise_no_more_alarms_than_stated(tmp_path):
    files = inputs.pieces(sorted(UNIT.glob("*.zst")), 12, tmp_path, flipped=0.25)
    # Much larger cells would smooth the spectra, which is a bias whatever the signs.
    found = [
        cresval.run_study(study(0.5), inputs=file).to_dict()["variants"]["a"] for file in files
    ]
    histograms = [
        histogram
        for one in found
        for histogram in one["histograms"].values()
        if any(histogram["change_errors"])
    ]
    chances = np.array([histogram["bias_p_value"] for histogram in histograms])
    assert len(chances) >= 48
    assert np.mean(chances < 0.05) <= 0.1
    assert sum(one["verdict"]["status"] == "failed" for one in found) <= 1
    changes, errors = (
        np.hstack([histogram[key] for histogram in histograms])
        for key in ("changes", "change_errors")
    )
    assert 0.75 < np.sqrt(np.mean((changes[errors > 0] / errors[errors > 0]) ** 2)) < 1.15


def test_real_bias_is_found_and_named():
    assert cresval.run_study(study(0.15), inputs=UNIT).passed
    results = cresval.run_study(study(0.5), inputs=UNIT)
    assert not results.passed
    assert results.bias("a")["/CRES_WJETS/ptW"]["bias"] > 1
    assert "unbooked: where pT of the hardest jet is" in str(results)


@pytest.mark.slow
def test_the_gain_is_what_unweighting_leaves_and_compare_agrees(cli, tmp_path):
    keys_of_study = study(0.5, sample=UNIT)
    direct = cresval.run_study(keys_of_study).to_dict()["variants"]["a"]
    promised = direct["unweighting"]
    keys = {"min_weight": promised["min_weight"], "discard_weightless": True}
    cresval.resample_files(None, tmp_path / "thin", study=keys_of_study, **keys)
    left = len(read(next((tmp_path / "thin").iterdir())).weights)
    assert left == pytest.approx(promised["records_left"], rel=0.005)
    assert promised["gain"] == pytest.approx(100_000 / left, rel=0.005)
    split = cresval.run_study(keys_of_study, resources=cresval.Resources(memory="6MB")).to_dict()
    thinned = cresval.compare(UNIT, tmp_path / "thin", study=keys_of_study).to_dict()
    assert (split["variants"]["a"]["regions"] > 1, thinned["no_bias_test"]) == (True, None)
    expected = direct["histograms"]["/CRES_WJETS/ptW"]["bias"]
    for other in (split["variants"]["a"], thinned["variants"]["after"]):
        assert other["histograms"]["/CRES_WJETS/ptW"]["bias"] == pytest.approx(expected, rel=0.2)


def test_cuts_in_mev_make_a_scan_inconclusive(cli, tmp_path):
    variants = {"a": {"objects": {"jets": {"min_pt": 30_000}}, "max_cell_size": 50}}
    (tmp_path / "s.yaml").write_text(
        json.dumps({"sample": str(CHECK), "variants": variants, "analyses": "CRES_WJETS"})
    )
    said = cli("scan", "s.yaml", status=1).out
    assert "INCONCLUSIVE" in said
    assert "are the cuts in GeV?" in said
