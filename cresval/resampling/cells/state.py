"""What the threads that search and the one that forms the cells share."""

import math
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.numerics.jit import inline

# Near a border a cell this large is put off, so that hopeless searches stay short.
MAX_MEMBERS_NEAR_BORDER = 512
NO_CELL = -1
UNSETTLED, PUT_OFF = -1, -2
# Seeds come in no order of memory, so their data are fetched this many turns ahead.
PREFETCHED = 8


class State(NamedTuple):
    """Per record of the whole space."""

    weights: Floats
    guesses: Floats  # the weights as the threads that run ahead see them
    reach: Array  # how far the region's border is; empty if there is none
    pending: Bools  # seeds that have not had their turn
    # A cell that stayed negative need not be formed again for an identical seed, as long as
    # no later cell has touched it. Cells go by their seed.
    last_cell: Ints  # the latest that the record was in, or NO_CELL
    untouched: Bools  # whether the record's cell stayed negative, and no later one touched it
    settled: Ints  # per place of one tree: such a cell, UNSETTLED, or PUT_OFF to the next pass
    # A cell of so many records that stays negative uses up the turns of its nearer half.
    crowd: int
    limit: float  # the largest radius of a cell


class Lists(NamedTuple):
    """Neighbour lists of consecutive seeds, each with its seed first or else empty."""

    offsets: Ints  # (seeds + 1,): where each list starts, and where the last one ends
    complete: Bools  # whether the list has all neighbours
    members: Ints
    distances: Floats

    @classmethod
    def for_seeds(cls, seeds: int, room: int) -> "Lists":
        offsets = np.zeros(seeds + 1, np.int64)
        return cls(offsets, np.zeros(seeds, bool), np.empty(room, np.int32), np.empty(room))


@inline
def needs_no_search(cell: int, untouched: Bools) -> bool:
    """For a seed whose place is settled by `cell`."""
    return bool(cell == PUT_OFF or (cell >= 0 and untouched[cell]))


@inline
def limit_at(reach: Array, seed: int, limit: float) -> tuple[float, bool]:
    """How far to search, and whether the border is what sets that."""
    if len(reach) and reach[seed] <= limit and reach[seed] < math.inf:
        return float(reach[seed]), True
    return limit, False


@inline
def add_until_closed(weights: Floats, members: Ints) -> tuple[int, float]:
    """How many of `members` it takes for their sum to reach zero, or all; and that sum."""
    count, total = 0, 0.0
    while count < len(members) and (count == 0 or total < 0):
        total += weights[members[count]]
        count += 1
    return count, total
