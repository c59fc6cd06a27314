"""Forming cells: the sequential procedure, with its searches done ahead on all threads.

Neighbours do not depend on weights; only how many are needed does. So the threads run ahead
on a copy of the weights, racing freely, and keep the neighbour lists they used. One thread
then forms the real cells in order from those lists, and searches again where one falls short.
"""

import math
import queue
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cresval.arrays import Array, Bools, Floats, Ints
from cresval.jit import inline, kernel
from cresval.resampling.metrics.space import PairingSpace, Space
from cresval.resampling.neighbours.search import EXHAUSTED, SearchSpace, grow_cell
from cresval.resampling.neighbours.tree import Tree, Twins
from cresval.threads import ordered_map

_LIST_ROOM = 2**18
_MOST_SEEDS, _FEWEST_SEEDS = 2048, 8
# Near a border a cell this large is put off, so that hopeless searches stay short.
_MAX_MEMBERS_NEAR_BORDER = 512
_UNSETTLED, _PUT_OFF = -1, -2


class State(NamedTuple):
    """Per record of the whole space."""

    weights: Floats
    guesses: Floats  # the weights as the threads that run ahead see them
    reach: Array  # how far the region's border is; empty if there is none
    pending: Bools  # seeds that have not had their turn
    # A cell that stayed negative need not be formed again for an identical seed, as long as
    # no later cell has touched it. Cells go by their seed.
    last_cell: Ints
    untouched: Bools
    # A cell of so many records that stays negative uses up the turns of its nearer half.
    crowd: int


class Cells(NamedTuple):
    """Consecutive cells."""

    members: Ints
    sizes: Ints
    radii: Floats
    means: Floats


class _Lists(NamedTuple):
    """Neighbour lists of consecutive seeds; an empty one was not searched."""

    ends: Ints
    complete: Bools  # whether the list has all neighbours
    members: Ints
    distances: Floats
    stayed_negative: Ints  # by the last bits of a place, the latest such seed's number, or −1

    @classmethod
    def for_seeds(cls, seeds: int, room: int) -> "_Lists":
        ends = np.zeros(seeds + 1, np.int64)
        lists = np.empty(room, np.int32), np.empty(room)
        return cls(ends, np.zeros(seeds, bool), *lists, np.full(256, -1))


def form_cells(
    space: Space,
    pairing: PairingSpace,
    tree: Tree,
    twins: Twins,
    state: State,
    seeds: Ints,
    records: int,
    limit: float,
    threads: int,
) -> Iterator[tuple[Cells, int]]:
    """Average the weights around `seeds`, in one class of `records` records.

    Yields cells, in buffers that are then used again, and how many seeds had their turn.
    """
    threads = min(threads, len(seeds) // 64 + 1)
    spaces: queue.SimpleQueue[SearchSpace] = queue.SimpleQueue()
    for _ in range(threads if threads > 1 else 0):
        spaces.put(SearchSpace.for_tree(tree, pairing))
    own_space = SearchSpace.for_tree(tree, pairing)
    settled = np.full(len(tree.heads), _UNSETTLED, np.int32)
    common = space, tree, twins, state, settled, limit
    block = 64 if threads > 1 else _MOST_SEEDS

    def blocks() -> Iterator[Ints]:
        start = 0
        while start < len(seeds):
            stop = start + block
            yield seeds[start:stop]
            start = stop

    def look_ahead(some: Ints) -> tuple[Ints, _Lists]:
        lists = _Lists.for_seeds(len(some), _LIST_ROOM if threads > 1 else 0)
        if threads > 1:
            work = spaces.get()
            try:
                _look_ahead(*common, work, some, lists)
            finally:
                spaces.put(work)
        return some, lists

    room = records + _LIST_ROOM
    per_cell = (np.empty(_MOST_SEEDS, kind) for kind in (np.int32, float, float))
    out, distances = Cells(np.empty(room, np.int32), *per_cell), np.empty(records)
    for some, lists in ordered_map(look_ahead, blocks(), threads):
        crowded = lists.ends[-1] > _LIST_ROOM // 4
        block = max(len(some) // 2, _FEWEST_SEEDS) if crowded else min(2 * len(some), _MOST_SEEDS)
        done = 0
        while done < len(some):
            before = done
            done, cells, used = _commit(*common, own_space, some, lists, done, out, distances)
            formed = Cells(
                out.members[:used], out.sizes[:cells], out.radii[:cells], out.means[:cells]
            )
            yield formed, done - before
            # All weights of the class are equal now, so no further cell changes anything.
            if cells and formed.sizes[-1] == records:
                state.pending[seeds] = False
                return


@inline
def _needs_no_search(twins: Twins, state: State, settled: Ints, seed: int) -> bool:
    cell = settled[twins.places[seed]]
    return bool(cell == _PUT_OFF or (cell >= 0 and state.untouched[cell]))


@inline
def _looks_settled(twins: Twins, state: State, seeds: Ints, lists: _Lists, seed: int) -> bool:
    """A guess at `_needs_no_search` from the cells that are not yet formed."""
    i = lists.stayed_negative[twins.places[seed] & 255]
    if i < 0 or twins.places[seeds[i]] != twins.places[seed]:
        return False
    same = True
    for member in lists.members[lists.ends[i] : lists.ends[i + 1]][:64]:
        same = same and state.guesses[member] == state.guesses[seed]
    return same


@inline
def _limit_at(state: State, seed: int, limit: float) -> tuple[float, bool]:
    """How far to search, and whether the border is what sets that."""
    if len(state.reach) and state.reach[seed] <= limit and state.reach[seed] < math.inf:
        return float(state.reach[seed]), True
    return limit, False


@inline
def _add_until_closed(weights: Floats, members: Ints) -> tuple[int, float]:
    count, total = 0, 0.0
    while count < len(members) and (count == 0 or total < 0):
        total += weights[members[count]]
        count += 1
    return count, total


@kernel
def _look_ahead(
    space: Space,
    tree: Tree,
    twins: Twins,
    state: State,
    settled: Ints,
    limit: float,
    work: SearchSpace,
    seeds: Ints,
    lists: _Lists,
) -> None:
    used = 0
    for i in range(len(seeds)):
        seed = int(np.int64(seeds[i]))
        if (
            used < len(lists.members)
            and state.pending[seed]
            and state.guesses[seed] < 0
            and not _looks_settled(twins, state, seeds, lists, seed)
            and not _needs_no_search(twins, state, settled, seed)
        ):
            radius, near_border = _limit_at(state, seed, limit)
            stop = used + _MAX_MEMBERS_NEAR_BORDER if near_border else len(lists.members)
            members, distances = lists.members[used:stop], lists.distances[used:stop]
            end, listed = grow_cell(
                space, tree, twins, work, state.guesses, seed, radius, 0.2, members, distances
            )
            lists.complete[i] = end == EXHAUSTED
            used += listed
            count, total = _add_until_closed(state.guesses, members[:listed])
            if total < 0:
                lists.stayed_negative[twins.places[seed] & 255] = i
            if total >= 0 or not near_border:
                for member in members[:count]:
                    state.guesses[member] = total / count
        lists.ends[i + 1] = used


@kernel
def _commit(
    space: Space,
    tree: Tree,
    twins: Twins,
    state: State,
    settled: Ints,
    limit: float,
    work: SearchSpace,
    seeds: Ints,
    lists: _Lists,
    done: int,
    out: Cells,
    distances: Floats,
) -> tuple[int, int, int]:
    """Go on from seed number `done` until `out` is full; return it, cells and members."""
    weights, records = state.weights, len(distances)
    cells = used = 0
    while done < len(seeds) and used + records <= len(out.members):
        seed = int(np.int64(seeds[done]))
        listed = lists.members[lists.ends[done] : lists.ends[done + 1]]
        count = 0
        if weights[seed] >= 0 or not state.pending[seed]:
            state.pending[seed] = False
        elif _needs_no_search(twins, state, settled, seed):
            state.pending[seed] = settled[twins.places[seed]] == _PUT_OFF
        else:
            radius, near_border = _limit_at(state, seed, limit)
            members = out.members[used : used + records]
            count, total = _add_until_closed(weights, listed)
            if count and (total >= 0 or lists.complete[done]):
                for k in range(count):
                    members[k] = listed[k]
                out.radii[cells] = lists.distances[lists.ends[done] + count - 1]
            else:
                room = members[:_MAX_MEMBERS_NEAR_BORDER] if near_border else members
                _, count = grow_cell(
                    space, tree, twins, work, weights, seed, radius, 0.0, room, distances
                )
                count, total = _add_until_closed(weights, members[:count])
                out.radii[cells] = distances[count - 1]
            if total < 0 and near_border:
                settled[twins.places[seed]] = _PUT_OFF
                count = 0
            elif _average(twins, state, settled, members[:count], total):
                out.sizes[cells], out.means[cells] = count, total / count
                cells, used = cells + 1, used + count
        if len(state.guesses):
            for member in listed:
                state.guesses[member] = weights[member]
        done += 1
        if count == records:
            break
    return done, cells, used


@inline
def _average(twins: Twins, state: State, settled: Ints, members: Ints, total: float) -> bool:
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
        settled[twins.places[seed]] = earlier
        return False
    for member in members:
        if state.last_cell[member] >= 0:
            state.untouched[state.last_cell[member]] = False
        state.last_cell[member] = seed
        state.weights[member] = total / len(members)
        if len(state.guesses):
            state.guesses[member] = total / len(members)
    if total < 0:
        state.untouched[seed] = True
        settled[twins.places[seed]] = seed
    return True
