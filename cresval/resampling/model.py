"""What fitting `learned` gives. Applying it to some records needs nothing but their arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.description.description import Description
from cresval.description.outline import Outline
from cresval.numerics.arrays import Array, Floats, quotients
from cresval.resampling.calibration.census import RareCuts
from cresval.resampling.calibration.rows import Rows, slots_along
from cresval.resampling.calibration.shapes import WeightShapes
from cresval.resampling.learned.learners import Learners
from cresval.resampling.steering import THINNING
from cresval.stats.gain import deciding_sizes


@dataclass(frozen=True)
class LightThresholds:
    """Up to what size records that are far lighter than their neighbours may be thinned."""

    knots: Sequence[Floats]  # by feature
    by_column: Floats  # for each knot, and then one for all records

    def of(self, features: Array) -> Floats:
        count = features.shape[1]
        everyone = np.arange(count + 1), np.full(count, len(self.by_column) - 1), np.ones(count)
        return Rows.of(slots_along(list(features), self.knots), *everyone).least(self.by_column)


@dataclass(frozen=True)
class Model:
    learners: Learners
    rare: RareCuts
    shapes: WeightShapes
    strength: float
    mean_sign: float  # of the whole sample
    light: LightThresholds | None = None  # once the sample has been thinned

    @property
    def description(self) -> Description:
        return self.learners.encoding.description

    def thresholds(self, weights: Floats, mean_signs: Floats) -> Floats:
        """Where weights shrink by the mean factor f, thinning may raise them to abs(w) / f."""
        if_positive, if_negative = (np.abs(between(s, mean_signs, self.strength)) for s in (1, -1))
        factors = (1 + mean_signs) / 2 * if_positive + (1 - mean_signs) / 2 * if_negative
        least = max(THINNING.least_share_of_mean * self.mean_sign, THINNING.least_factor)
        thresholds: Floats = np.abs(weights) / np.maximum(factors, least)
        return thresholds

    def apply(self, features: Array, outline: Outline, table: Floats) -> tuple[Floats, Floats]:
        """For other events than it was fitted on: a factor on all weights, and the chance to stay.

        The `table` has the nominal weights and then the variations. Nothing is calibrated.
        """
        weights = table[:, 0]
        signs = self.learners.mean_signs(features, outline, weights).astype(float)
        is_spared = (
            self.rare.passed_by(features) | self.shapes.carried(table).any(axis=1) | (weights == 0)
        )
        factors = np.where(is_spared, 1, between(1.0, np.sign(weights) * signs, self.strength))
        thresholds = self.thresholds(weights, signs)
        sizes = guarded_sizes(np.abs(factors * weights), weights, thresholds)
        if self.light:
            thresholds = np.maximum(
                thresholds, self.light.of(features) * lightness(self.shapes, table)
            )
        return factors, np.where(is_spared, 1, quotients(sizes, np.maximum(sizes, thresholds)))


def lightness(shapes: WeightShapes, table: Floats) -> Floats:
    """1, or less for a record that is light only in its nominal weight."""
    sizes = deciding_sizes(table[:, 0], table[:, 1:].T)
    return quotients(sizes, np.maximum(sizes, shapes.sizes(table).max(axis=1, initial=0)))


def between(before: Floats | float, after: Floats, strength: float) -> Floats:
    return after if strength == 1 else before + strength * (after - before)


def guarded_sizes(sizes: Floats, originals: Floats, thresholds: Floats) -> Floats:
    """So that a weight which has nearly cancelled keeps a chance to stay."""
    usual = quotients(originals**2, thresholds)
    return np.maximum(sizes, np.minimum(usual, THINNING.least_chance * thresholds))
