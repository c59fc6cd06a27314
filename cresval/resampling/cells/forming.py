"""Forming cells: the sequential procedure, on neighbours that all threads list ahead of it.

One thread forms the cells in order from those lists, and searches again where one falls short.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.resampling.cells.look_ahead import Searcher
from cresval.resampling.cells.state import (
    MAX_MEMBERS_NEAR_BORDER,
    NO_CELL,
    PREFETCHED,
    PUT_OFF,
    Lists,
    State,
    add_until_closed,
    limit_at,
    needs_no_search,
)
from cresval.resampling.cells.survey import Survey
from cresval.resampling.metrics.space import Space
from cresval.resampling.neighbours.lanes import prefetch
from cresval.resampling.neighbours.search import SearchSpace, grow_cell
from cresval.resampling.neighbours.tree import Tree, Twins
from cresval.system.threads import ordered_map

_LIST_ROOM = 2**18
_FEWEST_SEEDS, _FIRST_SEEDS, _MOST_SEEDS = 8, 64, 4096  # in a block


class Cells(NamedTuple):
    """Consecutive cells."""

    members: Ints  # of one cell after the other, each with its seed first
    sizes: Ints
    radii: Floats
    means: Floats

    @classmethod
    def with_room(cls, cells: int, members: int) -> "Cells":
        return cls(
            members=np.empty(members, np.int32),
            sizes=np.empty(cells, np.int32),
            radii=np.empty(cells),
            means=np.empty(cells),
        )

    def first(self, cells: int, members: int) -> "Cells":
        """The first so many `cells`, which have so many `members` in all."""
        return Cells(
            self.members[:members], self.sizes[:cells], self.radii[:cells], self.means[:cells]
        )


def form_cells(
    searcher: Searcher, survey: Survey, seeds: Ints, records: int, threads: int
) -> Iterator[tuple[Cells, int]]:
    """Average the weights around `seeds`, in one class of `records` records.

    Yields cells, in buffers that are then used again, and how many seeds had their turn.
    """
    threads = min(threads, len(seeds) // _FIRST_SEEDS + 1)
    block_size = _FIRST_SEEDS  # follows the length of the lists, as `blocks` is consumed

    def blocks() -> Iterator[Ints]:
        start = 0
        while start < len(seeds):
            stop = start + block_size
            yield seeds[start:stop]
            start = stop

    def look_ahead(block: Ints) -> tuple[Ints, Lists]:
        return block, searcher.look_ahead(block, survey, min(len(block) * records, _LIST_ROOM))

    space, tree, twins, state = searcher.space, searcher.tree, searcher.twins, searcher.state
    out, distances = Cells.with_room(_MOST_SEEDS, records + _LIST_ROOM), np.empty(records)
    with searcher.work_space() as work:
        for block, lists in ordered_map(look_ahead, blocks(), threads):
            if lists.offsets[-1] > _LIST_ROOM // 4:
                block_size = max(len(block) // 2, _FEWEST_SEEDS)
            else:
                block_size = min(2 * len(block), _MOST_SEEDS)
            done = 0
            while done < len(block):
                before = done
                done, cells, used = _take_turns(
                    space, tree, twins, state, work, block, lists, done, out, distances
                )
                formed = out.first(cells, used)
                yield formed, done - before
                # All weights of the class are equal now, so no further cell changes anything.
                if cells and formed.sizes[-1] == records:
                    state.pending[seeds] = False
                    return


@kernel
def _take_turns(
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
    """Form the cells of `seeds`, from number `done` on and until `out` is full.

    Returns the new `done`, and the numbers of cells and of members in `out`.
    """
    weights, settled, records = state.weights, state.settled, len(distances)
    cells = used = 0
    while done < len(seeds) and used + records <= len(out.members):
        _prefetch_later_seeds(twins, state, seeds, lists, done)
        seed = int(np.int64(seeds[done]))
        place = twins.places[seed]
        listed = lists.members[lists.offsets[done] : lists.offsets[done + 1]]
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
                out.radii[cells] = lists.distances[lists.offsets[done] + count - 1]
            else:
                # The list was made for other weights, and falls short.
                room = members[: MAX_MEMBERS_NEAR_BORDER if near_border else records]
                _, count = grow_cell(
                    space, tree, twins, work, weights, seed, radius, 0, room, distances
                )
                count, total = add_until_closed(weights, members[:count])
                out.radii[cells] = distances[count - 1]
            if total < 0 and near_border:
                # Its nearest neighbours may be in another region.
                settled[place] = PUT_OFF
                count = 0
            elif _average(state, place, members[:count], total):
                out.sizes[cells], out.means[cells] = count, total / count
                cells, used = cells + 1, used + count
        # Undo what the threads that run ahead guessed wrongly.
        for member in listed:
            state.guesses[member] = weights[member]
        done += 1
        if count == records:
            break
    return done, cells, used


@inline
def _prefetch_later_seeds(twins: Twins, state: State, seeds: Ints, lists: Lists, i: int) -> None:
    """In two stages, since what is fetched for `later` says where the rest is."""
    soon = min(i + PREFETCHED, len(seeds) - 1)
    later = min(i + 2 * PREFETCHED, len(seeds) - 1)
    prefetch(twins.places, seeds[later])
    prefetch(state.untouched, seeds[later])
    prefetch(state.settled, twins.places[seeds[soon]])
    prefetch(state.weights, seeds[soon])
    prefetch(state.pending, seeds[soon])
    for member in lists.members[lists.offsets[soon] : lists.offsets[soon + 1]][:32]:
        prefetch(state.weights, member)
        prefetch(state.guesses, member)
        prefetch(state.last_cell, member)


@inline
def _average(state: State, place: int, members: Ints, total: float) -> bool:
    """Give the members their mean, unless they all have it from one earlier cell.

    Returns whether it did.
    """
    seed = members[0]
    state.pending[seed] = False
    if total < 0 and len(members) >= state.crowd:
        for member in members[: len(members) // 2]:
            state.pending[member] = False
    earlier = state.last_cell[seed]
    repeats = total < 0 and earlier != NO_CELL and state.untouched[earlier]
    for member in members:
        repeats = repeats and state.last_cell[member] == earlier
    if repeats:
        state.settled[place] = earlier
        return False
    for member in members:
        if state.last_cell[member] != NO_CELL:
            state.untouched[state.last_cell[member]] = False
        state.last_cell[member] = seed
        state.weights[member] = state.guesses[member] = total / len(members)
    if total < 0:
        state.untouched[seed] = True
        state.settled[place] = seed
    return True
