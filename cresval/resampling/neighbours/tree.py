"""A k-d tree over projections, stored with 16 children a node so that they are tested at once.

Projections are rounded to 16 bits, which only weakens the bounds. Identical records share one
place in the tree, so that their number does not slow the search.
"""

import math
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.objects.points import Points
from cresval.resampling.metrics.space import Space
from cresval.resampling.neighbours.lanes import LANES
from cresval.resampling.neighbours.projections import PIVOTS, Embedding, Recipe
from cresval.system.threads import for_blocks, for_each, ordered_map

_LARGEST = 32767
_SAMPLE = 2048
_BYTES_AT_ONCE = 2**19
PER_CACHE_LINE = 32  # rounded projections
# An entry of `order` has a point's number in these bits, and a key to sort by in those above.
_POINT_BITS = 0xFFFFFFFF
_START, _STOP = range(2)  # the columns of a stack of ranges


class Tree(NamedTuple):
    """Nodes are numbered level by level: first the leaves, last the root."""

    # (blocks, projections, 16). A leaf has a block, with its points. The inner nodes follow with
    # two each, the lower and the upper corners of their children's boxes.
    corners: Array
    leaves: int
    first_child: Ints  # (inner nodes + 1,); a leaf's children are the places from 16 · leaf on
    heads: Ints  # (places,): the first record at each place
    recipe: Recipe
    step: float  # the size of one unit of a projection


class Twins(NamedTuple):
    """Per record of the whole space, filled in class by class."""

    following: Ints  # the next identical record, or −1
    places: Ints  # its place in the tree

    @classmethod
    def for_records(cls, count: int) -> "Twins":
        return cls(np.empty(count, np.int32), np.empty(count, np.int32))


@inline
def first_block(node: int, leaves: int) -> int:
    """Where in `Tree.corners` a node's block is, or the first of its two."""
    return max(node, 2 * node - leaves)


def build_tree(space: Space, points: Points, rows: Ints, twins: Twins, threads: int) -> Tree:
    """Of the records in `rows`, for which it also fills in `twins`."""
    heads = _distinct(space, rows, twins, threads)
    sample = np.ascontiguousarray(heads[:: len(heads) // _SAMPLE + 1])
    widths = np.zeros(len(points.types), np.int64)
    _widths(points.counts, heads, widths)
    pivots = points.take(sample[:: len(sample) // PIVOTS + 1])
    embedding = Embedding(widths, pivots, has_relations=bool(space.symmetry))
    projections, recipe, step = _rounded_projections(space, embedding, heads, sample, threads)

    order = _tree_order(projections, threads)

    leaves = -(-len(heads) // LANES)
    first_child, placed = _links(leaves), np.empty_like(heads)
    corners = aligned((leaves + 2 * len(first_child) - 2, projections.shape[1], LANES))

    def fill(start: int, stop: int) -> None:
        _fill_leaves(projections, order, heads, twins, start, stop, corners, placed)

    for_blocks(fill, leaves * LANES, threads)
    _fill_boxes(corners, leaves, first_child)
    return Tree(corners, leaves, first_child, placed, recipe, step)


def _tree_order(projections: Array, threads: int) -> Ints:
    """The points in the order of their places."""
    order = np.arange(len(projections))
    ranges = [(0, len(order))]
    if threads > 1 and len(order) > 2**14:
        # Split the top of the tree level by level, until there is work for every thread.
        while len(ranges) < 4 * threads:
            halves = ordered_map(lambda part: _halves(projections, order, *part), ranges, threads)
            ranges = [half for pair in halves for half in pair]

    def arrange(part: tuple[int, int]) -> None:
        start, stop = part
        _arrange(projections, order, start, stop, np.empty((64, 2), np.int64))

    for_each(arrange, ranges, threads)
    return order


def aligned(shape: tuple[int, ...]) -> Array:
    """Of uint16, starting at a cache line."""
    size = math.prod(shape)
    room = np.zeros(size + PER_CACHE_LINE, np.uint16)
    start = -(room.ctypes.data // room.itemsize) % PER_CACHE_LINE
    return room[start : start + size].reshape(shape)


def _distinct(space: Space, rows: Ints, twins: Twins, threads: int) -> Ints:
    """Link identical records, and return the first of each kind."""
    hashes = np.empty(len(rows), np.uint32)
    bits = space.coordinates.reshape(-1).view(np.int64)
    for_blocks(lambda a, b: _hash(space, bits, rows[a:b], hashes[a:b]), len(rows), threads)
    is_head = np.ones(len(rows), bool)
    shares = min(threads, len(rows) // 2**16 + 1)

    def link(share: int) -> None:
        in_share = np.flatnonzero(hashes % np.uint32(shares) == share).astype(np.int32)
        table = np.full(1 << (3 * len(in_share) // 2).bit_length(), -1, np.int32)
        _link(space, bits, rows, hashes, in_share, table, twins.following, is_head)

    for_each(link, range(shares), shares)
    return rows[is_head]


def _rounded_projections(
    space: Space, embedding: Embedding, rows: Ints, sample: Ints, threads: int
) -> tuple[Array, Recipe, float]:
    # A few far records are clipped, so as not to coarsen the rest; the bounds stay valid.
    seen = np.sort(embedding.projections(space, sample), axis=0)
    low, high = seen[len(seen) // 100], seen[-1 - len(seen) // 100]
    centres = (low + high) / 2
    step = max(float((high - low).max()) / _LARGEST, 1e-9 * float(np.abs(centres).max()), 1e-30)
    projections = np.empty((len(rows), len(centres)), np.uint16)
    piece = _BYTES_AT_ONCE // (8 * len(centres)) + 1

    def fill(start: int, stop: int) -> None:
        for at in range(start, stop, piece):
            part = slice(at, min(at + piece, stop))
            _round(embedding.projections(space, rows[part]), centres, step, projections[part])

    for_blocks(fill, len(rows), threads)
    return projections, embedding.recipe(space), step


def _halves(projections: Array, order: Ints, start: int, stop: int) -> list[tuple[int, int]]:
    if stop - start <= LANES:
        return [(start, stop)]
    middle = _split(projections, order, start, stop)
    return [(start, middle), (middle, stop)]


def _links(leaves: int) -> Ints:
    """The first child of each inner node, and then the root."""
    first_child, start, stop = list[Ints](), 0, leaves
    while stop - start > 1:
        first_child.append(np.arange(start, stop, LANES))
        start, stop = stop, stop + len(first_child[-1])
    return np.concatenate([*first_child, [start]]).astype(np.int32)


@kernel
def _hash(space: Space, bits: Ints, rows: Ints, hashes: Array) -> None:
    width = space.coordinates.shape[1]
    for i in range(len(rows)):
        mixed = 0
        for k in range(space.starts[rows[i]] * width, space.starts[rows[i] + 1] * width):
            mixed = (mixed ^ bits[k] ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
        hashes[i] = (mixed ^ (mixed >> 32)) * 0x2545F4914F6CDD1D >> 32


@inline
def _identical(space: Space, bits: Ints, a: int, b: int) -> bool:
    for column in range(space.counts.shape[1]):
        if space.counts[a, column] != space.counts[b, column]:
            return False
    width = space.coordinates.shape[1]
    a_start, b_start = space.starts[a] * width, space.starts[b] * width
    k, length = 0, space.starts[a + 1] * width - a_start
    while k < length and bits[a_start + k] == bits[b_start + k]:
        k += 1
    return bool(k == length)


@kernel
def _link(
    space: Space,
    bits: Ints,
    rows: Ints,
    hashes: Array,
    in_share: Ints,
    table: Ints,
    following: Ints,
    is_head: Array,
) -> None:
    """The table holds the latest record of each kind."""
    for i in in_share:
        following[rows[i]] = -1
        slot = hashes[i] * len(table) >> 32
        while table[slot] >= 0:
            earlier = table[slot]
            if hashes[earlier] == hashes[i] and _identical(space, bits, rows[earlier], rows[i]):
                following[rows[earlier]] = rows[i]
                is_head[i] = False
                break
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = i


@kernel
def _widths(counts: Array, rows: Ints, widths: Ints) -> None:
    for row in rows:
        for column in range(len(widths)):
            widths[column] = max(widths[column], counts[row, column])


@kernel
def _round(exact: Floats, centres: Floats, step: float, out: Array) -> None:
    for i in range(len(out)):
        for k in range(len(centres)):
            units = np.floor((exact[i, k] - centres[k]) / step)
            out[i, k] = int(min(max(units, 1 - _LARGEST), _LARGEST - 1)) + _LARGEST


@kernel
def _split(projections: Array, order: Ints, start: int, stop: int) -> int:
    """Partition a range along its most spread projection; the left part fills whole nodes."""
    unit = LANES
    while unit * LANES < stop - start:
        unit *= LANES
    middle = start + (stop - start + unit - 1) // unit // 2 * unit

    widest = _most_spread(projections, order, start, stop)
    for i in range(start, stop):
        point = order[np.uint64(i)] & _POINT_BITS
        order[np.uint64(i)] = np.int64(projections[np.uint64(point), widest]) << 32 | point
    _partition(order, start, middle, stop)
    return middle


@inline
def _most_spread(projections: Array, order: Ints, start: int, stop: int) -> int:
    """The projection with the largest variance among a few of the points."""
    stride = (stop - start) // 24 + 1
    widest, largest = 0, -1
    for projection in range(projections.shape[1]):
        count = total = squares = 0
        for i in range(start, stop, stride):
            value = np.int64(projections[order[i] & _POINT_BITS, projection])
            count, total, squares = count + 1, total + int(value), squares + int(value * value)
        if count * squares - total * total > largest:
            widest, largest = projection, count * squares - total * total
    return widest


@inline
def _partition(order: Ints, start: int, middle: int, stop: int) -> None:
    """Quickselect: bring the smallest entries, which are all distinct, before `middle`."""
    low, high, random = start, stop, start
    while high - low > 1:
        random = random * 6364136223846793005 + 1442695040888963407
        a = order[low + ((random >> 8) & 0x7FFFFFFF) % (high - low)]
        b, c = order[(low + high) // 2], order[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        smaller = low
        for i in range(low, high):
            key = order[np.uint64(i)]
            order[np.uint64(i)] = order[np.uint64(smaller)]
            order[np.uint64(smaller)] = key
            # An `if` here would be mispredicted every other time.
            smaller += key < pivot
        if smaller == middle:
            break
        if smaller < middle:
            low = smaller
        else:
            high = smaller


@kernel
def _arrange(projections: Array, order: Ints, start: int, stop: int, stack: Ints) -> None:
    """Split a range, and its parts in turn, until each is a leaf."""
    stack[0, _START], stack[0, _STOP] = start, stop
    depth = 1
    while depth:
        start, stop = stack[depth - 1, _START], stack[depth - 1, _STOP]
        if stop - start <= LANES:
            depth -= 1
            continue
        middle = _split(projections, order, start, stop)
        stack[depth - 1, _START] = middle
        stack[depth, _START], stack[depth, _STOP] = start, middle
        depth += 1


@kernel
def _fill_leaves(
    projections: Array,
    order: Ints,
    heads: Ints,
    twins: Twins,
    start: int,
    stop: int,
    leaves: Array,
    placed: Ints,
) -> None:
    for place in range(start, stop):
        # Spare lanes repeat the last point, which leaves the boxes as they are.
        point = order[min(place, len(order) - 1)] & _POINT_BITS
        for projection in range(projections.shape[1]):
            leaves[place // LANES, projection, place % LANES] = projections[point, projection]
        if place < len(order):
            row = placed[place] = heads[point]
            while row >= 0:
                twins.places[row] = place
                row = twins.following[row]


@kernel
def _fill_boxes(corners: Array, leaves: int, first_child: Ints) -> None:
    for box in range(len(first_child) - 1):
        for lane in range(LANES):
            # Spare lanes repeat the last child, as they do in a leaf.
            child = min(first_child[box] + lane, first_child[box + 1] - 1)
            lower = first_block(child, leaves)
            upper = lower if child < leaves else lower + 1
            for projection in range(corners.shape[1]):
                low, high = corners[lower, projection, 0], corners[upper, projection, 0]
                for k in range(LANES):
                    low = min(low, corners[lower, projection, k])
                    high = max(high, corners[upper, projection, k])
                corners[leaves + 2 * box, projection, lane] = low
                corners[leaves + 2 * box + 1, projection, lane] = high
