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
_MOST_PAIRS, _MOST_WITH_ONE_FEATURE = 8, 3


@dataclass(frozen=True)
class BiasedPair:
    features: tuple[int, int]
    bias_squared: float  # summed over the plane, in units of the original's variance


def biased_pairs(stream: Stream, census: Census, weights: Weights) -> list[BiasedPair]:
    """The worst first. Features that repeat each other do not fill the list."""
    from scipy.special import chdtrc

    levels = Levels.of(census.drawn, np.linspace(0, 1, _BINS)[1:-1])
    add_up = partial(_add_up, census.description, levels, weights)
    pieces = stream.map("pairs", add_up)
    changes, noise = np.moveaxis(np.sum([planes for planes, _ in pieces], axis=0), -1, 0)
    chi2 = np.divide(changes**2, noise, out=np.zeros_like(noise), where=noise > 0).sum(axis=1)
    freedom = (1 - _CALIBRATED_SHARE) * np.count_nonzero(noise, axis=1)
    noise_share = sum(squares for _, squares in pieces) / stream.sample.sums.squares
    seconds, firsts = np.tril_indices(len(census.drawn), -1)
    found, uses = list[BiasedPair](), Counter[int]()
    for pair in np.argsort(freedom - chi2, kind="stable"):
        features = int(firsts[pair]), int(seconds[pair])
        is_sure = chdtrc(freedom[pair], chi2[pair]) < _FALSE_ALARMS
        if is_sure and all(uses[feature] < _MOST_WITH_ONE_FEATURE for feature in features):
            found.append(BiasedPair(features, float(noise_share * (chi2 - freedom)[pair])))
            uses.update(features)
    return found[:_MOST_PAIRS]


def _add_up(
    description: Description, levels: Levels, weights: Weights, segments: Sequence[Segment]
) -> tuple[Floats, float]:
    """By pair and bin, the sum of the changes and of their squares; and the latter over all."""
    count, squares = len(description.features), 0.0
    planes = np.zeros((count * (count - 1) // 2, _BINS**2, 2))
    for segment in segments:
        changes = weights.nominal(segment) - OriginalWeights().nominal(segment)
        bins = np.ascontiguousarray(levels.of_values(segment.features(description)).T)
        _fill(bins, changes, planes)
        squares += float((changes**2).sum())
    return planes, squares


@kernel
def _fill(bins: Bytes, changes: Floats, planes: Floats) -> None:
    pair = 0
    for second in range(len(bins)):
        for first in range(second):
            plane, rows, columns = planes[pair], bins[first], bins[second]
            for record in range(len(changes)):
                place, change = rows[record] * _BINS + columns[record], changes[record]
                plane[place, 0] += change
                plane[place, 1] += change * change
            pair += 1
