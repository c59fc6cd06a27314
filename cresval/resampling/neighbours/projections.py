"""Projections: numbers per record whose differences bound the distance from below.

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

from cresval.numerics.arrays import Array, Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.objects.points import Points
from cresval.resampling.metrics.distance import users_distance
from cresval.resampling.metrics.space import (
    ABSOLUTE,
    ALPHA,
    BETA,
    FIXED,
    FUNCTION,
    MAXIMUM_NORM,
    TAU,
    TURNED,
    Space,
)
from cresval.resampling.neighbours.relations import add_relations

PIVOTS = 16
# The ranks of a larger set are grouped, so that the projections stay few.
_MAX_GROUPS = 6


# How the gaps in four coordinates make a term: as a 4-vector; as the first plus a 3-vector;
# or, where the objects of a set do not add up, as the largest of all.
EUCLIDEAN, POLAR, LARGEST = range(3)


class Recipe(NamedTuple):
    """The bound is a norm over terms, one for each type. A term has four projections per rank."""

    ranks: Ints  # (terms,): the number of objects, or of groups of them
    modes: Ints  # (terms,): EUCLIDEAN, POLAR or LARGEST
    norm: int
    has_relations: bool = False  # in the last two of each four


@dataclass(frozen=True)
class Embedding:
    """Gives each record the same number of projections."""

    widths: Ints  # (types,): the most objects of each type; smaller sets are padded with zeros
    pivots: Points
    has_relations: bool = False

    def size(self, space: Space) -> int:
        if space.kind == FUNCTION:
            return PIVOTS
        return 4 * int(np.minimum(self.widths, _MAX_GROUPS).sum())

    def projections(self, space: Space, rows: Ints) -> Floats:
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
        objects = space.coordinates[space.starts[rows[i]] : space.starts[rows[i] + 1]]
        for pivot in range(len(starts) - 1):
            pivot_objects = pivots[starts[pivot] : starts[pivot + 1]]
            value = 0.0
            if len(objects) and len(pivot_objects):
                value = users_distance(space.function, objects, pivot_objects)
            # Capped, the bound is still valid where a metric has infinite distances.
            out[i, pivot] = value if value < 1e30 else 1e30


@kernel
def _sorted_coordinates(space: Space, rows: Ints, widths: Ints, work: Floats, out: Floats) -> None:
    """`work` (4, objects) takes the coordinates of one set at a time, each in falling order."""
    for i in range(len(rows)):
        start, first_projection = np.int64(space.starts[rows[i]]), 0
        for column in range(len(widths)):
            count, width = np.int64(space.counts[rows[i], column]), widths[column]
            for k in range(count):
                values = _four_coordinates(space, column, int(start + k))
                for coordinate in range(4):
                    _insert_falling(work, coordinate, k, values[coordinate])
            groups = min(width, _MAX_GROUPS)
            for coordinate in range(4):
                for k in range(count):
                    value = work[coordinate, k]
                    # The zeros that pad the set rank between the positive and the negative.
                    rank = k if value >= 0 else k + width - count
                    if width == groups:
                        out[i, first_projection + 4 * rank + coordinate] = value
                    # Only where distances add may a group's ranks be added; else take its first.
                    elif space.norm == 1 or rank * groups % width < groups:
                        group = rank * groups // width
                        out[i, first_projection + 4 * group + coordinate] += value
            first_projection += 4 * groups
            start += count


@inline
def _four_coordinates(space: Space, column: int, row: int) -> tuple[float, float, float, float]:
    """Of the object in `row`, whose type is that of `column`."""
    points = space.coordinates
    if space.kind == ABSOLUTE:
        px, py, pz = points[row, 0], points[row, 1], points[row, 2]
        tau = space.scales[column, TAU]
        if space.symmetry == FIXED:
            return px, py, pz, tau * math.sqrt(px * px + py * py)
        size, along = math.sqrt((1 + tau * tau) * (px * px + py * py)), pz
    else:
        log_pt, y, phi = points[row, 0], points[row, 1], points[row, 2]
        alpha, beta = space.scales[column, ALPHA], space.scales[column, BETA]
        size, along = alpha * log_pt, beta * y
        if space.symmetry == FIXED:
            return size, along, beta * math.cos(phi), beta * math.sin(phi)
    return size, along if space.symmetry == TURNED else abs(along), 0.0, 0.0


@inline
def _insert_falling(work: Floats, coordinate: int, count: int, value: float) -> None:
    at = count
    while at > 0 and work[coordinate, at - 1] < value:
        work[coordinate, at] = work[coordinate, at - 1]
        at -= 1
    work[coordinate, at] = value
