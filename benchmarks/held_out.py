"""Observables that neither the learner, nor the calibration, nor the battery is given.

They were fixed before the learner was tuned. Their jets have the radius 0.6, where cresval's
description has 0.4 and 1.
"""

from typing import Any

import awkward as ak
import numpy as np

from cresval import Events

GROUPS = ("leptons and jets", "heavy system", "radiation")


def _nth(objects: Any, rank: int) -> Any:
    return ak.firsts(objects[:, rank - 1 : rank])


def _pick(objects: Any, scores: Any) -> Any:
    return ak.firsts(objects[ak.argmax(scores, axis=1, keepdims=True)])


def _heavy_pair(events: Events, lepton: Any) -> tuple[Any, Any]:
    """The tops; or else the lepton and the neutrino; or else the two hardest b quarks."""
    particles, tops = events.particles, events.decayed("top")
    if ak.any(ak.num(tops) == 2):
        return _nth(tops[tops.pid > 0], 1), _nth(tops[tops.pid < 0], 1)
    neutrinos, quarks = particles[abs(particles.pid) == 12], particles[abs(particles.pid) == 5]
    if ak.mean(ak.num(neutrinos)) > 0.9:
        return lepton, _pick(neutrinos, neutrinos.pt)
    return tuple(_pick(one, one.pt) for one in (quarks[quarks.pid > 0], quarks[quarks.pid < 0]))


def _leptons_and_jets(lepton: Any, missing: Any, jets: Any) -> dict[str, Any]:
    hard = jets[(jets.pt > 25) & (abs(jets.eta) < 2.8)]
    first, second, third = (_nth(hard, rank) for rank in (1, 2, 3))
    return {
        "lepton energy": lepton.energy,
        "lepton abs(η)": abs(lepton.eta),
        "lepton over missing pT": lepton.pt / missing.pt,
        "lepton plus missing pT, scalar": lepton.pt + missing.pt,
        "ΔR of the lepton and its nearest jet": ak.min(hard.deltaR(lepton), axis=1),
        "least mass of the lepton and a jet": ak.min((hard + lepton).mass, axis=1),
        "least Δφ of the missing pT and a jet": ak.min(abs(hard.deltaphi(missing)), axis=1),
        "central jets above 25 GeV": ak.num(hard),
        "first jet's energy": first.energy,
        "second jet's pT": second.pt,
        "third over first jet's pT": third.pt / first.pt,
        "ΔR of the second and third jet": second.deltaR(third),
        "mass of three jets": (first + second + third).mass,
        "centrality": ak.sum(hard.pt, axis=1) / ak.sum(hard.energy, axis=1),
        "product of two jets' η": first.eta * second.eta,
        "effective mass": ak.sum(hard.pt, axis=1) + missing.pt,
    }


def _heavy_system(one: Any, other: Any, jets: Any) -> dict[str, Any]:
    pair = one + other
    recoil = _pick(jets, -(jets + pair).pt)
    away = jets[abs(jets.deltaphi(pair)) > 2.2]
    gap, turn = abs(one.rapidity - other.rapidity), abs(one.deltaphi(other))
    return {
        "Δy of the pair and its recoil": abs(pair.rapidity - recoil.rapidity),
        "Δη of the pair and the hardest jet opposite": abs(pair.eta - _nth(away, 1).eta),
        "mass of the pair and its recoil": (pair + recoil).mass,
        "pT of the pair and its recoil": (pair + recoil).pt,
        "the recoil's energy": recoil.energy,
        "pT over mass of the pair": pair.pt / pair.mass,
        "pz of the pair": abs(pair.pz),
        "φ* of the two": np.tan((np.pi - turn) / 2) / np.cosh(gap / 2),
        "pT out of their plane": one.pt * np.sin(turn),
        "scalar pT of the two": one.pt + other.pt,
        "their asymmetry in abs(y)": abs(one.rapidity) - abs(other.rapidity),
        "their boost": abs(one.rapidity + other.rapidity),
        "their ΔR": one.deltaR(other),
        "the second's energy": other.energy,
    }


def _radiation(particles: Any, pair: Any, jets: Any) -> dict[str, Any]:
    pt, eta = particles.pt, particles.eta
    near = particles.deltaR(_nth(jets, 1))
    soft, extra = jets[jets.pt < 20], jets[jets.pt > 10]
    span = ak.max(extra.eta, axis=1) - ak.min(extra.eta, axis=1)
    beside = abs(abs(particles.deltaphi(pair)) - np.pi / 2) < 0.4
    return {
        "particles above 0.5 GeV within 2.5": ak.sum((pt > 0.5) & (abs(eta) < 2.5), axis=1),
        "particles above 2 GeV within 4": ak.sum((pt > 2) & (abs(eta) < 4), axis=1),
        "Σ pT beyond 3": ak.sum(pt[abs(eta) > 3], axis=1),
        "energy from 3.2 to 4.9": ak.sum(particles.energy[abs(abs(eta) - 4.05) < 0.85], axis=1),
        "Σ pT at right angles to the pair": ak.sum(pt[beside & (abs(eta) < 2.5)], axis=1),
        "Σ √pT": ak.sum(np.sqrt(pt[abs(eta) < 4.5]), axis=1),
        "median pT of particles": ak.firsts(ak.sort(pt)[ak.local_index(pt) >= ak.num(pt) // 2]),
        "forward-backward difference": abs(ak.sum(np.sign(eta[abs(eta) < 4.5]), axis=1)),
        "first jet's core": ak.sum(pt[near < 0.15], axis=1) / _nth(jets, 1).pt,
        "pT in a ring around it": ak.sum(pt[(near > 0.6) & (near < 1.1)], axis=1),
        "second jet's mass over pT": _nth(jets, 2).mass / _nth(jets, 2).pt,
        "jets from 4 to 20 GeV": ak.num(soft),
        "hardest of those": _nth(soft, 1).pt,
        "span in η of jets above 10 GeV": span,
        "largest pT exp(−abs(Δy)) of soft jets": ak.max(
            soft.pt * np.exp(-abs(soft.rapidity - pair.rapidity)), axis=1
        ),
        "sixth jet's pT": _nth(jets, 6).pt,
    }


def observables(events: Events) -> dict[tuple[str, str], Any]:
    """By group and name, a value for each record or NaN."""
    lepton, particles = _nth(events.leptons(min_pt=10), 1), events.particles
    jets = events.jets(min_pt=4, radius=0.6, max_eta=4.7, constituents="partons-and-hadrons")
    one, other = _heavy_pair(events, lepton)
    strong = particles[(abs(particles.pid) < 6) | (abs(particles.pid) > 20)]
    with np.errstate(all="ignore"):
        groups = (
            _leptons_and_jets(lepton, events.missing, jets),
            _heavy_system(one, other, jets),
            _radiation(strong, one + other, jets),
        )
    return {
        (group, name): np.ma.filled(ak.to_numpy(values).astype(np.float32), np.nan)
        for group, found in zip(GROUPS, groups, strict=True)
        for name, values in found.items()
    }
