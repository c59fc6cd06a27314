"""The features that describe an event: their names, and what may be done with each."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import pairwise

from cresval.errors import CresvalError, suggest

# Jets above this count as hard. Below it, a recoil is not resolved before the shower.
HARD_PT = 15.0
SOFT_PT = 5.0
# The lower ends of the ranges in which single particles are counted.
ETA_ZONES, PT_STEPS = (0, 1.2, 2.4, 3.6, 5), (0.25, 0.7, 1.5, 4)
JET_COUNT_CUTS = (15, 30, 60)
JETS_WITH_PT, JETS_WITH_RAPIDITY = 7, 4
SOFT, USER = "soft", "user"
ORDINALS = ("hardest", "second", "third", "fourth", "fifth", "sixth", "seventh")
RESOLVED_ANGLE = math.pi - 0.3


@dataclass(frozen=True)
class Feature:
    name: str
    words: str
    group: str = USER
    unit: str = ""
    is_safe: bool = True  # whether a soft or collinear parton leaves it as it is
    # Before the shower, values beyond these only tell whether there is an unresolved parton.
    safe_range: tuple[float, float] = (-math.inf, math.inf)
    has_tail: bool = False  # whether its largest values are the rare events that searches want

    def is_meant_by(self, patterns: Iterable[str]) -> bool:
        """A pattern is a group, a feature's name, or such a name with wildcards."""
        return any(pattern == self.group or fnmatchcase(self.name, pattern) for pattern in patterns)


def _pt(name: str, words: str, *, recoils: bool = False) -> Feature:
    safe_range = HARD_PT if recoils else -math.inf, math.inf
    return Feature(f"{name}_pt", f"pT of {words}", "", "GeV", safe_range=safe_range, has_tail=True)


def _rapidity(name: str, words: str) -> Feature:
    return Feature(f"{name}_y", f"the rapidity of {words}")


def _mass(name: str, words: str, *, has_tail: bool = True) -> Feature:
    return Feature(f"{name}_mass", f"the mass of {words}", unit="GeV", has_tail=has_tail)


def _count(name: str, words: str) -> Feature:
    return Feature(f"n_{name}", f"the number of {words}")


def _gaps(name: str, words: str) -> Iterator[Feature]:
    yield Feature(f"{name}_dphi", f"Δφ of {words}", safe_range=(-math.inf, RESOLVED_ANGLE))
    yield Feature(f"{name}_dy", f"abs(Δy) of {words}")


def _in_decay(name: str, words: str) -> Iterator[Feature]:
    """A decay tells nothing of the sign, but its products can pass for radiation that does."""
    yield Feature(f"{name}_energy_in_top", f"the energy of {words} in its top's frame", unit="GeV")
    yield Feature(f"{name}_top_dy", f"abs(Δy) of {words} and its top quark")


def _of_recoil(name: str, words: str, unit: str) -> Feature:
    """The jet that best balances the hard system, however soft, is the likeliest NLO emission."""
    return Feature(f"recoil_{name}", words, unit=unit, is_safe=False)


def _two_hardest(name: str, noun: str, *, recoils: bool = False) -> Iterator[Feature]:
    yield _count(f"{name}s", f"{noun}s")
    for rank in (1, 2):
        yield _pt(f"{name}{rank}", f"the {ORDINALS[rank - 1]} {noun}", recoils=recoils)
        yield _rapidity(f"{name}{rank}", f"the {ORDINALS[rank - 1]} {noun}")


def _leptons() -> Iterator[Feature]:
    yield from _two_hardest("lepton", "lepton")
    yield Feature("lepton1_id", "the PDG id of the hardest lepton")


def _jets() -> Iterator[Feature]:
    for cut in JET_COUNT_CUTS:
        yield _count(f"jets{cut}", f"jets above {cut} GeV")
    yield Feature("jets_ht", f"H_T of the jets above {HARD_PT:g} GeV", unit="GeV", has_tail=True)
    for rank, ordinal in enumerate(ORDINALS[:JETS_WITH_PT], 1):
        yield _pt(f"jet{rank}", f"the {ordinal} jet")
        if rank <= JETS_WITH_RAPIDITY:
            yield _rapidity(f"jet{rank}", f"the {ordinal} jet")
    for rank, ordinal in enumerate(ORDINALS[:2], 1):
        yield _pt(f"wide_jet{rank}", f"the {ordinal} jet of radius 1")
    yield _mass("dijet", "the two hardest jets")
    yield from _gaps("dijet", "the two hardest jets")


def _flavours() -> Iterator[Feature]:
    yield from _two_hardest("b_jet", "b jet")
    for rank, ordinal in enumerate(ORDINALS[:2], 1):
        yield from _in_decay(f"b_jet{rank}", f"the {ordinal} b jet")
    yield _count("c_jets", "c jets")
    yield _pt("light_jet1", "the hardest jet without b")


def _decays() -> Iterator[Feature]:
    for name, noun in (("top", "top quark"), ("boson", "heavy boson")):
        yield from _two_hardest(name, noun, recoils=True)
        yield _mass(f"{name}1", f"the hardest {noun}", has_tail=False)
    for rank, ordinal in enumerate(ORDINALS[:2], 1):
        yield from _in_decay(f"boson{rank}", f"the {ordinal} heavy boson")
    yield _of_recoil("top1_dphi", "Δφ of the recoiling jet and the harder top quark", "")
    yield _of_recoil("top2_mass", "the mass of the recoiling jet and the softer top quark", "GeV")


def _systems() -> Iterator[Feature]:
    systems = {
        "tops": "the top pair",
        "bosons": "the heavy bosons together",
        "colourless": "the leptons, neutrinos and photons together",
        "taus": "the τ leptons together",
        "strong": "the b quarks, or else the two hardest jets, where nothing else is hard",
    }
    for name, words in systems.items():
        yield from (_pt(name, words, recoils=True), _rapidity(name, words), _mass(name, words))
    yield from _gaps("tops", "the two top quarks")
    yield from _gaps("leptons", "the two hardest leptons")
    yield _mass("leptons", "the two hardest leptons")
    yield Feature("lepton_mt", "mT of the hardest lepton and the missing pT", unit="GeV")
    yield from _gaps("core_jet", "the hard system and the hardest jet")
    yield _pt("core_jet", "the hard system with the hardest jet", recoils=True)
    yield _of_recoil("core_pt", "pT of the hard system with its recoiling jet", "GeV")
    yield from (_rapidity("hard", "all hard objects together"), _mass("hard", "all hard objects"))


def _span(low: float, high: float) -> str:
    return f"above {low:g}" if high == math.inf else f"from {low:g} to {high:g}"


def _soft() -> Iterator[Feature]:
    soft_jets = f"soft jets ({SOFT_PT:g} to {HARD_PT:g} GeV)"
    yield _count("soft_jets", soft_jets)
    yield Feature("soft_ht", f"H_T of the {soft_jets}", unit="GeV")
    yield Feature("soft_jet1_pt", "pT of the hardest soft jet", unit="GeV")
    yield _rapidity("soft_jet1", "the hardest soft jet")
    yield Feature("soft_central_ht", f"H_T of the central {soft_jets}", unit="GeV")
    yield Feature("soft_recoil", "the soft recoil against all hard objects", unit="GeV")
    yield _count("particles", "particles (soft activity)")
    yield Feature("unclustered_ht", "the soft pT outside all jets", unit="GeV")
    for rank in (1, 2):
        jet = f"the {ORDINALS[rank - 1]} jet (soft activity)"
        yield _mass(f"jet{rank}", jet, has_tail=False)
        yield _count(f"in_jet{rank}", f"particles in {jet}")
    for low, high in pairwise([*ETA_ZONES, math.inf]):
        zone = f"particles at abs(η) {_span(low, high)} (soft activity)"
        yield _count(f"particles_eta{low:g}", zone)
        yield Feature(f"flow_eta{low:g}", f"the pT flow of {zone}", unit="GeV")
    for low, high in pairwise([*PT_STEPS, math.inf]):
        yield _count(f"particles_pt{low:g}", f"particles {_span(low, high)} GeV (soft activity)")
    yield Feature("flow_near_system", "the soft pT near the hard system's rapidity", unit="GeV")
    yield Feature("flow_along_system", "the soft pT along that of the hard system", unit="GeV")


_GROUPS = {
    "leptons": _leptons(),
    "photons": _two_hardest("photon", "photon"),
    "missing": [Feature("missing_pt", "the missing pT", unit="GeV", has_tail=True)],
    "jets": _jets(),
    "flavours": _flavours(),
    "decays": _decays(),
    "systems": _systems(),
    SOFT: _soft(),
}
# A soft gluon that splits into b quarks changes a jet's flavour.
_UNSAFE_GROUPS = ("flavours", SOFT)

BUILT_IN = {
    feature.name: replace(
        feature, group=group, is_safe=feature.is_safe and group not in _UNSAFE_GROUPS
    )
    for group, features in _GROUPS.items()
    for feature in features
}
GROUPS = (*_GROUPS, USER)


def features_named(names: Iterable[str]) -> tuple[Feature, ...]:
    """In a fixed order, the user's last."""
    names = set(names)
    built_in = [feature for name, feature in BUILT_IN.items() if name in names]
    return *built_in, *(Feature(name, name) for name in sorted(names - BUILT_IN.keys()))


def check_patterns(patterns: Sequence[str], present: Sequence[Feature]) -> None:
    """A misspelt name must not pass for one that was left out."""
    known = {feature.name: feature for feature in present} | BUILT_IN
    for pattern in patterns:
        if pattern not in GROUPS and not any(one.is_meant_by([pattern]) for one in known.values()):
            hint = suggest(pattern, [*GROUPS, *known])
            raise CresvalError(f"there is no feature or group '{pattern}' to ignore. {hint}")
