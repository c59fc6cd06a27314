"""Seeded property tests of the metrics, the search and the cells."""

import math

import brute_force
import numpy as np
import pytest
from helpers import massless
from scipy.optimize import linear_sum_assignment

import cresval
from cresval.resampling.metrics.pairing import best_pairing

OBJECTS = {"jets": {"radius": 1e-6, "min_pt": 1, "max_eta": None}, "leptons": {"min_pt": 1}}
SCALES = {"alpha": {"jet": 0.5, "e-": 2}, "beta": {"jet": 1.5}}
METRICS = [
    {"distance": "absolute", "tau": 10},
    {"distance": "absolute", "tau": 0, "split": False},
    {"distance": "relative"},
    {"distance": "relative", "p": 1, **SCALES},
    {"distance": "relative", "p": 2, **SCALES},
]


def random_records(rng, count, jets):
    """Clumps across φ = ±π, with some records repeated exactly."""
    records = []
    for _ in range(count):
        if records and rng.random() < 0.15:
            records.append(records[rng.integers(len(records))])
            continue
        sizes = {"jet": rng.choice(jets), "e-": int(rng.random() < 0.9)}
        records.append(
            {
                name: list(
                    massless(
                        40 * rng.lognormal(0, 0.2, n),
                        rng.normal(0, 0.3, n),
                        rng.normal(np.pi, 0.3, n),
                    )
                )
                for name, n in sizes.items()
            }
        )
    return records


def resampled(records, weights, **settings):
    counts = [len(record["jet"]) + len(record["e-"]) for record in records]
    pids = [pid for r in records for pid in [21] * len(r["jet"]) + [11] * len(r["e-"])]
    momenta = [p for record in records for p in record["jet"] + record["e-"]]
    return cresval.resample_arrays(weights, counts, pids, momenta, objects=OBJECTS, **settings)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("jets", "count"), [([1, 2, 3], 280), ([5, 6], 70), ([7], 24)])
def test_tree_search_equals_brute_force(metric, jets, count, request):
    rng = np.random.default_rng(count)
    records, weights = random_records(rng, count, jets), rng.normal(0.2, 1, count) ** 3
    distances = np.zeros((count, count))
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        distances[i, j] = distances[j, i] = brute_force.distance(records[i], records[j], metric)
    finite = distances[np.isfinite(distances) & (distances > 0)]
    sizes = [0, *(np.quantile(finite, [0.01, 0.2]) * 1.000001), None]
    cases = list(zip(sizes, ["input", "largest", "smallest", "input"], strict=True))
    for number, (size, order) in enumerate(2 * cases):
        if number == len(cases):
            request.getfixturevalue("surveyed")
        limit = math.inf if size is None else float(size)
        result = resampled(records, weights, metric=metric, max_cell_size=limit, seeds=order)
        expected = brute_force.resample(weights, distances, limit, order)
        np.testing.assert_allclose(result.weights, expected, rtol=1e-9, atol=1e-14)
        assert result.weights.sum() == pytest.approx(weights.sum())
        assert np.abs(result.weights).sum() <= np.abs(weights).sum()
        assert result.cells.largest_radius <= limit
        np.testing.assert_array_equal(result.replay(weights), result.weights)


@pytest.mark.parametrize("metric", METRICS)
def test_metric_axioms(metric):
    parameters = {key: value for key, value in metric.items() if key != "distance"}
    if "alpha" in parameters:
        parameters["alpha"] = {"jet": 0.5, "W": 2}
    assert cresval.check_metric(metric["distance"], metric=parameters, trials=3000) == []


@pytest.mark.parametrize("n", [2, 3, 4, 9, 60])
def test_the_best_pairing_at_any_multiplicity(n):
    rng = np.random.default_rng(n)
    work = np.empty((3, n + 1)), np.empty((3, n + 1), np.int64)
    for costs in [*rng.random((20, n, n)), *rng.integers(0, 3, (20, n, n)).astype(float)]:
        best_sum = costs[linear_sum_assignment(costs)].sum()
        assert best_pairing(costs.ravel(), n, False, math.inf, *work) == pytest.approx(best_sum)
        bottleneck = best_pairing(costs.ravel(), n, True, math.inf, *work)
        for too_dear, possible in ((costs > bottleneck, True), (costs >= bottleneck, False)):
            assert (too_dear[linear_sum_assignment(too_dear)].sum() == 0) == possible


@pytest.mark.parametrize(("preset", "size"), [("cres", None), ("relative-resonant", 0.8)])
def test_the_same_bits_for_any_thread_count(preset, size, check):
    arrays = check.weights, check.counts, check.pids, check.momenta
    one, *others = (
        cresval.resample_arrays(*arrays, preset=preset, max_cell_size=size, threads=threads)
        for threads in (1, 2, 7)
    )
    for other in others:
        assert other.weights.tobytes() == one.weights.tobytes()
        assert other.cells.cells == one.cells.cells


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("kinds", "size"), [(1, 5.0), (3, 1e9), (None, None), (40, 1e-3)])
def test_negative_weights_alone_take_linear_work(kinds, size, threads):
    rng, count = np.random.default_rng(5), 60_000
    kind = np.arange(count) % (kinds or count)
    momenta = massless(50 + rng.random(count) * 50, rng.normal(size=count), np.zeros(count))[kind]
    weights = -rng.random(count)
    arrays = weights, np.ones(count), np.full(count, 21), momenta
    result = cresval.resample_arrays(*arrays, preset="cres", max_cell_size=size, threads=threads)
    assert result.cells.total_members == count
    groups = kind if kinds == 40 else 0 * kind
    np.testing.assert_allclose(
        result.weights, (np.bincount(groups, weights) / np.bincount(groups))[groups]
    )


def test_a_resonance_without_recoil_is_compared_by_rapidity_alone():
    def drell_yan(y, recoil):
        leptons = massless(np.array([45.0, 45.0]), np.array([y, y]), np.array([0, np.pi]))
        return leptons + [[*recoil, 0, 0], [0, 0, 0, 0]]  # noqa: RUF005

    records = [drell_yan(0, (1e-9, 0)), drell_yan(0, (0.01, 0)), drell_yan(0.05, (0, -1e-5))]
    objects = {"leptons": {}, "resonances": {"Z": None}}
    arrays = [-1, 5, 3], [2] * 3, [11, -11] * 3, np.concatenate(records)
    result = cresval.resample_arrays(
        *arrays, objects=objects, metric={"distance": "relative"}, max_cell_size=0.06
    )
    assert result.weights.tolist() == [1, 5, 1]


def test_bad_arrays_are_refused():
    with pytest.raises(cresval.CresvalError, match=r"weights\[1\] is NaN"):
        cresval.resample_arrays([1, np.nan], [0, 0], [], [], preset="absolute")
    with pytest.raises(cresval.CresvalError, match="shape"):
        cresval.resample_arrays([1], [2], [21], [[1, 0, 0, 1]], preset="absolute")
