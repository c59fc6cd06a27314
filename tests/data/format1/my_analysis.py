"""An analysis to start from: book histograms, then fill them from arrays of records."""

import awkward as ak

from cresval import Analysis, Events, Fill, Histogram


class MY_ANALYSIS(Analysis):
    """Jet activity, and the hardest lepton."""

    def book(self) -> dict[str, Histogram]:
        return {
            "HT": Histogram([30, 60, 80, 100, 130, 170, 220, 300, 500, 1000], "H_T", "GeV"),
            "lepton_eta": Histogram([-2.5, -1.5, -0.5, 0.5, 1.5, 2.5], r"\eta_\ell", log_y=False),
        }

    def analyse(self, events: Events, fill: Fill) -> None:
        # Awkward arrays with one list per record, hardest first.
        jets = events.jets(radius=0.4, min_pt=30, constituents="partons-and-hadrons")
        leptons = events.leptons(min_pt=25, max_eta=2.5)

        fill("HT", ak.sum(jets.pt, axis=1), where=ak.num(jets) >= 1)
        fill("lepton_eta", leptons.eta[:, :1])
