"""Inclusive jets and dijets."""

import awkward as ak
import numpy as np

from cresval import (
    Analysis,
    Asymmetry,
    Bookable,
    Events,
    Fill,
    Histogram,
    Histogram2D,
    Integers,
    Profile,
    Ratio,
)

PT = [50, 70, 100, 130, 170, 220, 300, 400, 600, 1000]
RAPIDITY = np.linspace(0, 3, 7)


class CRES_JETS(Analysis):
    """Anti-kt jets with R = 0.4, pT > 50 GeV and abs(y) < 3."""

    def book(self) -> dict[str, Bookable]:
        by_ht = Histogram([100, 200, 300, 400, 600, 1000, 2000], "H_T", "GeV", log_x=True)
        return {
            "njets": Histogram(Integers(0, 6), r"N_\mathrm{jets}"),
            "pt": Histogram(PT, "p_T", "GeV", log_x=True),
            "pt_y": Histogram2D(PT[:7], RAPIDITY, ("p_T", "|y|"), ("GeV", "")),
            "pt_flow": Histogram(RAPIDITY, "|y|", log_y=False),
            "forward": Histogram(RAPIDITY, "|y|", log_y=False),
            "backward": Histogram(RAPIDITY, "|y|", log_y=False),
            "asymmetry": Asymmetry("forward", "backward", r"A_\mathrm{FB}"),
            "HT_2jets": by_ht,
            "HT_3jets": by_ht,
            "R32": Ratio("HT_3jets", "HT_2jets", "R_{32}"),
            "constituents": Profile(PT, "p_T", "GeV", r"N_\mathrm{particles}", log_x=True),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        jets = events.jets(min_pt=50, max_eta=None, max_rapidity=3)
        constituents = events.jet_constituents(min_pt=50, max_eta=None, max_rapidity=3)
        count, pt, y = ak.num(jets), jets.pt, jets.rapidity
        ht = ak.sum(pt, axis=1)

        fill("njets", count)
        fill("pt", pt)
        fill("pt_y", pt, y=abs(y))
        fill("pt_flow", abs(y), weight=pt / ht)
        fill("forward", y, where=y > 0)
        fill("backward", -y, where=y < 0)
        fill("HT_2jets", ht, where=count >= 2)
        fill("HT_3jets", ht, where=count >= 3)
        fill("constituents", pt, y=ak.num(constituents, axis=2))
