"""Listing neighbours before a seed's turn, on all threads.

Neighbours do not depend on weights; only how many are needed does. A survey goes through the
seeds in the order of the tree, where each search finds in the cache what the last one left,
and stores the short lists. For the other seeds the threads run just ahead of the cells on a copy
of the weights, racing freely.
"""

import contextlib
import queue
from collections.abc import Iterator

import numpy as np

from cresval.numerics.arrays import Ints
from cresval.numerics.jit import inline, kernel
from cresval.resampling.cells.state import (
    MAX_MEMBERS_NEAR_BORDER,
    PREFETCHED,
    Lists,
    State,
    add_until_closed,
    limit_at,
    needs_no_search,
)
from cresval.resampling.cells.survey import START_SHIFT, Survey, copy_surveyed, pack_entries
from cresval.resampling.metrics.space import PairingSpace, Space
from cresval.resampling.neighbours.lanes import prefetch
from cresval.resampling.neighbours.search import (
    EXHAUSTED,
    OUT_OF_ROOM,
    SearchSpace,
    grow_cell,
    prefetch_objects,
    prefetch_record,
)
from cresval.resampling.neighbours.tree import Tree, Twins
from cresval.system.threads import ordered_map

_LONGEST_SURVEYED = 24
_SPARE, _SURVEY_SPARE = 1, 2  # see `grow_cell`
_SKIPPED_IN_A_CROWD = 16
_REMEMBERED_PLACES = 256  # a power of two
_SURVEYED_AT_ONCE = 2**13
_NEIGHBOURS_PER_RECORD = 2.5
# A tree of fewer places stays in the cache in any order.
SMALL_TREE = 2**14


class Searcher:
    """The searches in one tree."""

    def __init__(
        self, space: Space, pairing: PairingSpace, tree: Tree, twins: Twins, state: State
    ) -> None:
        self.space, self.tree, self.twins, self.state = space, tree, twins, state
        self._pairing = pairing
        self._idle_work_spaces: queue.SimpleQueue[SearchSpace] = queue.SimpleQueue()

    @contextlib.contextmanager
    def work_space(self) -> Iterator[SearchSpace]:
        try:
            work = self._idle_work_spaces.get_nowait()
        except queue.Empty:
            work = SearchSpace.for_tree(self.tree, self._pairing)
        yield work
        self._idle_work_spaces.put(work)

    def look_ahead(self, seeds: Ints, survey: Survey, room: int) -> Lists:
        """The lists of seeds whose turn is near, with `room` for so many members in all."""
        return self._lists(self.state, seeds, survey, room, is_survey=False)

    def _lists(
        self, state: State, seeds: Ints, survey: Survey, room: int, *, is_survey: bool
    ) -> Lists:
        lists = Lists.for_seeds(len(seeds), room)
        stayed_negative = np.full(_REMEMBERED_PLACES, -1)
        space, tree, twins = self.space, self.tree, self.twins
        with self.work_space() as work:
            _list_neighbours(
                space, tree, twins, state, work, survey, seeds, stayed_negative, lists, is_survey
            )
        return lists

    def survey(self, records: int, entries: Ints, threads: int, limit: float) -> Survey:
        """Of the pending seeds among so many `records`; `entries` must be zero for those."""
        heads, state = self.tree.heads, self.state._replace(limit=limit)
        if len(heads) < SMALL_TREE:
            return Survey.empty()

        def search_block(start: int) -> tuple[Ints, Lists]:
            seeds = heads[start : start + _SURVEYED_AT_ONCE]
            seeds = seeds[state.pending[seeds]]
            room = len(seeds) * _LONGEST_SURVEYED
            return seeds, self._lists(state, seeds, Survey.empty(), room, is_survey=True)

        room, used = int(_NEIGHBOURS_PER_RECORD * records), 0
        members, distances = np.empty(room, np.int32), np.empty(room)
        blocks = range(0, len(heads), _SURVEYED_AT_ONCE)
        for seeds, lists in ordered_map(search_block, blocks, threads):
            # Each list that is not empty starts with its seed, which a survey leaves out.
            listed = np.flatnonzero(np.diff(lists.offsets))
            is_neighbour = np.ones(lists.offsets[-1], bool)
            is_neighbour[lists.offsets[listed]] = False
            lengths = np.diff(lists.offsets)[listed] - 1
            stop = used + int(lengths.sum())
            if stop > room:
                break
            starts = used + lists.offsets[listed] - np.arange(len(listed))
            entries[seeds[listed]] = pack_entries(starts, lengths, lists.complete[listed])
            members[used:stop] = lists.members[: len(is_neighbour)][is_neighbour]
            distances[used:stop] = lists.distances[: len(is_neighbour)][is_neighbour]
            used = stop
        return Survey(entries, members[:used], distances[:used], state.limit)


@kernel
def _list_neighbours(
    space: Space,
    tree: Tree,
    twins: Twins,
    state: State,
    work: SearchSpace,
    survey: Survey,
    seeds: Ints,
    stayed_negative: Ints,
    lists: Lists,
    is_survey: bool,
) -> None:
    """Fill `lists`, leaving empty those of seeds that will probably need no cell.

    `stayed_negative` has, by the last bits of a place, the number of the latest seed whose list
    did not cancel its weight.
    """
    guesses = state.guesses
    used = skipped_until = 0
    for i in range(len(seeds)):
        _prefetch_later_seeds(space, twins, state, survey, seeds, i, is_survey)
        seed = int(np.int64(seeds[i]))
        slot = twins.places[seed] & (_REMEMBERED_PLACES - 1)
        if (
            used < len(lists.members)
            and i >= skipped_until
            and _may_need_cell(twins, state, seeds, lists, seed, stayed_negative[slot])
        ):
            radius, near_border = limit_at(state.reach, seed, state.limit)
            longest = len(lists.members)
            if is_survey:
                longest = _LONGEST_SURVEYED
            elif near_border:
                longest = MAX_MEMBERS_NEAR_BORDER
            members, distances = lists.members[used:][:longest], lists.distances[used:][:longest]

            listed, is_complete = copy_surveyed(
                survey, seed, radius, state.limit, members, distances
            )
            count, total = add_until_closed(guesses, members[:listed])
            if total < 0 and not is_complete:
                spare = _SURVEY_SPARE if is_survey else _SPARE
                ending, listed = grow_cell(
                    space, tree, twins, work, guesses, seed, radius, spare, members, distances
                )
                is_complete = ending == EXHAUSTED
                count, total = add_until_closed(guesses, members[:listed])
                if is_survey and ending == OUT_OF_ROOM:
                    # The next places are as crowded.
                    listed, skipped_until = 0, i + _SKIPPED_IN_A_CROWD

            lists.complete[i] = is_complete
            used += listed
            if total < 0:
                stayed_negative[slot] = i
            if not is_survey and (total >= 0 or not near_border):
                # Later seeds see the weights as this cell will probably leave them.
                for member in members[:count]:
                    guesses[member] = total / count
        lists.offsets[i + 1] = used


@inline
def _may_need_cell(
    twins: Twins, state: State, seeds: Ints, lists: Lists, seed: int, earlier: int
) -> bool:
    """`earlier` is the number of a seed that stayed negative and may be a twin, or −1."""
    guesses, place = state.guesses, twins.places[seed]
    if not (state.pending[seed] and guesses[seed] < 0):
        return False
    if needs_no_search(state.settled[place], state.untouched):
        return False
    if earlier < 0 or twins.places[seeds[earlier]] != place:
        return True
    # The twin's cell is not yet formed, but will settle the place unless another touches it.
    is_touched = False
    for member in lists.members[lists.offsets[earlier] : lists.offsets[earlier + 1]][:64]:
        is_touched |= guesses[member] != guesses[seed]
    return is_touched


@inline
def _prefetch_later_seeds(
    space: Space, twins: Twins, state: State, survey: Survey, seeds: Ints, i: int, is_survey: bool
) -> None:
    """In two stages, since what is fetched for `later` says where the rest is."""
    soon = seeds[min(i + PREFETCHED, len(seeds) - 1)]
    later = seeds[min(i + 2 * PREFETCHED, len(seeds) - 1)]
    prefetch(state.guesses, later)
    prefetch(state.pending, later)
    prefetch(twins.places, later)
    prefetch(state.settled, twins.places[soon])
    if is_survey:
        prefetch_record(space, twins, later)
        prefetch_objects(space, int(np.int64(soon)))
    if len(survey.entries):
        prefetch(survey.entries, later)
        start = survey.entries[soon] >> START_SHIFT
        prefetch(survey.members, start)
        prefetch(survey.distances, start)
