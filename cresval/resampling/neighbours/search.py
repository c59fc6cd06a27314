"""Nearest-first search: a seed's neighbours in order, until their weights cancel its own.

The search goes in rounds, each to a larger radius. A round first walks the tree and makes a
candidate of every place whose lower bound is within the radius. Nothing nearer can then be left
in the tree, so it takes the candidates within that radius, nearest first.

Within a round the order of the nodes does not matter, so their cache misses overlap. Indices in
the hottest loops are unsigned, which spares numba's test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.space import PairingSpace, Space
from cresval.resampling.neighbours import candidates, lanes
from cresval.resampling.neighbours.bounds import lower_bounds, set_query
from cresval.resampling.neighbours.candidates import DISTANCE, KEY, TAG
from cresval.resampling.neighbours.lanes import LANES, prefetch
from cresval.resampling.neighbours.tree import PER_CACHE_LINE, Tree, Twins, aligned, first_block

# How a search ends: the weights have cancelled, no record is left within the limit, or the list
# is full.
CLOSED, EXHAUSTED, OUT_OF_ROOM = range(3)

_SMALL_CELL = 24
_GROWTH = 1.2  # of the radius, from round to round
# The columns of `SearchSpace.nodes`: the node, and a bit for each child that is left to visit.
_NODE, _UNVISITED = range(2)
_SEED_SLOT, _ROOT_SLOT = range(2)


class SearchSpace(NamedTuple):
    """One thread's work space. It is sized for the worst case; untouched pages cost nothing.

    Each node that the search reaches gets the next slot in `nodes` and `bounds`.
    """

    pairing: PairingSpace
    query: Array  # (2 · projections, 16), see `lanes.gaps`
    heap: Floats  # see `candidates`
    bounds: Array  # (slots, 16): on the distance to the children of a node
    nodes: Ints  # (slots, 2)

    @classmethod
    def for_tree(cls, tree: Tree, pairing: PairingSpace) -> "SearchSpace":
        slots = tree.leaves + len(tree.first_child) + 16
        return cls(
            pairing=pairing.another(),
            query=aligned((2 * tree.corners.shape[1] + 4, LANES)),
            heap=np.empty((len(tree.heads) + 16, candidates.COLUMNS)),
            bounds=np.empty((slots, LANES), np.float32),
            nodes=np.empty((slots, 2), np.int64),
        )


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

    The list ends where the sum of weights reaches zero, or later if `spare` is above zero; see
    `_length_with_spares`.
    """
    heap, seed_place = work.heap, twins.places[seed]
    # Radii are in steps. This is a little less than one, for the rounding of single precision.
    step = tree.step * (1 - 1e-4)
    farthest = min(limit / step, 2.0**18 * tree.corners.shape[1])
    slots = _start_walk(tree, work, seed_place, farthest)
    radius = _first_radius(tree, work, seed_place, farthest)

    members[0], distances[0] = seed, 0.0
    count, total = 1, weights[seed]
    wanted = -1  # the length of the list, once the weights have cancelled
    # The seed's twins are its nearest neighbours.
    heap_size = 1
    candidates.replace_top(heap, heap_size, tree.heads[seed_place], 0.0)

    while True:
        slots, heap_size, tree_has_more = _walk(
            space, tree, twins, work, weights, slots, heap_size, radius, farthest, step
        )
        _prefetch_unmeasured(space, heap, heap_size)
        first_unsure_key = candidates.key_of(radius * step) if tree_has_more else math.inf
        while heap_size and heap[0, KEY] < first_unsure_key:
            if not candidates.is_measured(heap, 0):
                heap_size = _measure_nearest(space, work, heap_size, seed, limit)
                continue
            record = int(heap[0, TAG])
            if record != seed:
                if count == len(members):
                    return OUT_OF_ROOM, count
                members[count], distances[count] = record, heap[0, DISTANCE]
                count += 1
                total += weights[record]
                if wanted < 0 and total >= 0:
                    wanted = _length_with_spares(count, spare)
                if count == wanted:
                    return CLOSED, count
            heap_size = _pass_on_to_twin(twins, heap, heap_size, record)
        if not tree_has_more:
            return EXHAUSTED, count
        radius = min(radius * _GROWTH, farthest)


@inline
def _length_with_spares(count: int, spare: int) -> int:
    """For a list that is made ahead of its cell, by when the weights may need more members.

    It gets `spare` − 1 more, and a long one about a fifth of its length besides.
    """
    if spare == 0:
        return count
    return count + spare - 1 + max(count - _SMALL_CELL, 0) // 5


@inline
def _start_walk(tree: Tree, work: SearchSpace, seed_place: int, farthest: float) -> int:
    """Open the seed's leaf and the root; return the number of slots in use."""
    set_query(tree, seed_place, work.query)
    work.nodes[_SEED_SLOT, _NODE] = seed_place // LANES
    work.nodes[_ROOT_SLOT, _NODE] = tree.first_child[-1]
    slots = 2 if tree.leaves > 1 else 1  # a single leaf is itself the root
    _open_nodes(tree, work, 0, slots, farthest)
    work.nodes[_SEED_SLOT, _UNVISITED] &= ~(1 << (seed_place % LANES))
    return slots


@inline
def _first_radius(tree: Tree, work: SearchSpace, seed_place: int, farthest: float) -> float:
    """Short of the second nearest place in the seed's leaf."""
    others = work.nodes[_SEED_SLOT, _UNVISITED]
    too_many = min(len(tree.heads) - LANES * (seed_place // LANES) - 1, 2)
    radius = farthest
    while radius > 1:
        if lanes.count_bits(lanes.within(work.bounds, _SEED_SLOT, radius) & others) < too_many:
            break
        radius *= 0.75
    return radius


@inline
def _open_nodes(tree: Tree, work: SearchSpace, start: int, stop: int, farthest: float) -> None:
    """Bound the children of the nodes in these slots, and mark those within `farthest`."""
    projections = tree.corners.shape[1]
    for slot in range(start, stop):
        node = work.nodes[np.uint64(slot), _NODE]
        if node < tree.leaves:
            height, children = 0, len(tree.heads) - LANES * node
        else:
            inner = node - tree.leaves
            height, children = projections, tree.first_child[inner + 1] - tree.first_child[inner]
        row = first_block(node, tree.leaves) * projections
        found = lower_bounds(tree.recipe, tree.corners, row, height, work.query)
        lanes.store(found, work.bounds, slot)
        near, existing = lanes.within(work.bounds, slot, farthest), (1 << min(children, LANES)) - 1
        work.nodes[np.uint64(slot), _UNVISITED] = near & existing


@inline
def _walk(
    space: Space,
    tree: Tree,
    twins: Twins,
    work: SearchSpace,
    weights: Floats,
    slots: int,
    heap_size: int,
    radius: float,
    farthest: float,
    step: float,
) -> tuple[int, int, bool]:
    """Visit all children within `radius`: nodes get a slot, and places become candidates.

    Returns the new `slots` and `heap_size`, and whether any child is left for a later round.
    """
    nodes, seed_leaf = work.nodes, work.nodes[_SEED_SLOT, _NODE]
    visited = unvisited = 0
    while visited < slots:
        opened = slots
        for slot in range(visited, opened):
            node = nodes[np.uint64(slot), _NODE]
            near = lanes.within(work.bounds, slot, radius) & nodes[np.uint64(slot), _UNVISITED]
            nodes[np.uint64(slot), _UNVISITED] ^= near
            unvisited |= nodes[np.uint64(slot), _UNVISITED]
            while near:
                lane = lanes.count_bits((near & -near) - 1)  # that of the lowest bit
                near &= near - 1
                if node < tree.leaves:
                    head, bound = tree.heads[LANES * node + lane], work.bounds[slot, lane] * step
                    candidates.push_unmeasured(work.heap, heap_size, head, bound)
                    heap_size += 1
                    prefetch_record(space, twins, head)
                    prefetch(weights, head)
                else:
                    child = tree.first_child[node - tree.leaves] + lane
                    nodes[np.uint64(slots), _NODE] = child
                    if child != seed_leaf:
                        slots += 1
                    _prefetch_node(tree, child)
        # Only now, when their corners have had time to arrive.
        _open_nodes(tree, work, opened, slots, farthest)
        visited = opened
    return slots, heap_size, unvisited != 0


@inline
def _measure_nearest(
    space: Space, work: SearchSpace, heap_size: int, seed: int, limit: float
) -> int:
    """Give the top candidate its true distance, or drop it; return the new `heap_size`."""
    record = candidates.unmeasured_record(work.heap, 0)
    exact = distance(space, work.pairing, seed, record, limit)
    if exact <= limit and exact < math.inf:
        candidates.replace_top(work.heap, heap_size, record, exact)
        return heap_size
    candidates.remove_top(work.heap, heap_size)
    return heap_size - 1


@inline
def _pass_on_to_twin(twins: Twins, heap: Floats, heap_size: int, record: int) -> int:
    """Replace the top candidate, `record`, by its next twin if any; return the new `heap_size`."""
    twin = twins.following[record]
    if twin >= 0:
        candidates.replace_top(heap, heap_size, twin, heap[0, DISTANCE])
        return heap_size
    candidates.remove_top(heap, heap_size)
    return heap_size - 1


@inline
def _prefetch_node(tree: Tree, node: int) -> None:
    block_size = tree.corners.shape[1] * LANES
    start = first_block(node, tree.leaves) * block_size
    blocks = 1 if node < tree.leaves else 2
    for line in range(blocks * block_size // PER_CACHE_LINE):
        prefetch(tree.corners, start + PER_CACHE_LINE * line)


@inline
def _prefetch_unmeasured(space: Space, heap: Floats, heap_size: int) -> None:
    for entry in range(heap_size):
        if not candidates.is_measured(heap, entry):
            prefetch_objects(space, candidates.unmeasured_record(heap, entry))


@inline
def prefetch_record(space: Space, twins: Twins, record: int) -> None:
    """What a search reads first of a record; `prefetch_objects` needs it to have arrived."""
    prefetch(space.starts, record)
    prefetch(space.counts, record * space.counts.shape[1])
    prefetch(twins.following, record)


@inline
def prefetch_objects(space: Space, record: int) -> None:
    """Records lie in input order, so in a large sample each distance would wait for memory."""
    width = space.coordinates.shape[1]
    first, last = np.int64(space.starts[record]), np.int64(space.starts[record + 1])
    prefetch(space.coordinates, first * width)
    prefetch(space.coordinates, (first + last) * width >> 1)
    prefetch(space.coordinates, last * width - 1)
