"""A priority queue for kernels whose keys can change: a binary tree of minima in one array.

Node k has the children 2k and 2k + 1. The second half holds the items' finite keys, or ∞.
"""

import math

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.numerics.jit import inline


@inline
def clear(space: Floats, items: int) -> int:
    """Start `space` with an empty queue for so many items; return its length, below 4 · `items`."""
    length = 2
    while length < 2 * items:
        length *= 2
    for node in range(length):
        space[node] = math.inf
    return length


@inline
def put(queue: Floats, item: int, key: float) -> None:
    node = (len(queue) >> 1) + item
    queue[np.uint64(node)] = key
    while node > 1:
        key = min(key, queue[np.uint64(node ^ 1)])
        node >>= 1
        queue[np.uint64(node)] = key


@inline
def pop(queue: Floats) -> int:
    """Remove the first item with the smallest key, and return it."""
    node = 1
    while 2 * node < len(queue):
        node = 2 * node + (queue[np.uint64(2 * node)] > queue[np.uint64(2 * node + 1)])
    item = node - (len(queue) >> 1)
    put(queue, item, math.inf)
    return item
