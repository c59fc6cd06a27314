"""Resonances: the two or three objects whose mass is nearest a peak."""

import itertools
import math

import numpy as np

from cresval.arrays import Floats, Ints, offsets_of
from cresval.jit import inline, kernel
from cresval.objects.collection import Collection
from cresval.objects.definitions import Objects, Resonance

_NONE = 0


def find_resonances(objects: Collection, definition: Objects) -> list[Collection]:
    """In the order of their definitions; each may be a product of later ones."""
    # The first objects that each candidate is made of, padded with −1.
    members = np.arange(len(objects.codes))[:, None]
    found, used = [], dict[str, Ints]()
    for name, settings in definition.resonances.items():
        decays = (itertools.product(*map(definition.codes_of, own)) for own in settings.decays)
        channels = np.array([(*codes, _NONE)[:3] for own in decays for codes in own])
        barred = np.hstack(
            [np.full((len(objects.offsets) - 1, 1), -1), *(used[own] for own in settings.without)]
        )
        products = best_combinations(objects, channels, settings, members, barred)
        has_one = products[:, 0] >= 0
        padded = np.vstack([objects.momenta, np.zeros(4)])
        momenta = (
            padded[products[has_one, 0]]
            + padded[products[has_one, 1]]
            + padded[products[has_one, 2]]
        )
        found.append(Collection.of_type(definition.codes[name], offsets_of(has_one), momenta))
        if len(found) == len(definition.resonances):
            break
        own = np.sort(
            np.vstack([members, np.full(members.shape[1], -1)])[products].reshape(len(products), -1)
        )
        used[name] = own = own[
            :, -max(int((own >= 0).sum(axis=1).max(initial=0)), members.shape[1]) :
        ]
        members = np.pad(
            members, [(0, 0), (0, own.shape[1] - members.shape[1])], constant_values=-1
        )
        order = np.argsort(np.append(objects.records, found[-1].records), kind="stable")
        members = np.vstack([members, own[has_one]])[order]
        momenta, codes = (
            np.vstack([objects.momenta, momenta]),
            np.append(objects.codes, found[-1].codes),
        )
        objects = Collection(objects.offsets + found[-1].offsets, momenta[order], codes[order])
    return found


def best_combinations(
    objects: Collection,
    channels: Ints,
    settings: Resonance,
    members: Ints | None = None,
    barred: Ints | None = None,
) -> Ints:
    """(records, 3): the objects of each record's best combination, padded with −1.

    `channels` (n, 3) are type codes. No two of the objects share one of their `members`, and none
    has one of those that are `barred` in its record.
    """
    products = np.full((len(objects.offsets) - 1, 3), -1)
    members = np.arange(len(objects.codes))[:, None] if members is None else members
    barred = products[:, :1] if barred is None else barred
    low, high = map(float, settings.mass_window)
    peak = (low + high) / 2 if settings.mass is None else float(settings.mass)
    members, barred = np.ascontiguousarray(members), np.ascontiguousarray(barred)
    arrays = objects.offsets, objects.momenta, objects.codes, members, barred
    _combine(*arrays, channels, low, high, peak, products)
    return products


@inline
def _overlap(a: Ints, b: Ints) -> bool:
    shared = False
    for own in a:
        for other in b:
            shared |= own >= 0 and own == other
    return shared


@kernel
def _combine(
    offsets: Ints,
    momenta: Floats,
    codes: Ints,
    members: Ints,
    barred: Ints,
    channels: Ints,
    low: float,
    high: float,
    peak: float,
    products: Ints,
) -> None:
    for record in range(len(products)):
        nearest, first, last = math.inf, offsets[record], offsets[record + 1]
        for channel in range(len(channels)):
            has_third = channels[channel, 2] != _NONE
            for i in range(first, last):
                if codes[i] != channels[channel, 0] or _overlap(members[i], barred[record]):
                    continue
                for j in range(first, last):
                    if codes[j] != channels[channel, 1] or _overlap(members[j], barred[record]):
                        continue
                    if _overlap(members[i], members[j]):
                        continue
                    for k in range(first, last if has_third else first + 1):
                        if has_third and (
                            codes[k] != channels[channel, 2]
                            or _overlap(members[k], barred[record])
                            or _overlap(members[k], members[i])
                            or _overlap(members[k], members[j])
                        ):
                            continue
                        mass2 = (momenta[i, 3] + momenta[j, 3] + has_third * momenta[k, 3]) ** 2
                        for axis in range(3):
                            mass2 -= (
                                momenta[i, axis] + momenta[j, axis] + has_third * momenta[k, axis]
                            ) ** 2
                        mass = math.sqrt(max(mass2, 0.0))
                        if low <= mass <= high and abs(mass - peak) < nearest:
                            nearest, products[record, 0], products[record, 1] = (
                                abs(mass - peak),
                                i,
                                j,
                            )
                            products[record, 2] = k if has_third else -1
