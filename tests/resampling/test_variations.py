"""Variations of any shape keep their sums, errors, zeros and range, and each is judged."""

import numpy as np
import pytest
from helpers import DATA, read
from toys import Toy, binned, toy_file

import cresval

EVENTS = 8000


@pytest.fixture(scope="module")
def toy():
    return Toy.drawn(EVENTS, 41)


def shaped(toy, shape):
    """The nominal weights and one variation."""
    random, signs, pt = np.random.default_rng(1), toy.weights, toy.observables["jet pT"]
    nominal, variation = {
        "steep": (1, (pt / 50) ** 6),
        "shower": (1, random.lognormal(0, 0.7, EVENTS)),
        "zeros": (1, pt > 90),
        "both signs": (1, toy.observables["lepton y"] + 0.3),
        "helicity": (np.where(random.random(EVENTS) < 0.1, 0.01, 1), 1),
        "corner": (np.where(np.abs(toy.observables["lepton φ"]) < 0.3, 1e-3, 1), 1),
        "by sign": (1, random.normal(1 + 0.1 * signs * np.tanh(pt / 50 - 1), 0.05)),
    }[shape]
    return np.column_stack([signs * nominal, signs * variation])


@pytest.mark.parametrize(
    ("shape", "strength"),
    [
        (one, 1)
        for one in ("steep", "shower", "zeros", "both signs", "helicity", "corner", "by sign")
    ]
    + [("shower", 0.6), ("zeros", 0.6)],
)
def test_a_variation_survives_thinning(toy, shape, strength, tmp_path):
    before = shaped(toy, shape)
    source = toy_file(tmp_path / "a.hepmc", toy, before, ("Weight", "cHW_1"))
    keys = {"resampler": "learned", "thin": True, "stage": "showered", "strength": strength}
    cresval.resample_files(source, tmp_path / "out", **keys)
    after = read(tmp_path / "out/a.hepmc").columns
    stays = after[:, 0] != 0
    assert stays.mean() < 0.42
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), rtol=1e-8)
    old, new = before[:, 1] / before[:, 0], after[stays, 1] / after[stays, 0]
    np.testing.assert_array_equal(np.sign(new), np.sign(old[stays]))
    assert old.min() - 1e-9 <= new.min() <= new.max() <= old.max() * (1 + 1e-9)
    for values in (toy.observables["jet pT"], toy.observables["lepton φ"]):
        variances = binned(values, before[:, 1] ** 2)
        filled = variances > 0
        growth = binned(values, after[:, 1] ** 2)[filled] / variances[filled]
        assert np.median(growth) < 1.2**2
        # Where one event makes a bin's variance, its own fate decides.
        is_shared = variances**2 > 10 * binned(values, before[:, 1] ** 4)
        assert np.all(growth[is_shared[filled]] < 2)
        assert np.mean(binned(values, (after - before)[:, 1])[filled] ** 2 / variances[filled]) < 3
    if shape == "by sign":
        pt, unchanged = toy.observables["jet pT"], after[:, 0] * old
        wanted = binned(pt, before[:, 1]) / binned(pt, before[:, 0])
        found, plain = (
            binned(pt, one) / binned(pt, after[:, 0]) for one in (after[:, 1], unchanged)
        )
        assert np.std(found - wanted) < 0.25 * np.std(plain - wanted)


def test_a_real_squared_term_keeps_its_signs(tmp_path):
    source = DATA / "cases/eft-squared-term.hepmc.gz"
    cresval.resample_files(source, tmp_path, resampler="learned", thin=True)
    before, after = read(source).columns, read(tmp_path / source.name).columns
    assert np.all(after[:, 1:] * after[:, :1] >= 0)
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), rtol=1e-8)
    assert 0 < np.count_nonzero(after[:, 0]) < len(after)


def test_a_weight_that_costs_the_gain_is_named_and_can_be_neglected(toy, cli, tmp_path):
    is_light = np.random.default_rng(2).random(EVENTS) < 0.7
    table = toy.weights[:, None] * np.column_stack([np.where(is_light, 1e-3, 1), np.ones(EVENTS)])
    source = toy_file(tmp_path / "a.hepmc", toy, table, ("Weight", "other model"))
    command = "shrink", source, "--stage", "showered", "--seed", 3, "--compression", "gzip"
    guarded = cli(*command, "-o", "guarded")
    assert "--neglect-weights 'other model'" in guarded.err
    assert "variations, 1 judged" in guarded.out
    neglected = cli(*command, "-o", "neglected", "--neglect-weights", "other*")
    assert "neglected, and may be wrong: other model" in neglected.out
    left = [
        len(read(tmp_path / name / "events/a.hepmc.gz").weights)
        for name in ("guarded", "neglected")
    ]
    assert left[0] > 1.5 * left[1]


def test_a_variation_whose_errors_have_grown_is_a_miss(toy, tmp_path):
    before = shaped(toy, "helicity")
    is_light, stays = np.abs(before[:, 0]) < 1, np.random.default_rng(3).random(EVENTS) < 0.03
    after = before * np.where(is_light, stays / 0.03, 1)[:, None]
    after *= before.sum(axis=0) / after.sum(axis=0)
    files = [
        toy_file(tmp_path / name, toy, table, ("Weight", "cHW"))
        for name, table in (("a", before), ("b", after))
    ]
    found = cresval.compare(*files, variations="all").to_dict()["variants"]["after"]
    assert found["variations"]["cHW"]["error_growth"] > 1.5
    assert [miss["place"] for miss in found["verdict"]["misses"]] == ["'cHW'"]


def test_a_stray_event_number_and_files_split_by_sign_cost_no_gain(toy, tmp_path):
    whole = toy_file(tmp_path / "whole.hepmc", toy)
    stray = tmp_path / "stray.hepmc"
    stray.write_text(whole.read_text().replace("\nE 5001 ", "\nE 5000 "))
    for sign in (1, -1):
        rows = toy.weights == sign
        part = Toy(*(column[rows] for column in vars(toy).values()))
        toy_file(tmp_path / f"by-sign/{sign:+}.hepmc", part)
    gains = [
        cresval.shrink(source, tmp_path / f"out{number}", stage="showered").gain
        for number, source in enumerate([whole, stray, tmp_path / "by-sign"])
    ]
    np.testing.assert_allclose(gains[1:], gains[0], rtol=0.06)
