"""The battery: hundreds of observables, made by rule from the outline of each event.

None is a feature, so neither the learner nor the calibration is given any. Unless the events are
showered, it has only those that an unresolved parton leaves as they are.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from cresval.description import outline as rows
from cresval.description.features import HARD_PT, ORDINALS, RESOLVED_ANGLE, SOFT
from cresval.description.outline import JET_NAMES, Outline
from cresval.description.stage import SHOWERED, Stage
from cresval.numerics.arrays import Array
from cresval.numerics.jit import kernel
from cresval.stats.window_search import ABSENT, Variable

_MOMENTUM: dict[str, Any] = {"unit": " GeV", "first": -1, "step": 0.02, "logarithmic": True}
_NUMBER: dict[str, Any] = {"unit": "", "first": -0.5, "step": 1}
_ANGLE: dict[str, Any] = {"unit": "", "first": 0, "step": 0.05}
_SHARE: dict[str, Any] = {"unit": "", "first": 0, "step": 0.005}
# Unless showered, a better balance only tells whether there is an unresolved parton.
_RESOLVED_BALANCE = 0.15
_SPLITTINGS = 6


class _Role(NamedTuple):
    words: str
    group: str  # of features, with which it is ignored


_ROLES = {
    "system": _Role("the hard system", "systems"),
    "recoil": _Role("the recoiling jet", "systems"),
    "top1": _Role("the harder top quark", "decays"),
    "top2": _Role("the softer top quark", "decays"),
    "boson1": _Role("the hardest heavy boson", "decays"),
    "lepton1": _Role("the hardest lepton", "leptons"),
    "lepton2": _Role("the second lepton", "leptons"),
    "photon1": _Role("the hardest photon", "photons"),
    "missing": _Role("the missing pT", "missing"),
    **{f"jet{n}": _Role(f"the {ORDINALS[n - 1]} jet", "jets") for n in (1, 2, 3, 4)},
    "forward": _Role("the most forward jet", "jets"),
    "b_jet": _Role("the hardest b jet", "flavours"),
    "soft_jet": _Role("the hardest soft jet", SOFT),
}
# Of these pairs, the description has the gaps or the mass, or nearly the same.
_DESCRIBED = {
    ("system", "jet1"): ("gap", "turn"),
    ("system", "top1"): ("gap", "mass"),
    ("system", "top2"): ("gap", "mass"),
    ("recoil", "top1"): ("turn",),
    ("recoil", "top2"): ("mass",),
    ("top1", "top2"): ("gap", "turn", "mass"),
    ("lepton1", "lepton2"): ("gap", "turn", "mass"),
    ("jet1", "jet2"): ("gap", "turn", "mass"),
}


@dataclass(frozen=True)
class _Object:
    """One for each record, and NaN where it has none. Rows may stand for several objects."""

    pt: Array
    y: Array
    phi: Array
    mass: Array

    def where(self, is_there: Array) -> "_Object":
        return _Object(*(np.where(is_there, one, np.float32(np.nan)) for one in self._all))

    def best(self, scores: Array) -> "_Object":
        """Of several, that with the highest score. NaN is no score."""
        is_scored = ~np.isnan(scores)
        place = np.where(is_scored, scores, -np.inf).argmax(axis=0), np.arange(scores.shape[1])
        return _Object(*(one[place] for one in self._all)).where(np.asarray(is_scored.any(axis=0)))

    @property
    def _all(self) -> tuple[Array, ...]:
        return self.pt, self.y, self.phi, self.mass

    @cached_property
    def transverse_mass(self) -> Array:
        return np.asarray(np.sqrt(self.pt**2 + self.mass**2))


class _Events:
    """The objects of some records, by role."""

    def __init__(self, outline: Outline, *, is_showered: bool) -> None:
        keys = "pt", "y", "phi", "mass"
        self.outline, self.is_showered = outline, is_showered
        self.jets = _Object(*(outline.of_objects(JET_NAMES, key) for key in keys))
        self.hard = self.jets.where(self.jets.pt > HARD_PT)
        found = {
            name: _Object(*(outline[f"{name}.{key}"] for key in keys))
            for name in rows.OTHER_OBJECTS
        }
        if not is_showered:
            self.jets = self.hard
            for name, one in found.items():
                # Without a resolved recoil an object has no direction.
                unless_soft = np.where(one.pt > HARD_PT, 0, np.float32(np.nan))
                pt = np.maximum(one.pt, HARD_PT)
                found[name] = _Object(pt, one.y, one.phi + unless_soft, one.mass)
        system, jets = found["system"], self.jets
        found["boson1"] = found["boson1"].where(found["boson1"].mass != system.mass)
        found["recoil"] = jets.best(-_summed_pt(system, jets))
        for rank in range(4):
            found[f"jet{rank + 1}"] = _Object(*(getattr(self.hard, key)[rank] for key in keys))
        found["forward"] = self.hard.best(np.abs(self.hard.y))
        found["b_jet"] = self.hard.best(
            np.where(outline.of_objects(JET_NAMES, "b") > 0, self.hard.pt, np.nan)
        )
        found["soft_jet"] = jets.best(np.where(jets.pt <= HARD_PT, jets.pt, np.nan))
        self.roles = found

    @cached_property
    def splittings(self) -> Array:
        """(steps, records): the kT scales at which the jets become 0, 1, 2 and so on."""
        jets = np.ascontiguousarray(np.array([self.jets.pt, self.jets.y, self.jets.phi]).T)
        scales = np.full((len(jets), _SPLITTINGS), np.nan, np.float32)
        _find_splittings(jets, scales)
        return scales.T

    def of_pair(self, kind: str, first: str, second: str) -> Array:
        a, b = self.roles[first], self.roles[second]
        # One jet can have two roles.
        unless_same = np.where((a.pt == b.pt) & (a.phi == b.phi), np.float32(np.nan), 0)
        if kind == "gap":
            found = np.abs(a.y - b.y)
        elif kind == "turn":
            found = np.pi - np.abs(np.pi - np.abs(a.phi - b.phi))
            found = found if self.is_showered else np.minimum(found, RESOLVED_ANGLE)
        elif kind == "balance":
            found = _summed_pt(a, b) / (a.pt + b.pt)
            found = found if self.is_showered else np.maximum(found, _RESOLVED_BALANCE)
        else:
            product = a.transverse_mass * b.transverse_mass * np.cosh(a.y - b.y)
            product -= a.pt * b.pt * np.cos(a.phi - b.phi)
            found = np.sqrt(np.maximum(a.mass**2 + b.mass**2 + 2 * product, 0))
        return np.asarray(found + unless_same)


def _summed_pt(a: _Object, b: _Object) -> Array:
    square = a.pt**2 + b.pt**2 + 2 * a.pt * b.pt * np.cos(a.phi - b.phi)
    return np.asarray(np.sqrt(np.maximum(square, 0)))


@kernel
def _find_splittings(jets: Array, scales: Array) -> None:
    """Exclusive kT clustering with R = 1 and the pT scheme; it uses up `jets` (records, n, 3)."""
    for record in range(len(jets)):
        left, count = jets[record], 0
        while count < len(left) and left[count, 0] > 0:
            count += 1
        while count:
            least, gone, partner = np.inf, 0, -1
            for i in range(count):
                if left[i, 0] ** 2 < least:
                    least, gone, partner = left[i, 0] ** 2, i, -1
                for j in range(i):
                    turn = abs(left[i, 2] - left[j, 2])
                    gap2 = (left[i, 1] - left[j, 1]) ** 2 + min(turn, 2 * np.pi - turn) ** 2
                    if min(left[i, 0], left[j, 0]) ** 2 * gap2 < least:
                        least, gone, partner = min(left[i, 0], left[j, 0]) ** 2 * gap2, i, j
            if partner >= 0:
                share = left[gone, 0] / (left[gone, 0] + left[partner, 0])
                turn = (left[gone, 2] - left[partner, 2] + np.pi) % (2 * np.pi) - np.pi
                left[partner, 0] += left[gone, 0]
                left[partner, 1] += share * (left[gone, 1] - left[partner, 1])
                left[partner, 2] = (left[partner, 2] + share * turn + np.pi) % (2 * np.pi) - np.pi
            count -= 1
            for key in range(3):
                left[gone, key] = left[count, key]
            if count < scales.shape[1]:
                scales[record, count] = least**0.5


class _Observable(NamedTuple):
    variable: Variable
    groups: tuple[str, ...]
    values: Callable[[_Events], Array]


def _of_pairs() -> Iterator[_Observable]:
    kinds = {
        "gap": ("abs(Δy)", _ANGLE),
        "turn": ("Δφ", _ANGLE),
        "balance": ("the pT balance", _SHARE),
        "mass": ("the mass", _MOMENTUM),
    }
    for pair in combinations(_ROLES, 2):
        first, second = (_ROLES[name] for name in pair)
        left_out = ("gap", "mass") if "missing" in pair else _DESCRIBED.get(pair, ())
        is_sliced = pair in (("system", "recoil"), ("system", "forward"), ("system", "soft_jet"))
        for kind, (what, grid) in kinds.items():
            if kind not in left_out:
                words = f"{what} of {first.words} and {second.words}"
                values = partial(_Events.of_pair, kind=kind, first=pair[0], second=pair[1])
                yield _Observable(
                    Variable(words, **grid, in_pairs=is_sliced), (first.group, second.group), values
                )


def _stored(name: str) -> Callable[[_Events], Array]:
    return lambda events: events.outline[name]


def _of_radiation() -> Iterator[_Observable]:
    def splitting(step: int) -> Callable[[_Events], Array]:
        return lambda events: events.splittings[step]

    for step in range(1, _SPLITTINGS):
        variable = Variable(
            f"the kT scale from {step} to {step + 1} jets", **_MOMENTUM, in_pairs=True
        )
        yield _Observable(variable, ("jets",), splitting(step))
    for name, ordinal in zip(JET_NAMES[: rows.JETS_WITH_SHAPES], ORDINALS, strict=False):
        for key, what in rows.SHAPES.items():
            yield _Observable(
                Variable(f"{what} of the {ordinal} jet", **_SHARE),
                (SOFT,),
                _stored(f"{name}.{key}"),
            )
    for name, words in rows.FLOWS.items():
        grid = (
            _NUMBER if name.startswith("count") else _SHARE if name == "sphericity" else _MOMENTUM
        )
        yield _Observable(Variable(words, **grid, in_pairs=True), (SOFT,), _stored(name))
    yield _Observable(
        Variable("pT of the recoiling jet", **_MOMENTUM, in_pairs=True),
        ("systems",),
        lambda events: events.roles["recoil"].pt,
    )


# The observables that have `in_pairs` are also judged in slices of each of these.
_SLICERS = (
    _Observable(
        Variable("pT of the hard system", **_MOMENTUM), ("systems",), lambda e: e.roles["system"].pt
    ),
    _Observable(
        Variable("H_T of the jets", **_MOMENTUM), ("jets",), lambda e: np.nansum(e.hard.pt, axis=0)
    ),
)


@dataclass(frozen=True)
class Battery:
    stage: Stage
    ignored: Sequence[str] = ()  # of these, only groups of features count

    def _chosen(self, among: Iterator[_Observable]) -> list[_Observable]:
        left_out = {*self.ignored, *(() if self.stage == SHOWERED else (SOFT, "flavours"))}
        return [one for one in among if left_out.isdisjoint(one.groups)]

    def _observables(self) -> list[_Observable]:
        return self._chosen(chain(_of_pairs(), _of_radiation(), _SLICERS))

    @property
    def variables(self) -> list[Variable]:
        """The slicers are last."""
        return [one.variable for one in self._observables()]

    @property
    def slicers(self) -> int:
        return len(self._chosen(iter(_SLICERS)))

    def codes(self, outline: Outline, wanted: Sequence[int] | None = None) -> Array:
        """(variables, records). Those that are not `wanted` are absent."""
        observables = self._observables()
        codes = np.full((len(observables), outline.table.shape[1]), ABSENT, np.uint8)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            events = _Events(outline, is_showered=self.stage == SHOWERED)
            for row in range(len(observables)) if wanted is None else wanted:
                codes[row] = observables[row].variable.codes(observables[row].values(events))
        return codes
