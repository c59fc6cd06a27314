"""Leptons dressed with the photons around them."""

import math
from dataclasses import dataclass

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.numerics.jit import kernel
from cresval.objects import species
from cresval.objects.collection import Collection, pass_cuts
from cresval.objects.definitions import Leptons
from cresval.objects.kinematics import pseudorapidity, separation2


@dataclass(frozen=True)
class DressedLeptons:
    collection: Collection
    bare: Ints  # (leptons,): which particle each lepton is
    owners: Ints  # (particles,): the bare lepton that a particle is part of, or −1

    def constituents(self, leptons: Ints) -> Bools:
        """Which particles are part of these leptons."""
        is_chosen = np.zeros(len(self.owners) + 1, bool)  # the extra one is for owner −1
        is_chosen[self.bare[leptons]] = True
        return is_chosen[self.owners]


def find_leptons(particles: Particles, candidates: Bools, settings: Leptons) -> DressedLeptons:
    """Give each photon to the nearest candidate within the radius in (η, φ), then cut."""
    photons = particles.pids == species.PHOTON
    if settings.prompt:
        prompt = species.is_prompt(particles)
        candidates, photons = candidates & prompt, photons & prompt
    owners = np.where(candidates, np.arange(len(candidates)), -1)
    momenta = particles.momenta
    if settings.dressing_radius > 0 and photons.any():
        momenta = momenta.copy()
        radius2 = float(settings.dressing_radius) ** 2
        rows = np.flatnonzero(candidates)
        leptons = np.searchsorted(rows, particles.offsets), rows
        _dress(particles.offsets, particles.momenta, *leptons, photons, radius2, momenta, owners)
    passing, rows = candidates.copy(), np.flatnonzero(candidates)
    passing[rows] = pass_cuts(
        momenta.take(rows, axis=0), settings.min_pt, settings.max_eta, settings.max_rapidity
    )
    collection = Collection(particles.offsets, momenta, particles.pids).select(passing)
    return DressedLeptons(collection, np.flatnonzero(passing), owners)


@kernel
def _dress(
    offsets: Ints,
    bare: Floats,
    lepton_offsets: Ints,
    leptons: Ints,
    photons: Bools,
    radius2: float,
    dressed: Floats,
    owners: Ints,
) -> None:
    for record in range(len(offsets) - 1):
        for photon in range(offsets[record], offsets[record + 1]):
            if not photons[photon]:
                continue
            eta = pseudorapidity(bare[photon, 0], bare[photon, 1], bare[photon, 2])
            phi = math.atan2(bare[photon, 1], bare[photon, 0])
            nearest = radius2
            for lepton in leptons[lepton_offsets[record] : lepton_offsets[record + 1]]:
                px, py, pz = bare[lepton, 0], bare[lepton, 1], bare[lepton, 2]
                dr2 = separation2(eta, phi, pseudorapidity(px, py, pz), math.atan2(py, px))
                if dr2 < nearest:
                    nearest, owners[photon] = dr2, lepton
            if owners[photon] >= 0:
                for component in range(4):
                    dressed[owners[photon], component] += bare[photon, component]
