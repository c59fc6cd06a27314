"""Resonances: the two or three objects whose mass is nearest a peak."""

import itertools
import math

import numpy as np

from cresval.numerics.arrays import Floats, Ints, offsets_of
from cresval.numerics.jit import inline, kernel
from cresval.objects.collection import Collection
from cresval.objects.definitions import Objects, Resonance

_NO_PRODUCT = 0  # in place of the third type code of a decay in two


def find_resonances(objects: Collection, definition: Objects) -> list[Collection]:
    """In the order of their definitions; each may be a product of later ones."""
    records = len(objects.offsets) - 1
    # For each candidate, the original objects that it is made of, padded with −1.
    members: Ints = np.arange(len(objects.codes))[:, None]
    members_by_name: dict[str, Ints] = {}  # the same for each record's resonance
    found = []
    for name, settings in definition.resonances.items():
        barred = np.hstack(
            [np.full((records, 1), -1), *(members_by_name[other] for other in settings.without)]
        )
        channels = _channels(settings, definition)
        products = best_combinations(objects, channels, settings, members, barred)
        has_one = products[:, 0] >= 0
        # The index −1 picks the zero momentum at the end.
        first, second, third = np.vstack([objects.momenta, np.zeros(4)])[products[has_one].T]
        momenta = first + second + third
        resonances = Collection.of_type(definition.codes[name], offsets_of(has_one), momenta)
        found.append(resonances)
        if len(found) < len(definition.resonances):
            members_by_name[name] = _members_of(products, members)
            objects, members = _joined(objects, members, resonances, members_by_name[name][has_one])
    return found


def _channels(settings: Resonance, definition: Objects) -> Ints:
    """(channels, 3): the type codes of the products, with each family spelled out."""
    return np.array(
        [
            (*codes, _NO_PRODUCT)[:3]
            for decay in settings.decays
            for codes in itertools.product(*map(definition.codes_of, decay))
        ]
    )


def _members_of(products: Ints, members: Ints) -> Ints:
    """Those of each record's products together, in at least as many columns as `members` has."""
    width = members.shape[1]
    padded = np.vstack([members, np.full(width, -1)])
    together: Ints = np.sort(padded[products].reshape(len(products), -1))  # the padding first
    most = int(np.count_nonzero(together >= 0, axis=1).max(initial=0))
    return together[:, -max(most, width) :]


def _joined(
    objects: Collection, members: Ints, resonances: Collection, resonance_members: Ints
) -> tuple[Collection, Ints]:
    """The candidates and their members, with each resonance added at the end of its record."""
    more_columns = resonance_members.shape[1] - members.shape[1]
    members = np.pad(members, [(0, 0), (0, more_columns)], constant_values=-1)
    order = np.argsort(np.append(objects.records, resonances.records), kind="stable")
    joined = Collection(
        objects.offsets + resonances.offsets,
        np.vstack([objects.momenta, resonances.momenta])[order],
        np.append(objects.codes, resonances.codes)[order],
    )
    return joined, np.vstack([members, resonance_members])[order]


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
    for member in a:
        for other in b:
            shared |= member >= 0 and member == other
    return shared


@inline
def _mass(momenta: Floats, i: int, j: int, k: int) -> float:
    """Of the objects `i` and `j`, and of `k` unless that is −1."""
    mass2 = _summed(momenta, i, j, k, 3) ** 2
    for axis in range(3):
        mass2 -= _summed(momenta, i, j, k, axis) ** 2
    return math.sqrt(max(mass2, 0.0))


@inline
def _summed(momenta: Floats, i: int, j: int, k: int, component: int) -> float:
    third = momenta[k, component] if k >= 0 else 0.0
    return float(momenta[i, component] + momenta[j, component] + third)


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
        nearest, start, stop = math.inf, offsets[record], offsets[record + 1]
        for channel in range(len(channels)):
            first_code, second_code = channels[channel, 0], channels[channel, 1]
            third_code = channels[channel, 2]
            has_third = third_code != _NO_PRODUCT
            for i in range(start, stop):
                if codes[i] != first_code or _overlap(members[i], barred[record]):
                    continue
                for j in range(start, stop):
                    if codes[j] != second_code or _overlap(members[j], barred[record]):
                        continue
                    if _overlap(members[i], members[j]):
                        continue
                    for k in range(start, stop) if has_third else range(-1, 0):
                        if has_third and (
                            codes[k] != third_code
                            or _overlap(members[k], barred[record])
                            or _overlap(members[k], members[i])
                            or _overlap(members[k], members[j])
                        ):
                            continue
                        mass = _mass(momenta, i, j, k)
                        if low <= mass <= high and abs(mass - peak) < nearest:
                            nearest = abs(mass - peak)
                            products[record, 0], products[record, 1], products[record, 2] = i, j, k
