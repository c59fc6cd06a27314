"""The three outcomes, the learned search, the variations' test, and a scan that can be trusted."""

import json

import numpy as np
import pytest
import verdicts
from helpers import ROOT
from toys import TTBAR, Toy, toy_file, with_scales

import cresval
from cresval import Analysis, Histogram
from cresval.stats.bias import BiasTest
from cresval.stats.pooling import noise_replicas, overlap, pooled

SHOWERED = {"stage": "showered"}


@pytest.fixture(scope="module")
def toy():
    return Toy.drawn(8000, 11)


@pytest.fixture(scope="module")
def before(toy, tmp_path_factory):
    return toy_file(tmp_path_factory.mktemp("toy") / "before.hepmc", toy, *with_scales(toy))


def after(toy, folder, factors, columns=slice(None)):
    table, names = with_scales(toy)
    changed = table.copy()
    changed[:, columns] *= factors[:, None]
    changed *= table.sum(axis=0) / changed.sum(axis=0)
    return toy_file(folder / "after.hepmc", toy, changed, names)


def test_a_pooled_limit_covers_though_histograms_repeat_each_other():
    # The bias is above the limit that noise alone gives, or every limit would cover.
    random, events, bias, covered = np.random.default_rng(1), 2000, 1.0, []
    for _ in range(300):
        bins, changes = random.integers(0, 20, events), random.normal(0, 0.6, events)
        changes += bias / np.sqrt(events / 20) * np.where(bins % 2, 1, -1)
        errors = np.sqrt(np.bincount(bins))
        test = BiasTest.of_independent(
            np.bincount(bins, changes) / errors, np.bincount(bins, changes**2) / errors**2
        )
        replicas = noise_replicas(np.arange(events), np.arange(events + 1), bins, changes, 20)
        copies = overlap([replicas / errors[:, None]] * 4)
        assert copies == pytest.approx(4)
        covered.append([pooled([test] * 4, found).upper >= bias for found in (copies, 1)])
    allowed_for, ignored = np.mean(covered, axis=0)
    assert 0.92 < allowed_for < 0.98
    assert (
        pooled([test] * 4, 1).upper < pooled([test] * 4, copies).upper == pytest.approx(test.upper)
    )
    assert ignored < 0.86


def test_the_three_outcomes_and_their_exit_statuses(toy, before, cli, tmp_path):
    noise = np.random.default_rng(2).normal(0, 1, 8000)
    cases = {
        "shown": (1 + 0.05 * noise, "PASSED", 0, 0),
        "not shown": (1 + 1.2 * noise, "NOT SHOWN EITHER WAY", 0, 1),
        "missed": (toy.observables["jet pT"] ** 0.5, "FAILED", 1, 1),
    }
    for outcome, (factors, words, status, strict_status) in cases.items():
        changed = after(toy, tmp_path, factors)
        said = cli("compare", before, changed, "-o", "out", status=status).out
        assert f"Verdict: {words}" in said
        stored = json.loads((tmp_path / "out/results.json").read_text())
        assert (stored["outcome"], stored["verdict"]) == (outcome, "failed" if status else "passed")
        page = (tmp_path / "out/index.html").read_text()
        assert ('class="answers shown"' in page) == (outcome == "shown")
        assert ("the bias could still be" in said.lower()) == (outcome == "not shown")
        ratio = stored["variants"]["after"]["error_ratio"]
        assert outcome == "missed" or ratio == pytest.approx(np.sqrt(np.mean(factors**2)), rel=0.1)
        cli("compare", before, changed, "-o", "out", "--strict", status=strict_status)


def test_a_bias_in_soft_activity_is_named_unless_the_user_does_not_care(toy, before, tmp_path):
    # By the side of the hardest soft jet, which no recoil gives away.
    hardest = 5 + toy.pt[:, 5:].argmax(axis=1)
    sides = np.sign((toy.pt * toy.y)[np.arange(8000), hardest])
    changed = after(toy, tmp_path, 1 + 0.15 * sides)
    results = cresval.compare(before, changed, **SHOWERED)
    variant = results.to_dict()["variants"]["after"]
    assert [miss["measure"] for miss in variant["verdict"]["misses"]] == ["learned_search"]
    assert "soft" in variant["learned_search"]["profiles"][0]["feature"]
    assert "what to do: book a histogram of" in str(results)
    lenient = cresval.compare(before, changed, tolerances={"ignore": "soft"}, **SHOWERED)
    assert lenient.passed
    assert "the search ignores soft" in str(lenient)
    assert cresval.compare(before, changed, stage="fixed-order").passed


def test_variations_are_judged_as_ratios(toy, before, tmp_path):
    def misses(factors, columns):
        found = cresval.compare(before, after(toy, tmp_path, factors, columns)).to_dict()
        return [(m["measure"], m["place"]) for m in found["variants"]["after"]["verdict"]["misses"]]

    tilt, noise = toy.observables["jet pT"] ** 0.2, np.random.default_rng(3).normal(1, 0.5, 8000)
    assert misses(tilt, [1]) == [("variation_bias", "'MUR2_MUF2'")]
    assert misses(noise, [0, 1]) == [("stale_variation", "'MUR0.5_MUF0.5'")]
    assert misses(noise, [0, 1, 2]) == []


class SOFT(Analysis):
    def book(self):
        return {"n": Histogram(np.arange(-0.5, 4)), "phi": Histogram(np.linspace(-3.2, 3.2, 9))}

    def analyse(self, events, fill):
        fill("n", np.sum(events.jets(min_pt=5).pt < 15, axis=1))
        fill("phi", events.leptons().phi)


def test_keeping_a_histogram_earns_learned_no_credit(toy, tmp_path):
    is_quiet = toy.observables["soft H_T"] == 0
    events = toy_file(tmp_path / "a.hepmc", toy, np.where(is_quiet, 1, toy.weights)[:, None])
    blind = {
        "resampler": "learned",
        "ignore": ["soft", "systems", "wide*"],
        "keep": "n",
        "thin": True,
    }
    study = {"analyses": [SOFT], "variants": {"blind": blind}, "tolerances": {"bias": 0.33}}
    results = cresval.run_study(study, inputs=events, **SHOWERED)
    kept = results.bias("blind")["/SOFT/n"]
    assert (kept["changes"].any(), kept["bias"] > 2) == (False, True)
    assert "if it is not kept" in str(results)
    assert "which `ignore` leaves out" in str(results)


@pytest.mark.slow
@pytest.mark.renders
def test_on_top_pairs_blindness_fails_and_the_defaults_do_not(tmp_path):
    variants = {"default": verdicts.THINNED, "hard": verdicts.ONLY_HARD}
    study = {"analyses": "CRES_TTBAR", "variants": variants, "tolerances": {"bias": 0.33}}
    found = cresval.run_study(study, tmp_path, inputs=TTBAR).to_dict()["variants"]
    assert found["default"]["verdict"]["status"] == "passed"
    assert found["default"]["unweighting"]["gain"] > 3
    assert found["default"]["negative_fraction"] <= 0.003
    assert found["hard"]["verdict"]["outcome"] == "missed"
    named = found["hard"]["learned_search"]["profiles"][0]["feature"]
    assert named in ("tops_pt", "n_particles") or "soft" in named
    assert all(
        (tmp_path / f"figures/{name}.png").stat().st_size > 10_000 for name in ("search", "sign")
    )


@pytest.mark.slow
def test_no_more_false_alarms_than_stated_and_errors_that_fit(tmp_path):
    variants = {
        "learned": {"resampler": "learned"},
        "thinned": verdicts.THINNED,
        "thinning alone": {"resampler": verdicts.RandomThinning},
    }
    results = []
    for seed in range(8):
        signs = np.where(np.random.default_rng(seed).random((6000, 1)) < 0.23, -1.0, 1)
        events = toy_file(tmp_path / f"{seed}.hepmc", Toy.drawn(6000, [12, seed]), signs)
        results.append(verdicts.judged(events, variants))
    assert (
        sum(one["verdict"]["status"] == "failed" for found in results for one in found.values())
        <= 2
    )
    for name in variants:
        histograms = [one for found in results for one in found[name]["histograms"].values()]
        changes, errors = (
            np.hstack([one[key] for one in histograms]) for key in ("changes", "change_errors")
        )
        assert 0.85 < np.sqrt(np.mean((changes[errors > 0] / errors[errors > 0]) ** 2)) < 1.12


@pytest.mark.slow
def test_a_scan_of_a_sparse_sample_says_so_and_gives_its_reasons(tmp_path):
    study = {"analyses": "CRES_WJETS", "variants": {"a": {"preset": "relative-resonant"}}}
    results = cresval.run_scan(study, tmp_path, inputs=ROOT / "reference/samples/wjj-lowpt")
    assert "too sparse to show anything" in str(results)
    trials = json.loads((tmp_path / "scan.json").read_text())["variants"]["a"]
    for trial in trials:
        if trial["max_cell_size"] <= results.recommended["a"]:
            assert max(trial["bias"], trial["pooled_bias_upper"]) <= 0.33
    refused = [row for row in results.tables["scan"].rows if not row[-1].startswith("shown")]
    assert refused
    assert all(": " in row[-1] for row in refused)


@pytest.mark.slow
def test_a_scan_varies_the_strength(before, tmp_path):
    study = {"variants": {"a": {"resampler": "learned"}}, "tolerances": {"bias": 0.15}}
    results = cresval.run_scan(study, tmp_path, inputs=before, **SHOWERED)
    best = json.loads((tmp_path / "scan.json").read_text())["best"]
    assert 0 < best["strength"] == results.recommended["a"] < 1
    assert f"--strength {best['strength']:g}" in str(results)
