"""Points and their metric, as kernels take them."""

from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints

# Coordinates are (px, py, pz), (ln pT, y, φ), and (px, py, pz, E, type) for a user's function.
ABSOLUTE, RELATIVE, FUNCTION = range(3)
MAXIMUM_NORM = 0
# Distances are taken as they are, up to a turn about the beam, or also up to the beams' exchange.
FIXED, TURNED, TURNED_AND_EXCHANGED = range(3)
# The columns of `Space.scales`. The first is τ for the absolute distance, and α for the relative.
TAU = ALPHA = 0
BETA = 1
HAS_AZIMUTH = 2  # 1, or 0 for a resonance without recoil


class Space(NamedTuple):
    kind: int  # ABSOLUTE, RELATIVE or FUNCTION
    norm: int  # p: 1, 2 or MAXIMUM_NORM
    symmetry: int  # FIXED, TURNED or TURNED_AND_EXCHANGED
    function: int  # the address of a user's compiled distance
    scales: Floats  # (types, 3)
    # As in `Points`:
    counts: Array
    starts: Array
    coordinates: Floats


class PairingSpace(NamedTuple):
    """One thread's work space for `distance`."""

    costs: Floats  # of each pair of objects of one type
    reals: Floats  # this and `marks` are for `best_pairing`
    marks: Ints
    terms: Floats  # (objects, 8), for symmetric distances
    choices: Ints  # (objects, 8)
    arcs: Floats | None  # (arcs, 8); without them, the symmetric distance is not even compiled

    @classmethod
    def of(cls, space: Space) -> "PairingSpace":
        size = int(space.counts.max(initial=1))
        objects = size * space.counts.shape[1] + 9 if space.symmetry else 0
        # With the spare columns, no two threads' arrays share a cache line.
        return cls(
            costs=np.empty(size * size + 16),
            reals=np.empty((3, size + 9)),
            marks=np.empty((3, size + 9), np.int64),
            terms=np.empty((objects, 8)),
            choices=np.empty((objects, 8), np.int64),
            arcs=np.empty((64, 8)) if space.symmetry else None,
        )

    def another(self) -> "PairingSpace":
        """One of the same size, for another thread."""
        return PairingSpace._make(None if array is None else np.empty_like(array) for array in self)
