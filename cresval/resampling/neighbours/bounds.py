"""Lower bounds on the distance from a seed to the 16 children of a node, in the tree's steps."""

from typing import Any

import numpy as np

from cresval.numerics.arrays import Array
from cresval.numerics.jit import inline
from cresval.resampling.metrics.space import MAXIMUM_NORM
from cresval.resampling.neighbours import lanes
from cresval.resampling.neighbours.lanes import LANES
from cresval.resampling.neighbours.projections import EUCLIDEAN, LARGEST, POLAR, Recipe
from cresval.resampling.neighbours.tree import Tree


@inline
def set_query(tree: Tree, place: int, query: Array) -> None:
    """Write the projections of the seed at `place` in the layout that `lanes.gaps` reads."""
    leaf, lane = place // LANES, place % LANES
    for projection in range(tree.corners.shape[1]):
        value = tree.corners[leaf, projection, lane]
        # Each four rows of lower ends are followed by their four of upper ends.
        row = projection + 4 * (projection // 4)
        # Two rounded projections can be almost a step nearer than they look.
        lanes.store_range(query, row, np.uint16(value - 1), np.uint16(value + 1))


@inline
def lower_bounds(recipe: Recipe, corners: Array, row: int, height: int, query: Array) -> Any:
    """To the 16 boxes whose lower corners start at `row`, and whose upper ones `height` later.

    Points are boxes of `height` 0. No branch depends on the data, so the processor can start on
    the next node meanwhile.
    """
    total = from_relations = lanes.repeat(np.float32(0))
    projection = 0
    for term in range(len(recipe.ranks)):
        mode, end = recipe.modes[term], projection + 4 * recipe.ranks[term]
        gaps = lanes.gaps(corners, row, height, query, projection)
        projection += 4
        while projection < end:
            more = lanes.gaps(corners, row, height, query, projection)
            gaps = lanes.wider(gaps, more) if mode == LARGEST else lanes.add_gaps(gaps, more)
            projection += 4
        if recipe.has_relations:
            from_relations = lanes.larger(from_relations, lanes.widest(gaps))
            gaps = lanes.first_two(gaps)

        if mode == POLAR:
            value = lanes.first_plus_length(gaps)
        elif mode == EUCLIDEAN:
            value = lanes.length(gaps)
        else:
            value = lanes.widest(gaps)

        if recipe.norm == MAXIMUM_NORM:
            total = lanes.larger(total, value)
        elif recipe.norm == 2:
            total = lanes.add(total, lanes.multiply(value, value))
        else:
            total = lanes.add(total, value)
    if recipe.norm == 2:
        total = lanes.root(total)
    return lanes.in_order(lanes.larger(total, from_relations))
