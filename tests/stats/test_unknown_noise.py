"""YODA files do not say which events changed, and noise alone must not fail them."""

import numpy as np
import pytest
from helpers import saved

import cresval


def yoda(path, values, weights, means="1 -0.1 0.1"):
    """Twenty histograms of the events that have a weight, the last bins with few of them."""
    stays, text = weights != 0, ""
    for number, column in enumerate(values):
        bins = np.minimum(column[stays], 8).astype(int) + 1
        sums = [np.bincount(bins, weights[stays] ** power, 10) for power in (1, 2, 0)]
        rows = "".join(f"{w} {w2} 0 0 {n}\n" for w, w2, n in zip(*sums, strict=True))
        edges = f"Edges(A1): {list(range(9))}"
        text += f"BEGIN YODA_HISTO1D_V3 /A/h{number}\n---\n{edges}\n{rows}END YODA_HISTO1D_V3\n"
    text += 'BEGIN YODA_ESTIMATE1D_V3 /A/mean\n---\nEdges(A1): [0, 1, 2]\nErrorLabels: ["stats"]\n'
    text += f"nan --- ---\n1 -0.1 0.1\n{means}\nnan --- ---\nEND YODA_ESTIMATE1D_V3\n"
    text += f"BEGIN YODA_COUNTER_V3 /_EVTCOUNT\n---\n1 1 {stays.sum()}\nEND YODA_COUNTER_V3\n"
    return saved(path, text)


@pytest.mark.parametrize("chance", [0.5, 0.1])
def test_thinning_is_no_failure_but_a_bias_beyond_its_noise_is(chance, tmp_path):
    for seed in range(10):
        random = np.random.default_rng(seed)
        values, weights = random.exponential(1, (20, 20_000)), np.ones(20_000)
        thinned = (random.random(20_000) < chance) / chance
        before = yoda(tmp_path / "before.yoda", values, weights)
        results = cresval.compare(before, yoda(tmp_path / "after.yoda", values, thinned))
        assert results.outcome == "not shown"
    assert max(row[1] for row in results.tables["chi2_per_dof"].rows) > 1.5
    biased = yoda(tmp_path / "after.yoda", values, thinned * np.where(values[3] > 1, 1.3, 0.825))
    found = cresval.compare(before, biased).to_dict()["variants"]["after"]["verdict"]["misses"]
    assert [(miss["histogram"], miss["measure"]) for miss in found] == [("/A/h3", "too_large")]


def test_only_thinning_excuses_a_mean_that_has_lost_its_events(tmp_path):
    values, weights = np.random.default_rng(1).exponential(1, (1, 400)), np.ones(400)
    before = yoda(tmp_path / "before.yoda", values, weights)
    for new, passes in ((weights, False), (np.resize([2.0, 0], 400), True)):
        after = yoda(tmp_path / "after.yoda", values, new, "nan --- ---")
        assert cresval.compare(before, after).passed == passes
