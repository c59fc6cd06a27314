"""Knowing a record again by its momenta or by its event number."""

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.jit import kernel

MOMENTA, EVENT_NUMBER = KINDS = "momenta", "event-number"
_MULTIPLIER = 0x2545F4914F6CDD1D


def fingerprints(particles: Particles) -> Ints:
    """A row for each of the `KINDS`, with 0 where a record has nothing to be known by."""
    numbers = particles.event_numbers
    by_number = np.zeros(len(particles), np.int64) if numbers is None else 2 * numbers + 1
    return np.array([_of_momenta(particles), by_number])


def _of_momenta(particles: Particles) -> Ints:
    """A number per record that survives another format, order of particles or precision."""
    sums = np.zeros((len(particles), 6))
    _sums(particles.offsets, particles.momenta, sums)
    # Rounded to 13 bits, which seven printed digits change in one record of some hundreds.
    prints = np.diff(particles.offsets).astype(np.int64)
    for column in (sums.view(np.int64) >> 39).T:
        prints = (prints ^ column ^ (prints >> 29)) * _MULTIPLIER
    return prints


@kernel
def _sums(offsets: Ints, momenta: Floats, sums: Floats) -> None:
    for record in range(len(sums)):
        for i in range(offsets[record], offsets[record + 1]):
            x, y, z = momenta[i, 0], momenta[i, 1], momenta[i, 2]
            terms = (
                abs(x),
                abs(y),
                max(z, 0.0),
                max(-z, 0.0),
                (x + 0.7 * y) ** 2,
                abs(y * (x + 0.3 * z)),
            )
            for k in range(6):
                sums[record, k] += terms[k]
