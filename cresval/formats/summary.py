"""What is about to happen to a file's weights, for formats that make statements about them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from cresval.formats.sums import WeightSums
from cresval.formats.totals import FileTotals
from cresval.numerics.arrays import Floats

K = TypeVar("K")

# A sum that changes by less than this share of Σ abs(w) has only been rounded.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Shift:
    """Some weights before and after: their sum, and the largest abs(w)."""

    before: float = 0.0
    after: float = 0.0
    largest_before: float = 0.0
    largest_after: float = 0.0

    @classmethod
    def of(cls, old: Floats, new: Floats) -> "Shift":
        largest = (float(np.abs(weights).max(initial=0)) for weights in (old, new))
        return cls(float(old.sum()), float(new.sum()), *largest)

    def __add__(self, other: "Shift") -> "Shift":
        return Shift(
            self.before + other.before,
            self.after + other.after,
            max(self.largest_before, other.largest_before),
            max(self.largest_after, other.largest_after),
        )


@dataclass
class WeightSummary:
    """In the file's own units. All but `variations` is about its `described_weight`."""

    changed: bool = False
    before: WeightSums = field(default_factory=WeightSums)
    after: WeightSums = field(default_factory=WeightSums)  # of the records that stay
    processes: dict[int, Shift] = field(default_factory=dict)  # by process id
    variations: dict[str, Shift] = field(default_factory=dict)

    @property
    def all_processes(self) -> Shift:
        return sum(self.processes.values(), Shift())

    def has_moved(self, shift: Shift) -> bool:
        return abs(shift.after - shift.before) > ROUNDING * self.before.absolute


class Run(NamedTuple):
    """One file of a part."""

    totals: FileTotals
    summary: WeightSummary


def combined(runs: Sequence[Run]) -> WeightSummary:
    """As if the runs were one file."""
    whole = WeightSummary()
    for _, summary in runs:
        whole.changed |= summary.changed
        whole.before += summary.before
        whole.after += summary.after
        add_shifts(whole.processes, summary.processes.items())
        add_shifts(whole.variations, summary.variations.items())
    return whole


def add_shifts(shifts: dict[K, Shift], more: Iterable[tuple[K, Shift]]) -> None:
    for key, shift in more:
        shifts[key] = shifts.get(key, Shift()) + shift
