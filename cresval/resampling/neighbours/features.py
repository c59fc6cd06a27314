"""Features: numbers per record whose differences bound the distance from below.

Each object has four coordinates that move no faster than it does: (px, py, pz, τ pT), or
(α ln pT, β y, β cos φ, β sin φ), a chord being shorter than its arc. Within a set each
coordinate is sorted, since on a line the sorted pairing is the best one. A user's metric gets
the distances to a few pivot records instead, which the triangle inequality turns into bounds.
A symmetric metric gets only what no symmetry changes: pT, the size of y or pz, and `relations`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cresval.arrays import Array, Floats, Ints
from cresval.jit import kernel
from cresval.objects.points import Points
from cresval.resampling.metrics.distance import users_distance
from cresval.resampling.metrics.space import ABSOLUTE, FIXED, FUNCTION, MAXIMUM_NORM, TURNED, Space
from cresval.resampling.neighbours.relations import add_relations

PIVOTS = 16
# The ranks of a larger set are grouped, to keep the features few.
_MAX_GROUPS = 6


# How the gaps in four coordinates make a term: as a 4-vector; as the first plus a 3-vector;
# or, where the objects of a set do not add up, as the largest of all.
EUCLIDEAN, POLAR, LARGEST = range(3)


class Recipe(NamedTuple):
    """The bound is a norm over terms, one for each type. A term has four features per rank."""

    ranks: Ints  # (terms,)
    modes: Ints  # (terms,)
    norm: int
    has_relations: bool = False  # in the last two of each four


@dataclass(frozen=True)
class Embedding:
    widths: Ints  # (types,): the most objects of each type; smaller sets are padded with zeros
    pivots: Points
    has_relations: bool = False

    def size(self, space: Space) -> int:
        if space.kind == FUNCTION:
            return PIVOTS
        return 4 * int(np.minimum(self.widths, _MAX_GROUPS).sum())

    def features(self, space: Space, rows: Ints) -> Floats:
        out = np.zeros((len(rows), self.size(space)))
        if space.kind == FUNCTION:
            _pivot_distances(space, rows, self.pivots.starts, self.pivots.coordinates, out)
        else:
            _sorted_coordinates(space, rows, self.widths, np.empty((4, self.widths.max())), out)
        if self.has_relations:
            add_relations(space, rows, np.minimum(self.widths, _MAX_GROUPS), out)
        return out

    def recipe(self, space: Space) -> Recipe:
        if space.kind == FUNCTION:
            return Recipe(np.array([PIVOTS // 4]), np.array([LARGEST]), MAXIMUM_NORM)
        widths = self.widths[self.widths > 0]
        modes = np.full(len(widths), EUCLIDEAN if space.kind == ABSOLUTE else POLAR)
        modes[(widths > 1) & (space.norm != 1)] = LARGEST
        return Recipe(np.minimum(widths, _MAX_GROUPS), modes, space.norm, self.has_relations)


@kernel
def _pivot_distances(space: Space, rows: Ints, starts: Array, pivots: Floats, out: Floats) -> None:
    for i in range(len(rows)):
        own = space.coordinates[space.starts[rows[i]] : space.starts[rows[i] + 1]]
        for pivot in range(len(starts) - 1):
            other = pivots[starts[pivot] : starts[pivot + 1]]
            value = users_distance(space.function, own, other) if len(own) and len(other) else 0.0
            # Capping keeps the bound valid where a metric has infinite distances.
            out[i, pivot] = value if value < 1e30 else 1e30


@kernel
def _sorted_coordinates(space: Space, rows: Ints, widths: Ints, work: Floats, out: Floats) -> None:
    points = space.coordinates
    for i in range(len(rows)):
        start, feature = np.int64(space.starts[rows[i]]), 0
        for column in range(len(widths)):
            count, width = np.int64(space.counts[rows[i], column]), widths[column]
            first, second = space.scales[column, 0], space.scales[column, 1]
            for k in range(count):
                a, b, c = points[start + k, 0], points[start + k, 1], points[start + k, 2]
                if space.symmetry != FIXED:
                    size, along = first * a, second * b
                    if space.kind == ABSOLUTE:
                        size, along = math.sqrt((1 + first * first) * (a * a + b * b)), c
                    values = (size, along if space.symmetry == TURNED else abs(along), 0.0, 0.0)
                elif space.kind == ABSOLUTE:
                    values = (a, b, c, first * math.sqrt(a * a + b * b))
                else:
                    values = (first * a, second * b, second * math.cos(c), second * math.sin(c))
                for coordinate in range(4):
                    place = k
                    while place > 0 and work[coordinate, place - 1] < values[coordinate]:
                        work[coordinate, place] = work[coordinate, place - 1]
                        place -= 1
                    work[coordinate, place] = values[coordinate]
            groups = min(width, _MAX_GROUPS)
            for coordinate in range(4):
                for k in range(count):
                    value = work[coordinate, k]
                    rank = k if value >= 0 else k + width - count
                    if width == groups:
                        out[i, feature + 4 * rank + coordinate] = value
                    # Only where distances add may a group's ranks be added; else take its first.
                    elif space.norm == 1 or rank * groups % width < groups:
                        out[i, feature + 4 * (rank * groups // width) + coordinate] += value
            feature += 4 * groups
            start += count
