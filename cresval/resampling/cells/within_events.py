"""Cells within each event, which let a real emission meet its subtraction terms first."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.resampling.cells.forming import Cells
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.space import PairingSpace, Space
from cresval.resampling.neighbours.candidates import GRID
from cresval.system.threads import ordered_map

_ROOM = 2**18
_RECORDS_AT_ONCE = 2**15


class _Work(NamedTuple):
    """One thread's work space, with room for the longest event."""

    pairing: PairingSpace
    seeds: Ints
    neighbours: Ints
    keys: Floats  # what those are being sorted by: weights for seeds, distances for neighbours


def cells_within_events(
    space: Space, weights: Floats, event_starts: Bools, classes: Ints, limit: float, threads: int
) -> Iterator[Cells]:
    """Average `weights` in place. Seeds go largest first, and take only records of their class."""
    offsets = np.flatnonzero(np.append(event_starts, True))
    longest, pairing = int(np.diff(offsets).max(initial=1)), PairingSpace.of(space)
    if longest <= 1:
        return

    def form(block: Ints) -> list[Cells]:
        work = _Work(
            pairing=pairing.another(),
            seeds=np.empty(longest, np.int64),
            neighbours=np.empty(longest, np.int64),
            keys=np.empty(longest),
        )
        room, found = _ROOM + longest**2, []
        while len(block) > 1:
            out = Cells.with_room(room, room)
            done, cells, used = _form(space, work, weights, block, classes, limit, out)
            found.append(out.first(cells, used))
            block = block[done:]
        return found

    cuts = np.searchsorted(offsets, np.arange(0, len(weights) + _RECORDS_AT_ONCE, _RECORDS_AT_ONCE))
    blocks = [offsets[first : last + 1] for first, last in pairwise(cuts)]
    for found in ordered_map(form, blocks, threads):
        yield from found


@kernel
def _form(
    space: Space,
    work: _Work,
    weights: Floats,
    offsets: Ints,
    classes: Ints,
    limit: float,
    out: Cells,
) -> tuple[int, int, int]:
    """Go through the events at `offsets` until `out` is full.

    Returns the numbers of events that are done, and of cells and members in `out`.
    """
    done = cells = used = 0
    while done < len(offsets) - 1 and used < _ROOM:
        start, stop = offsets[done], offsets[done + 1]
        done += 1
        seeds = 0
        for row in range(start, stop):
            if weights[row] < 0 and _has_objects(space, row):
                _insert(work.seeds, work.keys, seeds, row, weights[row], 0.0)
                seeds += 1
        for seed in work.seeds[:seeds]:
            if weights[seed] >= 0:
                continue
            found = _sort_neighbours(space, work, classes, seed, start, stop, limit)
            if found == 0:
                continue
            out.members[used] = seed
            taken, total = 0, weights[seed]
            while taken < found and total < 0:
                out.members[used + 1 + taken] = work.neighbours[taken]
                total += weights[work.neighbours[taken]]
                taken += 1
            size = 1 + taken
            for member in out.members[used : used + size]:
                weights[member] = total / size
            out.sizes[cells] = size
            out.radii[cells] = work.keys[taken - 1]
            out.means[cells] = total / size
            cells, used = cells + 1, used + size
    return done, cells, used


@inline
def _sort_neighbours(
    space: Space, work: _Work, classes: Ints, seed: int, start: int, stop: int, limit: float
) -> int:
    """List in `work` the seed's neighbours in its event, nearest first; return their number."""
    found = 0
    for row in range(start, stop):
        if row != seed and classes[row] == classes[seed] and _has_objects(space, row):
            exact = distance(space, work.pairing, seed, row, limit)
            if exact <= limit and exact < math.inf:
                _insert(work.neighbours, work.keys, found, row, exact, GRID)
                found += 1
    return found


@inline
def _has_objects(space: Space, row: int) -> bool:
    return bool(space.starts[row + 1] > space.starts[row])


@inline
def _insert(rows: Ints, keys: Floats, count: int, row: int, key: float, grid: float) -> None:
    """Into `count` rows that are ordered by their keys, and then by position."""
    at = count
    while at > 0 and _rounded(keys[at - 1], grid) > _rounded(key, grid):
        rows[at], keys[at] = rows[at - 1], keys[at - 1]
        at -= 1
    rows[at], keys[at] = row, key


@inline
def _rounded(key: float, grid: float) -> float:
    """A `grid` of zero leaves the key as it is."""
    return float(np.floor(key * grid)) if grid else key
