"""A few of a file's events, chosen by their momenta, so that copies of them can be recognised."""

from dataclasses import dataclass, field

import numpy as np

from cresval.formats.batch import Batch
from cresval.numerics.arrays import Ints

_SIZE = 256
# Equal records this close are subtraction terms that are read as events, and no copies.
_NEARBY = 30
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Sketch:
    """The smallest hashes of the events, with repeats. Weights and order do not enter."""

    hashes: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def of(cls, batch: Batch) -> "Sketch":
        particles, records = batch.particles, np.flatnonzero(batch.event_starts)
        first, stop = particles.offsets[records], particles.offsets[records + 1]
        first, stop = first[stop > first], stop[stop > first]
        mixed = (stop - first).astype(np.uint64)
        for rows in (first, (first + stop) // 2, stop - 1):
            for bits in particles.momenta[rows].astype(np.float64).view(np.uint64).T:
                mixed = (mixed ^ bits) * _MIXER
                mixed ^= mixed >> np.uint64(29)
        order = np.argsort(mixed.view(np.int64), kind="stable")
        hashes = mixed.view(np.int64)[order]
        is_twin = np.zeros(len(hashes), bool)
        is_twin[1:] = (hashes[1:] == hashes[:-1]) & (np.diff(order) <= _NEARBY)
        return cls(hashes[~is_twin][:_SIZE].copy())

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch(np.sort(np.append(self.hashes, other.hashes))[:_SIZE].copy())

    @property
    def repeated_share(self) -> float:
        """Of the events, those that are copies of an earlier one."""
        return 1 - len(np.unique(self.hashes)) / len(self.hashes) if len(self.hashes) else 0.0
