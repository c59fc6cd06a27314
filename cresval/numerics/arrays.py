"""Array type names and the few helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]


def offsets_of(counts: Array) -> NDArray[np.int64]:
    """Where each of the lists with these lengths starts, and where the last one ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ragged_indices(starts: Ints, counts: Ints) -> Ints:
    """The ranges `start, ..., start + count - 1`, one after the other."""
    offsets = offsets_of(counts)
    indices: Ints = np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
    return indices


def quotients(above: Array, below: Array) -> Floats:
    """Zero wherever `below` is not positive."""
    found: Floats = np.divide(above, below, out=np.zeros(above.shape), where=below > 0)
    return found
