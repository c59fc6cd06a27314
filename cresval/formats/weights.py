"""What a file's weight columns mean."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

_NOMINAL = ("", "weight", "0", "default", "nominal")
_BOOKKEEPING = ("ntrials", "meweight", "weightnormalisation")
_BOOKKEEPING_PREFIXES = ("EXTRA__", "IRREG__", "AUX")
_SCALE_FACTOR = re.compile(
    r"(?:mu_?[rf](?:fac)?|renscfact|facscfact)\s*[=:]?\s*(\d*\.?\d+)(?:[ed]([-+]?\d+))?", re.I
)


def varies_scales(text: str) -> bool:
    """Whether a weight's name or description has a μR or μF factor other than 1."""
    factors = _SCALE_FACTOR.findall(text)
    return any(float(f"{digits}e{exponent or 0}") != 1 for digits, exponent in factors)


@dataclass(frozen=True)
class WeightNames:
    """The names of the weights, in the order of the file. Unnamed ones are numbered."""

    names: tuple[str, ...]
    nominal: int = 0

    @classmethod
    def of(cls, written: Sequence[str], nominal: int | None = None) -> "WeightNames":
        """Tell repeated names apart and, unless it is given, find the nominal weight."""
        seen: Counter[str] = Counter()
        names = []
        for name in map(str.strip, written):
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
        if nominal is None:
            folded = [name.lower() for name in names]
            nominal = next((folded.index(name) for name in _NOMINAL if name in folded), 0)
        return cls(tuple(names), nominal)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The names by which files are matched: all spellings of the nominal weight are one."""
        return tuple(
            "" if column == self.nominal and name.lower() in _NOMINAL else name
            for column, name in enumerate(self.names)
        )

    @cached_property
    def unnamed_extras(self) -> tuple[str, ...]:
        numbered = set(self.names) == set(map(str, range(len(self.names))))
        return tuple(name for name in self.names if name != "0") if numbered else ()

    @cached_property
    def averageable(self) -> tuple[str, ...]:
        """All but the nominal weight and the generator's bookkeeping."""
        return tuple(
            name
            for column, name in enumerate(self.names)
            if column != self.nominal
            and not name.startswith(_BOOKKEEPING_PREFIXES)
            and name.lower() not in _BOOKKEEPING
        )

    @property
    def variations(self) -> tuple[str, ...]:
        return () if self.unnamed_extras else self.averageable

    @cached_property
    def trials(self) -> int | None:
        """The column of Sherpa's number of trials."""
        columns = (i for i, name in enumerate(self.names) if name in ("NTrials", "EXTRA__NTrials"))
        return next(columns, None)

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
