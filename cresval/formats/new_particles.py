"""Particles beyond the Standard Model, as far as their PDG ids tell."""

import numpy as np

from cresval.numerics.arrays import Bools, Ints

# Partners and excitations have the charge of the particle in their last two digits.
_CHARGED = (1, 2, 3, 4, 5, 6, 7, 8, 11, 13, 15, 17, 24, 34, 37, 42)
_HIDDEN_VALLEY = 49
# The graviton, sneutrinos, the lightest neutralino and the gravitino.
_FAMILIAR = (39, 1000012, 1000014, 1000016, 1000022, 1000039)


def may_be_new(kinds: Ints) -> Bools:
    """A quick first cut on abs(pid). Generators keep 81 to 100 for their own use."""
    found: Bools = (kinds >= 10**6) | ((kinds <= 80) & (kinds > 25)) | (kinds == 17) | (kinds == 18)
    return found


def is_new(pid: int) -> bool:
    kind = abs(pid)
    if kind < 10**6:
        return 25 < kind <= 80 or kind in (17, 18)
    # The others are hadrons and nuclei.
    return kind < 10**7 and (kind % 10**4 < 100 or kind // 10**5 == _HIDDEN_VALLEY)


def is_new_and_neutral(pid: int) -> bool:
    return is_new(pid) and abs(pid) % 10**4 not in _CHARGED


def unfamiliar_among(pids: Ints) -> set[int]:
    """The abs(pid) of those whose treatment is a guess."""
    kinds = np.abs(pids)
    found = np.unique(kinds[may_be_new(kinds)]).tolist()
    return {kind for kind in found if is_new(kind) and kind not in _FAMILIAR}


def treatment_in_words(kind: int) -> str:
    if is_new_and_neutral(kind):
        return f"{kind}, which counts as neutral and invisible"
    return f"{kind}, which counts as charged and visible"
