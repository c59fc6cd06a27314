"""Histograms for judging a resampler, which is told of none of them.

Their cuts, jets and edges differ from those of the description that `learned` uses.
"""

from typing import Any

import awkward as ak
import numpy as np

from cresval import Analysis, Events, Fill, Histogram, Integers

PT = [0, 20, 35, 50, 70, 100, 140, 200, 300, 500]
JET_PT = [20, 30, 45, 65, 90, 130, 200, 400]
RAPIDITY = [-4.5, -2.5, -1.5, -0.7, 0, 0.7, 1.5, 2.5, 4.5]
MASS = [0, 50, 90, 140, 200, 300, 450, 700, 1500]
# The last bin includes π, where an event without any recoil lies.
ANGLE = np.linspace(0, 3.2, 9)
DISTANCE = [0, 0.8, 1.4, 2, 2.5, 3, 3.5, 4.5, 7]


def nth(objects: Any, rank: int) -> Any:
    return ak.firsts(objects[:, rank - 1 : rank])


class UNSEEN(Analysis):
    """A lepton, its W, hard and soft jets, and the top quarks where there are any."""

    def book(self) -> dict[str, Histogram]:
        edges: dict[str, Any] = {
            "lepton_pt": PT,
            "lepton_eta": RAPIDITY,
            "lepton_phi": np.linspace(-np.pi, np.pi, 9),
            "missing_pt": PT,
            "w_pt": [0, 4, 8, 13, 20, 30, 50, 80, 130, 250],
            "w_mt": range(0, 121, 15),
            "njets_25": Integers(0, 8),
            "central_jets_40": Integers(0, 6),
            "jet1_pt": JET_PT,
            "jet2_pt": JET_PT,
            "jet4_pt": JET_PT,
            "jet5_pt": JET_PT,
            "jet1_eta": RAPIDITY,
            "last_jet_eta": RAPIDITY,
            "wide_jet1_pt": JET_PT,
            "medium_jet1_pt": JET_PT,
            "narrow_jet2_pt": JET_PT,
            "beam_thrust": [0, 3, 8, 20, 50, 90, 130, 180, 250, 500],
            "forward_jets": Integers(0, 4),
            "effective_mass": [0, 80, 120, 180, 260, 340, 420, 520, 700, 1200],
            "jets_mass": MASS,
            "lepton_jet_mass": MASS,
            "lepton_jet_dr": DISTANCE,
            "jets_dphi": ANGLE,
            "w_jet_dphi": ANGLE,
            "soft_jets": Integers(0, 7),
            "central_soft_ht": [0, 1, 8, 14, 22, 32, 50, 100],
            "b_jet_pt": JET_PT,
            "b_jets_dr": DISTANCE,
            "top_pt": PT,
            "antitop_y": RAPIDITY,
            "tops_pt": [0, 5, 10, 20, 30, 45, 65, 100, 150, 250, 500],
            "tops_mass": [340, 380, 420, 480, 560, 680, 850, 1500],
            "tops_dphi": [0, 1.5, 2.2, 2.6, 2.85, 3.0, 3.08, np.pi],
        }
        return {name: Histogram(bins) for name, bins in edges.items()}

    def analyse(self, events: Events, fill: Fill) -> None:
        lepton, missing = nth(events.leptons(min_pt=0), 1), events.missing
        cuts = {"constituents": "partons-and-hadrons", "max_eta": 4.5}
        all_jets = events.jets(min_pt=5, tags="b", **cuts)
        jets, soft = all_jets[all_jets.pt > 25], all_jets[all_jets.pt < 15]
        first, second, w = nth(jets, 1), nth(jets, 2), lepton + missing
        b_jets = jets[jets.b_tagged]
        tops = events.decayed("top")
        top, antitop = nth(tops[tops.pid > 0], 1), nth(tops[tops.pid < 0], 1)
        values = {
            "lepton_pt": lepton.pt,
            "lepton_eta": lepton.eta,
            "lepton_phi": lepton.phi,
            "missing_pt": missing.pt,
            "w_pt": w.pt,
            "w_mt": np.sqrt(2 * lepton.pt * missing.pt * (1 - np.cos(lepton.deltaphi(missing)))),
            "njets_25": ak.num(jets),
            "central_jets_40": ak.sum((jets.pt > 40) & (abs(jets.eta) < 2.5), axis=1),
            **{f"jet{rank}_pt": nth(jets, rank).pt for rank in (1, 2, 4, 5)},
            "jet1_eta": first.eta,
            "last_jet_eta": jets.eta[:, -1:],
            "wide_jet1_pt": events.jets(min_pt=20, radius=1.0, **cuts).pt[:, :1],
            "medium_jet1_pt": events.jets(min_pt=20, radius=0.7, **cuts).pt[:, :1],
            "narrow_jet2_pt": events.jets(min_pt=20, radius=0.2, **cuts).pt[:, 1:2],
            "beam_thrust": ak.sum(all_jets.pt * np.exp(-abs(all_jets.rapidity)), axis=1),
            "forward_jets": ak.sum((all_jets.pt > 10) & (abs(all_jets.eta) > 3), axis=1),
            "effective_mass": lepton.pt + missing.pt + ak.sum(jets.pt, axis=1),
            "jets_mass": (first + second).mass,
            "lepton_jet_mass": (lepton + first).mass,
            "lepton_jet_dr": lepton.deltaR(first),
            "jets_dphi": abs(first.deltaphi(second)),
            "w_jet_dphi": abs(w.deltaphi(first)),
            "soft_jets": ak.num(soft),
            "central_soft_ht": ak.sum(soft.pt[abs(soft.eta) < 2.5], axis=1),
            "b_jet_pt": b_jets.pt[:, :1],
            "b_jets_dr": nth(b_jets, 1).deltaR(nth(b_jets, 2)),
            "top_pt": top.pt,
            "antitop_y": antitop.rapidity,
            "tops_pt": (top + antitop).pt,
            "tops_mass": (top + antitop).mass,
            "tops_dphi": abs(top.deltaphi(antitop)),
        }
        for name, entered in values.items():
            fill(name, entered)


class SHAPES(Analysis):
    """What only hadrons have: the shapes of jets, and the underlying event."""

    def book(self) -> dict[str, Histogram]:
        return {
            "width": Histogram([0, 0.03, 0.05, 0.07, 0.1, 0.13, 0.17, 0.3]),
            "core_share": Histogram([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1.01]),
            "pt_dispersion": Histogram([0, 0.22, 0.27, 0.32, 0.38, 0.46, 0.6, 1.01]),
            "jet3_constituents": Histogram([0, 10, 14, 18, 23, 30, 80]),
            "central_pions": Histogram([0, 25, 40, 55, 70, 90, 120, 250]),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        cuts = {"min_pt": 25, "max_eta": 2.5, "constituents": "partons-and-hadrons"}
        jets, members = events.jets(**cuts), events.jet_constituents(**cuts)
        distance, total = members.deltaR(jets), ak.sum(members.pt, axis=2)
        fill("width", (ak.sum(members.pt * distance, axis=2) / total)[:, :1])
        fill("core_share", (ak.sum(members.pt[distance < 0.1], axis=2) / total)[:, 1:2])
        fill("pt_dispersion", (np.sqrt(ak.sum(members.pt**2, axis=2)) / total)[:, :1])
        fill("jet3_constituents", ak.num(members, axis=2)[:, 2:3])
        pions = events.particles[abs(events.particles.pid) == 211]
        fill("central_pions", ak.sum((pions.pt > 0.5) & (abs(pions.eta) < 2.5), axis=1))
