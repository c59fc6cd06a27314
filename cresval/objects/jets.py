"""Sequential recombination in N² time: anti-kt, Cambridge/Aachen and kt, in the E-scheme.

The pair with the smallest distance is always a particle and its geometrically nearest
neighbour (Cacciari and Salam, hep-ph/0512210), so only those neighbours are tracked.
"""

import math

import numpy as np

from cresval.arrays import Bools, Floats, Ints
from cresval.formats.batch import Particles
from cresval.jit import inline, kernel
from cresval.objects.collection import Collection, pass_cuts
from cresval.objects.definitions import Clustering
from cresval.objects.kinematics import rapidity, separation2

_POWERS = {"anti-kt": -1, "cambridge-aachen": 0, "kt": 1}

_FEW = 4

# Rows of the work array, after the four-momentum.
_Y, _PHI, _SCALE, _NEAREST_DR2 = range(4, 8)


def cluster(particles: Particles, chosen: Bools, settings: Clustering, code: int) -> Collection:
    """The jets of the `chosen` particles that pass the cuts, in no particular order."""
    most = int(np.diff(particles.offsets).max(initial=0))
    offsets = np.zeros(len(particles.offsets), np.int64)
    jets = np.empty((np.count_nonzero(chosen), 4))
    _cluster(
        particles.offsets,
        particles.momenta,
        chosen,
        _POWERS[settings.algorithm],
        float(settings.radius) ** 2,
        float(settings.min_pt) ** 2,
        np.empty((8, most)),
        np.empty(most, np.int64),
        offsets,
        jets,
    )
    found = Collection.of_type(code, offsets, jets[: offsets[-1]])
    if settings.max_eta is None:
        return found
    return found.select(pass_cuts(found.momenta, 0, settings.max_eta))


@inline
def _all_apart_in_azimuth(work: Floats, count: int, cosine: float) -> bool:
    """Most parton-level records need no clustering, which shows without any logarithm."""
    for i in range(count):
        for j in range(i):
            sizes2 = (work[0, i] ** 2 + work[1, i] ** 2) * (work[0, j] ** 2 + work[1, j] ** 2)
            if work[0, i] * work[0, j] + work[1, i] * work[1, j] >= cosine * math.sqrt(sizes2):
                return False
    return True


@inline
def _keep_if_hard(work: Floats, i: int, min_pt2: float, jets: Floats, found: int) -> int:
    if work[0, i] ** 2 + work[1, i] ** 2 <= min_pt2:
        return found
    for component in range(4):
        jets[found, component] = work[component, i]
    return found + 1


@inline
def _locate(work: Floats, i: int, power: int) -> None:
    px, py = work[0, i], work[1, i]
    pt2 = max(px * px + py * py, 1e-300)
    work[_Y, i] = rapidity(px, py, work[2, i], work[3, i])
    work[_PHI, i] = math.atan2(py, px)
    work[_SCALE, i] = 1 / pt2 if power < 0 else pt2 if power > 0 else 1.0


@inline
def _find_nearest(work: Floats, nearest: Ints, i: int, count: int, radius2: float) -> None:
    """Of equally near particles take the next one round, or collinear ones would cost N³."""
    y, phi = work[_Y, i], work[_PHI, i]
    best, best_dr2 = -1, radius2
    for start, stop in ((i + 1, count), (0, i)):
        for j in range(start, stop):
            if (work[_Y, np.uint64(j)] - y) ** 2 < best_dr2:
                dr2 = separation2(y, phi, work[_Y, j], work[_PHI, j])
                if dr2 < best_dr2:
                    best, best_dr2 = j, dr2
        if best_dr2 == 0:
            break
    nearest[i], work[_NEAREST_DR2, i] = best, best_dr2


@kernel
def _cluster(
    offsets: Ints,
    momenta: Floats,
    chosen: Bools,
    power: int,
    radius2: float,
    min_pt2: float,
    work: Floats,
    nearest: Ints,
    jet_offsets: Ints,
    jets: Floats,
) -> None:
    found = 0
    cosine = math.cos(min(math.sqrt(radius2), math.pi)) - 1e-9
    for record in range(len(offsets) - 1):
        count = 0
        for particle in range(offsets[record], offsets[record + 1]):
            if chosen[particle]:
                for component in range(4):
                    work[component, count] = momenta[particle, component]
                count += 1
        if count <= _FEW and _all_apart_in_azimuth(work, count, cosine):
            for i in range(count):
                found = _keep_if_hard(work, i, min_pt2, jets, found)
            count = 0
        for i in range(count):
            _locate(work, i, power)
        for i in range(count):
            _find_nearest(work, nearest, i, count, radius2)
        while count:
            gone, smallest = 0, math.inf
            for i in range(count):
                distance = work[_SCALE, np.uint64(i)] * work[_NEAREST_DR2, np.uint64(i)]
                if distance < smallest:
                    gone, smallest = i, distance
            merged = nearest[gone]
            if merged >= 0:
                gone, merged = max(gone, merged), min(gone, merged)
                for component in range(4):
                    work[component, merged] += work[component, gone]
                _locate(work, merged, power)
            else:
                found = _keep_if_hard(work, gone, min_pt2, jets, found)
            count -= 1
            for row in range(8):
                work[row, gone] = work[row, count]
            nearest[gone] = nearest[count]
            _update_nearest(work, nearest, count, gone, merged, radius2)
        jet_offsets[record + 1] = found


@inline
def _update_nearest(
    work: Floats, nearest: Ints, count: int, gone: int, merged: int, radius2: float
) -> None:
    """After the last particle has moved to the place of `gone`, and `merged` has changed."""
    for i in range(count):
        neighbour = nearest[np.uint64(i)]
        if i == merged or neighbour == gone or (neighbour == merged and merged >= 0):
            _find_nearest(work, nearest, i, count, radius2)
            continue
        if neighbour == count:
            nearest[i] = gone
        if merged >= 0 and (work[_Y, i] - work[_Y, merged]) ** 2 < work[_NEAREST_DR2, i]:
            dr2 = separation2(work[_Y, i], work[_PHI, i], work[_Y, merged], work[_PHI, merged])
            if dr2 < work[_NEAREST_DR2, i]:
                nearest[i], work[_NEAREST_DR2, i] = merged, dr2
