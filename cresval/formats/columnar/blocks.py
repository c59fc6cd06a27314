"""The particles that a block of a table's columns describes."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cresval.formats.codes import FROM_TAU
from cresval.formats.columnar.mapping import ParticleColumns
from cresval.formats.columnar.rows import Lists, Rows
from cresval.formats.columnar.source import common_offsets, stacked
from cresval.numerics.arrays import Array, Bytes, Floats, Ints, ragged_indices


class Block(NamedTuple):
    """Particles, in the order of their records."""

    records: Ints
    pids: Ints
    momenta: Floats
    ancestry: Bytes

    @classmethod
    def empty(cls) -> "Block":
        return cls(np.empty(0, int), np.empty(0, np.int32), np.empty((0, 4)), np.empty(0, np.uint8))

    @property
    def pt(self) -> Floats:
        pt: Floats = np.hypot(self.momenta[:, 0], self.momenta[:, 1])
        return pt

    def select(self, rows: Array) -> "Block":
        return Block._make(column[rows] for column in self)

    def joined(self, later: "Block") -> "Block":
        pairs: Any = zip(self, later, strict=True)
        both = Block._make(map(np.concatenate, pairs))
        return both.select(np.argsort(both.records, kind="stable"))

    def nearest(self, others: "Block", radius: float) -> Ints:
        """For each particle, the nearest of its record's `others` within ΔR = `radius`, or −1."""
        first = np.searchsorted(others.records, self.records, "left")
        counts = np.searchsorted(others.records, self.records, "right") - first
        ours, theirs = np.repeat(np.arange(len(first)), counts), ragged_indices(first, counts)
        a, b = self.momenta[ours], others.momenta[theirs]
        with np.errstate(all="ignore"):
            turns = np.angle((a[:, 0] + 1j * a[:, 1]) * (b[:, 0] - 1j * b[:, 1]))
            distances = np.hypot(_eta(a) - _eta(b), turns)
        near = np.flatnonzero(distances < radius)
        near = near[np.argsort(distances[near], kind="stable")]
        particles, closest = np.unique(ours[near], return_index=True)
        nearest = np.full(len(first), -1)
        nearest[particles] = theirs[near[closest]]
        return nearest

    def apart_from(self, others: "Block", radius: float) -> "Block":
        return self.select(self.nearest(others, radius) < 0) if radius else self


def _eta(momenta: Floats) -> Floats:
    eta: Floats = np.arcsinh(momenta[:, 2] / np.hypot(momenta[:, 0], momenta[:, 1]))
    return eta


def read_block(path: Path, rows: Rows, columns: ParticleColumns) -> Block:
    records = np.arange(len(rows))
    if any(isinstance(rows[name], Lists) for name in columns.names):
        records = np.repeat(records, np.diff(common_offsets(path, rows, columns.names)))
    else:
        records = np.repeat(records, math.prod(rows[columns.names[0]].shape[1:]))

    def column(name: str | int | None, default: float = 0) -> Floats:
        if not isinstance(name, str):
            return np.full(len(records), float(default if name is None else name))
        stored = rows[name]
        values = stored.values if isinstance(stored, Lists) else stored
        return np.asarray(values, float).reshape(len(records))

    # What is not finite is refused later, with its entry.
    with np.errstate(all="ignore"):
        x, y, z = map(column, (columns.px, columns.py, columns.pz))
        if columns.pt:
            pt, phi = column(columns.pt), column(columns.phi)
            x, y, z = pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(column(columns.eta))
        if columns.energy:
            energy = column(columns.energy)
        else:
            energy = np.sqrt(x**2 + y**2 + z**2 + column(columns.mass) ** 2)
    flavours = np.abs(column(columns.flavour))
    pids = np.where((flavours == 4) | (flavours == 5), flavours, column(columns.pid))
    ancestry = np.where(column(columns.from_tau) != 0, FROM_TAU, 0).astype(np.uint8)
    block = Block(records, pids.astype(np.int32), stacked([x, y, z, energy]), ancestry)
    return block.select(column(columns.status, 1) == 1) if columns.status else block
