"""Top pairs with one lepton: the hadronic W and top, rebuilt from jets."""

import awkward as ak
import numpy as np

from cresval import Analysis, Bookable, Categories, Events, Fill, Histogram, Integers

W_MASS, TOP_MASS = 80.4, 172.5
TOP_PT = [0, 40, 80, 120, 160, 200, 260, 340, 500]


def nearest(candidates: ak.Array, mass: float) -> ak.Array:
    """In each record, a list of the one best candidate, or an empty one."""
    return candidates[ak.argsort(abs(candidates.mass - mass))[:, :1]]


class CRES_TTBAR(Analysis):
    """One lepton, two b jets and two light jets, all above 25 GeV."""

    def book(self) -> dict[str, Bookable]:
        return {
            "channel": Histogram(Categories(["e", "mu"]), r"\mathrm{lepton}", log_y=False),
            "njets": Histogram(Integers(4, 9), r"N_\mathrm{jets}"),
            "mW": Histogram(range(40, 125, 5), "m_{jj}", "GeV", log_y=False),
            "mtop": Histogram(np.arange(122.5, 225, 4), "m_{bjj}", "GeV", log_y=False),
            "top_pt": Histogram(TOP_PT, "p_T^{bjj}", "GeV"),
            "lepton_pt": Histogram([25, 35, 45, 60, 80, 110, 150, 250], r"p_T^\ell", "GeV"),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        leptons = events.leptons(min_pt=25, max_eta=2.5, dressing_radius=0.1)
        lepton = ak.firsts(leptons)
        jets = events.jets(min_pt=25, max_eta=2.5, tags="b")
        jets = jets[ak.all(jets[:, :, None].deltaRapidityPhi(leptons[:, None]) > 0.4, axis=2)]
        b_jets, light_jets = jets[jets.b_tagged], jets[~jets.b_tagged]
        selected = (ak.num(leptons) == 1) & (ak.num(b_jets) >= 2) & (ak.num(light_jets) >= 2)

        first, second = ak.unzip(ak.combinations(light_jets, 2))
        w = nearest(first + second, W_MASS)
        b_jet, its_w = ak.unzip(ak.cartesian([b_jets, w]))
        top = nearest(b_jet + its_w, TOP_MASS)

        fill("channel", ak.where(abs(lepton.pid) == 11, 0, 1), where=selected)
        fill("njets", ak.num(jets), where=selected)
        fill("mW", w.mass, where=selected)
        fill("mtop", top.mass, where=selected)
        fill("top_pt", top.pt, where=selected)
        fill("lepton_pt", lepton.pt, where=selected)
