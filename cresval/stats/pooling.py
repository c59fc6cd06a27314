"""One bias for many histograms, whose limit is sharper than that of any of them alone."""

from collections.abc import Sequence

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints
from cresval.numerics.jit import kernel
from cresval.stats.bias import BiasTest, NoiseMoments
from cresval.stats.covariance import Blocks, group_products

REPLICAS = 64


def group_squares(
    size: int, groups: Ints, order: Ints, offsets: Ints, bins: Ints, amounts: Floats
) -> Floats:
    """The diagonal of `group_products`, for `size` bins."""
    return group_products(Blocks.of_sizes([1] * size), groups, order, offsets, bins, amounts)


def noise_replicas(groups: Ints, offsets: Ints, bins: Ints, amounts: Floats, size: int) -> Floats:
    """(bins, replicas): the change, with a random sign for each group. They add up over pieces.

    `offsets` cuts `bins` and `amounts` into records.
    """
    replicas = np.zeros((size, REPLICAS))
    _add_replicas(scrambled(groups), offsets, bins, amounts, np.empty(REPLICAS), replicas)
    return replicas


def replica_signs(groups: Ints) -> Floats:
    """(records, replicas): the signs that `noise_replicas` uses."""
    signs: Floats = 2.0 * ((scrambled(groups)[:, None] >> np.arange(REPLICAS)) & 1) - 1
    return signs


def scrambled(numbers: Ints) -> Array:
    """64 bits for each number that look random (the finaliser of SplitMix64)."""
    bits = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    mixed: Array = (bits ^ (bits >> np.uint64(31))).view(np.int64)
    return mixed


@kernel
def _add_replicas(
    bits: Ints, offsets: Ints, bins: Ints, amounts: Floats, signs: Floats, replicas: Floats
) -> None:
    for record in range(len(bits)):
        for k in range(len(signs)):
            signs[k] = 2 * ((bits[record] >> k) & 1) - 1
        for entry in range(offsets[record], offsets[record + 1]):
            row, amount = replicas[bins[entry]], amounts[entry]
            for k in range(len(signs)):
                row[k] += amount * signs[k]


def overlap(histograms: Sequence[Floats]) -> float:
    """How many times the histograms repeat each other's noise; 2 if each has a copy among them.

    Each comes as its `noise_replicas` in units of the errors. The product of two replicas has the
    variance tr C², so this compares the whole covariance C with its blocks on the diagonal.
    """
    pairs = np.triu_indices(REPLICAS, 1)
    products = np.array([np.einsum("br,bs->rs", one, one)[pairs] for one in histograms])
    apart = float((products**2).sum())
    return max(float((products.sum(axis=0) ** 2).sum()) / apart, 1) if apart else 1.0


def pooled(tests: Sequence[BiasTest], overlap: float) -> BiasTest:
    """The test of all their bins together."""
    observed = sum(test.observed for test in tests)
    noises = [test.noise for test in tests]
    shares = [test.observed / (observed or 1) for test in tests]
    noise = NoiseMoments(
        sum(noise.trace for noise in noises),
        overlap * sum(noise.trace_of_square for noise in noises),
        overlap**2 * sum(noise.trace_of_cube for noise in noises),
        overlap * float(np.dot(shares, [noise.along for noise in noises])),
        overlap**2 * float(np.dot(shares, [noise.along_of_square for noise in noises])),
    )
    return BiasTest(sum(test.bins for test in tests), observed, noise)
