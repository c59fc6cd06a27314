"""Nearest-first search: a seed's neighbours in order, until their weights cancel its own."""

import math
from typing import Any, NamedTuple

import numpy as np

from cresval.arrays import Array, Floats, Ints
from cresval.jit import inline, kernel
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.space import MAXIMUM_NORM, PairingSpace, Space
from cresval.resampling.neighbours import lanes as v
from cresval.resampling.neighbours.features import EUCLIDEAN, LARGEST, Recipe
from cresval.resampling.neighbours.lanes import LANES, NO_LANE
from cresval.resampling.neighbours.tree import Tree, Twins

# How a search ends.
CLOSED, EXHAUSTED, OUT_OF_ROOM = range(3)

# Neighbours are ordered by floor(d · 2³⁰) and then by position, the same on every platform.
GRID = 2.0**30
_KEY, _WHAT, _DISTANCE = range(3)
_SMALL_CELL = 24
_FEW_CHILDREN = 6


class SearchSpace(NamedTuple):
    """One thread's work space. It is sized for the worst case; untouched pages cost nothing."""

    pairing: PairingSpace
    query: Array  # (features,)
    heap: Floats  # (entries, 3); _WHAT is a record, or −1 − the slot of an opened node
    bounds: Ints  # (slots, 16): of the children not yet visited, see `lanes.store_tagged`
    nodes: Ints  # (slots,)
    queue: Ints  # nodes to open before the heap is asked again

    @classmethod
    def for_tree(cls, tree: Tree, pairing: PairingSpace) -> "SearchSpace":
        nodes = len(tree.children) + 16
        return cls(
            pairing.another(),
            np.empty(tree.leaves.shape[1] + 64, np.uint16),
            np.empty((len(tree.heads) + nodes, 3)),
            np.empty((nodes, LANES), np.int32),
            np.empty(nodes, np.int64),
            np.empty(128, np.int64),
        )


@inline
def _gaps(corners: Array, row: int, stride: int, query: Array, feature: int) -> Any:
    """Two rounded features can be almost a step nearer than they look; `gaps` allows for it."""
    low = row + stride * feature
    return v.gaps(corners, low, low + stride - 1, query[np.uint64(feature)])


@inline
def _squared(gaps: Any) -> Any:
    return v.multiply(v.as_floats(gaps), v.as_floats(gaps))


@inline
def _bounds(recipe: Recipe, corners: Array, row: int, stride: int, query: Array, limit: Any) -> Any:
    """Lower bounds, in steps, on the distance to 16 points (`stride` 1) or boxes (2)."""
    enough = limit * limit if recipe.norm == 2 else limit
    total = v.repeat(np.float32(0))
    feature = 0
    for term in range(len(recipe.ranks)):
        mode, end = recipe.modes[term], feature + 4 * recipe.ranks[term]
        a = b = c = d = v.no_gaps()
        while feature < end:
            first = _gaps(corners, row, stride, query, feature)
            second = _gaps(corners, row, stride, query, feature + 1)
            third = _gaps(corners, row, stride, query, feature + 2)
            fourth = _gaps(corners, row, stride, query, feature + 3)
            if mode == LARGEST:
                a = v.wider(a, v.wider(v.wider(first, second), v.wider(third, fourth)))
            else:
                a, b = v.add_gaps(a, first), v.add_gaps(b, second)
                c, d = v.add_gaps(c, third), v.add_gaps(d, fourth)
            feature += 4
        value = v.as_floats(a)
        if mode != LARGEST:
            squares = v.add(v.add(_squared(b), _squared(c)), _squared(d))
            if mode == EUCLIDEAN:
                value, squares = v.repeat(np.float32(0)), v.add(squares, _squared(a))
            value = v.add(value, v.root(squares))
        if recipe.norm == MAXIMUM_NORM:
            total = v.larger(total, value)
        else:
            total = v.add(total, v.multiply(value, value) if recipe.norm == 2 else value)
        if v.lanes_within(total, enough) == 0:
            break
    return v.root(total) if recipe.norm == 2 else total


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
    spare: float,
    members: Ints,
    distances: Floats,
) -> tuple[int, int]:
    """List `seed` and its neighbours within `limit`; return how that ended, and how many.

    A long list goes on for a share `spare` of its length after the sum of weights reaches zero.
    """
    heap, bounds, query = work.heap, work.bounds, work.query
    own_place = twins.places[seed]
    features = tree.leaves.shape[1]
    for feature in range(features):
        query[feature] = tree.leaves[own_place // LANES, feature, own_place % LANES]
    # A little less than a step, for the rounding of single precision.
    step = tree.step * (1 - 1e-4)
    limit_in_steps = np.float32(min(limit / step, 1e15))
    members[0], distances[0] = seed, 0.0
    count, total, wanted = 1, weights[seed], -1
    size = slots = 0
    queue = work.queue
    queue[0], queued = len(tree.children) - 1, 1
    while True:
        opened = 0
        while opened < queued:
            node = queue[np.uint64(opened)]
            opened += 1
            box = node - len(tree.leaves)
            if box < 0:
                found = _bounds(tree.recipe, tree.leaves, node * features, 1, query, limit_in_steps)
            else:
                row = 2 * box * features
                found = _bounds(tree.recipe, tree.boxes, row, 2, query, limit_in_steps)
            near = v.lanes_within(found, limit_in_steps) & ((1 << tree.children[node]) - 1)
            if near == 0:
                continue
            if box >= 0 and v.count_bits(near) <= _FEW_CHILDREN and queued < len(queue) - LANES:
                # Opening a few children at once, in any order, overlaps their cache misses.
                while near:
                    child = tree.first_child[node] + v.count_bits((near & -near) - 1)
                    queue[np.uint64(queued)] = child
                    queued += 1
                    near &= near - 1
                continue
            v.store_tagged(found, tree.children[node], limit_in_steps, bounds, slots)
            nearest = v.smallest(bounds, slots)
            work.nodes[slots] = node
            slots += 1
            key = np.floor(v.untagged(nearest) * step * GRID)
            _push(heap, size, key, float(-slots), float(nearest % LANES))
            size += 1
        queued = 0
        if size == 0:
            return EXHAUSTED, count

        key, what, exact = heap[0, _KEY], int(heap[0, _WHAT]), heap[0, _DISTANCE]
        place = -1
        if what >= 0:
            if what != seed:
                if count == len(members):
                    return OUT_OF_ROOM, count
                members[count], distances[count] = what, exact
                count += 1
                total += weights[what]
                if wanted < 0 and total >= 0:
                    wanted = count + int(spare * max(count - _SMALL_CELL, 0))
                if count == wanted:
                    return CLOSED, count
            what = twins.following[what]
            stays = what >= 0
        else:
            # A node's entry stands for its nearest child not yet visited, in lane `exact`.
            slot, lane = -1 - what, int(exact)
            node = work.nodes[slot]
            if node < len(tree.leaves):
                place = tree.first_child[node] + lane
            else:
                queue[0], queued = tree.first_child[node] + lane, 1
            bounds[slot, lane] = NO_LANE
            nearest = v.smallest(bounds, slot)
            key, exact = np.floor(v.untagged(nearest) * step * GRID), float(nearest % LANES)
            stays = nearest != NO_LANE
        if not stays:
            size -= 1
            key, what, exact = heap[size, _KEY], int(heap[size, _WHAT]), heap[size, _DISTANCE]
        _replace_top(heap, size, key, float(what), exact)

        if place >= 0:
            head = np.int64(tree.heads[place])
            exact = 0.0
            if place != own_place:
                exact = distance(space, work.pairing, seed, int(head), limit)
            if exact <= limit and exact < math.inf:
                _push(heap, size, np.floor(exact * GRID), float(head), exact)
                size += 1
