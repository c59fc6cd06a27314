"""Pairs of isolated photons."""

import awkward as ak
import numpy as np

from cresval import Analysis, Bookable, Events, Fill, Histogram

MASS = [40, 60, 70, 80, 90, 100, 110, 120, 130, 150, 180, 250, 400]
PT = [25, 30, 35, 40, 50, 60, 80, 120, 200]


class CRES_DIPHOTON(Analysis):
    """Two isolated photons above 30 and 25 GeV, with abs(η) < 2.4 and ΔR > 0.4."""

    def book(self) -> dict[str, Bookable]:
        return {
            "mass": Histogram(MASS, r"m_{\gamma\gamma}", "GeV", log_x=True),
            "pt": Histogram([0, 5, 10, 15, 20, 30, 40, 60, 100, 200], r"p_T^{\gamma\gamma}", "GeV"),
            "dphi": Histogram(
                np.pi * np.array([0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1.001]), r"\Delta\phi"
            ),
            "photon1_pt": Histogram(PT, r"p_T^{\gamma_1}", "GeV", log_x=True),
            "photon2_pt": Histogram(PT, r"p_T^{\gamma_2}", "GeV", log_x=True),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        photons = events.photons(min_pt=25, max_eta=2.4, radius=0.4, max_cone_fraction=0.3)
        first, second = ak.firsts(photons), ak.firsts(photons[:, 1:])
        selected = (first.pt > 30) & (first.deltaR(second) > 0.4)

        fill("mass", (first + second).mass, where=selected)
        fill("pt", (first + second).pt, where=selected)
        fill("dphi", abs(first.deltaphi(second)), where=selected)
        fill("photon1_pt", first.pt, where=selected)
        fill("photon2_pt", second.pt, where=selected)
