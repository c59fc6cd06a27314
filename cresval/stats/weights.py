"""Figures of merit of a set of weights."""

import math
from dataclasses import dataclass

import numpy as np

from cresval.formats.sums import WeightSums, negative_fraction
from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Bools, Floats

__all__ = ["ClassSums", "Moves", "Spread", "WeightSums", "negative_fraction", "saving"]


def saving(before: float, after: float) -> float:
    """1/(1 − 2r₋)², before over after: more than can be had, see docs/statistics.md."""
    return ((1 - 2 * after) / (1 - 2 * before)) ** 2 if before != 0.5 else math.nan


@dataclass(frozen=True)
class ClassSums(Additive):
    """Over the records of one multiplicity class."""

    records: int = 0
    total: float = 0.0
    absolute: float = 0.0

    @property
    def negative_fraction(self) -> float:
        return negative_fraction(self.total, self.absolute)


@dataclass(frozen=True)
class Spread(Additive):
    """How the weights are distributed."""

    labels = ("unit",)
    unit: float  # of the spectrum: the original's typical weight
    spectrum: Floats  # (2, LOG_BINS): Σw of negative and of positive weights
    classes: dict[str, ClassSums]  # by multiplicities
    processes: dict[str, float]  # Σw by class of a merged sample


@dataclass(frozen=True)
class Moves(Additive):
    """How far the records' weights have moved."""

    labels = ("unit",)
    unit: float  # the original's typical weight
    counts: Floats  # (LOG_BINS,): records by abs(Δw)
    total: float  # Σ abs(Δw)


def count_parted(
    before: Floats, after: Floats, event_starts: Bools, error: float
) -> tuple[int, int, float]:
    """Heavy records, events and weight, of the events whose cancellation was undone.

    The sum of such an event changed by more than twice itself, and by more than the `error` of
    the whole sample.
    """
    firsts = np.flatnonzero(event_starts)
    sums, sizes, moved = (
        np.add.reduceat(terms, firsts) for terms in (before, np.abs(before), after - before)
    )
    moved = np.abs(moved)
    parted = (moved > np.maximum(2 * np.abs(sums), error)) & (moved <= sizes - np.abs(sums))
    heavy = np.repeat(parted, np.diff(firsts, append=len(before))) & (np.abs(before) > error / 2)
    return int(heavy.sum()), int(parted.sum()), float(moved[parted].sum())
