"""The sums over a set of weights."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from cresval.numerics.arrays import Bools, Floats


def negative_fraction(total: float, total_absolute: float) -> float:
    """r₋ = −Σ_{w<0} w / Σ abs(w), from Σw and Σ abs(w); 0 if all weights are zero."""
    return max((total_absolute - total) / (2 * total_absolute), 0.0) if total_absolute else 0.0


@dataclass(frozen=True)
class WeightSums:
    records: int = 0
    events: int = 0
    negative_records: int = 0
    total: float = 0.0
    absolute: float = 0.0
    squares: float = 0.0
    event_squares: float = 0.0  # the variance of `total`
    event_absolute: float = 0.0  # Σ abs(an event's sum)

    @classmethod
    def of(cls, weights: Floats, event_starts: Bools) -> "WeightSums":
        if len(weights) == 0:
            return cls()
        events = np.add.reduceat(weights, np.flatnonzero(event_starts))
        sums = (weights, np.abs(weights), weights**2, events**2, np.abs(events))
        negative = int(np.count_nonzero(weights < 0))
        return cls(len(weights), len(events), negative, *(float(terms.sum()) for terms in sums))

    def __add__(self, other: "WeightSums") -> "WeightSums":
        return WeightSums(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def scaled(self, factor: float) -> "WeightSums":
        linear = factor * self.total, factor * self.absolute
        squared = factor**2 * self.squares, factor**2 * self.event_squares
        counts = self.records, self.events, self.negative_records
        return WeightSums(*counts, *linear, *squared, factor * self.event_absolute)

    @property
    def cancellation(self) -> dict[str, float]:
        """The abs(w) that cancels, inside events and between them; with abs(Σw) it is Σ abs(w)."""
        return {
            "inside_events": max(self.absolute - self.event_absolute, 0),
            "between_events": max(self.event_absolute - abs(self.total), 0),
        }

    @property
    def negative_fraction(self) -> float:
        return negative_fraction(self.total, self.absolute) if self.negative_records else 0.0

    @property
    def ess_fraction(self) -> float:
        """f_ESS = (Σw)² / (N Σw²), over records; 0 if all weights are zero."""
        return self.total**2 / (self.records * self.squares) if self.squares else 0.0

    def plain(self) -> dict[str, Any]:
        return {
            "records": self.records,
            "events": self.events,
            "cross_section": self.total,
            "negative_fraction": self.negative_fraction,
            "ess_fraction": self.ess_fraction,
        }

    @property
    def typical_weight(self) -> float:
        """The unit of the weight figures: abs(⟨w⟩), or something positive where that is 0."""
        return (abs(self.total) or self.absolute or 1.0) / max(self.records, 1)

    @property
    def mean_size(self) -> float:
        """The mean abs(w), or 1 if all weights are zero."""
        return self.absolute / self.records if self.absolute else 1.0
