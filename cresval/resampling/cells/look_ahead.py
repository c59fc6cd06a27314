"""Listing neighbours before a seed's turn, on all threads.

Neighbours do not depend on weights; only how many are needed does. A survey goes through the
seeds in the order of the tree, where each search finds in the cache what the last one left,
and keeps the short lists. For the other seeds the threads run just ahead of the cells on a copy
of the weights, racing freely.
"""

import contextlib
import queue
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cresval.arrays import Floats, Ints
from cresval.jit import kernel
from cresval.resampling.cells.state import (
    MAX_MEMBERS_NEAR_BORDER,
    PREFETCHED,
    Lists,
    State,
    add_until_closed,
    limit_at,
    needs_no_search,
)
from cresval.resampling.metrics.space import PairingSpace, Space
from cresval.resampling.neighbours.lanes import prefetch
from cresval.resampling.neighbours.search import (
    EXHAUSTED,
    GRID,
    OUT_OF_ROOM,
    SearchSpace,
    grow_cell,
    prefetch_objects,
    prefetch_record,
)
from cresval.resampling.neighbours.tree import Tree, Twins
from cresval.threads import ordered_map

_SHORT, _SURVEY_SPARE = 24, 2
_SURVEYED_AT_ONCE = 2**13
_NEIGHBOURS_PER_RECORD = 2.5
# A tree of fewer places stays in the cache in any order.
SMALL_TREE = 2**14


class Survey(NamedTuple):
    """The nearest neighbours of some records."""

    # Per record: where its list starts, then six bits of its length and one that says whether
    # there are no others within `limit`. Empty if there was no survey.
    entries: Ints
    members: Ints
    distances: Floats
    limit: float

    @classmethod
    def empty(cls) -> "Survey":
        return cls(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0), 0.0)


class Searcher:
    """The searches in one tree."""

    def __init__(
        self, space: Space, pairing: PairingSpace, tree: Tree, twins: Twins, state: State
    ) -> None:
        self.index, self.state = (space, tree, twins), state
        self._tree, self._pairing = tree, pairing
        self._spaces: queue.SimpleQueue[SearchSpace] = queue.SimpleQueue()

    @contextlib.contextmanager
    def work_space(self) -> Iterator[SearchSpace]:
        try:
            work = self._spaces.get_nowait()
        except queue.Empty:
            work = SearchSpace.for_tree(self._tree, self._pairing)
        yield work
        self._spaces.put(work)

    def look_ahead(self, seeds: Ints, survey: Survey, room: int) -> Lists:
        return self._lists(self.state, seeds, survey, room, surveys=False)

    def _lists(
        self, state: State, seeds: Ints, survey: Survey, room: int, *, surveys: bool
    ) -> Lists:
        lists = Lists.for_seeds(len(seeds), room)
        with self.work_space() as work:
            _look_ahead(*self.index, state, work, survey, seeds, np.full(256, -1), lists, surveys)
        return lists

    def survey(self, records: int, entries: Ints, threads: int, limit: float) -> Survey:
        """Of the pending seeds among so many `records`; `entries` must be zero for those."""
        heads, state = self._tree.heads, self.state._replace(limit=limit)
        if len(heads) < SMALL_TREE:
            return Survey.empty()

        def some(start: int) -> tuple[Ints, Lists]:
            seeds = heads[start : start + _SURVEYED_AT_ONCE]
            seeds = seeds[state.pending[seeds]]
            room = len(seeds) * _SHORT
            return seeds, self._lists(state, seeds, Survey.empty(), room, surveys=True)

        room, used = int(_NEIGHBOURS_PER_RECORD * records), 0
        members, distances = np.empty(room, np.int32), np.empty(room)
        for seeds, lists in ordered_map(some, range(0, len(heads), _SURVEYED_AT_ONCE), threads):
            listed = np.flatnonzero(np.diff(lists.ends))
            starts, lengths = lists.ends[listed], np.diff(lists.ends)[listed] - 1
            others = np.ones(lists.ends[-1], bool)
            others[starts] = False
            kept = slice(used, used + len(others) - len(listed))
            if kept.stop > room:
                break
            starts += used - np.arange(len(listed))
            entries[seeds[listed]] = starts << 7 | lengths << 1 | lists.complete[listed]
            members[kept] = lists.members[: len(others)][others]
            distances[kept], used = lists.distances[: len(others)][others], kept.stop
        return Survey(entries, members[:used], distances[:used], state.limit)


@kernel
def _look_ahead(
    space: Space,
    tree: Tree,
    twins: Twins,
    state: State,
    work: SearchSpace,
    survey: Survey,
    seeds: Ints,
    stayed_negative: Ints,
    lists: Lists,
    surveys: bool,
) -> None:
    """`stayed_negative` has, by the last bits of a place, the latest such seed's number."""
    guesses, entries = state.guesses, survey.entries
    used = skipped_until = 0
    for i in range(len(seeds)):
        seed = int(np.int64(seeds[i]))
        soon = seeds[min(i + PREFETCHED, len(seeds) - 1)]
        later = seeds[min(i + 2 * PREFETCHED, len(seeds) - 1)]
        prefetch(guesses, later)
        prefetch(state.pending, later)
        prefetch(twins.places, later)
        prefetch(state.settled, twins.places[soon])
        if surveys:
            prefetch_record(space, twins, later)
            prefetch_objects(space, int(np.int64(soon)))
        entry = 0
        if len(entries):
            prefetch(entries, later)
            prefetch(survey.members, entries[soon] >> 7)
            prefetch(survey.distances, entries[soon] >> 7)
            entry = entries[seed]

        place = twins.places[seed]
        is_due = used < len(lists.members) and i >= skipped_until
        is_due &= state.pending[seed] and guesses[seed] < 0
        is_due &= not needs_no_search(state.settled[place], state.untouched)
        twin = stayed_negative[place & 255]
        if is_due and twin >= 0 and twins.places[seeds[twin]] == place:
            # The twin's cell is not yet formed, but looks as if it will settle the place.
            is_due = False
            for member in lists.members[lists.ends[twin] : lists.ends[twin + 1]][:64]:
                is_due |= guesses[member] != guesses[seed]
        if is_due:
            radius, near_border = limit_at(state.reach, seed, state.limit)
            most = _SHORT if surveys else MAX_MEMBERS_NEAR_BORDER if near_border else 2**62
            members, distances = lists.members[used:][:most], lists.distances[used:][:most]
            members[0], distances[0] = seed, 0.0
            listed, is_complete = 1, entry & 1 and state.limit <= survey.limit
            for k in range(entry >> 7, (entry >> 7) + (entry >> 1 & 63)):
                if survey.distances[k] > radius:
                    is_complete |= survey.distances[k] > radius + 1 / GRID
                elif listed < len(members):
                    members[listed], distances[listed] = survey.members[k], survey.distances[k]
                    listed += 1
                else:
                    is_complete = False
                    break
            count, total = add_until_closed(guesses, members[:listed])
            if total < 0 and not is_complete:
                spare = _SURVEY_SPARE if surveys else 1
                end, listed = grow_cell(
                    space, tree, twins, work, guesses, seed, radius, spare, members, distances
                )
                is_complete = end == EXHAUSTED
                count, total = add_until_closed(guesses, members[:listed])
                if surveys and end == OUT_OF_ROOM:
                    # The next places are as crowded.
                    listed, skipped_until = 0, i + 16
            lists.complete[i] = is_complete
            used += listed
            if total < 0:
                stayed_negative[place & 255] = i
            if not surveys and (total >= 0 or not near_border):
                for member in members[:count]:
                    guesses[member] = total / count
        lists.ends[i + 1] = used
