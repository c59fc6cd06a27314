"""Resonances after the shower, in records that list them only before it.

Sherpa decays top quarks and bosons first. Their products enter one vertex, the whole shower, and
nothing says which of the particles that leave it came from which. But the shower keeps each
resonance's mass, so its products are those that add up to that mass.
"""

from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.numerics.jit import inline, kernel

HARD_PROCESS = 3  # the status
_MOST_PRODUCTS = 64
_MOST_STEPS = 20_000
_SAME_MASS = 1e-8  # as a share of its square


class _Work(NamedTuple):
    """For one record at a time."""

    owners: Ints  # (particles,): the resonance that has taken a particle, or −1
    products: Ints
    candidates: Ints
    keys: Floats
    chosen: Bools
    best: Bools
    sums: Floats  # (depth, 4): of what is chosen so far
    rest: Floats  # (depth, 4): of all further candidates


def after_the_shower(
    offsets: Ints, pids: Ints, statuses: Ints, momenta: Floats, nodes: Ints, decayed: Bools
) -> Floats:
    """`momenta`, with new ones for those of the `decayed` whose products are showered together."""
    room = int(np.diff(offsets).max(initial=0)) + 1
    work = _Work(
        np.full(len(pids), -1),
        np.empty(_MOST_PRODUCTS, np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room, bool),
        np.empty(room, bool),
        np.empty((room, 4)),
        np.empty((room, 4)),
    )
    rows = np.flatnonzero(decayed)
    records = np.searchsorted(offsets, rows, "right") - 1
    # A W before the top that it came from, which then has only its b quark left to complete.
    order = np.lexsort((momenta[rows, 3], records))
    spans = np.column_stack([rows, offsets[records], offsets[records + 1]])[order]
    new = momenta.copy()
    _follow(spans, pids.astype(np.int64), statuses == HARD_PROCESS, momenta, nodes, work, new)
    return new


@kernel
def _follow(
    spans: Ints, pids: Ints, is_hard: Bools, momenta: Floats, nodes: Ints, work: _Work, new: Floats
) -> None:
    for row in range(len(spans)):
        resonance, first, last = spans[row, 0], spans[row, 1], spans[row, 2]
        shower, count = _find_products(resonance, first, last, nodes, work.products)
        if shower == 0:
            continue
        is_whole = True
        for product in work.products[1:count]:
            if nodes[product, 2] == shower and work.owners[product] < 0:
                heir = _heir(product, first, last, pids, is_hard, momenta, nodes, work.owners)
                is_whole &= heir >= 0
                if heir >= 0:
                    work.owners[heir] = work.owners[product] = resonance
        if not is_whole:
            continue
        work.sums[0, :] = 0.0
        candidates = 0
        for particle in range(first, last):
            if nodes[particle, 0] != shower or is_hard[particle]:
                continue
            is_taken = False
            for product in work.products[:count]:
                is_taken |= work.owners[particle] == product
            if is_taken:
                _add(work.sums, 0, work.sums, 0, momenta, particle)
            elif work.owners[particle] < 0 and (abs(pids[particle]) <= 5 or pids[particle] == 21):
                work.candidates[candidates] = particle
                candidates += 1
        _complete(resonance, candidates, momenta, work)
        for component in range(4):
            new[resonance, component] = work.sums[0, component]


@kernel
def _find_products(
    resonance: int, first: int, last: int, nodes: Ints, products: Ints
) -> tuple[int, int]:
    """List the resonance and its chain of decays; return the vertex where all end, and the count.

    That vertex is 0 unless there is just one, which other particles enter too.
    """
    products[0] = resonance
    shower, done, count = 0, 0, 1
    while done < count:
        end = nodes[products[done], 2]
        entering = 0
        for particle in range(first, last):
            entering += nodes[particle, 2] == end
        if end == 0 or (entering > 1 and (done == 0 or (shower != 0 and shower != end))):
            return 0, 0
        done += 1
        if entering > 1:
            shower = end
            continue
        for particle in range(first, last):
            if nodes[particle, 0] == end:
                if count == len(products):
                    return 0, 0
                products[count] = particle
                count += 1
    return shower, count


@kernel
def _heir(
    product: int,
    first: int,
    last: int,
    pids: Ints,
    is_hard: Bools,
    momenta: Floats,
    nodes: Ints,
    owners: Ints,
) -> int:
    """The free particle of the same kind that leaves the shower with the nearest momentum."""
    heir, least = -1, np.inf
    for particle in range(first, last):
        is_free = owners[particle] < 0 and not is_hard[particle]
        if is_free and pids[particle] == pids[product] and nodes[particle, 0] == nodes[product, 2]:
            gap = 0.0
            for component in range(3):
                gap += (momenta[particle, component] - momenta[product, component]) ** 2
            if gap < least:
                heir, least = particle, gap
    return heir


@inline
def _add(out: Floats, row: int, a: Floats, a_row: int, b: Floats, b_row: int) -> None:
    for component in range(4):
        out[row, component] = a[a_row, component] + b[b_row, component]


@inline
def _dot(a: Floats, i: int, b: Floats, j: int) -> float:
    return float(a[i, 3] * b[j, 3] - a[i, 0] * b[j, 0] - a[i, 1] * b[j, 1] - a[i, 2] * b[j, 2])


@kernel
def _complete(resonance: int, count: int, momenta: Floats, work: _Work) -> None:
    """Add to `work.sums[0]` the partons that bring it nearest to the resonance's mass."""
    sums, rest, rows, keys = work.sums, work.rest, work.candidates, work.keys
    wanted = _dot(momenta, resonance, momenta, resonance)
    slack, lacking = _SAME_MASS * wanted, wanted - _dot(sums, 0, sums, 0)
    # Every parton adds to the mass. Those that add most go first, which cuts the search short.
    usable = 0
    for candidate in range(count):
        particle = rows[candidate]
        key = 2 * _dot(sums, 0, momenta, particle)
        if key <= lacking + slack:
            place = usable
            while place > 0 and keys[place - 1] < key:
                rows[place], keys[place] = rows[place - 1], keys[place - 1]
                place -= 1
            rows[place], keys[place] = particle, key
            usable += 1
    rest[usable, :] = 0.0
    for place in range(usable - 1, -1, -1):
        _add(rest, place, rest, place + 1, momenta, rows[place])
    work.best[:usable] = False
    least, depth = abs(lacking), 0
    for _ in range(_MOST_STEPS):
        if least <= slack:
            break
        with_all = _dot(sums, depth, sums, depth) + 2 * _dot(sums, depth, rest, depth)
        if depth < usable and with_all + _dot(rest, depth, rest, depth) > wanted - least:
            _add(sums, depth + 1, sums, depth, momenta, rows[depth])
            lacking = wanted - _dot(sums, depth + 1, sums, depth + 1)
            work.chosen[depth] = lacking >= -slack
            if work.chosen[depth] and abs(lacking) < least:
                least = abs(lacking)
                for place in range(usable):
                    work.best[place] = place <= depth and work.chosen[place]
        else:  # Go back to the last parton that was taken, and do without it.
            depth -= 1
            while depth >= 0 and not work.chosen[depth]:
                depth -= 1
            if depth < 0:
                break
            work.chosen[depth] = False
        if not work.chosen[depth]:
            for component in range(4):
                sums[depth + 1, component] = sums[depth, component]
        depth += 1
    for place in range(usable):
        if work.best[place]:
            work.owners[rows[place]] = resonance
            _add(sums, 0, sums, 0, momenta, rows[place])
