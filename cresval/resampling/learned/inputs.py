"""The network's inputs: the features by their rank, and each object as the hard system sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from cresval.description.description import Description
from cresval.description.features import HARD_PT
from cresval.description.outline import JET_NAMES, Outline
from cresval.description.stage import SHOWERED
from cresval.numerics.arrays import Array, Floats, offsets_of
from cresval.numerics.network import Sets, packed

# An event has a first member that stands for nothing, then its leptons, bosons and jets.
_LEPTONS, _BOSONS = ("lepton1", "lepton2"), ("boson1", "boson2")
_MEMBERS = *_LEPTONS, *_BOSONS, *JET_NAMES
_FIRST_JET = len(_MEMBERS) - len(JET_NAMES)
MOST_MEMBERS, MEMBER_INPUTS = 1 + len(_MEMBERS), 30
_KINEMATICS = "pt", "y", "phi", "mass"
# In a particle's rest frame, its light daughter has this share of its mass as energy.
_DAUGHTERS_SHARE = {"boson": 0.5, "top": 0.39}
_TO_BOSONS, _TO_TOPS = slice(14, 17), slice(21, 30)
_SCORES = np.linspace(-3, 3, 25)


@dataclass(frozen=True)
class Ranks:
    """Turns each feature into one that is normally distributed."""

    values: Sequence[Floats]  # by feature, rising
    scores: Sequence[Floats]

    @classmethod
    def of(cls, drawn: Array) -> "Ranks":
        shares, all_values, all_scores = [NormalDist().cdf(score) for score in _SCORES], [], []
        for row in drawn:
            present = row[~np.isnan(row)]
            found = np.quantile(present, shares, method="lower") if len(present) else 0 * _SCORES
            values, places = np.unique(found.astype(float), return_inverse=True)
            all_values.append(values)
            all_scores.append(np.bincount(places, _SCORES) / np.bincount(places))
        return cls(all_values, all_scores)

    def scores_of(self, features: Array) -> Array:
        """(features, records), like the `features`."""
        scores = [np.interp(*one) for one in zip(features, self.values, self.scores, strict=True)]
        return np.array(scores, np.float32)


def network_inputs(
    description: Description, ranks: Ranks, features: Array, outline: Outline
) -> Sets:
    """The network sees only what goes with a feature that the description has."""
    sees, names = set(description.names).__contains__, _MEMBERS
    pt = outline.of_objects(names, "pt")
    is_showered = description.stage == SHOWERED
    least_jet = np.inf if not sees("jet1_pt") else 0 if sees("soft_jet1_pt") else HARD_PT
    # Without tops the bosons are the hard system itself.
    has_bosons = sees("boson1_pt") and sees("top1_pt") and is_showered
    least = np.full(len(names), float(least_jet))
    least[:_FIRST_JET] = np.where(np.repeat([sees("lepton1_pt"), has_bosons], 2), 0, np.inf)
    present = np.vstack([np.ones(pt.shape[1], bool), pt > least[:, None]]).T
    records, slots = np.nonzero(present[:, 1:])

    def each(key: str) -> Array:
        of_jets = outline.of_objects(JET_NAMES if key in ("members", "b") else names, key)
        found: Array = of_jets[np.maximum(slots - (len(names) - len(of_jets)), 0), records]
        return found

    pt, y, phi, mass = pt[slots, records], each("y"), each("phi"), each("mass")
    lepton, is_jet = slots < len(_LEPTONS), slots >= _FIRST_JET
    inputs = np.zeros((MEMBER_INPUTS, len(pt)), np.float32)
    inputs[:4] = np.log(pt / 20), y / 2, np.abs(y) - 1.5, lepton
    if sees("core_jet_dy"):
        system_pt, system_y, system_phi, system_mass = (
            outline[f"system.{key}"][records] for key in _KINEMATICS
        )
        along = np.cos(phi - system_phi)
        if not is_showered:
            system_pt, along = np.maximum(system_pt, HARD_PT), along * (system_pt > HARD_PT)
        left = np.sqrt(np.maximum(pt**2 + system_pt**2 + 2 * pt * system_pt * along, 0))
        # With the system going forward, mirrored events teach the same.
        inputs[1] *= np.where(system_y < 0, -1, 1)
        inputs[4:11] = (
            np.abs(y - system_y) - 1.5,
            1.5 * along,
            np.log(pt / (system_pt + 1)),
            np.log((left + 1) / (system_pt + 1)),
            np.log((system_pt + 1) / 30),
            np.log((system_mass + 1) / 200),
            np.abs(system_y) - 1,
        )
    if sees("jet1_mass"):
        inputs[11:13] = np.where(is_jet, [8 * mass / pt - 1, np.log(each("members")) - 1], 0)
    if sees("n_b_jets"):
        inputs[13] = np.where(is_jet, 2 * each("b"), 0)
    for place, (kind, share) in zip((_TO_BOSONS, _TO_TOPS), _DAUGHTERS_SHARE.items(), strict=True):
        if sees(f"{kind}1_pt") and is_showered:
            names_of_pair = f"{kind}1", f"{kind}2"
            pair = [outline.of_objects(names_of_pair, key)[:, records] for key in _KINEMATICS]
            found = _towards(pair, (pt, y, phi, mass), share)
            inputs[place] = found[: len(inputs[place])]
    inputs[17] = ~(lepton | is_jet)
    gaps, harder = (
        one[np.maximum(slots - _FIRST_JET, 0), records] for one in _harder_neighbours(outline)
    )
    inputs[18:21] = np.where(
        is_jet, [np.log(gaps), 3 * np.exp(-4 * (gaps - 0.4)), np.log(harder / pt) - 1], 0
    )
    offsets = offsets_of(present.sum(axis=1))
    members = np.zeros((offsets[-1], MEMBER_INPUTS), np.int16)
    members[np.arange(len(pt)) + records + 1] = packed(inputs).T
    return Sets(np.ascontiguousarray(packed(ranks.scores_of(features)).T), members, offsets)


def _harder_neighbours(outline: Outline) -> tuple[Array, Array]:
    """For each jet, ΔR to the nearest harder one, which may have radiated it, and that one's pT."""
    pt, y, phi = (outline.of_objects(JET_NAMES, key) for key in ("pt", "y", "phi"))
    squares, harder = np.full((2, *pt.shape), np.nan, np.float32)
    for rank in range(np.count_nonzero(~np.isnan(pt).all(axis=1)) - 1):
        softer = slice(rank + 1, None)
        turns = np.pi - np.abs(np.pi - np.abs(phi[softer] - phi[rank]))
        found = (y[softer] - y[rank]) ** 2 + turns**2
        np.copyto(harder[softer], pt[rank], where=~(squares[softer] <= found))
        np.fmin(squares[softer], found, out=squares[softer])
    return np.sqrt(np.maximum(squares, 0.01)), harder


def _towards(pair: Sequence[Array], member: Sequence[Array], share: float) -> list[Array]:
    """How members lie to two heavy particles: to the nearer one, and then to each."""
    pt, y, phi, mass = pair
    its_pt, its_y, its_phi, its_mass = member
    gaps, turns = y - its_y, np.pi - np.abs(np.pi - np.abs(phi - its_phi))
    product = np.sqrt((pt**2 + mass**2) * (its_pt**2 + its_mass**2)) * np.cosh(
        np.minimum(np.abs(gaps), 20)
    )
    product -= pt * its_pt * np.cos(turns)
    energies = np.log(np.maximum(product, 1e-3) / np.maximum(share * mass**2, 1))
    return [
        np.sqrt(np.fmin.reduce(gaps**2 + turns**2)) - 1.5,
        np.fmin.reduce(energies),
        np.log(np.fmin.reduce(np.abs(energies)) + 0.03) + 1,
        *1.5 * np.cos(turns),
        *np.abs(gaps) - 1.5,
        *energies,
    ]
