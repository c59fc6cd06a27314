"""What a user can count: the records that are left to simulate after unweighting."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Array, Floats, Ints

# Thresholds in units of the original's mean abs(w), which for equal weights is one of them.
_LOWEST = -48
THRESHOLDS = 2.0 ** (np.arange(_LOWEST, 33) / 2)
SIZES = len(THRESHOLDS) + 1
# Unweighting may add this share of the original's variance, which is 12 % on the errors.
# Weights between 0 and a sample's one weight W never add more at the threshold W.
MAX_ADDED_VARIANCE = 0.25
_MAX_ADDED_IN_A_BIN = 1.0


def deciding_sizes(nominal: Floats, variations: Floats) -> Floats:
    """abs(w) or, where that has cancelled, the largest variation, which must not be lost."""
    largest = np.abs(variations).max(axis=0, initial=0)
    return np.where(np.abs(nominal) > 1e-12 * largest, np.abs(nominal), largest)


def threshold_numbers(sizes: Floats) -> Ints:
    """For each abs(w), the first threshold above it."""
    fractions, exponents = np.frexp(np.maximum(sizes, 0.9 * THRESHOLDS[0]))
    half_steps = np.where(fractions >= 0.5**0.5, 1, 0)
    numbers: Ints = np.minimum(2 * exponents - 1 - _LOWEST + half_steps, SIZES - 1)
    return numbers


def left_by_threshold(sizes: Floats) -> Floats:
    """Σ min(1, abs(w) / W) for each threshold W."""
    numbers = threshold_numbers(sizes)
    counts, sums = (np.cumsum(np.bincount(numbers, terms, SIZES))[:-1] for terms in (None, sizes))
    left: Floats = len(sizes) - counts + sums / THRESHOLDS
    return left


def added_variance(moments: Floats) -> Floats:
    """Σ abs(w) (W − abs(w)) below each threshold W, from Σ abs(w) and Σw² by bin and size class."""
    first, second = np.cumsum(moments, axis=-1)[..., :-1]
    added: Floats = np.maximum(first * THRESHOLDS - second, 0)
    return added


@dataclass(frozen=True)
class SizeSums(Additive):
    """What each threshold would leave of one set of weights."""

    labels = ("unit",)
    unit: float  # in pb
    moments: Array  # (2, booked bins, sizes): Σ abs(w) and Σw²
    records_left: Floats  # (thresholds,)
    events_left: Floats  # the same if each event were one record with the sum of its weights
    records_with_weight: int
    events_with_weight: int


@dataclass(frozen=True)
class Unweighting:
    """What each threshold would do to the histograms."""

    sizes: SizeSums
    added: dict[str, Floats]  # the variance, (bins, thresholds) by histogram

    def as_it_is(self) -> "Gain":
        """Only the records without weight are left out."""
        return Gain(0.0, self.sizes.records_with_weight, self.sizes.events_with_weight, 0.0)

    def at_safe_threshold(
        self, variances: Mapping[str, Floats], at_most: float = math.inf
    ) -> "Gain":
        """The largest threshold that adds little to the `variances` of any histogram."""
        typical, worst = np.zeros((2, len(THRESHOLDS)))
        for path, variance in variances.items():
            shares = self.added[path][variance > 0] / variance[variance > 0, None]
            typical = np.maximum(typical, shares.mean(axis=0))
            worst = np.maximum(worst, shares.max(axis=0))
        allowed = (typical <= MAX_ADDED_VARIANCE) & (worst <= _MAX_ADDED_IN_A_BIN)
        allowed &= self.sizes.unit * THRESHOLDS <= at_most
        best = max(int(np.count_nonzero(allowed)) - 1, 0)
        figures = self.sizes.records_left[best], self.sizes.events_left[best], typical[best]
        return Gain(float(self.sizes.unit * THRESHOLDS[best]), *map(float, figures))


@dataclass(frozen=True)
class Gain:
    threshold: float  # in pb
    records_left: float
    events_left: float
    added_variance: float  # as a share of the original's, in the worst histogram
