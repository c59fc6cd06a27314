"""W + jets: the distributions of the cell resampling paper, and a few more."""

import awkward as ak

from cresval import Analysis, Events, Fill, Histogram

PT_W = [0, 8, 23, 38, 55, 75, 95, 120, 145, 175, 210, 300]
PT_W_HIGH = [300, 350, 400, 450, 500, 600, 700, 850, 1000, 1500]
HT = [*range(100, 200, 10), 200, 225, 250, 275, 300, 350, 400, 500, 600, 800, 1000, 1500]
JET_PT = [30, 40, 50, 60, 80, 100, 130, 170, 220, 300, 500, 1000]


class CRES_WJETS(Analysis):
    """pT(W), H_T, jets and mT in pb, with the electron selection of ATLAS_2011_I925932."""

    def book(self) -> dict[str, Histogram]:
        return {
            "ptW": Histogram(PT_W, "p_T^W", "GeV"),
            "ptW_high": Histogram(PT_W_HIGH, "p_T^W", "GeV"),
            "HT": Histogram(HT, "H_T", "GeV", log_x=True),
            "njets": Histogram([n - 0.5 for n in range(7)], r"N_\mathrm{jets}"),
            "jet1_pt": Histogram(JET_PT, "p_T^{j_1}", "GeV", log_x=True),
            "mT": Histogram(range(40, 125, 5), "m_T^W", "GeV"),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        w = events.w_boson("e", min_pt=20, max_eta=2.4, dressing_radius=0.2)
        selected = w.found & (w.neutrino.pt > 25) & (w.mt > 40)

        jets = events.jets(algorithm="anti-kt", radius=0.4, min_pt=30, without=w.constituents)
        jet_pt = jets.pt[jets.deltaRapidityPhi(w.lepton) > 0.5]

        fill("ptW", w.boson.pt, where=selected)
        fill("ptW_high", w.boson.pt, where=selected)
        fill("HT", w.lepton.pt + w.neutrino.pt + ak.sum(jet_pt, axis=1), where=selected)
        fill("njets", ak.num(jet_pt), where=selected)
        fill("jet1_pt", jet_pt[:, :1], where=selected)
        fill("mT", w.mt, where=selected)
