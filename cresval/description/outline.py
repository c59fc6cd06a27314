"""The outline of an event: its objects one by one, and a few sums over its particles.

The network learns from the objects, and the battery's observables are made of all of it. It is
small enough to be kept for every generated event.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Array
from cresval.objects.kinematics import OnePerRecord

JETS, JETS_WITH_SHAPES = 14, 3
JET_NAMES = tuple(f"jet{rank}" for rank in range(1, JETS + 1))
OTHER_OBJECTS = (
    "system",
    "top1",
    "top2",
    "boson1",
    "boson2",
    "lepton1",
    "lepton2",
    "photon1",
    "missing",
)
SHAPES = {"girth": "the girth", "dispersion": "the pT dispersion", "lead": "the leading share"}
# What is summed over particles for the battery alone, in words.
FLOWS = {
    **{
        f"count{pt:g}_{zone}": f"the number of {zone} particles above {pt:g} GeV"
        for zone in ("central", "forward")
        for pt in (0.4, 1, 3)
    },
    **{f"pt_eta{low}": f"Σ pT of particles at abs(η) from {low} to {low + 1}" for low in range(5)},
    **{
        f"{kind}_{sector}": f"{what} of central particles {sector} the hardest jet"
        for kind, what in (("count", "the number"), ("pt", "Σ pT"))
        for sector in ("toward", "across", "opposite")
    },
    "pt_beside_system": "Σ pT of particles within one unit of the hard system's rapidity",
    "beam_thrust": "the beam thrust of particles",
    "sphericity": "the transverse sphericity of particles",
}
_KINEMATICS = "pt", "y", "phi", "mass"
# A ledger stores these rows, so any change needs a new format there.
ROWS = (
    *(f"{name}.{key}" for key in _KINEMATICS for name in OTHER_OBJECTS),
    *(f"{name}.{key}" for key in (*_KINEMATICS, "members", "b") for name in JET_NAMES),
    *(f"{name}.{key}" for key in SHAPES for name in JET_NAMES[:JETS_WITH_SHAPES]),
    *FLOWS,
)
_ROW_OF = {name: row for row, name in enumerate(ROWS)}
_LARGEST = float(np.finfo(np.float16).max)
# Eight bits after the point are 0.2 %, finer than any bin, and pack better than ten.
_KEPT_BITS = np.uint16(0xFFFC)


@dataclass(frozen=True)
class Outline:
    table: Array  # (rows, records) in half precision; NaN where a record lacks something

    @classmethod
    def of(cls, values: Mapping[str, Array], records: int) -> "Outline":
        table = np.full((len(ROWS), records), np.nan, np.float16)
        for name, row in values.items():
            table[_ROW_OF[name]] = np.clip(row, -_LARGEST, _LARGEST)
        table.view(np.uint16)[:] &= _KEPT_BITS
        return cls(table)

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.table[_ROW_OF[name]], np.float32)

    def of_objects(self, names: Sequence[str], key: str) -> Array:
        """(objects, records)."""
        return self.table[[_ROW_OF[f"{name}.{key}"] for name in names]].astype(np.float32)

    def take(self, records: Array) -> "Outline":
        return Outline(self.table.take(records, axis=1))


def kinematics_of(name: str, one: OnePerRecord) -> dict[str, Array]:
    return {f"{name}.{key}": getattr(one, key) for key in _KINEMATICS}
