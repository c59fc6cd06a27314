"""A survey: short lists of each seed's nearest neighbours, made before any cell."""

from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.numerics.jit import inline
from cresval.resampling.neighbours.candidates import GRID

# An entry packs, from its high bits to its low: where the record's list starts, six bits of its
# length, and one that says whether the list has all neighbours within the survey's limit.
START_SHIFT, _LENGTH_SHIFT = 7, 1
_LENGTH_MASK, _COMPLETE_BIT = 63, 1
NO_ENTRY = 0


class Survey(NamedTuple):
    """The lists lie one after the other, nearest first and without their seeds."""

    entries: Ints  # per record; empty if there was no survey
    members: Ints
    distances: Floats
    limit: float

    @classmethod
    def empty(cls) -> "Survey":
        return cls(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0), 0.0)


def pack_entries(starts: Ints, lengths: Ints, complete: Bools) -> Ints:
    entries: Ints = starts << START_SHIFT | lengths << _LENGTH_SHIFT | complete
    return entries


@inline
def copy_surveyed(
    survey: Survey, seed: int, radius: float, limit: float, members: Ints, distances: Floats
) -> tuple[int, bool]:
    """List `seed` and its surveyed neighbours within `radius`, in a run with cells up to `limit`.

    Returns the length of the list, and whether it is known to have all within `radius`.
    """
    entry = survey.entries[seed] if len(survey.entries) else NO_ENTRY
    start, length = entry >> START_SHIFT, entry >> _LENGTH_SHIFT & _LENGTH_MASK
    is_complete = entry & _COMPLETE_BIT != 0 and limit <= survey.limit
    members[0], distances[0] = seed, 0.0
    listed = 1
    for k in range(start, start + length):
        if survey.distances[k] > radius:
            # The order is by rounded distance, so a slightly nearer record may still follow.
            is_complete |= survey.distances[k] > radius + 1 / GRID
        elif listed < len(members):
            members[listed], distances[listed] = survey.members[k], survey.distances[k]
            listed += 1
        else:
            return listed, False
    return listed, is_complete
