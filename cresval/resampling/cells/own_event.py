"""Cells within each event, which let a real emission meet its subtraction terms first."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cresval.arrays import Bools, Floats, Ints
from cresval.jit import inline, kernel
from cresval.resampling.cells.forming import Cells
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.space import PairingSpace, Space
from cresval.resampling.neighbours.search import GRID
from cresval.threads import ordered_map

_ROOM = 2**18
_RECORDS_AT_ONCE = 2**15


class _Work(NamedTuple):
    pairing: PairingSpace
    seeds: Ints
    keys: Floats
    near: Ints


def cells_within_events(
    space: Space, weights: Floats, event_starts: Bools, classes: Ints, limit: float, threads: int
) -> Iterator[Cells]:
    """Average `weights` in place. Seeds go largest first, and take only records of their class."""
    bounds = np.flatnonzero(np.append(event_starts, True))
    longest, pairing = int(np.diff(bounds).max(initial=1)), PairingSpace.of(space)

    def form(events: slice) -> list[Cells]:
        work = _Work(
            pairing.another(),
            np.empty(longest, np.int64),
            np.empty(longest),
            np.empty(longest, np.int64),
        )
        own, found = bounds[events], []
        while len(own) > 1:
            room = _ROOM + longest**2
            out = Cells(*(np.empty(room, kind) for kind in (np.int32, np.int32, float, float)))
            done, cells, used = _form(space, work, weights, own, classes, limit, out)
            found.append(
                Cells(out.members[:used], out.sizes[:cells], out.radii[:cells], out.means[:cells])
            )
            own = own[done:]
        return found

    if longest > 1:
        cuts = np.searchsorted(
            bounds, np.arange(0, len(weights) + _RECORDS_AT_ONCE, _RECORDS_AT_ONCE)
        )
        for found in ordered_map(form, [slice(a, b + 1) for a, b in pairwise(cuts)], threads):
            yield from found


@inline
def _insert(work: _Work, rows: Ints, count: int, row: int, key: float, grid: float) -> None:
    """Keep `rows` ordered by their keys, rounded to any `grid`, and then by position."""
    place = count
    while place > 0 and (
        np.floor(work.keys[place - 1] * grid) > np.floor(key * grid)
        if grid
        else work.keys[place - 1] > key
    ):
        rows[place], work.keys[place] = rows[place - 1], work.keys[place - 1]
        place -= 1
    rows[place], work.keys[place] = row, key


@kernel
def _form(
    space: Space,
    work: _Work,
    weights: Floats,
    bounds: Ints,
    classes: Ints,
    limit: float,
    out: Cells,
) -> tuple[int, int, int]:
    """Go through events until `out` is full; return their number, cells and members."""
    done = cells = used = 0
    while done < len(bounds) - 1 and used < _ROOM:
        start, stop, seeds = bounds[done], bounds[done + 1], 0
        done += 1
        for row in range(start, stop):
            if weights[row] < 0 and space.starts[row + 1] > space.starts[row]:
                _insert(work, work.seeds, seeds, row, weights[row], 0.0)
                seeds += 1
        for seed in work.seeds[:seeds]:
            found = 0
            for row in range(start, stop if weights[seed] < 0 else start):
                if (
                    row != seed
                    and classes[row] == classes[seed]
                    and space.starts[row + 1] > space.starts[row]
                ):
                    exact = distance(space, work.pairing, seed, row, limit)
                    if exact <= limit and exact < math.inf:
                        _insert(work, work.near, found, row, exact, GRID)
                        found += 1
            if found == 0:
                continue
            out.members[used], size, total = seed, 1, weights[seed]
            while size <= found and total < 0:
                out.members[used + size] = work.near[size - 1]
                total += weights[work.near[size - 1]]
                size += 1
            for member in out.members[used : used + size]:
                weights[member] = total / size
            out.sizes[cells], out.radii[cells], out.means[cells] = (
                size,
                work.keys[size - 2],
                total / size,
            )
            cells, used = cells + 1, used + size
    return done, cells, used
