"""Isolated photons."""

import math

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.numerics.jit import kernel
from cresval.objects import species
from cresval.objects.collection import pass_cuts
from cresval.objects.definitions import Photons
from cresval.objects.kinematics import rapidities, separation2


def isolated_photons(particles: Particles, available: Bools, settings: Photons) -> Bools:
    """Which `available` particles are photons with little around them.

    The cone, in (y, φ), holds the other visible particles but muons. Its transverse energy
    is √(E² − pz²) of their sum, as in cres.
    """
    photons: Bools = available & (particles.pids == species.PHOTON)
    photons &= pass_cuts(
        particles.momenta, settings.min_pt, settings.max_eta, settings.max_rapidity
    )
    if settings.prompt:
        photons &= species.is_prompt(particles)
    if settings.max_cone_fraction is not None and photons.any():
        momenta = particles.momenta
        _isolate(
            particles.offsets,
            momenta,
            rapidities(momenta),
            np.arctan2(momenta[:, 1], momenta[:, 0]),
            species.is_visible(particles.pids) & (np.abs(particles.pids) != species.MUON),
            float(settings.radius) ** 2,
            float(settings.max_cone_fraction),
            photons,
        )
    return photons


@kernel
def _isolate(
    offsets: Ints,
    momenta: Floats,
    y: Floats,
    phi: Floats,
    in_cones: Bools,
    radius2: float,
    fraction: float,
    photons: Bools,
) -> None:
    for record in range(len(offsets) - 1):
        for i in range(offsets[record], offsets[record + 1]):
            if not photons[i]:
                continue
            pz = energy = 0.0
            for j in range(offsets[record], offsets[record + 1]):
                if j != i and in_cones[j] and separation2(y[i], phi[i], y[j], phi[j]) < radius2:
                    pz += momenta[j, 2]
                    energy += momenta[j, 3]
            pt = math.sqrt(momenta[i, 0] ** 2 + momenta[i, 1] ** 2)
            photons[i] = math.sqrt(max(energy * energy - pz * pz, 0.0)) <= fraction * pt
