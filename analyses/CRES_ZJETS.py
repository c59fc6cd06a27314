"""Z + jets: the boson, its leptons' angles and the jets beside it."""

import awkward as ak
import numpy as np

from cresval import (
    Analysis,
    Bookable,
    Efficiency,
    Events,
    Fill,
    Histogram,
    Histogram2D,
    Integers,
    Profile,
)

PT_Z = [0, 5, 10, 15, 20, 30, 40, 60, 80, 120, 200, 400]
PHI_STAR = [0.001, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.2, 3, 10]
JET_PT = [30, 40, 50, 60, 80, 100, 130, 170, 220, 300, 500]


class CRES_ZJETS(Analysis):
    """Z → ee or μμ with 66 < m < 116 GeV, and anti-kt jets above 30 GeV."""

    def book(self) -> dict[str, Bookable]:
        return {
            "mZ": Histogram(range(66, 118, 2), r"m_{\ell\ell}", "GeV"),
            "ptZ": Histogram(PT_Z, "p_T^Z", "GeV"),
            "phistar": Histogram(PHI_STAR, r"\phi^*_\eta", normalised=True, log_x=True),
            "njets": Histogram(Integers(0, 5), r"N_\mathrm{jets}"),
            "jet1_pt": Histogram(JET_PT, "p_T^{j_1}", "GeV", log_x=True),
            "ptZ_with_jet": Histogram(PT_Z, "p_T^Z", "GeV"),
            "jet_fraction": Efficiency("ptZ_with_jet", "ptZ", r"f_{\geq 1\,\mathrm{jet}}"),
            "njets_by_ptZ": Profile(PT_Z, "p_T^Z", "GeV", r"N_\mathrm{jets}"),
            "ptZ_yZ": Histogram2D(
                PT_Z[:9], np.linspace(0, 2.4, 5), ("p_T^Z", "|y^Z|"), ("GeV", "")
            ),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        z = events.z_boson(mass_window=(66, 116), min_pt=25, max_eta=2.5, dressing_radius=0.1)
        jets = events.jets(min_pt=30, max_eta=None, max_rapidity=4.4, without=z.constituents)
        jets = jets[
            (jets.deltaRapidityPhi(z.negative) > 0.4) & (jets.deltaRapidityPhi(z.positive) > 0.4)
        ]
        acoplanarity = np.pi - abs(z.negative.deltaphi(z.positive))
        phi_star = np.tan(acoplanarity / 2) / np.cosh(z.negative.deltaeta(z.positive) / 2)

        fill("mZ", z.boson.mass, where=z.found)
        fill("ptZ", z.boson.pt, where=z.found)
        fill("phistar", phi_star, where=z.found)
        fill("njets", ak.num(jets), where=z.found)
        fill("jet1_pt", jets.pt[:, :1], where=z.found)
        fill("ptZ_with_jet", z.boson.pt, where=z.found & (ak.num(jets) >= 1))
        fill("njets_by_ptZ", z.boson.pt, y=ak.num(jets), where=z.found)
        fill("ptZ_yZ", z.boson.pt, y=abs(z.boson.rapidity), where=z.found)
