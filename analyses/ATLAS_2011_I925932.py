"""The transverse momentum of W bosons, with the selection of ATLAS at 7 TeV.

This is the version of Rivet 3.1, which the paper on cell resampling used. Rivet 4 has another:
it has no cut on the W mass at 1 TeV, takes mT from the dressed lepton, and calls the dressed
histograms y02 and the bare ones y03. Reference data in either numbering finds its histogram.
"""

from cresval import Analysis, Events, Fill, Histogram

EDGES = [0, 8, 23, 38, 55, 75, 95, 120, 145, 175, 210, 300]

# Lepton flavour and dressing radius, under the names that Rivet 3.1 gives the histograms.
CHANNELS = {
    "d01-x01-y01": ("e", 0.2),
    "d01-x01-y02": ("e", 0.0),
    "d02-x01-y01": ("mu", 0.2),
    "d02-x01-y02": ("mu", 0.0),
}


class ATLAS_2011_I925932(Analysis):
    """Normalised pT(W) as in Rivet 3.1: e (d01) and μ (d02), dressed (y01) and bare (y02)."""

    def book(self) -> dict[str, Histogram]:
        return dict.fromkeys(CHANNELS, Histogram(EDGES, "p_T^W", "GeV", normalised=True))

    def analyse(self, events: Events, fill: Fill) -> None:
        for name, (flavour, radius) in CHANNELS.items():
            w = events.w_boson(flavour, min_pt=20, max_eta=2.4, dressing_radius=radius)
            fill(name, w.boson.pt, where=w.found & (w.neutrino.pt > 25) & (w.mt > 40))
