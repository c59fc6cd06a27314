"""The distance up to symmetries: the least over turns, the beams' exchange and all pairings.

The symmetries keep distances, so that minimum is a metric again. No object serves as an anchor,
so it has no jumps either.
"""

import math

import numpy as np

from cresval.arrays import Floats, Ints
from cresval.jit import inline, kernel
from cresval.resampling.metrics import best_turn as t
from cresval.resampling.metrics.pairing import combine
from cresval.resampling.metrics.space import ABSOLUTE, MAXIMUM_NORM, RELATIVE, PairingSpace, Space

# For each object of one record: its type, its row or −1 for padding, where its type starts
# among these, the number of that type, the same place's row in the other record, the place that
# it is paired with, and whether the other record's object at this place is taken.
_TYPE, _OWN, _FIRST, _SIZE, _OTHER, _PARTNER, _TAKEN = range(7)
# What a term and the terms so far cost whatever the turn, and at least what the remaining will.
_LEAST, _SO_FAR, _REMAINING = 5, 6, 7
_FEW = 3


@inline
def _set_term(space: Space, work: PairingSpace, row: int, partner: int, sign: float) -> None:
    """Pair two objects, the second on the side `sign`."""
    points, terms, column = space.coordinates, work.terms, work.choices[row, _TYPE]
    i, j = work.choices[row, _OWN], work.choices[partner, _OTHER]
    a, b, c = (points[i, 0], points[i, 1], points[i, 2]) if i >= 0 else (0.0, 0.0, 0.0)
    u, v, w = (points[j, 0], points[j, 1], points[j, 2]) if j >= 0 else (0.0, 0.0, 0.0)
    if space.kind == ABSOLUTE:
        own, other = math.sqrt(a * a + b * b), math.sqrt(u * u + v * v)
        floor = (c - sign * w) ** 2 + (1 + space.scales[column, 0] ** 2) * (own - other) ** 2
        inverse = 1 / max(own * other, 1e-200)
        terms[row, t.FLOOR], terms[row, t.RADII] = floor, own * other
        terms[row, t.X] = (a * u + b * sign * v) * inverse
        terms[row, t.Y] = (b * u - a * sign * v) * inverse
        terms[row, _LEAST] = math.sqrt(floor)
        return
    offset, beta, angle = (
        space.scales[column, 0] * abs(a - u),
        space.scales[column, 1],
        c - sign * w,
    )
    terms[row, t.OFFSET], terms[row, t.BETA], terms[row, t.RISE2] = (
        offset,
        beta,
        (b - sign * v) ** 2,
    )
    terms[row, t.ANGLE] = angle + 2 * math.pi * (angle < 0) if space.scales[column, 2] else math.nan
    least = offset + beta * abs(b - sign * v)
    terms[row, _LEAST] = least * least if space.norm == 2 else least


@inline
def _list_objects(space: Space, choices: Ints, a: int, b: int) -> int:
    """Returns their number, or −1 if the records are infinitely far apart."""
    i, j, n = np.int64(space.starts[a]), np.int64(space.starts[b]), 0
    for column in range(space.counts.shape[1]):
        count, other_count = np.int64(space.counts[a, column]), np.int64(space.counts[b, column])
        if space.kind == RELATIVE and count != other_count:
            return -1
        size = int(max(count, other_count))
        for k in range(size):
            choices[n + k, _TYPE], choices[n + k, _FIRST], choices[n + k, _SIZE] = column, n, size
            choices[n + k, _OWN] = i + k if k < count else -1
            choices[n + k, _OTHER] = j + k if k < other_count else -1
            choices[n + k, _TAKEN] = 0
        i, j, n = i + count, j + other_count, n + size
    return n


@kernel
def symmetric_distance(
    space: Space, work: PairingSpace, arcs: Floats, a: int, b: int, limit: float
) -> float:
    """May be given as ∞ if it is above `limit`."""
    terms, choices, bottleneck = work.terms, work.choices, space.norm == MAXIMUM_NORM
    n = _list_objects(space, choices, a, b)
    if n <= 0:
        return math.inf if n else 0.0
    room, best = (limit * limit if space.norm == 2 else limit) * (1 + 1e-9), math.inf
    for side in range(space.symmetry):
        sign, remaining = 1.0 - 2 * side, 0.0
        for row in range(n - 1, -1, -1):
            terms[row, _REMAINING], least = remaining, math.inf
            for partner in range(choices[row, _FIRST], choices[row, _FIRST] + choices[row, _SIZE]):
                _set_term(space, work, row, partner, sign)
                least = min(least, terms[row, _LEAST])
            remaining = combine(remaining, least, bottleneck)
            if remaining > room:
                break
        if remaining > room:
            continue
        # Depth first through the pairings, leaving those that cannot win.
        row, choices[0, _PARTNER] = 0, -1
        while row >= 0:
            partner = choices[row, _PARTNER]
            if partner >= 0:
                choices[partner, _TAKEN] = 0
            partner, stop = (
                max(partner + 1, choices[row, _FIRST]),
                choices[row, _FIRST] + choices[row, _SIZE],
            )
            while partner < stop and choices[partner, _TAKEN]:
                partner += 1
            if partner == stop:
                row -= 1
                continue
            choices[row, _PARTNER], choices[partner, _TAKEN] = partner, 1
            # An object that is alone of its type has its term from above.
            if choices[row, _SIZE] > 1:
                _set_term(space, work, row, partner, sign)
            so_far = terms[row - 1, _SO_FAR] if row else 0.0
            so_far = terms[row, _SO_FAR] = combine(so_far, terms[row, _LEAST], bottleneck)
            if combine(so_far, terms[row, _REMAINING], bottleneck) > room:
                continue
            if row == n - 1 or choices[row, _SIZE] > _FEW:
                if space.kind == ABSOLUTE:
                    so_far = t.best_absolute_turn(terms, row + 1, room, arcs)
                else:
                    so_far = t.best_relative_turn(terms, row + 1, space.norm, room)
                if combine(so_far, terms[row, _REMAINING], bottleneck) > room:
                    continue
            if row == n - 1:
                room = best = so_far
            else:
                row += 1
                choices[row, _PARTNER] = -1
    return math.sqrt(best) if space.norm == 2 else best
