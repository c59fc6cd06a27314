"""The distance up to symmetries: the least over turns, the beams' exchange and all pairings.

The symmetries keep distances, so that minimum is a metric again. No object serves as an anchor,
so it has no jumps either.
"""

import math

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.resampling.metrics import best_turn
from cresval.resampling.metrics.pairing import combine
from cresval.resampling.metrics.space import (
    ABSOLUTE,
    ALPHA,
    BETA,
    HAS_AZIMUTH,
    MAXIMUM_NORM,
    RELATIVE,
    TAU,
    TURNED,
    PairingSpace,
    Space,
)

# The columns of `choices`. It has a row for each object of the records a and b, with the smaller
# set of each type padded.
_TYPE = 0
_OBJECT_OF_A, _OBJECT_OF_B = 1, 2  # rows of the coordinates, or −1 for padding
_FIRST, _SIZE = 3, 4  # the first row of this type, and how many it has
_PARTNER = 5  # the row whose object of b is paired with this object of a, or −1
_TAKEN = 6  # whether this object of b is paired

# The columns of `terms` that follow those of `best_turn`. Whatever the turn, this is the least
# that the row's term costs, that all up to it cost, and that those after it will.
_LEAST, _SO_FAR, _REMAINING = 5, 6, 7

# In a larger set, the best turn is also sought for unfinished pairings, to give them up early.
_FEW = 3


@inline
def _set_term(space: Space, work: PairingSpace, row: int, partner: int, sign: float) -> None:
    """Pair the object of a in `row` with that of b in `partner`; `sign` −1 exchanges the beams."""
    points, terms, column = space.coordinates, work.terms, work.choices[row, _TYPE]
    i, j = work.choices[row, _OBJECT_OF_A], work.choices[partner, _OBJECT_OF_B]
    # Both are (px, py, pz), or (ln pT, y, φ).
    a, b, c = (points[i, 0], points[i, 1], points[i, 2]) if i >= 0 else (0.0, 0.0, 0.0)
    u, v, w = (points[j, 0], points[j, 1], points[j, 2]) if j >= 0 else (0.0, 0.0, 0.0)
    if space.kind == ABSOLUTE:
        pt, other_pt = math.sqrt(a * a + b * b), math.sqrt(u * u + v * v)
        floor = (c - sign * w) ** 2 + (1 + space.scales[column, TAU] ** 2) * (pt - other_pt) ** 2
        inverse = 1 / max(pt * other_pt, 1e-200)
        terms[row, best_turn.FLOOR] = floor
        terms[row, best_turn.RADII] = pt * other_pt
        terms[row, best_turn.X] = (a * u + b * sign * v) * inverse
        terms[row, best_turn.Y] = (b * u - a * sign * v) * inverse
        terms[row, _LEAST] = math.sqrt(floor)
        return
    offset, beta = space.scales[column, ALPHA] * abs(a - u), space.scales[column, BETA]
    rise, angle = b - sign * v, c - sign * w
    if angle < 0:
        angle += 2 * math.pi
    terms[row, best_turn.OFFSET] = offset
    terms[row, best_turn.BETA] = beta
    terms[row, best_turn.RISE2] = rise**2
    terms[row, best_turn.ANGLE] = angle if space.scales[column, HAS_AZIMUTH] else math.nan
    least = offset + beta * abs(rise)
    terms[row, _LEAST] = least * least if space.norm == 2 else least


@inline
def _list_objects(space: Space, choices: Ints, a: int, b: int) -> int:
    """Fill `choices`. Returns its rows, or −1 if the records are infinitely far apart."""
    i, j, n = np.int64(space.starts[a]), np.int64(space.starts[b]), 0
    for column in range(space.counts.shape[1]):
        a_count, b_count = np.int64(space.counts[a, column]), np.int64(space.counts[b, column])
        if space.kind == RELATIVE and a_count != b_count:
            return -1
        size = int(max(a_count, b_count))
        for k in range(size):
            choices[n + k, _TYPE], choices[n + k, _FIRST], choices[n + k, _SIZE] = column, n, size
            choices[n + k, _OBJECT_OF_A] = i + k if k < a_count else -1
            choices[n + k, _OBJECT_OF_B] = j + k if k < b_count else -1
            choices[n + k, _TAKEN] = 0
        i, j, n = i + a_count, j + b_count, n + size
    return n


@kernel
def symmetric_distance(
    space: Space, work: PairingSpace, arcs: Floats, a: int, b: int, limit: float
) -> float:
    """May be given as ∞ if it is above `limit`."""
    n = _list_objects(space, work.choices, a, b)
    if n < 0:
        return math.inf
    if n == 0:
        return 0.0
    # With this margin, rounding in partial results decides nothing.
    room = (limit * limit if space.norm == 2 else limit) * (1 + 1e-9)
    best = math.inf
    for side in range(1 if space.symmetry == TURNED else 2):
        sign = 1.0 if side == 0 else -1.0
        if _bound_remaining(space, work, n, sign, room):
            found = _search_pairings(space, work, arcs, n, sign, room)
            if found != math.inf:
                room = best = found
    return math.sqrt(best) if space.norm == 2 else best


@inline
def _bound_remaining(space: Space, work: PairingSpace, n: int, sign: float, room: float) -> bool:
    """Fill the column _REMAINING; return whether any pairing can cost as little as `room`."""
    terms, choices, bottleneck = work.terms, work.choices, space.norm == MAXIMUM_NORM
    remaining = 0.0
    for row in range(n - 1, -1, -1):
        terms[row, _REMAINING] = remaining
        least = math.inf
        for partner in range(choices[row, _FIRST], choices[row, _FIRST] + choices[row, _SIZE]):
            _set_term(space, work, row, partner, sign)
            least = min(least, terms[row, _LEAST])
        remaining = combine(remaining, least, bottleneck)
        if remaining > room:
            return False
    return True


@inline
def _search_pairings(
    space: Space, work: PairingSpace, arcs: Floats, n: int, sign: float, room: float
) -> float:
    """The least cost within `room`, or ∞. Goes depth first, leaving pairings that cannot win."""
    terms, choices, bottleneck = work.terms, work.choices, space.norm == MAXIMUM_NORM
    best, row = math.inf, 0
    choices[row, _PARTNER] = -1
    while row >= 0:
        if not _take_next_partner(choices, row):
            row -= 1
            continue
        # An object that is alone of its type has its term from `_bound_remaining`.
        if choices[row, _SIZE] > 1:
            _set_term(space, work, row, choices[row, _PARTNER], sign)
        so_far = terms[row - 1, _SO_FAR] if row else 0.0
        so_far = terms[row, _SO_FAR] = combine(so_far, terms[row, _LEAST], bottleneck)
        if combine(so_far, terms[row, _REMAINING], bottleneck) > room:
            continue
        if row == n - 1 or choices[row, _SIZE] > _FEW:
            if space.kind == ABSOLUTE:
                so_far = best_turn.best_absolute_turn(terms, row + 1, room, arcs)
            else:
                so_far = best_turn.best_relative_turn(terms, row + 1, space.norm, room)
            if combine(so_far, terms[row, _REMAINING], bottleneck) > room:
                continue
        if row == n - 1:
            room = best = so_far
        else:
            row += 1
            choices[row, _PARTNER] = -1
    return best


@inline
def _take_next_partner(choices: Ints, row: int) -> bool:
    """Release the row's partner and take the next free one of its type, if there is one."""
    partner = choices[row, _PARTNER]
    if partner >= 0:
        choices[partner, _TAKEN] = 0
    partner = max(partner + 1, choices[row, _FIRST])
    stop = choices[row, _FIRST] + choices[row, _SIZE]
    while partner < stop and choices[partner, _TAKEN]:
        partner += 1
    if partner == stop:
        return False
    choices[row, _PARTNER], choices[partner, _TAKEN] = partner, 1
    return True
