"""Forming cells: the sequential procedure, on neighbours that all threads list ahead of it.

One thread forms the cells in order from those lists, and searches again where one falls short.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cresval.arrays import Floats, Ints
from cresval.jit import inline, kernel
from cresval.resampling.cells.look_ahead import Searcher, Survey
from cresval.resampling.cells.state import (
    MAX_MEMBERS_NEAR_BORDER,
    PREFETCHED,
    PUT_OFF,
    Lists,
    State,
    add_until_closed,
    limit_at,
    needs_no_search,
)
from cresval.resampling.metrics.space import Space
from cresval.resampling.neighbours.lanes import prefetch
from cresval.resampling.neighbours.search import SearchSpace, grow_cell
from cresval.resampling.neighbours.tree import Tree, Twins
from cresval.threads import ordered_map

_LIST_ROOM = 2**18
_MOST_SEEDS, _FEWEST_SEEDS = 4096, 8


class Cells(NamedTuple):
    """Consecutive cells."""

    members: Ints
    sizes: Ints
    radii: Floats
    means: Floats


def form_cells(
    searcher: Searcher, survey: Survey, seeds: Ints, records: int, threads: int
) -> Iterator[tuple[Cells, int]]:
    """Average the weights around `seeds`, in one class of `records` records.

    Yields cells, in buffers that are then used again, and how many seeds had their turn.
    """
    threads, block = min(threads, len(seeds) // 64 + 1), 64

    def blocks() -> Iterator[Ints]:
        start = 0
        while start < len(seeds):
            stop = start + block
            yield seeds[start:stop]
            start = stop

    def look_ahead(some: Ints) -> tuple[Ints, Lists]:
        return some, searcher.look_ahead(some, survey, min(len(some) * records, _LIST_ROOM))

    room = records + _LIST_ROOM
    per_cell = (np.empty(_MOST_SEEDS, kind) for kind in (np.int32, float, float))
    out, distances = Cells(np.empty(room, np.int32), *per_cell), np.empty(records)
    with searcher.work_space() as work:
        for some, lists in ordered_map(look_ahead, blocks(), threads):
            crowded = lists.ends[-1] > _LIST_ROOM // 4
            block = (
                max(len(some) // 2, _FEWEST_SEEDS) if crowded else min(2 * len(some), _MOST_SEEDS)
            )
            done = 0
            while done < len(some):
                before = done
                done, cells, used = _commit(
                    *searcher.index, searcher.state, work, some, lists, done, out, distances
                )
                formed = Cells(
                    out.members[:used], out.sizes[:cells], out.radii[:cells], out.means[:cells]
                )
                yield formed, done - before
                # All weights of the class are equal now, so no further cell changes anything.
                if cells and formed.sizes[-1] == records:
                    searcher.state.pending[seeds] = False
                    return


@kernel
def _commit(
    space: Space,
    tree: Tree,
    twins: Twins,
    state: State,
    work: SearchSpace,
    seeds: Ints,
    lists: Lists,
    done: int,
    out: Cells,
    distances: Floats,
) -> tuple[int, int, int]:
    """Go on from seed number `done` until `out` is full; return it, cells and members."""
    weights, settled, records = state.weights, state.settled, len(distances)
    cells = used = 0
    while done < len(seeds) and used + records <= len(out.members):
        soon, later = (
            min(done + PREFETCHED, len(seeds) - 1),
            min(done + 2 * PREFETCHED, len(seeds) - 1),
        )
        prefetch(twins.places, seeds[later])
        prefetch(state.untouched, seeds[later])
        prefetch(settled, twins.places[seeds[soon]])
        prefetch(weights, seeds[soon])
        prefetch(state.pending, seeds[soon])
        for member in lists.members[lists.ends[soon] : lists.ends[soon + 1]][:32]:
            prefetch(weights, member)
            prefetch(state.guesses, member)
            prefetch(state.last_cell, member)

        seed = int(np.int64(seeds[done]))
        place, listed = twins.places[seed], lists.members[lists.ends[done] : lists.ends[done + 1]]
        count = 0
        if weights[seed] >= 0 or not state.pending[seed]:
            state.pending[seed] = False
        elif needs_no_search(settled[place], state.untouched):
            state.pending[seed] = settled[place] == PUT_OFF
        else:
            radius, near_border = limit_at(state.reach, seed, state.limit)
            members = out.members[used : used + records]
            count, total = add_until_closed(weights, listed)
            if count and (total >= 0 or lists.complete[done]):
                for k in range(count):
                    members[k] = listed[k]
                out.radii[cells] = lists.distances[lists.ends[done] + count - 1]
            else:
                room = members[: MAX_MEMBERS_NEAR_BORDER if near_border else records]
                _, count = grow_cell(
                    space, tree, twins, work, weights, seed, radius, 0, room, distances
                )
                count, total = add_until_closed(weights, members[:count])
                out.radii[cells] = distances[count - 1]
            if total < 0 and near_border:
                settled[place] = PUT_OFF
                count = 0
            elif _average(state, place, members[:count], total):
                out.sizes[cells], out.means[cells] = count, total / count
                cells, used = cells + 1, used + count
        for member in listed:
            state.guesses[member] = weights[member]
        done += 1
        if count == records:
            break
    return done, cells, used


@inline
def _average(state: State, place: int, members: Ints, total: float) -> bool:
    """Give the members their mean, unless they all have it from one earlier cell."""
    seed = members[0]
    state.pending[seed] = False
    if total < 0 and len(members) >= state.crowd:
        for member in members[: len(members) // 2]:
            state.pending[member] = False
    earlier = state.last_cell[seed]
    repeats = total < 0 and earlier >= 0 and state.untouched[earlier]
    for member in members:
        repeats = repeats and state.last_cell[member] == earlier
    if repeats:
        state.settled[place] = earlier
        return False
    for member in members:
        if state.last_cell[member] >= 0:
            state.untouched[state.last_cell[member]] = False
        state.last_cell[member] = seed
        state.weights[member] = state.guesses[member] = total / len(members)
    if total < 0:
        state.untouched[seed] = True
        state.settled[place] = seed
    return True
