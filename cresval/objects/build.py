"""From particles to the objects that a definition asks for."""

from collections.abc import Sequence

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints, offsets_of
from cresval.numerics.jit import kernel
from cresval.objects import species
from cresval.objects.collection import Collection
from cresval.objects.combinations import find_resonances
from cresval.objects.decays import flavoured_jets
from cresval.objects.definitions import (
    CLUSTERED_LEPTON,
    ISOLATED_PHOTON,
    JET,
    MISSING,
    TAGGED_JETS,
    Jets,
    Objects,
)
from cresval.objects.jets import cluster
from cresval.objects.kinematics import transverse_momenta
from cresval.objects.leptons import find_leptons
from cresval.objects.photons import isolated_photons
from cresval.objects.resonances import find_w, missing_momentum


def build_objects(particles: Particles, definition: Objects) -> Collection:
    """All objects, within a record ordered by type code and then hardest first.

    A particle ends up in one lepton, photon or jet at most, in that order of precedence.
    """
    pids = particles.pids
    free = np.ones(len(pids), bool)
    made: list[Collection] = []
    if definition.leptons:
        leptons = find_leptons(particles, species.is_light_lepton(pids), definition.leptons)
        # Leptons that fail the cuts are dropped; they do not become jets.
        free &= leptons.owners < 0
        made.append(leptons.collection)
    if definition.photons:
        isolated = isolated_photons(particles, free, definition.photons)
        free &= ~isolated
        photons = Collection.of_particles(particles, isolated)
        made.append(Collection.of_type(ISOLATED_PHOTON, photons.offsets, photons.momenta))
    if definition.clustered_leptons:
        chosen = free & (species.is_light_lepton(pids) | (pids == species.PHOTON))
        free &= ~chosen
        made.append(cluster(particles, chosen, definition.clustered_leptons, CLUSTERED_LEPTON))
    if definition.jets:
        chosen = free & species.can_join_jets(pids, definition.jets)
        free &= ~chosen
        made.append(_jets(particles, chosen, definition.jets))
    if definition.other_particles != "none":
        if definition.other_particles == "all-but-neutrinos":
            free &= ~species.is_neutrino(pids)
        made.append(Collection.of_particles(particles, free))
    if definition.missing:
        missing = missing_momentum(particles)
        pt = transverse_momenta(missing)
        has_missing = pt > definition.missing.min_pt
        transverse = missing.compress(has_missing, axis=0)
        transverse[:, 2], transverse[:, 3] = 0, pt[has_missing]
        made.append(Collection.of_type(MISSING, offsets_of(has_missing), transverse))
        if definition.w:
            made.append(find_w(particles, leptons.collection, missing, has_missing, definition.w))
    objects = merge(made)
    if definition.resonances:
        objects = merge([objects, *find_resonances(objects, definition)])
    return objects


def _jets(particles: Particles, chosen: Bools, settings: Jets) -> Collection:
    if not settings.tags:
        return cluster(particles, chosen, settings, JET)
    jets, flavours = flavoured_jets(particles, chosen, settings)
    for tag in settings.tags:
        jets.codes[flavours == {"b": 5, "c": 4}[tag]] = TAGGED_JETS[tag]
    return jets


def merge(collections: Sequence[Collection]) -> Collection:
    offsets = np.sum([collection.offsets for collection in collections], axis=0)
    merged = Collection(offsets, np.empty((offsets[-1], 4)), np.empty(offsets[-1], np.int64))
    ends = offsets[:-1].copy()
    for new in collections:
        _insert(new.offsets, new.momenta, new.codes, offsets, ends, merged.momenta, merged.codes)
    return merged


@kernel
def _insert(
    new_offsets: Ints,
    new_momenta: Floats,
    new_codes: Ints,
    starts: Ints,
    ends: Ints,
    momenta: Floats,
    codes: Ints,
) -> None:
    """Insertion sort of each record's new objects into those between its start and end."""
    for record in range(len(ends)):
        for new in range(new_offsets[record], new_offsets[record + 1]):
            code = new_codes[new]
            pt2 = new_momenta[new, 0] ** 2 + new_momenta[new, 1] ** 2
            place = ends[record]
            while place > starts[record] and codes[place - 1] >= code:
                earlier_pt2 = momenta[place - 1, 0] ** 2 + momenta[place - 1, 1] ** 2
                if codes[place - 1] == code and earlier_pt2 >= pt2:
                    break
                codes[place] = codes[place - 1]
                for component in range(4):
                    momenta[place, component] = momenta[place - 1, component]
                place -= 1
            codes[place] = code
            for component in range(4):
                momenta[place, component] = new_momenta[new, component]
            ends[record] += 1
