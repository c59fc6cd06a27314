"""How the ratios of variation to nominal weights have changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.stats.bias import BiasTest
from cresval.stats.steering import JUDGING


@dataclass(frozen=True)
class RatioChanges:
    """Arrays of (variations, all booked bins), in units of each variation's own error before.

    A shift is what the variation has become, less what the old ratio makes of the new nominal.
    """

    names: Sequence[str]
    bins: Mapping[str, Ints]  # by histogram, those that are well known before
    shifts: Floats
    noise: Floats  # the variance of the shifts
    spread: Floats  # the variance of the ratio before
    relative_errors: Floats  # of the variation before
    nominal_noise: float  # the typical variance of the nominal's change
    floor: float = 0.0

    def test(self, variation: int, path: str) -> BiasTest:
        bins = self.bins[path]
        return BiasTest.of_independent(self.shifts[variation, bins], self.noise[variation, bins])

    @property
    def _all_bins(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *self.bins.values()])

    def typical_change(self, variation: int) -> float:
        """The median relative change of the ratio."""
        bins = self._all_bins
        changes = np.abs(self.shifts[variation, bins] * self.relative_errors[variation, bins])
        return float(np.median(changes)) if len(bins) else np.nan

    @property
    def stale(self) -> Bools:
        """Which variations have not followed the nominal weights, event by event."""
        bins = self._all_bins
        if not len(bins):
            return np.zeros(len(self.names), bool)
        noise, spread = (np.median(values[:, bins], axis=1) for values in (self.noise, self.spread))
        allowed = JUDGING.stale_noise * max(self.nominal_noise, 1) * spread
        found: Bools = noise > allowed + JUDGING.negligible_change**2
        return found
