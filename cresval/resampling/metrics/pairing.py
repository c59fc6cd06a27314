"""The best pairing of two sets of n objects, from their n × n costs (row by row)."""

import math

from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.jit import inline, kernel

_ROW_POTENTIAL, _COLUMN_POTENTIAL, _SLACK = range(3)
_ROW_OF, _PREVIOUS, _VISITED = range(3)


@inline
def combine(a: float, b: float, bottleneck: bool) -> float:
    return max(a, b) if bottleneck else a + b


@kernel
def best_pairing(
    costs: Floats, n: int, bottleneck: bool, limit: float, reals: Floats, marks: Ints
) -> float:
    """The smallest sum (or, for a `bottleneck`, maximum) of costs; maybe ∞ if above `limit`.

    `reals` and `marks` are work space of shape (3, n + 1).
    """
    if n == 2:
        return min(combine(costs[0], costs[3], bottleneck), combine(costs[1], costs[2], bottleneck))
    if n == 3:
        best = math.inf
        for first in range(3):
            a, b = (first + 1) % 3, (first + 2) % 3
            rest = min(
                combine(costs[3 + a], costs[6 + b], bottleneck),
                combine(costs[3 + b], costs[6 + a], bottleneck),
            )
            best = min(best, combine(costs[first], rest, bottleneck))
        return best

    for column in range(n + 1):
        reals[_ROW_POTENTIAL, column] = reals[_COLUMN_POTENTIAL, column] = 0.0
        marks[_ROW_OF, column] = -1
    # Each row's optimum only grows with the rows that follow, so it is a lower bound.
    so_far = 0.0
    for row in range(n):
        so_far = combine(so_far, _add_row(costs, n, row, bottleneck, reals, marks), bottleneck)
        if so_far > limit:
            return math.inf
    total = 0.0
    for column in range(n):
        total = combine(total, costs[marks[_ROW_OF, column] * n + column], bottleneck)
    return total


@inline
def _add_row(
    costs: Floats, n: int, row: int, bottleneck: bool, reals: Floats, marks: Ints
) -> float:
    """Extend the pairing along the cheapest augmenting path, and return that path's cost.

    This is Dijkstra's search: on reduced costs for a sum (the Hungarian method), and with
    the largest new pair as a path's cost for a bottleneck. Column n stands for the new row.
    """
    for column in range(n):
        reals[_SLACK, column] = math.inf
        marks[_VISITED, column] = 0
    marks[_ROW_OF, n] = row
    current, reached = n, 0.0
    while marks[_ROW_OF, current] >= 0:
        marks[_VISITED, current] = 1
        reals[_SLACK, current] = reached
        i = marks[_ROW_OF, current]
        nearest, smallest = -1, math.inf
        for j in range(n):
            if marks[_VISITED, j]:
                continue
            step = costs[i * n + j] - reals[_ROW_POTENTIAL, i] - reals[_COLUMN_POTENTIAL, j]
            path = combine(reached, step, bottleneck)
            if path < reals[_SLACK, j]:
                reals[_SLACK, j], marks[_PREVIOUS, j] = path, current
            # Of equal columns a free one ends the search at once; padding makes many equal.
            if reals[_SLACK, j] < smallest or (
                reals[_SLACK, j] == smallest and marks[_ROW_OF, j] < 0
            ):
                nearest, smallest = j, reals[_SLACK, j]
        current, reached = nearest, smallest
    if not bottleneck:
        for j in range(n + 1):
            if marks[_VISITED, j]:
                reals[_ROW_POTENTIAL, marks[_ROW_OF, j]] += reached - reals[_SLACK, j]
                reals[_COLUMN_POTENTIAL, j] -= reached - reals[_SLACK, j]
    while current != n:
        marks[_ROW_OF, current] = marks[_ROW_OF, marks[_PREVIOUS, current]]
        current = marks[_PREVIOUS, current]
    return reached
