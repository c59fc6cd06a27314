"""Random numbers that belong to records, however a sample is cut into pieces."""

from enum import IntEnum

import numpy as np

from cresval.numerics.arrays import Floats


class Purpose(IntEnum):
    """Each has numbers of its own."""

    DRAWING = 1
    FOLDS = 2
    THINNING = 3


def uniform(seed: int, purpose: Purpose, first_record: int, records: int) -> Floats:
    """One number between 0 and 1 for each record."""
    bits = np.random.PCG64([seed, purpose]).advance(first_record)
    return np.random.Generator(bits).random(records)
