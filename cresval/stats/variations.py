"""How the variations have changed: their ratios to the nominal weight, and their errors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Floats, Ints, quotients
from cresval.stats.bias import BiasTest
from cresval.stats.steering import JUDGING


@dataclass(frozen=True)
class WeightProducts(Additive):
    """Sums over independent groups, of shape (bins, 1 + variations). The nominal is first."""

    labels = ("names",)
    names: tuple[str, ...]
    sums: Floats
    squares: Floats
    with_nominal: Floats

    def scatter(self, ratios: Floats) -> Floats:
        """Σ (variation − ratio · nominal)²."""
        whole = self.squares + ratios**2 * self.squares[:, :1]
        left = whole - 2 * ratios * self.with_nominal
        return np.where(left > 1e-12 * whole, left, 0)


@dataclass(frozen=True)
class RatioChanges:
    """Variations are counted from 0, and measured in units of their errors before."""

    bins: Mapping[str, Ints]  # by histogram, those that are well known before
    before: WeightProducts
    after: WeightProducts
    change: WeightProducts
    nominal_noise: float  # the typical variance of the nominal's change
    neglected: Sequence[str] = ()
    floor: float = 0.0  # no error counts as less than this share of its bin

    @property
    def judged(self) -> list[tuple[int, str]]:
        return [pair for pair in enumerate(self.before.names) if pair[1] not in self.neglected]

    @cached_property
    def _ratios(self) -> Floats:
        return self.before.sums / self.before.sums[:, :1]

    @cached_property
    def _shifts(self) -> Floats:
        """What each has become, less what the old ratio makes of the new nominal."""
        return (self.after.sums - self._ratios * self.after.sums[:, :1]).T[1:]

    @cached_property
    def _variances(self) -> tuple[Floats, Floats, Floats]:
        """Of the variations before, of their ratios before, and of the shifts."""
        spread, noise = (one.scatter(self._ratios) for one in (self.before, self.change))
        return self.before.squares.T[1:], spread.T[1:], noise.T[1:]

    def test(self, variation: int, path: str) -> BiasTest:
        bins = self.bins[path]
        before, _, noise = (one[variation, bins] for one in self._variances)
        bins, noise = bins[before > 0], noise[before > 0]
        scales = np.maximum(
            before[before > 0], (self.floor * self.before.sums[bins, variation + 1]) ** 2
        )
        return BiasTest.of_independent(
            self._shifts[variation, bins] / np.sqrt(scales), noise / scales
        )

    def typical_change(self, variation: int) -> float:
        """The median relative change of the ratio."""
        return _median(np.abs(self._shifts[variation]), np.abs(self.before.sums[:, variation + 1]))

    def error_growth(self, variation: int) -> float:
        """The error of the median bin over that before; −1 is the nominal weight."""
        after, before = (one.squares[:, variation + 1] for one in (self.after, self.before))
        return math.sqrt(_median(after, before))

    def is_stale(self, variation: int) -> bool:
        """Whether it has not followed the nominal weights, event by event."""
        before, spread, noise = (one[variation] for one in self._variances)
        allowed = JUDGING.stale_noise * max(self.nominal_noise, 1) * _median(spread, before)
        return _median(noise, before) > allowed + JUDGING.negligible_change**2


def _median(above: Floats, below: Floats) -> float:
    """Of the quotients that exist; 0 if none does."""
    return float(np.median(quotients(above, below)[below > 0])) if np.any(below > 0) else 0.0
