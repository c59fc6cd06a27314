"""Kinds of particles, by PDG id."""

import numpy as np

from cresval.formats.batch import Particles
from cresval.formats.codes import FROM_HADRON, FROM_MUON, FROM_TAU
from cresval.formats.new_particles import is_new_and_neutral, may_be_new
from cresval.numerics.arrays import Bools, Ints
from cresval.objects.definitions import Jets

ELECTRON, MUON, GLUON, PHOTON = 11, 13, 21, 22


def is_neutrino(pids: Ints) -> Bools:
    kind = np.abs(pids)
    found: Bools = (kind == 12) | (kind == 14) | (kind == 16)
    return found


def is_visible(pids: Ints) -> Bools:
    """All but neutrinos and, as in Rivet, the neutral particles of new models."""
    kind = np.abs(pids)
    invisible = is_neutrino(kind)
    for new in filter(is_new_and_neutral, np.unique(kind[may_be_new(kind)]).tolist()):
        invisible |= kind == new
    return ~invisible


def is_light_lepton(pids: Ints) -> Bools:
    kind = np.abs(pids)
    found: Bools = (kind == ELECTRON) | (kind == MUON)
    return found


def is_parton_or_hadron(pids: Ints) -> Bools:
    """Quarks up to the bottom, gluons and hadrons."""
    kind = np.abs(pids)
    found: Bools = (kind <= 5) | (kind == GLUON)
    if np.any(kind > 100):
        found |= (kind < 10**7) & (kind // 10 % 10 != 0) & (kind // 100 % 10 != 0)
    return found


def can_join_jets(pids: Ints, jets: Jets) -> Bools:
    return is_visible(pids) if jets.constituents == "visible" else is_parton_or_hadron(pids)


def is_prompt(particles: Particles) -> Bools:
    """No hadron, τ or μ decayed among the ancestors; a muon's own copies do not count."""
    if not particles.ancestry.any():
        return np.ones(len(particles.pids), bool)
    muon_copies = np.where(np.abs(particles.pids) == MUON, FROM_MUON, 0)
    prompt: Bools = (particles.ancestry & (FROM_HADRON | FROM_TAU | FROM_MUON) & ~muon_copies) == 0
    return prompt
