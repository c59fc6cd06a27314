"""The records that a search has come across and not yet taken, in a heap with the nearest on top.

A candidate enters unmeasured, with a lower bound in place of its distance. Most never reach the
top, and so their distance is never computed. The heap is an array (candidates, COLUMNS); the
caller counts its `size`.
"""

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.numerics.jit import inline

# Neighbours are ordered by floor(d · 2³⁰) and then by position, the same on every platform.
GRID = 2.0**30

# A TAG is a record, or −1 − the record while it is unmeasured. So of equal keys the unmeasured
# come first, and none is overtaken by a record that may yet turn out to follow it.
COLUMNS = 3
KEY, TAG, DISTANCE = range(COLUMNS)


@inline
def key_of(distance: float) -> float:
    return float(np.floor(distance * GRID))


@inline
def is_measured(heap: Floats, entry: int) -> bool:
    return bool(heap[entry, TAG] >= 0)


@inline
def unmeasured_record(heap: Floats, entry: int) -> int:
    return -1 - int(heap[entry, TAG])


@inline
def push_unmeasured(heap: Floats, size: int, record: int, bound: float) -> None:
    key, tag = key_of(bound), -1.0 - record
    entry = size
    while entry > 0:
        parent = (entry - 1) >> 1
        if not _precedes(key, tag, heap[parent, KEY], heap[parent, TAG]):
            break
        _move(heap, parent, entry)
        entry = parent
    heap[entry, KEY], heap[entry, TAG], heap[entry, DISTANCE] = key, tag, 0.0


@inline
def replace_top(heap: Floats, size: int, record: int, distance: float) -> None:
    """Put a measured record in place of the nearest candidate."""
    _sink(heap, size, key_of(distance), float(record), distance)


@inline
def remove_top(heap: Floats, size: int) -> None:
    last = size - 1
    _sink(heap, last, heap[last, KEY], heap[last, TAG], heap[last, DISTANCE])


@inline
def _sink(heap: Floats, size: int, key: float, tag: float, distance: float) -> None:
    """Overwrite the top with this candidate, and let it sink to where it belongs."""
    entry = 0
    while 2 * entry + 1 < size:
        child = 2 * entry + 1
        if child + 1 < size and _precedes(
            heap[child + 1, KEY], heap[child + 1, TAG], heap[child, KEY], heap[child, TAG]
        ):
            child += 1
        if not _precedes(heap[child, KEY], heap[child, TAG], key, tag):
            break
        _move(heap, child, entry)
        entry = child
    heap[entry, KEY], heap[entry, TAG], heap[entry, DISTANCE] = key, tag, distance


@inline
def _precedes(key: float, tag: float, other_key: float, other_tag: float) -> bool:
    return key < other_key or (key == other_key and tag < other_tag)


@inline
def _move(heap: Floats, source: int, target: int) -> None:
    # Unsigned indices spare numba's test for negative ones.
    for column in range(COLUMNS):
        heap[np.uint64(target), column] = heap[np.uint64(source), column]
