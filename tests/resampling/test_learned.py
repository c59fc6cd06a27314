"""The resampler `learned`, its calibration, and thinning."""

import json
import pickle

import numpy as np
import pytest
from helpers import CHECK, lhe, read, saved
from toys import W_FXFX, Toy, binned, resampled, toy_file, toy_records, with_scales

import cresval
from cresval import Analysis, Histogram, Histogram2D, Resources
from cresval.description.values import describe
from cresval.numerics.network import Network
from cresval.pipeline import resampling
from cresval.resampling.calibration.rows import Rows, Slot, plane_slots
from cresval.resampling.learned.learners import Learner


@pytest.fixture(scope="module")
def toy():
    return Toy.drawn(20_000, 1)


def pulls(toy, before, after):
    """Of all of the toy's histograms."""
    return np.hstack(
        [
            binned(values, after - before) / np.sqrt(np.maximum(binned(values, before**2), 1e-99))
            for values in toy.observables.values()
        ]
    )


def test_the_kernels_are_products_with_the_matrix_of_hats():
    random = np.random.default_rng(0)
    features = random.normal(0, 1, (50, 2)).astype(np.float32)
    features[::7, 1] = np.nan
    knots = np.array([-1.0, 0, 1])
    hats = [np.array([np.interp(x, knots, one) for one in np.eye(3)]).T for x in features.T]
    padded = [np.column_stack([np.nan_to_num(hat), np.isnan(hat[:, 0])]) for hat in hats]
    plane = np.einsum("ra,rb->rab", *padded).reshape(50, 16)
    matrix = np.column_stack([*map(np.nan_to_num, hats), plane, np.full(50, 2.0)])
    # Each record enters the last sum twice, as two jets can enter one bin.
    twice = 2 * np.arange(51), np.full(100, 22), np.ones(100)
    slots = [Slot.along(values, knots, 3 * number) for number, values in enumerate(features.T)]
    rows = Rows.of([*slots, *plane_slots(features.T, [knots, knots], 6)], *twice)
    scales, amounts, half, sums = (
        random.random(50),
        random.random((50, 3)),
        np.zeros((23, 23)),
        np.zeros((23, 3)),
    )
    rows.add_products(scales, half)
    rows.add_sums(amounts, sums)
    # The shares are in single precision.
    np.testing.assert_allclose(half + half.T, matrix.T * scales @ matrix, atol=1e-6)
    np.testing.assert_allclose(sums, matrix.T @ amounts, atol=1e-6)
    bins, crossed = random.integers(0, 4, 50), np.zeros((4, 23))
    rows.add_crossed(scales, np.arange(51), bins, np.ones(50), crossed)
    np.testing.assert_allclose(crossed, np.eye(4)[bins].T * scales @ matrix, atol=1e-6)
    by_column = random.random(23)
    least = np.where(matrix >= 0.5, by_column, np.inf).min(axis=1)
    np.testing.assert_array_equal(rows.least(by_column), least)
    np.testing.assert_allclose(
        rows.combined(scales, sums), scales[:, None] * matrix @ sums, rtol=1e-6
    )


def test_the_weights_follow_the_known_mean_sign(toy):
    weights = resampled(toy).weights
    assert weights.sum() == pytest.approx(toy.weights.sum(), rel=1e-11)
    assert np.mean(weights < 0) < 0.01
    assert np.std(weights - toy.mean_signs) < np.std(toy.mean_signs)
    assert np.mean(pulls(toy, toy.weights, weights) ** 2) < 0.7


def test_no_event_is_predicted_by_a_learner_that_was_trained_on_it(monkeypatch):
    fitted, predict, seen, overlaps = Network.fitted, Network.predict, {}, []

    def fit(sets, *others):
        network = fitted(sets, *others)
        seen[network.layers[0].tobytes()] = {row.tobytes() for row in sets.features}
        return network

    def watch(network, sets):
        overlaps.extend(row.tobytes() in seen[network.layers[0].tobytes()] for row in sets.features)
        return predict(network, sets)

    monkeypatch.setattr(Network, "fitted", fit)
    monkeypatch.setattr(Network, "predict", watch)
    resampled(Toy.drawn(3000, 2))
    # Once to choose the blend, and once for the weights.
    assert (len(overlaps), sum(overlaps)) == (6000, 0)


def test_what_is_truly_negative_stays_negative(toy):
    is_negative = toy.observables["lepton pT"] > 80
    weights = resampled(toy, np.where(is_negative, -toy.weights, toy.weights), thin=True).weights
    inside = weights[toy.observables["lepton pT"] > 90]
    assert np.mean(inside[inside != 0] < 0) > 0.95


def test_weights_of_any_size_keep_their_light_tail(toy, caplog):
    random, pt = np.random.default_rng(3), toy.observables["jet pT"]
    # Negative weights are the heavier, so counting signs would give the wrong mean.
    sizes = (pt / 20) ** -5 * random.lognormal(0, 0.3, len(pt)) * np.where(toy.weights < 0, 1.3, 1)
    before = toy.weights * sizes
    assert np.mean(pulls(toy, before, resampled(toy, before).weights) ** 2) < 0.8
    thinned = resampled(toy, before, thin=True).weights
    assert np.count_nonzero(thinned) < 0.3 * len(pt)
    assert np.abs(binned(pt, thinned - before) / np.sqrt(binned(pt, before**2))).max() < 2.5
    heaviest, second, *lighter = binned(pt, thinned**2) / binned(pt, before**2)
    np.testing.assert_allclose(lighter, 1, rtol=0.45)
    # A hundred events are left to carry the first bin, whose mean sign is 0.09, and few more for
    # the second. From seed to seed, these two have 0.5 to 0.7 and 1 to 2.
    assert 0.55 < second < 2.5
    assert (heaviest < 0.9, "of the true error" in caplog.text) == (True, True)


def test_the_strength_goes_from_the_original_to_the_learned_weights():
    toy = Toy.drawn(3000, 4)
    none, half, full = (resampled(toy, strength=strength).weights for strength in (0, 0.5, 1))
    np.testing.assert_array_equal(none, toy.weights)
    np.testing.assert_allclose(half, (none + full) / 2, atol=1e-12)
    thinned = resampled(toy, strength=0.5, thin=True).weights
    assert 0.3 < np.count_nonzero(thinned) / 3000 < 0.5
    assert (thinned**2).sum() == pytest.approx(3000, rel=0.1)


@pytest.mark.slow
def test_the_squares_of_thinned_weights_are_the_true_variance(caplog):
    """On independent replicas, against the known means."""
    offs, squares = [], []
    for seed in range(12):
        toy = Toy.drawn(5000, [5, seed])
        weights = resampled(toy, thin=True).weights
        for values in toy.observables.values():
            known = binned(values, toy.mean_signs), binned(values, 1 - toy.mean_signs**2)
            # The kinematics are as drawn, which takes Σμ² from the variance.
            offs.append(
                (binned(values, weights) - known[0]) ** 2 + binned(values, toy.mean_signs**2)
            )
            squares.append([binned(values, weights**2), binned(values, toy.weights**2)])
    after, before = np.sum(squares, axis=(0, 2))
    # In so small a sample, the calibration's corrections add some per cent.
    assert 0.98 < after / before < 1.1
    assert "of the true error" not in caplog.text
    assert np.sum(offs) / after == pytest.approx(1, abs=0.15)


def test_the_rarest_events_are_spared(toy):
    weights = resampled(toy, thin=True).weights
    for name in ("jet pT", "lepton pT", "H_T"):
        rarest = np.argsort(toy.observables[name])[-5:]
        np.testing.assert_array_equal(weights[rarest], toy.weights[rarest])
    assert 3.3 < len(weights) / np.count_nonzero(weights) < 4.2


def test_a_sign_that_goes_only_with_a_product_of_two_features_leaves_no_bias(toy):
    product = np.tanh(2 * toy.observables["lepton y"] * toy.observables["jet y"])
    before = np.where(
        np.random.default_rng(6).uniform(-1, 1, 20_000) < 0.5 + 0.15 * product, 1.0, -1
    )
    change = resampled(toy, before).weights - before
    assert abs(np.sum(change * product)) < 1.5 * np.sqrt(np.sum(product**2))


def test_a_bias_that_the_learners_cannot_follow_lowers_the_strength(toy, monkeypatch, caplog):
    monkeypatch.setattr(Learner, "departures", lambda _, levels, sets: np.zeros((2, len(levels))))
    monkeypatch.setattr("cresval.resampling.learned.resampler.varied", lambda _: [])
    product = np.sign(toy.observables["lepton y"] * toy.observables["jet y"])
    before = np.where(
        np.random.default_rng(7).uniform(-1, 1, 20_000) < 0.5 + 0.3 * product, 1.0, -1
    )
    assert np.mean(resampled(toy, before).weights < 0) > 0.1
    assert "the strength is lowered to" in caplog.text


class FINE(Analysis):
    def book(self):
        return {
            "pt": Histogram(np.arange(20, 420, 5)),
            "map": Histogram2D(np.linspace(-4, 4, 9), np.linspace(-3.2, 3.2, 9)),
        }

    def analyse(self, events, fill):
        fill("pt", events.jets(min_pt=20).pt)
        fill("map", events.leptons().eta, y=events.leptons().phi)


def test_kept_histograms_and_classes_stay_exact_in_hundreds_of_variations(tmp_path):
    toy = Toy.drawn(3000, 8)
    factors = np.random.default_rng(8).normal(1, 0.2, (3000, 200))
    factors[:, 0] = 1
    names = ["Weight", *(f"pdf{number}" for number in range(1, 200))]
    table = (toy.weights[:, None] * factors).round(4)
    first, *events = (
        lhe(toy_records(toy, table), names, toy.weights.mean()).decode().split("<event>\n")
    )
    # Three processes, the last of four events.
    processes = np.where(np.arange(3000) < 4, 3, 1 + (toy.observables["jet pT"] > 50))
    renumbered = [
        event.replace(" 1 ", f" {p} ", 1) for event, p in zip(events, processes, strict=True)
    ]
    before = saved(tmp_path / "a.lhe", "<event>\n".join([first, *renumbered]))
    keys = {"resampler": "learned", "thin": True, "keep": ["pt", "map"], "analyses": [FINE]}
    summary = cresval.resample_files(before, tmp_path / "out", **keys)
    after = read(tmp_path / "out/a.lhe").columns
    after *= table[:, 0].sum() / after[:, 0].sum()
    assert not [text for text in summary["warnings"] if "exact" in text]
    assert np.count_nonzero(np.abs(after[:, 0]) > 1e-20) < 1500
    for process in (1, 2, 3):
        sums = [weights[processes == process].sum(axis=0) for weights in (after, table)]
        np.testing.assert_allclose(*sums, rtol=1e-9, atol=1e-8)
    old, new = (cresval.analyse(path, analyses=[FINE]) for path in (before, tmp_path / "out"))
    assert len(old) == 400
    for path, histogram in old.items():
        np.testing.assert_allclose(
            new[path].values(flow=True), histogram.values(flow=True), atol=1e-9
        )


def test_ratios_of_variation_to_nominal_survive(toy):
    table, _ = with_scales(toy)
    result, pt = resampled(toy, thin=True), toy.observables["jet pT"]
    ratios = binned(pt, result.replay(table[:, 1])) / binned(pt, result.weights)
    np.testing.assert_allclose(
        ratios, binned(pt, table[:, 1]) / binned(pt, toy.weights), rtol=0.005
    )


@pytest.mark.slow
def test_the_bits_depend_on_the_seed_alone(tmp_path):
    def weights(name, seed=1, **resources):
        keys = {"resampler": "learned", "thin": True, "seed": seed}
        summary = cresval.resample_files(
            W_FXFX, tmp_path / name, resources=Resources(**resources), **keys
        )
        return read(tmp_path / name / W_FXFX.name).weights, summary

    alone, _ = weights("alone", threads=1)
    np.testing.assert_array_equal(weights("threads", threads=3)[0], alone)
    np.testing.assert_array_equal(weights("dask", workers=2)[0], alone)
    assert not np.array_equal(weights("other", seed=2)[0], alone)
    assert 39_996 / np.count_nonzero(alone) > 1.65


@pytest.mark.slow
def test_a_sample_beyond_the_budget_is_learnt_from_a_part_of_it(tmp_path):
    toys = [Toy.drawn(11_000, [13, n]) for n in range(2)]
    files = [toy_file(tmp_path / f"{n}.hepmc", toy) for n, toy in enumerate(toys)]
    keys = {"resampler": "learned", "thin": True, "stage": "showered", "discard_weightless": True}
    summary = cresval.resample_files(
        files, tmp_path / "out", resources=Resources(memory="2MB"), **keys
    )
    assert any("from only a part of the events" in warning for warning in summary["warnings"])
    assert 3.3 < 22_000 / summary["resampled"]["records"] < 4.2
    for file, toy in zip(files, toys, strict=True):
        assert read(tmp_path / "out" / file.name).weights.sum() == pytest.approx(toy.weights.sum())


def test_subtraction_terms_are_left_to_cells(cli):
    said = cli("resample", CHECK, "-o", "out", "--resampler", "learned", status=2).err
    assert "cells are the method" in said


@pytest.mark.parametrize("seed", range(3))
def test_thinning_keeps_the_errors_of_a_far_tail_of_light_records(seed):
    random, records = np.random.default_rng(seed), 60_000
    pt = 30 * random.pareto(1.5, records) + 30
    before = (pt / 30) ** -5 * random.lognormal(0, 2, records)
    jets = np.column_stack([pt, np.zeros((records, 2)), pt])
    ones = np.ones(records, int)
    after = cresval.resample_arrays(before, ones, 21 * ones, jets, preset="cres", thin=True).weights
    bins = np.log2(pt / 30).astype(int)
    assert np.count_nonzero(after) < 0.5 * records
    assert np.max(np.bincount(bins, after**2) / np.bincount(bins, before**2).clip(1e-300)) < 1.3


def test_thinning_after_cells_drops_light_records_and_keeps_the_errors(cli, tmp_path):
    cells = ["--preset", "safe-relative", "--max-cell-size", 0.1, "--json"]
    summary = json.loads(
        cli("resample", CHECK, "-o", "thin", *cells, "--thin", "--discard-weightless").out
    )
    assert summary["resampled"]["records"] < 0.8 * summary["original"]["records"]
    assert summary["resampled"]["cross_section"] == pytest.approx(
        summary["original"]["cross_section"]
    )
    cli("resample", CHECK, "-o", "all", *cells)
    old, new = (cresval.analyse(tmp_path / name, analyses="CRES_WJETS") for name in ("all", "thin"))
    original = cresval.analyse(CHECK, analyses="CRES_WJETS")
    for path in ("/CRES_WJETS/HT", "/CRES_WJETS/mT"):
        variances = original[path].variances()
        added = (new[path].values() - old[path].values())[variances > 0] ** 2
        assert np.mean(added / variances[variances > 0]) < 0.15


def test_equal_positive_weights_are_all_needed(caplog):
    weights = resampled(Toy.drawn(2000, 9), np.ones(2000), thin=True).weights
    np.testing.assert_allclose(weights, 1, rtol=1e-9)
    assert "no weight is negative" in caplog.text


@pytest.mark.parametrize("records", [1, 2, 50])
def test_tiny_samples_keep_their_sum(records):
    toy = Toy.drawn(records, 10)
    before = np.where(np.arange(records) % 3, 2.0, -1)
    assert resampled(toy, before, thin=True).weights.sum() == pytest.approx(before.sum())


def test_a_fitted_model_gives_the_same_for_any_cut_into_batches(toy, monkeypatch):
    models, thin = [], resampling.thin
    monkeypatch.setattr(resampling, "thin", lambda *a: models.append(thin(*a)) or models[-1])
    thinned = resampled(toy, thin=True).weights
    model, (values, outline) = pickle.loads(pickle.dumps(models[0].model)), describe(toy.particles)
    features, table, rows = (
        model.description.table(values, 20_000),
        toy.weights[:, None],
        np.arange(70, 77),
    )
    factors, chances = model.apply(features, outline, table)
    few = model.apply(features[:, rows], outline.take(rows), table[rows])
    np.testing.assert_allclose(few, [factors[rows], chances[rows]], rtol=1e-5)
    # Each sum of the calibration, which the model lacks, keeps about one more event.
    assert 0 < np.count_nonzero(thinned) - chances.sum() < 500
    assert (factors**2 / chances).sum() == pytest.approx(20_000, rel=0.1)
