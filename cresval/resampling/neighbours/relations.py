"""Projections that relate a record's types to each other, for symmetric metrics.

The size of each pT and y leaves open which objects go the same way along the beam, and in which
sense they follow each other around it. These projections say so. Each moves no faster than the
whole record, so its gap bounds the distance alone and is not added to the others.
"""

import math

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.resampling.metrics.space import ABSOLUTE, BETA, HAS_AZIMUTH, TURNED, Space

# Where the two relations are among a type's first four projections.
_ALONG, _AROUND = 2, 3


@inline
def _seen_from(side: float, value: float) -> float:
    """Exchanging the beams flips both signs, and leaves this as it is."""
    return math.copysign(min(abs(side), abs(value)), side * value)


@kernel
def add_relations(space: Space, rows: Ints, ranks: Ints, out: Floats) -> None:
    """Fill the last two projections of the first of each type's `ranks`."""
    points = space.coordinates
    for i in range(len(rows)):
        start, projection, types = np.int64(space.starts[rows[i]]), 0, 0
        # Angles are taken from the record's first type that has one.
        side = first_x = first_y = first_angle = first_beta = 0.0
        for column in range(len(ranks)):
            count, beta = np.int64(space.counts[rows[i], column]), space.scales[column, BETA]
            if ranks[column] == 0:
                continue
            # The sums over this type of (px, py, pz), or of (ln pT, y, φ).
            a = b = c = 0.0
            for k in range(start, start + count):
                a, b, c = a + points[k, 0], b + points[k, 1], c + points[k, 2]
            along = around = 0.0
            if space.kind == ABSOLUTE:
                if projection == 0:
                    first_x, first_y = a, b
                size = math.sqrt(a * a + b * b + first_x * first_x + first_y * first_y)
                along, around = c, (first_x * b - first_y * a) / max(size, 1e-100)
            elif count:
                along, types = beta * b / count, types + 1
                if count == 1 and space.scales[column, HAS_AZIMUTH]:
                    if first_beta == 0:
                        first_angle, first_beta = c, beta
                    turn = c - first_angle
                    turn -= 2 * math.pi * np.floor(turn / (2 * math.pi) + 0.5)
                    from_axis = math.copysign(min(abs(turn), math.pi - abs(turn)), turn)
                    around = from_axis / (1 / beta + 1 / first_beta)
            out[i, projection + _ALONG], out[i, projection + _AROUND] = along, around
            side += along
            start, projection = start + count, projection + 4 * ranks[column]
        if space.symmetry != TURNED:
            for projection in range(0, out.shape[1], 4):
                for k in (projection + _ALONG, projection + _AROUND):
                    out[i, k] = _seen_from(side / max(types, 1), out[i, k])
