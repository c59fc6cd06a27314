"""What a file's weight columns mean."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from cresval.errors import CresvalError, suggest
from cresval.formats.scales import is_central, scale_variations

NOMINAL, SCALE, VARIATION, BOOKKEEPING, UNKNOWN = (
    "nominal",
    "scale variation",
    "variation",
    "bookkeeping",
    "unknown",
)
_NOMINAL_NAMES = ("", "weight", "0", "default", "nominal")
_TRIALS = ("ntrials", "extra__ntrials", "irreg__ntrials", "trials", "ncount")
_BOOKKEEPING = re.compile(
    r"(extra|irreg)__|sqme_|(n?trials|ncount|meweight|weightnormali[sz]ation|reweight_type|userhook)$",
    re.I,
)
# MadGraph with Pythia adds the merging scale to every name; other programs say it in words.
_NOMINAL_WITH_MORE = re.compile(
    r"(aux_)?(weight_merging=|(baseline|central|cv|nominal|default)(?![a-z\d]))", re.I
)


def find_nominal(names: Sequence[str]) -> tuple[int, str]:
    """The nominal weight's column and, if that is a guess, its grounds."""
    usable = [i for i, name in enumerate(names) if not _BOOKKEEPING.match(name)] or [0]
    rules: list[tuple[Callable[[str], object], str]] = [
        (lambda name: name.lower() in _NOMINAL_NAMES, ""),
        (_NOMINAL_WITH_MORE.match, "its name suggests that"),
        (is_central, "it is the first with scale factors of 1"),
        (lambda _: True, "it comes first"),
    ]
    for rule, grounds in rules if names else ():
        if found := [column for column in usable if rule(names[column])]:
            return found[0], grounds * (len(usable) > 1)
    return 0, ""


@dataclass(frozen=True)
class WeightNames:
    """The names of the weights, in the order of the file. Unnamed ones are numbered."""

    names: tuple[str, ...]
    nominal: int = 0
    guess: str = ""  # why that one is taken as nominal, if the file does not say so
    descriptions: Mapping[str, str] = field(default_factory=dict)  # from the header

    @classmethod
    def of(
        cls,
        written: Sequence[str],
        nominal: int | None = None,
        descriptions: Mapping[str, str] | None = None,
    ) -> "WeightNames":
        """Tell repeated names apart and, unless it is given, find the nominal weight."""
        seen: Counter[str] = Counter()
        names = []
        for name in map(str.strip, written):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        found = find_nominal(names) if nominal is None else (nominal, "")
        return cls(tuple(names), *found, dict(descriptions or {}))

    def with_nominal(self, name: str, path: Path) -> "WeightNames":
        if name.strip() not in self.names:
            raise CresvalError(
                f"{path} has no weight '{name}' to be nominal. {suggest(name, self.names)}"
            )
        return replace(self, nominal=self.names.index(name.strip()), guess="")

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The names by which files are matched: all spellings of the nominal weight are one."""
        return tuple(
            "" if column == self.nominal and name.lower() in _NOMINAL_NAMES else name
            for column, name in enumerate(self.names)
        )

    @cached_property
    def roles(self) -> dict[str, str]:
        numbered = set(self.names) == set(map(str, range(len(self.names))))
        roles = {
            name: UNKNOWN if numbered else BOOKKEEPING if _BOOKKEEPING.match(name) else VARIATION
            for name in self.names
        }
        roles |= dict.fromkeys(self.names[self.nominal :][:1], NOMINAL)
        about = {
            name: self.descriptions.get(name, "") for name in roles if roles[name] == VARIATION
        }
        return roles | dict.fromkeys(scale_variations(about), SCALE)

    def having(self, *roles: str) -> tuple[str, ...]:
        return tuple(name for name, role in self.roles.items() if role in roles)

    @property
    def variations(self) -> tuple[str, ...]:
        return self.having(SCALE, VARIATION)

    @cached_property
    def trials(self) -> int | None:
        """The column of Sherpa's number of trials."""
        return next((i for i, name in enumerate(self.names) if name.lower() in _TRIALS), None)

    def columns(self, keys: Sequence[str]) -> list[int]:
        position = {key: column for column, key in enumerate(self.keys)}
        return [position[key] for key in keys]

    def difference(self, other: "WeightNames") -> str:
        """Words for how the two sets of names differ; empty if only their order does."""
        if set(self.keys) == set(other.keys):
            return ""
        odd = sorted(set(self.names) ^ set(other.names))
        listed = ", ".join(repr(name) for name in odd[:4]) + (", ..." if len(odd) > 4 else "")
        return f"only one of them has {listed}"
