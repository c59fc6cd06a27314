"""Distances up to a turn and the beams' exchange, against a search over all of those."""

import math

import brute_force
import numpy as np
import pytest
from helpers import hepmc3, massless, read, saved

import cresval
from cresval.numerics.arrays import offsets_of
from cresval.objects.collection import Collection
from cresval.objects.definitions import Objects
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.metrics.space import PairingSpace

OBJECTS = {"other_particles": "all"}
METRICS = [
    {"distance": "absolute", "tau": 10, "symmetric": True},
    {"distance": "absolute", "tau": 0, "symmetric": "turn", "split": False},
    {"distance": "relative", "symmetric": True},
    {"distance": "relative", "p": 1, "symmetric": "turn"},
    {"distance": "relative", "p": 2, "symmetric": True},
]


def random_records(seed, count, gluons):
    """Some are near copies of the one before, turned, as in an event; some exact ones."""
    random, records, previous = np.random.default_rng(seed), [], None
    for i in range(count):
        n = 1 + gluons(i)
        pt_y_phi = np.array(
            [random.uniform(20, 90, n), random.normal(0, 1, n), random.uniform(-4, 4, n)]
        )
        if i % 3 == 2 and len(records[-1]) == n:
            shaken = massless(*(previous + random.normal(0, 0.05 * (i % 2), (3, n))))
            records.append(brute_force.moved(shaken, random.uniform(0, 7), random.choice([1, -1])))
        else:
            records.append(massless(*pt_y_phi))
        previous = pt_y_phi
    return records


def pids_of(records, leptons):
    return np.concatenate([[*leptons, *[21] * (len(record) - len(leptons))] for record in records])


def distances_of(records, metric, leptons=(11,)):
    settings, codes = Metric(**metric), pids_of(records, leptons)
    offsets = offsets_of(np.array([len(record) for record in records]))
    points = settings.points(Collection(offsets, np.concatenate(records), codes))
    space = settings.space(points, Objects(**OBJECTS))
    work = PairingSpace.of(space)
    return lambda a, b, limit=math.inf: distance(space, work, a, b, limit)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("gluons", [1, 2, 4])
def test_the_distance_is_the_least_over_all_turns(metric, gluons):
    records = random_records(gluons, 40, lambda i: gluons + (i % 5 == 0 and "split" in metric))
    ours = distances_of(records, metric)
    for i in range(len(records) - 1):
        a, b = ({"e": record[:1], "g": record[1:]} for record in records[i : i + 2])
        expected = brute_force.symmetric_distance(a, b, metric)
        assert ours(i, i + 1) == pytest.approx(expected, rel=1e-8, abs=1e-6)
        assert ours(i + 1, i, 1.001 * expected + 1e-6) == pytest.approx(
            expected, rel=1e-8, abs=1e-6
        )


def resampled(records, weights, leptons=(11,), **keys):
    pids, counts = pids_of(records, leptons), [len(record) for record in records]
    return cresval.resample_arrays(
        weights, counts, pids, np.concatenate(records), objects=OBJECTS, **keys
    ).weights


@pytest.mark.parametrize("metric", METRICS)
def test_it_is_a_metric_and_the_search_is_exact(metric):
    records = [record for i, record in enumerate(random_records(7, 450, lambda i: 2)) if i % 3 != 2]
    ours, rows = distances_of(records, metric), range(len(records))
    table = np.array([[ours(a, b) for b in rows] for a in rows])
    np.testing.assert_allclose(table, table.T, rtol=1e-8, atol=1e-8)
    assert np.all(table[:, None] <= table[:, :, None] + table[None] + 1e-6)
    random = np.random.default_rng(1)
    weights, limit = random.normal(0.3, 1, len(records)), float(np.quantile(table, 0.03)) * 1.0001
    expected = brute_force.resample(weights, table, limit)
    turned = [brute_force.moved(record, random.uniform(0, 7), 1) for record in records]
    for sample, threads in ((records, 1), (turned, 3)):
        found = resampled(sample, weights, metric=metric, max_cell_size=limit, threads=threads)
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.usefixtures("surveyed")
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("leptons", [(11,), (11, 13), (11, 11, 13)])
def test_the_search_is_exact_where_only_signs_and_angles_differ(metric, leptons):
    """With nearly equal pT and small y, the projections that relate the types do the pruning."""
    random, records = np.random.default_rng(len(leptons)), []
    for i in range(260):
        n = len(leptons) + (1, 1, 2, 0)[i % 4]
        pts, rapidities = random.uniform(49, 51, n), random.choice([-0.5, 0, 0.5], n)
        records.append(
            massless(pts, rapidities + random.normal(0, 0.05, n), random.uniform(-4, 4, n))
        )
    ours, table = distances_of(records, metric, leptons), np.zeros((260, 260))
    for a, b in zip(*np.triu_indices(260, 1), strict=True):
        table[a, b] = table[b, a] = ours(a, b)
    weights = random.normal(0.3, 1, len(records))
    for share in (0.03, 0.3):
        limit = float(np.quantile(table[np.isfinite(table)], share)) * 1.0001
        found = resampled(records, weights, leptons, metric=metric, max_cell_size=limit)
        expected = brute_force.resample(weights, table, limit)
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("name", ["absolute", "relative"])
def test_records_stay_close_where_the_hardest_object_or_a_sign_changes(name):
    records = [
        massless(np.array([40, 50 + e, 50 - e]), np.array([e, 1, -2]), np.array([0, 2, -2.5]))
        for e in (1e-6, -1e-6)
    ]
    assert distances_of(records, {"distance": name, "symmetric": True})(0, 1) < 1e-3


def test_a_sample_without_the_symmetry_is_refused(shared, cli):
    command = [
        "resample",
        shared / "samples/wj-slice.hepmc.zst",
        "-o",
        "out",
        "--preset",
        "safe-relative",
    ]
    assert (
        "lacks the symmetry" in cli(*command, "--symmetric", "--max-cell-size", 0.1, status=2).err
    )


def test_a_slight_asymmetry_is_only_warned_of(caplog):
    random, count = np.random.default_rng(0), 20_000
    momenta = massless(
        np.full(count, 50), random.normal(0.08, 1, count), random.uniform(-np.pi, np.pi, count)
    )
    ones, keys = np.ones(count, int), {"metric": {"symmetric": True}, "objects": OBJECTS}
    cresval.resample_arrays(ones, ones, 21 * ones, momenta, **keys)
    assert "not quite symmetric: the mean of the sign of y" in caplog.text


def test_only_equal_beams_are_exchanged(cli, tmp_path):
    records = random_records(3, 200, lambda i: 1)
    pairs = [brute_force.moved(record, 1, side) for record in records[::3] for side in (1, -1)]
    events = [
        (i, [(-1.0, 3.0)[i % 2]], list(zip((11, 21), record.tolist(), strict=True)))
        for i, record in enumerate(pairs)
    ]
    for name, text in (
        ("pp", hepmc3(events)),
        ("ppbar", hepmc3(events).replace(b"P 2 0 2212", b"P 2 0 -2212")),
    ):
        said = cli(
            "resample",
            saved(tmp_path / name, text),
            "-o",
            "out",
            "-p",
            1,
            "--symmetric",
            "--max-cell-size",
            1e-3,
        ).err
        assert ("the beams differ" in said) == (name == "ppbar")
        assert (read(tmp_path / "out" / name).weights.min() > 0) == (name == "pp")


def test_forward_events_can_still_be_turned():
    records = [
        record * [1, 1, np.sign(record[0, 2]), 1] for record in random_records(5, 300, lambda i: 1)
    ]
    weights = np.resize([1.0, 1, -1], 300)
    with pytest.raises(cresval.CresvalError, match=r"sign of y .* `symmetric: turn`"):
        resampled(records, weights, metric={"symmetric": True})
    assert resampled(records, weights, metric={"symmetric": "turn"}).min() >= 0
