"""Finding pairs of features in whose plane the new weights are biased.

Trees split on one feature at a time, and so miss a sign that goes only with a product of two.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from cresval.description.description import Description
from cresval.numerics.arrays import Array, Bytes, Floats, Ints, quotients
from cresval.numerics.boosting import Levels
from cresval.numerics.jit import kernel
from cresval.resampling.calibration.census import Census
from cresval.resampling.steering import LEARNING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights

# Each feature has this many bins, one of them for records that lack it.
_BINS = 6
# A bin counts if it has the noise of so many typical records.
_FEWEST_RECORDS = 10
# However sure a sign seems, a change has this share of w² as its variance.
_LEAST_NOISE = 0.05
_SWEEPS = 30
_MOST_WITH_ONE_FEATURE = 3

Pair = tuple[int, int]
NewWeights = Callable[[Segment], Floats]


@dataclass(frozen=True)
class BiasedPair:
    features: Pair
    bias_squared: float  # at least; summed over the plane, in units of the original's variance


def biased_pairs(
    stream: Stream, census: Census, weights: NewWeights, among: Sequence[Pair] | None = None
) -> list[BiasedPair]:
    """The worst first, by default `among` all pairs.

    What one feature alone shows does not count, since the calibration takes that away.
    """
    from scipy.special import chdtri

    pairs = list(combinations(range(len(census.drawn)), 2) if among is None else among)
    if not pairs:
        return []
    levels, sums = Levels.of(census.drawn, np.linspace(0, 1, _BINS)[1:-1]), stream.sample.sums
    add_up = partial(_add_up, census.description, levels, np.array(pairs), weights)
    pieces = stream.map("pairs", add_up)
    changes, noise = np.moveaxis(np.sum([planes for planes, _ in pieces], axis=0), -1, 0)
    all_noise = sum(variance for _, variance in pieces)
    counts = noise > _FEWEST_RECORDS * all_noise / sums.records
    chi2, freedom = _interaction(np.where(counts, changes, 0), np.where(counts, noise, 0))
    # Among so many pairs the worst is partly chance, so only what is beyond chance counts.
    excess = chi2 - chdtri(freedom, LEARNING.pair_false_alarms)
    return [
        BiasedPair(pairs[number], float(excess[number] * all_noise / sums.squares))
        for number in np.argsort(-excess, kind="stable")
        if excess[number] > 0
    ]


def varied(pairs: Sequence[BiasedPair]) -> list[Pair]:
    """The first few. Features that repeat each other do not fill the list."""
    chosen, uses = list[Pair](), Counter[int]()
    for pair in pairs:
        if all(uses[feature] < _MOST_WITH_ONE_FEATURE for feature in pair.features):
            chosen.append(pair.features)
            uses.update(pair.features)
    return chosen[: LEARNING.most_pairs]


def _interaction(changes: Floats, noise: Floats) -> tuple[Floats, Ints]:
    """For tables (pairs, rows, columns), χ² against the best sum of a row's and a column's term."""
    for axis in [1, 2] * _SWEEPS:
        sums, variances = (table.sum(axis, keepdims=True) for table in (changes, noise))
        changes = changes - noise * quotients(sums, variances)
    filled = noise > 0
    terms = filled.any(axis=1).sum(axis=1) + filled.any(axis=2).sum(axis=1) - 1
    chi2 = quotients(changes**2, noise).sum(axis=(1, 2))
    return chi2, np.maximum(filled.sum(axis=(1, 2)) - terms, 1)


def _add_up(
    description: Description,
    levels: Levels,
    pairs: Ints,
    weights: NewWeights,
    segments: Sequence[Segment],
) -> tuple[Floats, float]:
    """By pair and bin, the sum of the changes and its variance; and that variance over all."""
    planes, all_noise = np.zeros((len(pairs), _BINS, _BINS, 2)), 0.0
    for segment in segments:
        before, after = OriginalWeights().nominal(segment), weights(segment)
        # What the signs should scatter by. What they do is too little in a bin of few records.
        noise = np.maximum(before**2 - after**2, _LEAST_NOISE * before**2)
        bins = levels.by_feature(segment.features(description))
        # As complex numbers, the two are added in one step.
        terms = after - before + 1j * noise
        _fill(pairs, bins, terms, planes.view(complex).reshape(len(pairs), -1))
        all_noise += float(noise.sum())
    return planes, all_noise


@kernel
def _fill(pairs: Ints, bins: Bytes, terms: Array, planes: Array) -> None:
    for pair in range(len(pairs)):
        plane, rows, columns = planes[pair], bins[pairs[pair, 0]], bins[pairs[pair, 1]]
        for record in range(len(terms)):
            plane[np.uint64(rows[record] * _BINS + columns[record])] += terms[record]
