"""Points and their metric, as kernels take them."""

from typing import NamedTuple

import numpy as np

from cresval.arrays import Array, Floats, Ints

# Coordinates are (px, py, pz), (ln pT, y, φ), and (px, py, pz, E, type) for a user's function.
ABSOLUTE, RELATIVE, FUNCTION = range(3)
MAXIMUM_NORM = 0
# Distances are taken as they are, up to a turn about the beam, or also up to the beams' exchange.
FIXED, TURNED, TURNED_AND_EXCHANGED = range(3)


class Space(NamedTuple):
    kind: int
    norm: int  # p: 1, 2 or MAXIMUM_NORM
    symmetry: int
    function: int  # the address of a user's compiled distance
    scales: Floats  # (types, 3): τ or α, β, and 1 if the type has an azimuth
    counts: Array
    starts: Array
    coordinates: Floats


class PairingSpace(NamedTuple):
    """One thread's work space for `distance`."""

    costs: Floats
    reals: Floats
    marks: Ints
    terms: Floats  # (objects, 8), for symmetric distances
    choices: Ints  # (objects, 8)
    arcs: Floats | None  # (arcs, 8); without them, the symmetric distance is not even compiled

    @classmethod
    def of(cls, space: Space) -> "PairingSpace":
        size = int(space.counts.max(initial=1))
        objects = size * space.counts.shape[1] + 9 if space.symmetry else 0
        # The spare columns keep two threads' arrays out of one cache line.
        marks, choices = np.empty((3, size + 9), np.int64), np.empty((objects, 8), np.int64)
        costs, reals = np.empty(size * size + 16), np.empty((3, size + 9))
        arcs = np.empty((64, 8)) if space.symmetry else None
        return cls(costs, reals, marks, np.empty((objects, 8)), choices, arcs)

    def another(self) -> "PairingSpace":
        return PairingSpace._make(own if own is None else np.empty_like(own) for own in self)
