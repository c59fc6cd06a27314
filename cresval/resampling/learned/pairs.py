"""Finding pairs of features in whose plane the new weights are still biased.

Trees split on one feature at a time, and so miss a sign that goes only with a product of two.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.arrays import Bytes, Floats
from cresval.boosting import Levels
from cresval.description.description import Description
from cresval.jit import kernel
from cresval.resampling.calibration.census import Census
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights

# Each feature has this many bins, one of them for records that lack it.
_BINS = 6
# For each pair; a sample has some two thousand.
_FALSE_ALARMS = 1e-5
# The calibration has taken about this share of a plane's noise.
_CALIBRATED_SHARE = 0.2
# A bin counts if it has the noise of so many typical records.
_FEWEST_RECORDS = 10
# However sure a sign seems, a change has this share of w² as its variance.
_LEAST_NOISE = 0.05
_MOST_PAIRS, _MOST_WITH_ONE_FEATURE = 8, 3


@dataclass(frozen=True)
class BiasedPair:
    features: tuple[int, int]
    bias_squared: float  # at least; summed over the plane, in units of the original's variance


def biased_pairs(stream: Stream, census: Census, weights: Weights) -> list[BiasedPair]:
    """The worst first. Features that repeat each other do not fill the list."""
    from scipy.special import chdtri

    levels, sums = Levels.of(census.drawn, np.linspace(0, 1, _BINS)[1:-1]), stream.sample.sums
    add_up = partial(_add_up, census.description, levels, weights)
    pieces = stream.map("pairs", add_up)
    changes, noise = np.moveaxis(np.sum([planes for planes, _ in pieces], axis=0), -1, 0)
    all_noise = sum(variance for _, variance in pieces)
    counts = noise > _FEWEST_RECORDS * all_noise / sums.records
    chi2 = np.divide(changes**2, noise, out=np.zeros_like(noise), where=counts).sum(axis=1)
    freedom = np.maximum((1 - _CALIBRATED_SHARE) * counts.sum(axis=1), 1)
    # Among so many pairs the worst is partly chance, so only what is beyond chance counts.
    excess = chi2 - chdtri(freedom, _FALSE_ALARMS)
    seconds, firsts = np.tril_indices(len(census.drawn), -1)
    found, uses = list[BiasedPair](), Counter[int]()
    for pair in np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]:
        features = int(firsts[pair]), int(seconds[pair])
        if all(uses[feature] < _MOST_WITH_ONE_FEATURE for feature in features):
            found.append(BiasedPair(features, float(excess[pair] * all_noise / sums.squares)))
            uses.update(features)
    return found[:_MOST_PAIRS]


def _add_up(
    description: Description, levels: Levels, weights: Weights, segments: Sequence[Segment]
) -> tuple[Floats, float]:
    """By pair and bin, the sum of the changes and its variance; and that variance over all."""
    count, all_noise = len(description.features), 0.0
    planes = np.zeros((count * (count - 1) // 2, _BINS**2, 2))
    for segment in segments:
        before, after = OriginalWeights().nominal(segment), weights.nominal(segment)
        # What the signs should scatter by. What they do is too little in a bin of few records.
        noise = np.maximum(before**2 - after**2, _LEAST_NOISE * before**2)
        bins = np.ascontiguousarray(levels.of_values(segment.features(description)).T)
        _fill(bins, after - before, noise, planes)
        all_noise += float(noise.sum())
    return planes, all_noise


@kernel
def _fill(bins: Bytes, changes: Floats, noise: Floats, planes: Floats) -> None:
    pair = 0
    for second in range(len(bins)):
        for first in range(second):
            plane, rows, columns = planes[pair], bins[first], bins[second]
            for record in range(len(changes)):
                place = np.uint64(rows[record] * _BINS + columns[record])
                plane[place, 0] += changes[record]
                plane[place, 1] += noise[record]
            pair += 1
