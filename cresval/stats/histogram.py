"""A filled histogram, and how much it changed."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cresval.arrays import Bools, Floats


@dataclass(frozen=True)
class Filled:
    """The arrays start with the underflow and end with the overflow."""

    edges: Floats
    sumw: Floats
    variance: Floats  # Σ over events of (the event's weight in the bin)²
    events: float  # how many fall between the edges; NaN if unknown
    x_label: str = ""
    y_label: str = ""
    log_x: bool = False
    log_y: bool = True
    sum_absolute: Floats | None = None  # Σ abs(w), on the scale of `sumw`
    variations: dict[str, Floats] = field(default_factory=dict)
    scale_variations: tuple[str, ...] = ()  # those of them that make the scale band

    @property
    def negative_fractions(self) -> Floats:
        """r₋ of each bin between the edges; NaN where it is empty or unknown."""
        unknown = np.full(len(self.sumw), np.nan)
        absolute = unknown if self.sum_absolute is None else self.sum_absolute
        shares: Floats = np.divide(self.sumw, absolute, out=unknown.copy(), where=absolute != 0)
        return np.clip((1 - shares[1:-1]) / 2, 0, 1)

    @property
    def scale_band(self) -> tuple[Floats, Floats] | None:
        """The envelope of the nominal histogram and its scale variations, without flow bins."""
        if not self.scale_variations:
            return None
        curves = np.array([self.sumw, *(self.variations[name] for name in self.scale_variations)])
        return curves.min(axis=0)[1:-1], curves.max(axis=0)[1:-1]


@dataclass(frozen=True)
class Change:
    """After against before, in units of the error before. These are not hypothesis tests.

    Flow bins and bins without variance do not count; with no bin left, every figure is NaN.
    """

    before: Filled
    after: Filled

    @cached_property
    def counted(self) -> Bools:
        return self.before.variance[1:-1] > 0

    @cached_property
    def shifts(self) -> Floats:
        """Zero where only the rounding of the sums differs."""
        shifts, absolute = self.after.sumw - self.before.sumw, self.before.sum_absolute
        rounding = 1e-13 * np.abs(self.before.sumw if absolute is None else absolute)
        return np.where(np.abs(shifts) <= rounding, 0, shifts)[1:-1]

    @cached_property
    def pulls(self) -> Floats:
        """Per bin, (after − before) / σ(before)."""
        return self._ratio(self.shifts, np.sqrt(self.before.variance[1:-1]))

    @cached_property
    def cumulative_pulls(self) -> Floats:
        """The same on running sums from the first bin, variances added."""
        errors = np.sqrt(np.cumsum(self.before.variance[1:-1]))
        return self._ratio(np.cumsum(self.shifts), errors)

    @cached_property
    def relative_changes(self) -> Floats:
        return self._ratio(self.shifts, np.abs(self.before.sumw[1:-1]))

    def _ratio(self, above: Floats, below: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.counted, np.where(above == 0, 0.0, above / below), np.nan)

    def per_bin(self, measure: str) -> Floats:
        """The signed values per bin behind one of `measures`."""
        if measure == "relative_change":
            return self.relative_changes
        return self.cumulative_pulls if measure == "cumulative_chi2_per_dof" else self.pulls

    @cached_property
    def measures(self) -> dict[str, float]:
        measures = dict.fromkeys(MEASURES, math.nan)
        if self.counted.any():
            for name in measures:
                values = np.abs(self.per_bin(name)[self.counted])
                measures[name] = float(np.mean(values**2) if "chi2" in name else values.max())
        return measures


MEASURES = {
    "chi2_per_dof": "χ²/dof",
    "cumulative_chi2_per_dof": "cumulative χ²/dof",
    "max_pull": "max pull",
    "relative_change": "max relative change",
}
