"""Sequential recombination in N² time at worst: anti-kt, Cambridge/Aachen and kt, in the E-scheme.

The pair with the smallest distance is always a particle and its geometrically nearest
neighbour (Cacciari and Salam, hep-ph/0512210), so only those neighbours are tracked. The
particles are linked in order of rapidity, which confines each search to a narrow strip.
"""

import math
from dataclasses import dataclass

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints, offsets_of
from cresval.numerics.jit import inline, kernel
from cresval.objects import tournament
from cresval.objects.collection import Collection, pass_cuts
from cresval.objects.definitions import JET, Clustering
from cresval.objects.kinematics import rapidity, separation2

_POWERS = {"anti-kt": -1, "cambridge-aachen": 0, "kt": 1}

_FEW = 4
_NO_OWNERS = np.empty(0, np.int64)

# Columns of the work array, after the four-momentum.
_Y, _PHI, _SCALE, _NEAREST_DR2 = range(4, 8)
# Columns of the links.
_BELOW, _ABOVE, _NEAREST = range(3)


@dataclass(frozen=True)
class _Clustered:
    chosen: Bools
    min_pt: float
    jets: Collection


def cluster(particles: Particles, chosen: Bools, settings: Clustering, code: int) -> Collection:
    """The jets of the `chosen` particles that pass the cuts, in no particular order."""
    earlier = particles.clusterings.get((settings.algorithm, settings.radius))
    if earlier and earlier.min_pt <= settings.min_pt:
        jets = _reusing(earlier, particles, chosen, settings)
    else:
        jets = _jets(particles, chosen, settings, _NO_OWNERS)
    jets = jets.select(_within_acceptance(jets, settings))
    return Collection.of_type(code, jets.offsets, jets.momenta)


def cluster_with_owners(
    particles: Particles, chosen: Bools, settings: Clustering, code: int
) -> tuple[Collection, Ints]:
    """Also gives the jet of each particle, or −1."""
    owners = np.full(len(chosen), -1)
    jets = _jets(particles, chosen, settings, owners)
    key = settings.algorithm, settings.radius
    particles.clusterings.setdefault(key, _Clustered(chosen.copy(), settings.min_pt, jets))
    passed = _within_acceptance(jets, settings)
    jets, numbers = jets.select(passed), np.where(passed, np.cumsum(passed) - 1, -1)
    return Collection.of_type(code, jets.offsets, jets.momenta), np.append(numbers, -1)[owners]


def _within_acceptance(jets: Collection, settings: Clustering) -> Bools:
    if settings.max_eta is None and settings.max_rapidity is None:
        return np.ones(len(jets.codes), bool)
    return pass_cuts(jets.momenta, 0, settings.max_eta, settings.max_rapidity)


def _reusing(
    earlier: _Clustered, particles: Particles, chosen: Bools, settings: Clustering
) -> Collection:
    """What `_jets` would give. Only records with other chosen particles are clustered again."""
    differences = offsets_of(chosen != earlier.chosen)[particles.offsets]
    differs = np.diff(differences) > 0
    again = chosen & np.repeat(differs, np.diff(particles.offsets))
    new, old = _jets(particles, again, settings, _NO_OWNERS), earlier.jets
    is_hard = old.momenta[:, 0] ** 2 + old.momenta[:, 1] ** 2 > float(settings.min_pt) ** 2
    old = old.select(is_hard & ~differs[old.records])
    order = np.argsort(np.concatenate([old.records, new.records]), kind="stable")
    momenta = np.concatenate([old.momenta, new.momenta])[order]
    return Collection.of_type(JET, old.offsets + new.offsets, momenta)


def _jets(particles: Particles, chosen: Bools, settings: Clustering, owners: Ints) -> Collection:
    """Those above the least pT, at any rapidity."""
    # Two more rows end the list, at infinite rapidities.
    rows = int(np.diff(particles.offsets).max(initial=0)) + 2
    offsets = np.zeros(len(particles.offsets), np.int64)
    jets = np.empty((np.count_nonzero(chosen), 4))
    _cluster(
        particles.offsets,
        particles.momenta,
        chosen,
        _POWERS[settings.algorithm],
        float(settings.radius),
        float(settings.min_pt) ** 2,
        np.empty((rows, 8)),
        np.empty((rows, 3), np.uint32),
        np.empty(4 * rows),
        np.empty(rows, np.int64),
        owners,
        offsets,
        jets,
    )
    return Collection.of_type(JET, offsets, jets[: offsets[-1]])


@kernel
def _cluster(
    offsets: Ints,
    momenta: Floats,
    chosen: Bools,
    power: int,
    radius: float,
    min_pt2: float,
    work: Floats,
    links: Ints,
    keys: Floats,
    fates: Ints,
    owners: Ints,
    jet_offsets: Ints,
    jets: Floats,
) -> None:
    """A row's fate is the row that it merged into, −1 if it is dropped, or −2 − its jet."""
    found = 0
    cosine = math.cos(min(radius, math.pi)) - 1e-9
    for record in range(len(offsets) - 1):
        count = 0
        for particle in range(offsets[record], offsets[record + 1]):
            if chosen[particle]:
                for component in range(4):
                    work[count, component] = momenta[particle, component]
                count += 1
        if count <= _FEW and _all_apart_in_azimuth(work, count, cosine):
            for i in range(count):
                found = _keep_if_hard(work, i, min_pt2, fates, jets, found)
        else:
            queue = keys[: tournament.clear(keys, count)]
            _link_by_rapidity(work, links, queue, count, power)
            for i in range(count):
                _find_nearest(work, links, queue, i, radius)
            for _ in range(count):
                i = tournament.pop(queue)
                if links[i, _NEAREST] != i:
                    fates[i] = links[i, _NEAREST]
                    _merge_with_nearest(work, links, queue, i, power, radius)
                else:
                    _unlink(links, i)
                    found = _keep_if_hard(work, i, min_pt2, fates, jets, found)
        jet_offsets[record + 1], count = found, 0
        for particle in range(offsets[record], offsets[record + 1] if len(owners) else 0):
            if chosen[particle]:
                fate = fates[count]
                while fate >= 0:
                    fate = fates[fate]
                owners[particle], count = -2 - fate, count + 1


@inline
def _all_apart_in_azimuth(work: Floats, count: int, cosine: float) -> bool:
    """Most parton-level records need no clustering, which shows without any logarithm."""
    for i in range(count):
        for j in range(i):
            sizes2 = (work[i, 0] ** 2 + work[i, 1] ** 2) * (work[j, 0] ** 2 + work[j, 1] ** 2)
            if work[i, 0] * work[j, 0] + work[i, 1] * work[j, 1] >= cosine * math.sqrt(sizes2):
                return False
    return True


@inline
def _keep_if_hard(
    work: Floats, i: int, min_pt2: float, fates: Ints, jets: Floats, found: int
) -> int:
    if work[i, 0] ** 2 + work[i, 1] ** 2 <= min_pt2:
        fates[i] = -1
        return found
    fates[i] = -2 - found
    for component in range(4):
        jets[found, component] = work[i, component]
    return found + 1


@inline
def _locate(work: Floats, i: int, power: int) -> None:
    px, py = work[i, 0], work[i, 1]
    pt2 = max(px * px + py * py, 1e-300)
    work[i, _Y] = rapidity(px, py, work[i, 2], work[i, 3])
    work[i, _PHI] = math.atan2(py, px)
    work[i, _SCALE] = 1 / pt2 if power < 0 else pt2 if power > 0 else 1.0


@inline
def _unlink(links: Ints, i: int) -> None:
    below, above = links[i, _BELOW], links[i, _ABOVE]
    links[below, _ABOVE], links[above, _BELOW] = above, below


@inline
def _link_above(links: Ints, below: int, i: int) -> None:
    above = links[below, _ABOVE]
    links[i, _BELOW], links[i, _ABOVE] = below, above
    links[below, _ABOVE] = links[above, _BELOW] = i


@inline
def _link_by_rapidity(work: Floats, links: Ints, queue: Floats, count: int, power: int) -> None:
    for i in range(count):
        _locate(work, i, power)
        tournament.put(queue, i, work[i, _Y])
    work[count, _Y], work[count + 1, _Y] = -math.inf, math.inf
    links[count, _ABOVE] = count + 1
    last = count
    for _ in range(count):
        i = tournament.pop(queue)
        _link_above(links, last, i)
        last = i


@inline
def _set_nearest(work: Floats, links: Ints, queue: Floats, i: int, other: int, dr2: float) -> None:
    links[i, _NEAREST], work[i, _NEAREST_DR2] = other, dr2
    tournament.put(queue, i, work[i, _SCALE] * dr2)


@inline
def _find_nearest(work: Floats, links: Ints, queue: Floats, i: int, radius: float) -> None:
    """A particle with no other within the radius is its own nearest.

    Of equally near ones it takes the next in the list, or collinear ones would cost N³.
    """
    y, phi = work[i, _Y], work[i, _PHI]
    best, best_dr2 = i, radius**2
    for side in (_ABOVE, _BELOW):
        j = links[i, side]
        while (work[j, _Y] - y) ** 2 < best_dr2:
            dr2 = separation2(y, phi, work[j, _Y], work[j, _PHI])
            if dr2 < best_dr2:
                best, best_dr2 = int(np.int64(j)), dr2
            j = links[j, side]
    _set_nearest(work, links, queue, i, best, best_dr2)


@inline
def _merge_with_nearest(
    work: Floats, links: Ints, queue: Floats, gone: int, power: int, radius: float
) -> None:
    survivor = int(np.int64(links[gone, _NEAREST]))
    old_y = work[survivor, _Y]
    for component in range(4):
        work[survivor, component] += work[gone, component]
    _locate(work, survivor, power)
    y, phi = work[survivor, _Y], work[survivor, _PHI]
    _unlink(links, gone)
    _unlink(links, survivor)
    below = links[survivor, _BELOW]
    while work[below, _Y] > y:
        below = links[below, _BELOW]
    while work[links[below, _ABOVE], _Y] < y:
        below = links[below, _ABOVE]
    _link_above(links, int(np.int64(below)), survivor)

    low, high = min(y, old_y, work[gone, _Y]) - radius, max(y, old_y, work[gone, _Y]) + radius
    for side in (_ABOVE, _BELOW):
        j = np.uint32(survivor) if side == _ABOVE else below
        while low <= work[j, _Y] <= high:
            i = int(np.int64(j))
            if i == survivor or links[j, _NEAREST] == gone or links[j, _NEAREST] == survivor:
                _find_nearest(work, links, queue, i, radius)
            else:
                dr2 = separation2(y, phi, work[j, _Y], work[j, _PHI])
                if dr2 < work[j, _NEAREST_DR2]:
                    _set_nearest(work, links, queue, i, survivor, dr2)
            j = links[j, side]
