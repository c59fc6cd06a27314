"""Sums over the single particles of each record: some are features, some are for the outline."""

from dataclasses import dataclass

import numpy as np

from cresval.description import features as f
from cresval.description import outline
from cresval.formats.batch import Particles
from cresval.numerics.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.objects.collection import taken
from cresval.objects.kinematics import OnePerRecord

# Softer particles hardly reach a detector, and a harder one counts as no more than the second.
_LEAST_PT, _CAPPED_PT = 0.25, 4.0


@dataclass(frozen=True)
class ParticleSums:
    """Of the visible particles that are no leptons or isolated photons, in single precision."""

    counts: Ints  # by record
    records: Ints
    px: Array
    py: Array
    pt: Array
    eta: Array
    jets: Ints  # the one that each belongs to, or −1

    @classmethod
    def of(cls, particles: Particles, chosen: Bools, jets: Ints) -> "ParticleSums":
        counts, rows = np.diff(offsets_of(chosen)[particles.offsets]), np.flatnonzero(chosen)
        px, py, pz, _ = np.ascontiguousarray(particles.momenta.take(rows, axis=0).T, np.float32)
        pt = np.maximum(np.sqrt(px * px + py * py), 1e-6)
        eta = np.copysign(np.log((np.sqrt(pt * pt + pz * pz) + np.abs(pz)) / pt), pz)
        return cls(counts, np.repeat(np.arange(len(counts)), counts), px, py, pt, eta, jets[rows])

    def _sums(self, places: Array | int, size: int, amounts: Array | None = None) -> Floats:
        """(size, records)."""
        found = np.bincount(self.records * size + places, amounts, len(self.counts) * size)
        return found.reshape(-1, size).T.astype(float)

    def _total(self, amounts: Array) -> Floats:
        return np.bincount(self.records, amounts, len(self.counts)).astype(float)

    def _each(self, by_record: Array) -> Array:
        return np.repeat(np.nan_to_num(by_record).astype(np.float32), self.counts)

    def _along(self, direction: OnePerRecord) -> Array:
        """Each particle's pT along that of an object of its record."""
        x, y = self._each(np.cos(direction.phi)), self._each(np.sin(direction.phi))
        found: Array = self.px * x + self.py * y
        return found

    def features(self, system: OnePerRecord) -> dict[str, Floats]:
        zones, steps = len(f.ETA_ZONES), len(f.PT_STEPS) + 1
        zone, capped = _place(np.abs(self.eta), f.ETA_ZONES[1:]), np.minimum(self.pt, _CAPPED_PT)
        step = _place(self.pt, f.PT_STEPS)
        counts = self._sums(zone * steps + step, zones * steps).reshape(zones, steps, -1)
        by_zone, by_step = counts[:, 1:].sum(axis=1), counts[:-1, 1:].sum(axis=0)
        flow = self._sums(zone, zones, np.where(zone < 2, capped, self.pt))
        nearness = np.exp(-np.abs(self.eta - self._each(system.y)))
        return {
            **{
                f"n_particles_eta{low:g}": row
                for low, row in zip(f.ETA_ZONES, by_zone, strict=True)
            },
            **{f"n_particles_pt{low:g}": row for low, row in zip(f.PT_STEPS, by_step, strict=True)},
            **{f"flow_eta{low:g}": row for low, row in zip(f.ETA_ZONES, flow, strict=True)},
            "flow_near_system": self._total(capped * nearness),
            "flow_along_system": self._total(self._along(system) * (self.pt < _CAPPED_PT)),
        }

    def flows(self, system: OnePerRecord, jet: OnePerRecord) -> dict[str, Floats]:
        size, pt = np.abs(self.eta), self.pt
        counts = self._sums(4 * _place(size, (2, 4.5)) + _place(pt, (0.4, 1, 3)), 12).reshape(
            3, 4, -1
        )
        sector = np.where(
            (size < 2.5) & (pt > _LEAST_PT), _place(-self._along(jet) / pt, (-0.5, 0.5)), 3
        )
        unless_no_jet, seen = 0 * jet.pt, (size < 5) / pt
        xx, yy, xy = (
            self._total(a * b * seen)
            for a, b in ((self.px, self.px), (self.py, self.py), (self.px, self.py))
        )
        found = [
            *(counts[zone, step:].sum(axis=0) for zone in (0, 1) for step in (1, 2, 3)),
            *self._sums(_place(size, (1, 2, 3, 4, 5)), 6, pt)[:5],
            *(self._sums(sector, 4)[:3] + unless_no_jet),
            *(self._sums(sector, 4, pt)[:3] + unless_no_jet),
            self._total(pt * (np.abs(self.eta - self._each(system.y)) < 1)),
            self._total(pt * np.exp(-size)),
            1 - np.hypot(xx - yy, 2 * xy) / (xx + yy),
        ]
        return dict(zip(outline.FLOWS, found, strict=True))

    def shapes(self, jets: OnePerRecord, ranked: list[Ints]) -> dict[str, Floats]:
        """`jets` has all jets of all records, and `ranked` the rows of each record's hardest."""
        is_wanted = np.zeros(len(jets.pt) + 1, bool)
        is_wanted[np.hstack(ranked)], is_wanted[-1] = True, False
        rows, count = np.flatnonzero(is_wanted[self.jets]), len(jets.pt)
        owners, pt = self.jets[rows], self.pt[rows]
        turn = np.pi - np.abs(
            np.pi - np.abs(np.arctan2(self.py[rows], self.px[rows]) - jets.phi[owners])
        )
        axes = np.arcsinh(jets.momenta[:, 2] / jets.pt)
        total, lead = np.bincount(owners, pt, count), np.zeros(count)
        np.maximum.at(lead, owners, pt.astype(float))
        spread = np.bincount(owners, pt * np.hypot(turn, self.eta[rows] - axes[owners]), count)
        found = spread / total, np.sqrt(np.bincount(owners, pt**2, count)) / total, lead / total
        return {
            f"{name}.{key}": taken(values, of_rank)
            for key, values in zip(outline.SHAPES, found, strict=True)
            for name, of_rank in zip(outline.JET_NAMES, ranked, strict=False)
        }


def _place(values: Array, edges: tuple[float, ...]) -> Array:
    """How many of a few edges lie below; in vectors this beats a search."""
    places = np.zeros(len(values), np.int8)
    for edge in edges:
        places += values > edge
    return places
