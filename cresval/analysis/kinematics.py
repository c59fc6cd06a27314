"""The variables over which bias is searched for: those of a study's objects, and of their pairs."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Floats
from cresval.objects.collection import Collection
from cresval.objects.definitions import Objects
from cresval.objects.kinematics import OnePerRecord, masses
from cresval.stats.window_search import ABSENT, Variable

_RANKS = ("hardest", "second", "third")
_MOST_PAIRED = 7
# No finer than analyses bin: any resampling smears what is narrower than its cells.
_MOMENTUM: dict[str, Any] = {"unit": " GeV", "first": -1, "step": 0.1, "logarithmic": True}
_RAPIDITY: dict[str, Any] = {"unit": "", "first": -12, "step": 0.2}


class _Role(NamedTuple):
    """Which object of a record is meant: rank 0 is the hardest of its family."""

    family: str
    rank: int


def _turn(a: OnePerRecord, b: OnePerRecord) -> Floats:
    turn: Floats = np.pi - np.abs(np.pi - np.abs(a.phi - b.phi))
    return turn


@dataclass(frozen=True)
class Kinematics:
    objects: Objects

    @cached_property
    def _roles(self) -> dict[str, _Role]:
        """By the words for them."""
        roles = {}
        for family in self.objects.families_and_other:
            if family in self.objects.single_families:
                noun = "missing momentum" if family == "missing" else family
                roles[f"the {noun}"] = _Role(family, 0)
                continue
            noun = "other particle" if family == "other" else family.replace("_", " ")
            for rank in range(3 if family == "jet" else 2):
                roles[f"the {_RANKS[rank]} {noun}"] = _Role(family, rank)
        return roles

    def _definitions(self) -> Iterator[tuple[Variable, tuple[str, ...], Callable[..., Floats]]]:
        """Each variable, the roles of the objects that it needs, and its function of those."""
        for name, (family, rank) in self._roles.items():
            yield Variable(f"pT of {name}", **_MOMENTUM, in_pairs=rank < 2), (name,), lambda a: a.pt
            yield Variable(f"φ of {name}", "", -3.2, 0.4), (name,), lambda a: a.phi
            if family != "missing":
                yield (
                    Variable(f"y of {name}", **_RAPIDITY, in_pairs=rank < 2),
                    (name,),
                    lambda a: a.y,
                )
            if family in self.objects.resonances:
                mass = Variable(
                    f"the mass of {name}", " GeV", 1, 0.008, logarithmic=True, in_pairs=True
                )
                yield mass, (name,), lambda a: masses(a.momenta)
        paired = sorted(self._roles, key=lambda name: self._roles[name].rank)[:_MOST_PAIRED]
        for pair in combinations([name for name in paired if self._roles[name].rank < 2], 2):
            both = " and ".join(pair)
            yield Variable(f"Δφ of {both}", "", 0, 0.4), pair, _turn
            mass = Variable(f"the mass of {both}", **_MOMENTUM)
            yield mass, pair, lambda a, b: masses(a.momenta + b.momenta)
            if all(self._roles[name].family != "missing" for name in pair):
                yield Variable(f"abs(Δy) of {both}", "", 0, 0.4), pair, lambda a, b: abs(a.y - b.y)

    @property
    def variables(self) -> list[Variable]:
        return [variable for variable, _, _ in self._definitions()]

    def codes(self, found: Collection) -> Array:
        """(variables, records)."""
        records, slots = len(found.offsets) - 1, {}
        ranks = Counter(role.family for role in self._roles.values())
        leading = {
            family: found.select(self.objects.is_of(family, found.codes)).hardest_momenta(count)
            for family, count in ranks.items()
        }
        for name, (family, rank) in self._roles.items():
            slot = OnePerRecord(leading[family][rank])
            if not np.isnan(slot.pt).all():
                slots[name] = slot
        definitions = list(self._definitions())
        codes = np.full((len(definitions), records), ABSENT, np.uint8)
        for row, (variable, names, function) in zip(codes, definitions, strict=True):
            if all(name in slots for name in names):
                row[:] = variable.codes(function(*(slots[name] for name in names)))
        return codes
