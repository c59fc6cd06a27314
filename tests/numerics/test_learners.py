"""The network and the trees, against plain loops and finite differences."""

import numpy as np
import pytest

from cresval.numerics.arrays import offsets_of
from cresval.numerics.boosting import Growth, Trees
from cresval.numerics.network import Network, Sets, Training, packed


def drawn(records, random):
    counts = random.integers(1, 6, records)
    features, members = (packed(random.normal(size=(n, 3))) for n in (records, counts.sum()))
    return Sets(features, members, offsets_of(counts))


def plain_chances(layers, sets):
    def through(layer, inputs):
        return np.maximum(inputs @ layer[:-1] + layer[-1], 0)

    chances = []
    for features, start, stop in zip(sets.features, sets.offsets, sets.offsets[1:], strict=False):
        vectors = through(layers[1], through(layers[0], sets.members[start:stop] / 4096))
        whole = np.hstack([vectors.sum(axis=0) / 4, vectors.max(axis=0), features / 4096])
        (score,) = through(layers[3], through(layers[2], whole)) @ layers[4][:-1] + layers[4][-1]
        chances.append(1 / (1 + np.exp(-score)))
    return np.array(chances)


def test_the_networks_slopes_are_those_of_its_loss():
    random = np.random.default_rng(0)
    sets, targets, weights = drawn(20, random), random.random(20) < 0.5, random.random(20)
    layers = [random.normal(0, 0.5, shape) for shape in [(4, 5), (6, 5), (14, 6), (7, 3), (4, 1)]]
    network = Network([layer.astype(np.float32) for layer in layers])
    np.testing.assert_allclose(network.predict(sets), plain_chances(layers, sets), atol=1e-6)

    def loss():
        chances = plain_chances(layers, sets)
        return -np.sum(weights * np.log(np.where(targets, chances, 1 - chances)))

    slopes = [np.empty_like(layer) for layer in network.layers]
    network.find_slopes(sets, targets, weights.astype(np.float32), slopes)
    for layer, found in zip(layers, slopes, strict=True):
        for place in np.ndindex(layer.shape):
            before = loss()
            layer[place] += 1e-7
            assert (loss() - before) / 1e-7 == pytest.approx(found[place], abs=1e-4)


def test_the_network_learns_what_only_the_members_tell():
    random = np.random.default_rng(1)
    sets = drawn(20_000, random)
    known = 0.5 + 0.4 * np.tanh(
        np.maximum.reduceat(sets.members[:, 0], sets.offsets[:-1]) / 4096 - 1
    )
    training = Training(8, 16, passes=5, batch=100, rate=5e-3, decay=0.1, sparsity=0.02)
    network = Network.fitted(sets, random.random(20_000) < known, np.ones(20_000), training, 0)
    assert np.std(network.predict(sets) - known) < 0.15 * np.std(known)


def test_a_tree_takes_the_best_split_of_all_and_its_boxes_hold_its_leaves():
    random = np.random.default_rng(2)
    levels, weights = random.integers(0, 9, (500, 4)).astype(np.uint8), random.random(500)
    targets = random.normal((levels[:, 2] > 5) * (levels[:, 0] > 1), 0.3)

    def gain(feature, level):
        sides = levels[:, feature] <= level, levels[:, feature] > level
        return sum(
            (weights * targets)[side].sum() ** 2 / (weights[side].sum() + 1) for side in sides
        )

    trees = Trees.fitted(levels, targets, weights, Growth(1, 3, 1.0, 0, 1, 1), start=0.0)
    assert tuple(trees.splits[0, :2]) == max(np.ndindex(4, 8), key=lambda split: gain(*split))
    assert {2: (6, 64), 0: (2, 64)} in trees.boxes()
    inside = (levels[:, 2] > 5) & (levels[:, 0] > 1)
    expected = (weights * targets)[inside].sum() / (weights[inside].sum() + 1)
    np.testing.assert_allclose(trees.predict(levels)[inside], expected)
