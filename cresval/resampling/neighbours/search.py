"""Nearest-first search: a seed's neighbours in order, until their weights cancel its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from cresval.arrays import Array, Floats, Ints
from cresval.jit import inline, kernel
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.space import MAXIMUM_NORM, PairingSpace, Space
from cresval.resampling.neighbours import lanes as v
from cresval.resampling.neighbours.features import EUCLIDEAN, LARGEST, POLAR, Recipe
from cresval.resampling.neighbours.lanes import LANES
from cresval.resampling.neighbours.tree import Tree, Twins, aligned

# How a search ends.
CLOSED, EXHAUSTED, OUT_OF_ROOM = range(3)

# Neighbours are ordered by floor(d · 2³⁰) and then by position, the same on every platform.
GRID = 2.0**30
_KEY, _WHAT, _DISTANCE = range(3)
_SMALL_CELL = 24
_NODE, _LEFT = range(2)
_GROWTH = 1.2


class SearchSpace(NamedTuple):
    """One thread's work space. It is sized for the worst case; untouched pages cost nothing."""

    pairing: PairingSpace
    query: Array  # (2 · features, 16), see `lanes.gaps`
    heap: Floats  # (entries, 3); _WHAT is a record, or −1 − one whose key is only a bound
    bounds: Array  # (slots, 16): on the distance to the children of a node
    nodes: Ints  # (slots, 2): that node, and a bit for each child that is left to visit

    @classmethod
    def for_tree(cls, tree: Tree, pairing: PairingSpace) -> "SearchSpace":
        nodes = tree.leaves + len(tree.first_child) + 16
        return cls(
            pairing.another(),
            aligned((2 * tree.corners.shape[1] + 4, LANES)),
            np.empty((len(tree.heads) + 16, 3)),
            np.empty((nodes, LANES), np.float32),
            np.empty((nodes, 2), np.int64),
        )


@inline
def _bounds(recipe: Recipe, corners: Array, row: int, height: int, query: Array) -> Any:
    """Lower bounds, in steps, on the distance to 16 points (`height` 0) or boxes.

    No branch depends on the data, so the processor can start on the next node meanwhile.
    """
    total = at_least = v.repeat(np.float32(0))
    feature = 0
    for term in range(len(recipe.ranks)):
        mode, end = recipe.modes[term], feature + 4 * recipe.ranks[term]
        gaps = v.gaps(corners, row, height, query, feature)
        feature += 4
        while feature < end:
            more = v.gaps(corners, row, height, query, feature)
            gaps = v.wider(gaps, more) if mode == LARGEST else v.add_gaps(gaps, more)
            feature += 4
        if recipe.has_relations:
            at_least, gaps = v.larger(at_least, v.widest(gaps)), v.first_two(gaps)
        if mode == POLAR:
            value = v.first_plus_length(gaps)
        else:
            value = v.length(gaps) if mode == EUCLIDEAN else v.widest(gaps)
        if recipe.norm == MAXIMUM_NORM:
            total = v.larger(total, value)
        else:
            total = v.add(total, v.multiply(value, value) if recipe.norm == 2 else value)
    return v.in_order(v.larger(v.root(total) if recipe.norm == 2 else total, at_least))


@inline
def prefetch_record(space: Space, twins: Twins, record: int) -> None:
    """What a search reads first of a record; `prefetch_objects` needs it to have arrived."""
    v.prefetch(space.starts, record)
    v.prefetch(space.counts, record * space.counts.shape[1])
    v.prefetch(twins.following, record)


@inline
def prefetch_objects(space: Space, record: int) -> None:
    """Records lie in input order, so in a large sample each distance would wait for memory."""
    width = space.coordinates.shape[1]
    first, last = np.int64(space.starts[record]), np.int64(space.starts[record + 1])
    v.prefetch(space.coordinates, first * width)
    v.prefetch(space.coordinates, (first + last) * width >> 1)
    v.prefetch(space.coordinates, last * width - 1)


@inline
def _precedes(key: float, what: float, other_key: float, other_what: float) -> bool:
    return key < other_key or (key == other_key and what < other_what)


@inline
def _move(heap: Floats, origin: int, target: int) -> None:
    for column in range(3):
        heap[np.uint64(target), column] = heap[np.uint64(origin), column]


@inline
def _push(heap: Floats, size: int, key: float, what: float, exact: float) -> None:
    place = size
    while place > 0:
        parent = (place - 1) >> 1
        if not _precedes(key, what, heap[parent, _KEY], heap[parent, _WHAT]):
            break
        _move(heap, parent, place)
        place = parent
    heap[place, _KEY], heap[place, _WHAT], heap[place, _DISTANCE] = key, what, exact


@inline
def _replace_top(heap: Floats, size: int, key: float, what: float, exact: float) -> None:
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _precedes(
            heap[child + 1, _KEY], heap[child + 1, _WHAT], heap[child, _KEY], heap[child, _WHAT]
        ):
            child += 1
        if not _precedes(heap[child, _KEY], heap[child, _WHAT], key, what):
            break
        _move(heap, child, place)
        place = child
    heap[place, _KEY], heap[place, _WHAT], heap[place, _DISTANCE] = key, what, exact


@kernel
def grow_cell(
    space: Space,
    tree: Tree,
    twins: Twins,
    work: SearchSpace,
    weights: Floats,
    seed: int,
    limit: float,
    spare: int,
    members: Ints,
    distances: Floats,
) -> tuple[int, int]:
    """List `seed` and its neighbours within `limit`; return how that ended, and how many.

    The list goes on for `spare` members after the sum of weights reaches zero, and a long one
    for a fifth of its length. The tree is searched to a radius that grows in rounds: within a
    round the order of the nodes does not matter, so their cache misses overlap.
    """
    heap, bounds, nodes, corners = work.heap, work.bounds, work.nodes, tree.corners
    own_place, features = twins.places[seed], corners.shape[1]
    own_leaf = own_place >> 4
    for feature in range(features):
        # Two rounded features can be almost a step nearer than they look.
        own = corners[own_leaf, feature, own_place & 15]
        v.store_range(work.query, feature + (feature & -4), np.uint16(own - 1), np.uint16(own + 1))
    # A little less than a step, for the rounding of single precision.
    step = tree.step * (1 - 1e-4)
    radius = farthest = min(limit / step, 2.0**18 * features)
    members[0], distances[0] = seed, 0.0
    count, total, wanted = 1, weights[seed], -1
    heap[0, _KEY], heap[0, _WHAT], heap[0, _DISTANCE] = 0.0, tree.heads[own_place], 0.0
    nodes[0, _NODE], nodes[1, _NODE] = own_leaf, tree.first_child[-1]
    size, opened, slots = 1, 0, 1 + (tree.leaves > 1)
    while True:
        scanned = left = 0
        while scanned < slots:
            for slot in range(opened, slots):
                node = nodes[np.uint64(slot), _NODE]
                block, height, children = node, 0, len(tree.heads) - LANES * node
                if node >= tree.leaves:
                    box = node - tree.leaves
                    block, height = node + box, features
                    children = tree.first_child[box + 1] - tree.first_child[box]
                found = _bounds(tree.recipe, corners, block * features, height, work.query)
                v.store(found, bounds, slot)
                exist = (1 << min(children, LANES)) - 1
                nodes[np.uint64(slot), _LEFT] = v.within(bounds, slot, farthest) & exist
            if opened == 0:
                # Start short of the second nearest in the seed's own leaf.
                others = nodes[0, _LEFT] = nodes[0, _LEFT] & ~(1 << (own_place & 15))
                many = min(len(tree.heads) - LANES * own_leaf - 1, 2)
                while radius > 1 and v.count_bits(v.within(bounds, 0, radius) & others) >= many:
                    radius *= 0.75
            opened = slots
            for slot in range(scanned, opened):
                node = nodes[np.uint64(slot), _NODE]
                near = v.within(bounds, slot, radius) & nodes[np.uint64(slot), _LEFT]
                nodes[np.uint64(slot), _LEFT] ^= near
                left |= nodes[np.uint64(slot), _LEFT]
                while near:
                    lane = v.count_bits((near & -near) - 1)
                    near &= near - 1
                    if node < tree.leaves:
                        head = tree.heads[LANES * node + lane]
                        key = np.floor(bounds[slot, lane] * step * GRID)
                        _push(heap, size, key, -1.0 - head, 0.0)
                        size += 1
                        prefetch_record(space, twins, head)
                        v.prefetch(weights, head)
                        continue
                    child = tree.first_child[node - tree.leaves] + lane
                    nodes[np.uint64(slots), _NODE] = child
                    slots += child != own_leaf
                    start = max(child, 2 * child - tree.leaves) * features * LANES
                    for line in range((1 + (child >= tree.leaves)) * features // 2):
                        v.prefetch(corners, start + 32 * line)
            scanned = opened

        for entry in range(size):
            if heap[entry, _WHAT] < 0:
                prefetch_objects(space, -1 - int(heap[entry, _WHAT]))
        safe = np.floor(radius * step * GRID) if left else math.inf
        while size and heap[0, _KEY] < safe:
            key, what, exact = heap[0, _KEY], int(heap[0, _WHAT]), heap[0, _DISTANCE]
            if what < 0:
                what = -1 - what
                exact = distance(space, work.pairing, seed, what, limit)
                key, stays = np.floor(exact * GRID), exact <= limit and exact < math.inf
            else:
                if what != seed:
                    if count == len(members):
                        return OUT_OF_ROOM, count
                    members[count], distances[count] = what, exact
                    count += 1
                    total += weights[what]
                    if wanted < 0 and total >= 0:
                        wanted = count + (spare and spare + max(count - _SMALL_CELL, 0) // 5 - 1)
                    if count == wanted:
                        return CLOSED, count
                what = twins.following[what]
                stays = what >= 0
            if not stays:
                size -= 1
                key, what, exact = heap[size, _KEY], int(heap[size, _WHAT]), heap[size, _DISTANCE]
            _replace_top(heap, size, key, float(what), exact)
        if not left:
            return EXHAUSTED, count
        radius = min(radius * _GROWTH, farthest)
