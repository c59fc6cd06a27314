"""Missing momentum, and the W that is rebuilt from it."""

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints, offsets_of
from cresval.objects import species
from cresval.objects.collection import Collection, sum_by_record
from cresval.objects.definitions import W_PLUS, WBoson
from cresval.objects.kinematics import masses, rapidities, transverse_masses, transverse_momenta


def missing_momentum(particles: Particles) -> Floats:
    """Per record, the massless four-momentum that balances the visible three-momenta."""
    visible = species.is_visible(particles.pids)
    missing = -sum_by_record(particles.offsets, particles.momenta, visible)
    if particles.missing is not None:
        missing[:, :2] = particles.missing
    missing[:, 3] = np.sqrt(missing[:, 0] ** 2 + missing[:, 1] ** 2 + missing[:, 2] ** 2)
    return missing


def find_w(
    particles: Particles, leptons: Collection, missing: Floats, has_missing: Bools, cuts: WBoson
) -> Collection:
    """The hardest lepton plus a neutrino, with the lepton's charge."""
    hardest = leptons.best(transverse_momenta(leptons.momenta))
    possible = has_missing & (hardest >= 0)
    lepton, pids = leptons.momenta.take(hardest[possible], axis=0), leptons.codes[hardest[possible]]
    neutrino = missing.compress(possible, axis=0)
    heavy_enough = transverse_masses(lepton, neutrino) > cuts.min_mt
    if cuts.neutrino == "prompt":
        neutrino = _safe_neutrinos(particles, possible, lepton, pids, neutrino)
    bosons = Collection(offsets_of(possible), lepton + neutrino, -W_PLUS * np.sign(pids))
    return bosons.select(heavy_enough & (masses(bosons.momenta) < cuts.max_mass))


def _safe_neutrinos(
    particles: Particles, possible: Bools, leptons: Floats, pids: Ints, missing: Floats
) -> Floats:
    """Each lepton's prompt neutrino or, where it has none, the missing pT at its own rapidity.

    The missing pz will not do: a parton along the beam changes it.
    """
    found = Collection.of_particles(
        particles, species.is_neutrino(particles.pids) & species.is_prompt(particles)
    )
    partners = np.zeros(len(possible), np.int64)
    partners[possible] = -pids - np.sign(pids)
    is_partner = found.codes == partners[found.records]
    best = found.best(np.where(is_partner, transverse_momenta(found.momenta), -np.inf))[possible]
    neutrinos: Floats = np.vstack([found.momenta, np.zeros(4)]).take(best, axis=0)
    if (lacking := best < 0).any():
        px_py, y = missing[lacking, :2], np.clip(rapidities(leptons[lacking]), -30, 30)
        pt = transverse_momenta(px_py)
        neutrinos[lacking] = np.column_stack([px_py, pt * np.sinh(y), pt * np.cosh(y)])
    return neutrinos
