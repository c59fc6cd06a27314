"""The closure test, and `compare` on events that a detector has changed."""

import json
import re
import shutil

import detector
import numpy as np
import pytest
from helpers import ROOT, hepmc3, lhe, process, program, read, saved
from toys import Toy, toy_file, toy_records

import cresval
from cresval import CresvalError
from cresval.formats.weights import CHECK_WEIGHT

# The searches take most of the time, and most of these tests are not about them.
QUICK = {"tolerances": {"unbooked_bias": None}}


@pytest.fixture(scope="module")
def thinned():
    return detector.Thinned.drawn(12_000, 1)


def with_checks(path, thinned, factors=1, names=("Weight", CHECK_WEIGHT)):
    table = np.column_stack([thinned.weights * factors, thinned.checks])
    return toy_file(path, thinned.toy, table, names)


def misses(results):
    (variant,) = results.to_dict()["variants"].values()
    return {(miss["histogram"], miss["measure"]) for miss in variant["verdict"]["misses"]}


def test_a_sound_sample_passes_and_a_tilted_one_fails(thinned, cli, tmp_path):
    sound = with_checks(tmp_path / "sound.hepmc", thinned)
    said = cli("closure", sound, "-o", "out", "--stage", "showered").out
    assert "Verdict: NOT SHOWN EITHER WAY" in said
    assert re.search(r"would find a bias of \d+ % \(\d.\d errors\) in the bins of one", said)
    assert "no bias is seen in the battery" in said
    stored = json.loads((tmp_path / "out/results.json").read_text())
    unit = 100 / thinned.weights.sum()
    assert stored["original"]["cross_section"] == pytest.approx(unit * thinned.checks.sum())
    cli("closure", sound, "-o", "out", "--strict", "--max-unbooked-bias", "none", status=1)

    tilt = np.where(thinned.toy.y[:, 0] > 0, 1.3, 0.7)
    tilted = cresval.closure(with_checks(tmp_path / "tilted.hepmc", thinned, tilt), **QUICK)
    assert ("/GENERIC/lepton1_y", "bias") in misses(tilted)


def test_changes_and_errors_by_hand():
    weights, checks = [2.0, 2, 1, 3, 0, 9], [4.0, -4, 1, 1, 5, 9]
    results = cresval.closure_arrays(
        {"x": [0, 0, 1, 1, 2, 0]},
        weights,
        checks,
        selection=np.arange(6) < 5,
        bins={"x": [0, 1, 2, 3]},
        event_numbers=[1, 2, 3, 3, 4, 5],
    )
    found, before = results.bias("nominal")["/closure/x"], results.histograms()["/closure/x"]
    assert found["changes"].tolist() == [4, 2, -5]
    assert found["change_errors"] ** 2 == pytest.approx([4 + 36, 4, 25])
    assert (before.values().tolist(), before.variances().tolist()) == ([0, 2, 5], [8, 16, 25])


def test_the_total_may_differ_by_its_noise_and_no_more(thinned):
    total, noise = thinned.checks.sum(), np.linalg.norm(thinned.weights - thinned.checks)
    for sigmas, is_missed in ((2.3, False), (3, True), (-3, True)):
        weights = thinned.weights * (total + sigmas * noise) / thinned.weights.sum()
        found = misses(cresval.closure_arrays({}, weights, thinned.checks))
        assert ((None, "cross_section") in found) == is_missed


def test_false_alarms_are_rare_even_with_heavy_check_weights():
    toys = [detector.Thinned.drawn(8000, seed, 0.4) for seed in range(30)]
    assert sum(not toy.in_arrays().passed for toy in toys) <= 3


def test_the_bias_that_it_says_it_would_find_is_found_and_half_of_it_is_not():
    found = np.array([detector.finds_stated_bias(seed, 20_000, (1, 0.5)) for seed in range(20)])
    stated, half = found.sum(axis=0)
    assert stated >= 15
    assert half <= 8


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"weights": [1, np.nan]}, r"weights\[1\] is NaN"),
        ({"weights": []}, "weights is empty"),
        ({"check_weights": [1]}, "check_weights needs one entry for each record, 2 here"),
        ({"observables": {"x": [[1], [1, 2]]}}, "the observable 'x' must be one number"),
        ({"observables": [1, 2]}, "must be a dictionary"),
        ({"selection": [0, 1]}, "selection needs True or False"),
        ({"bins": {"y": [0, 1]}}, "`bins` has 'y'"),
        ({"bins": {"x": [1, 0]}}, "the bins of 'x'"),
        ({"tolerances": {"histograms": {"/closure/y": {"bias": 1}}}}, "no histogram matches"),
    ],
)
def test_bad_arrays_are_named(change, words):
    good = {"observables": {"x": [1, 2]}, "weights": [1, 1], "check_weights": [1, 1]}
    with pytest.raises(CresvalError, match=words):
        cresval.closure_arrays(**good | change)


def test_the_check_weight_is_named_guessed_or_missed(cli, tmp_path):
    few, quick = detector.Thinned.drawn(600, 2), ["--max-unbooked-bias", "none"]
    named = with_checks(tmp_path / "named.hepmc", few, names=("Weight", "mine"))
    assert "named.hepmc has no weight 'EXTRA__" in cli("closure", named, status=2).err
    assert "Did you mean 'mine'?" in cli("closure", named, "--check", "min", status=2).err
    assert "the check weight 'mine'" in cli("closure", named, "--check", "mine", *quick).out
    unnamed = with_checks(tmp_path / "unnamed.hepmc", few, names=None)
    assert "The last one, '1', is taken for the check" in cli("closure", unnamed, *quick).err


def smeared(path, toy, weights, seed, write=hepmc3, number=lambda n: n):
    """The events with a weight, as a detector with these random numbers sees them."""
    pt = toy.pt * np.random.default_rng(seed).lognormal(0, 0.3, toy.pt.shape)
    records = toy_records(Toy(pt, toy.y, toy.phi, toy.mean_signs, weights), weights[:, None])
    left = [(number(n), w, particles) for n, w, particles in records if w[0]]
    return saved(path, write(left, cross_section=100))


def test_compare_matches_by_number_where_the_momenta_differ(cli, tmp_path):
    toy = Toy.drawn(6000, 3)
    stays = np.random.default_rng(4).random(6000) < toy.mean_signs**2
    weights = stays / toy.mean_signs
    before = smeared(tmp_path / "before.hepmc", toy, toy.weights, 5)

    def compared(factors=1, **keys):
        new = weights * factors * toy.weights.sum() / (weights * factors).sum()
        return cresval.compare(before, smeared(tmp_path / "after.hepmc", toy, new, 6), **keys)

    assert ("/GENERIC/lepton1_y", "bias") in misses(
        compared(1 + 0.4 * np.sign(toy.y[:, 0]), **QUICK)
    )
    by_momenta = compared(match="momenta", **QUICK)
    assert (by_momenta.outcome, "cannot be told" in str(by_momenta)) == ("not shown", True)
    sound = compared(stage="showered")
    assert (sound.passed, sound.to_dict()["no_bias_test"]) == (True, None)
    assert "Events are matched by their numbers, since" in str(sound)
    histograms = sound.bias("after").values()
    changes, errors = (
        np.hstack([h[key] for h in histograms]) for key in ("changes", "change_errors")
    )
    assert 0.8 < np.sqrt(np.mean((changes[errors > 0] / errors[errors > 0]) ** 2)) < 1.2
    forced = ["--match", "event-number", "--max-unbooked-bias", "none"]
    assert "matched by their numbers" not in cli("compare", before, "after.hepmc", *forced).out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"write": lhe}, "do not all have event numbers"),
        ({"number": lambda n: n % 2}, "only 2 different numbers"),
    ],
)
def test_numbers_that_cannot_serve_are_not_used(keys, words, tmp_path):
    toy = Toy.drawn(400, 7)
    files = [smeared(tmp_path / f"{seed}", toy, toy.weights, seed, **keys) for seed in (1, 2)]
    results = cresval.compare(*files, **QUICK)
    assert (results.passed, words in results.to_dict()["no_bias_test"]) == (True, True)
    with pytest.raises(CresvalError, match=f"by event number: .*{words}"):
        cresval.compare(*files, match="event-number", **QUICK)


@pytest.mark.slow
def test_the_manuals_recipe_from_shrink_through_delphes(cli, tmp_path):
    program("DelphesHepMC3")
    toy = Toy.drawn(3000, 8)
    toy_file(tmp_path / "events.hepmc", toy)
    shutil.copy(detector.CARD, tmp_path / "card.tcl")
    page = (ROOT / "docs/detector.md").read_text()
    (recipe,) = re.findall(r"```console\n(.*?)```", page, re.DOTALL)
    for line in recipe.splitlines():
        name, *arguments = line.removeprefix("$ ").split()
        said = cli(*arguments) if name == "cresval" else process(name, *arguments, cwd=tmp_path)
        if arguments[0] == "closure":
            assert "is taken for the check weight" in said.err
    written, after = read(tmp_path / "shrunk/events/events.hepmc"), read(tmp_path / "after.root")
    np.testing.assert_allclose(after.columns, written.columns, rtol=1e-6)
    # The check weight is the original one over a chance.
    checks = written.columns[:, written.names.check]
    assert len(checks) < 2000
    assert np.abs(checks).min() >= 1 - 1e-6
    assert abs(checks.sum() - toy.weights.sum()) < 4 * np.sqrt((checks**2).sum() - 3000)
    for folder in ("closure", "compared"):
        stored = json.loads((tmp_path / folder / "results.json").read_text())
        (variant,) = stored["variants"].values()
        assert (stored["verdict"], stored["no_bias_test"]) == ("passed", None)
        assert variant["verdict"]["pooled"]["bins"] > 30


def test_the_manuals_example_on_arrays(capsys):
    page = (ROOT / "docs/detector.md").read_text()
    exec(*re.findall(r"```python\n(.*?)```", page, re.DOTALL), names := {})
    assert names["results"].passed
    assert "Reach:  9 times in 10" in capsys.readouterr().out
