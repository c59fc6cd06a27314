"""Angles and masses of four-momenta (px, py, pz, E), in kernels and on arrays."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.numerics.jit import inline, kernel

# Stands in for the infinite rapidity of a particle along the beam.
ALONG_BEAM = 1e5


@inline
def rapidity(px: float, py: float, pz: float, energy: float) -> float:
    """The true rapidity; a mass squared that rounding made negative counts as zero."""
    transverse_mass2 = max(px * px + py * py, (energy + pz) * (energy - pz))
    forward = (abs(energy) + abs(pz)) ** 2
    if transverse_mass2 <= 1e-300 * forward or forward == 0:
        return math.copysign(ALONG_BEAM + abs(pz), pz)
    return math.copysign(0.5 * math.log(forward / transverse_mass2), pz)


@inline
def pseudorapidity(px: float, py: float, pz: float) -> float:
    return rapidity(px, py, pz, math.sqrt(px * px + py * py + pz * pz))


@inline
def separation2(y: float, phi: float, other_y: float, other_phi: float) -> float:
    """ΔR², for azimuths in [−π, π]."""
    turn = abs(phi - other_phi)
    return (y - other_y) ** 2 + min(turn, 2 * math.pi - turn) ** 2


@kernel
def _rapidities(momenta: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = rapidity(momenta[i, 0], momenta[i, 1], momenta[i, 2], momenta[i, 3])


@kernel
def three_momenta(momenta: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i, 0], out[i, 1], out[i, 2] = momenta[i, 0], momenta[i, 1], momenta[i, 2]


@kernel
def log_polar(momenta: Floats, out: Floats) -> float:
    """Write (ln pT, y, φ); return the smallest pT."""
    smallest = math.inf
    for i in range(len(out)):
        px, py, pz = momenta[i, 0], momenta[i, 1], momenta[i, 2]
        pt = math.sqrt(px * px + py * py)
        smallest = min(smallest, pt)
        out[i, 0] = math.log(max(pt, 1e-100))
        out[i, 1] = rapidity(px, py, pz, momenta[i, 3]) if pz else 0.0
        out[i, 2] = math.atan2(py, px)
    return smallest


def rapidities(momenta: Floats) -> Floats:
    out = np.empty(len(momenta))
    _rapidities(momenta, out)
    return out


def transverse_momenta(momenta: Floats) -> Floats:
    return np.sqrt(momenta[:, 0] ** 2 + momenta[:, 1] ** 2)


def masses(momenta: Floats) -> Floats:
    """Invariant masses, negative where the mass squared is."""
    squared = momenta[:, 3] ** 2 - momenta[:, 0] ** 2 - momenta[:, 1] ** 2 - momenta[:, 2] ** 2
    signed: Floats = np.copysign(np.sqrt(np.abs(squared)), squared)
    return signed


def transverse_masses(a: Floats, b: Floats) -> Floats:
    """√(2 pT pT′ (1 − cos Δφ))."""
    product = transverse_momenta(a) * transverse_momenta(b)
    squared = 2 * (product - a[:, 0] * b[:, 0] - a[:, 1] * b[:, 1])
    mass: Floats = np.sqrt(np.maximum(squared, 0))
    return mass


@dataclass(frozen=True)
class OnePerRecord:
    """One momentum for each record, and NaN where it has none."""

    momenta: Floats

    @cached_property
    def pt(self) -> Floats:
        return transverse_momenta(self.momenta)

    @cached_property
    def y(self) -> Floats:
        return np.where(np.isnan(self.pt), np.nan, rapidities(self.momenta))

    @cached_property
    def phi(self) -> Floats:
        return np.arctan2(self.momenta[:, 1], self.momenta[:, 0])

    @property
    def mass(self) -> Floats:
        return np.maximum(masses(self.momenta), 0)
