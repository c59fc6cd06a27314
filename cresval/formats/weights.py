"""What a file's weight columns mean."""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from cresval.errors import CresvalError, suggest
from cresval.formats.scales import Band, is_central, scale_band

NOMINAL, SCALE, VARIATION, BOOKKEEPING, UNKNOWN = (
    "nominal",
    "scale variation",
    "variation",
    "bookkeeping",
    "unknown",
)
CHECK = "check"
# A record's original weight over its chance to stay. By the convention of arXiv:2203.08230, the
# prefix marks a weight that is neither the nominal one nor part of any uncertainty.
CHECK_WEIGHT = "EXTRA__CRESVAL_CHECK"
_NOMINAL_NAMES = ("", "weight", "0", "default", "nominal")
_TRIALS = ("ntrials", "extra__ntrials", "irreg__ntrials", "trials", "ncount")
_BOOKKEEPING = re.compile(
    r"(extra|irreg)__|sqme_"
    r"|(n?trials|ncount|meweight|weightnormali[sz]ation|reweight_type|userhook|ecom)$",
    re.I,
)
_NORMALISATION = re.compile(r"((extra|irreg)__)?weightnormali[sz]ation", re.I)
# Sherpa 2 by default names none of: the weight, MEWeight, WeightNormalisation and the trials.
_SHERPAS_TRIALS = 3
_MOST_VARIED = 5  # as a factor on the nominal weight
# Herwig passes on notes about an LHE event as the names of weights with these values.
_HERWIG_MARKERS = (-111, -222, -333, -999)
_HERWIG_MULTIPLICITIES = re.compile(r"np[ _]+-?\d+[ _]+-?\d+")
# MadGraph with Pythia adds the merging scale to every name; other programs say it in words.
_NOMINAL_WITH_MORE = re.compile(
    r"(aux_)?(weight_merging=|(baseline|central|cv|nominal|default)(?![a-z\d]))", re.I
)


def _numbered_if_repeated(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return distinct


def _find_markers(names: Sequence[str], values: Sequence[float]) -> dict[str, str]:
    """Herwig's notes, each with a key that is the same in every event."""
    markers = {name: -999.0 for name in names if _HERWIG_MULTIPLICITIES.fullmatch(name)}
    if "ecom" in names:
        for name, value in zip(names, values, strict=False):
            if value in _HERWIG_MARKERS and name.lower() not in _NOMINAL_NAMES:
                markers[name] = value
        # A real weight may have such a value by chance, but then the nominal one is of its size.
        sizes = [abs(v) for n, v in zip(names, values, strict=False) if n.lower() in _NOMINAL_NAMES]
        if sizes and -sizes[0] in _HERWIG_MARKERS:
            markers = {n: v for n, v in markers.items() if v != -sizes[0] or n.startswith("np")}
    keys = _numbered_if_repeated(f"Herwig's marker {value:g}" for value in markers.values())
    return dict(zip(markers, keys, strict=True))


def _is_check(name: str) -> bool:
    """Pythia puts a prefix on the names that it takes from an LHE file."""
    return name.endswith(CHECK_WEIGHT)


def _are_numbered(names: Sequence[str]) -> bool:
    others = {name for name in names if not _is_check(name)}
    return others == set(map(str, range(len(others))))


def _are_sherpas(names: Sequence[str], values: Sequence[float]) -> bool:
    """Whether unnamed weights have a count in the place of the trials, and are no variations."""
    if len(values) <= _SHERPAS_TRIALS or not _are_numbered(names) or "3" not in names[3:4]:
        return False
    nominal, *others = (abs(value) for value in values[: _SHERPAS_TRIALS + 1])
    may_vary = all(nominal / _MOST_VARIED <= value <= nominal * _MOST_VARIED for value in others)
    trials = float(values[_SHERPAS_TRIALS])
    return trials >= 1 and trials.is_integer() and not may_vary


def find_nominal(names: Sequence[str], markers: Container[str] = ()) -> tuple[int, str]:
    """The nominal weight's column and, if that is a guess, its grounds."""
    usable = [
        column
        for column, name in enumerate(names)
        if not _BOOKKEEPING.match(name) and name not in markers and not _is_check(name)
    ] or [0]
    rules: list[tuple[Callable[[str], object], str]] = [
        (lambda name: name.lower() in _NOMINAL_NAMES, ""),
        (_NOMINAL_WITH_MORE.match, "its name suggests that"),
        (is_central, "it is the first with scale factors of 1"),
        (lambda _: True, "it comes first"),
    ]
    for rule, grounds in rules if names else ():
        if found := [column for column in usable if rule(names[column])]:
            return found[0], grounds if len(usable) > 1 else ""
    return 0, ""


@dataclass(frozen=True)
class WeightNames:
    """The names of the weights, in the order of the file. Unnamed ones are numbered."""

    names: tuple[str, ...]
    nominal: int = 0
    guess: str = ""  # why that one is taken as nominal, if the file does not say so
    descriptions: Mapping[str, str] = field(default_factory=dict)  # from the header
    markers: Mapping[str, str] = field(default_factory=dict)  # see `_find_markers`
    guesses_trials: bool = False  # whether they are taken to be Sherpa's unnamed ones

    @classmethod
    def of(
        cls,
        written: Sequence[str],
        nominal: int | None = None,
        descriptions: Mapping[str, str] | None = None,
        values: Sequence[float] = (),
    ) -> "WeightNames":
        """Tell repeated names apart and, unless it is given, find the nominal weight.

        `values` are the weights of one record.
        """
        names = _numbered_if_repeated(map(str.strip, written))
        markers = _find_markers(names, values)
        nominal, guess = find_nominal(names, markers) if nominal is None else (nominal, "")
        described = dict(descriptions or {})
        return cls(tuple(names), nominal, guess, described, markers, _are_sherpas(names, values))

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
            ""
            if column == self.nominal and name.lower() in _NOMINAL_NAMES
            else self.markers.get(name, name)
            for column, name in enumerate(self.names)
        )

    @property
    def nominal_name(self) -> str:
        return self.names[self.nominal] if self.names else ""

    @property
    def nominal_key(self) -> str:
        return self.keys[self.nominal] if self.names else ""

    @cached_property
    def roles(self) -> dict[str, str]:
        return self._roles_but_for_the_band | dict.fromkeys(self._band.names, SCALE)

    @cached_property
    def _roles_but_for_the_band(self) -> dict[str, str]:
        are_numbered = _are_numbered(self.names)
        roles = {}
        for column, name in enumerate(self.names):
            if column == self.nominal:
                roles[name] = NOMINAL
            elif _is_check(name):
                roles[name] = CHECK
            elif self.guesses_trials and column <= _SHERPAS_TRIALS:
                roles[name] = BOOKKEEPING
            elif are_numbered:
                roles[name] = UNKNOWN
            elif _BOOKKEEPING.match(name) or name in self.markers:
                roles[name] = BOOKKEEPING
            else:
                roles[name] = VARIATION
        return roles

    @cached_property
    def _band(self) -> Band:
        names = (name for name, role in self._roles_but_for_the_band.items() if role == VARIATION)
        return scale_band({name: self.descriptions.get(name, "") for name in names})

    @property
    def remarks(self) -> list[str]:
        """What was guessed, in words that follow the name of the file."""
        remarks = []
        if self.guess:
            remarks.append(
                f"does not say which weight is nominal. '{self.nominal_name}' is taken, as "
                f"{self.guess}; --nominal NAME (in a study, `nominal:`) chooses"
            )
        if self.guesses_trials:
            remarks.append(
                f"has unnamed weights that look like Sherpa's. Number {_SHERPAS_TRIALS} is taken "
                "for the trials, which go to the next event where one is left out"
            )
        if self._band.guess:
            remarks.append(self._band.guess)
        return remarks

    def having(self, *roles: str) -> tuple[str, ...]:
        return tuple(name for name, role in self.roles.items() if role in roles)

    @property
    def variations(self) -> tuple[str, ...]:
        return self.having(SCALE, VARIATION)

    @cached_property
    def trials(self) -> int | None:
        """The column of Sherpa's number of trials."""
        if self.guesses_trials:
            return _SHERPAS_TRIALS
        return next((i for i, name in enumerate(self.names) if name.lower() in _TRIALS), None)

    @cached_property
    def normalisation(self) -> int | None:
        """The column of the size that Sherpa gives to an unweighted event."""
        return next(
            (i for i, name in enumerate(self.names) if _NORMALISATION.fullmatch(name)), None
        )

    @cached_property
    def check(self) -> int | None:
        """The column of the `CHECK_WEIGHT`."""
        return next((i for i, name in enumerate(self.names) if _is_check(name)), None)

    def columns(self, keys: Sequence[str]) -> list[int]:
        position = {name: column for column, name in enumerate(self.names)}
        position |= {key: column for column, key in enumerate(self.keys)}
        return [position[key] for key in keys]

    def spare_beside(self, other: "WeightNames") -> set[str]:
        """Bookkeeping that only one of two files has, and that a sample of both can do without."""
        unread = {
            name
            for one in (self, other)
            for column, name in enumerate(one.names)
            if one.roles[name] == BOOKKEEPING and column not in (one.trials, one.normalisation)
        }
        return unread & (set(self.keys) ^ set(other.keys))

    def difference(self, other: "WeightNames", but_for: Iterable[str] = ()) -> str:
        """Words for how the two sets of names differ; empty if only their order does."""
        if (set(self.keys) ^ set(other.keys)).issubset(but_for):
            return ""
        ours, theirs = ({w.markers.get(name, name) for name in w.names} for w in (self, other))
        odd = sorted((ours ^ theirs).difference(but_for))
        listed = ", ".join(repr(name) for name in odd[:4]) + (", ..." if len(odd) > 4 else "")
        return f"only one of them has {listed}"
