"""Distributions of weights and cells, on one logarithmic grid so that pieces add up."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints

_PER_DECADE, _DECADES = 4, 16
# The first and the last bin also hold all that lies beyond them, zero included.
LOG_EDGES = 10.0 ** np.linspace(-_DECADES, _DECADES, 2 * _DECADES * _PER_DECADE + 1)
LOG_BINS = len(LOG_EDGES) - 1
# Bin k has cells of 2^k to 2^(k+1) − 1 members.
MEMBER_BINS = 32


def log_histogram(values: Floats, weights: Floats | None = None) -> Floats:
    decades = np.log10(np.maximum(values, LOG_EDGES[0])) + _DECADES
    bins = np.minimum(decades * _PER_DECADE, LOG_BINS - 1).astype(np.int64)
    return np.bincount(bins, weights, LOG_BINS).astype(float)


@dataclass
class CellCounts:
    cells: int = 0
    stayed_negative: int = 0
    total_members: int = 0
    largest_radius: float = 0.0
    negative_without_objects: int = 0  # records that no cell can help
    radii: Array = field(default_factory=lambda: np.zeros(LOG_BINS))
    members: Array = field(default_factory=lambda: np.zeros(MEMBER_BINS))

    def add_cells(self, radii: Floats, sizes: Ints, means: Floats) -> None:
        members = np.bincount(np.frexp(sizes)[1] - 1, minlength=MEMBER_BINS)
        negative, largest = int(np.count_nonzero(means < 0)), float(radii.max(initial=0))
        total = int(sizes.sum())
        self.add(CellCounts(len(sizes), negative, total, largest, 0, log_histogram(radii), members))

    def add(self, other: "CellCounts") -> None:
        self.cells += other.cells
        self.stayed_negative += other.stayed_negative
        self.total_members += other.total_members
        self.negative_without_objects += other.negative_without_objects
        self.largest_radius = max(self.largest_radius, other.largest_radius)
        self.radii = self.radii + other.radii
        self.members = self.members + other.members

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"radii": self.radii.tolist(), "members": self.members.tolist()}
