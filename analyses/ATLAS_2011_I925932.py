"""The transverse momentum of W bosons, with the selection of ATLAS at 7 TeV."""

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
    """Normalised pT(W) for electrons (d01) and muons (d02), dressed (y01) and bare (y02)."""

    def book(self) -> dict[str, Histogram]:
        return dict.fromkeys(CHANNELS, Histogram(EDGES, "p_T^W", "GeV", normalised=True))

    def analyse(self, events: Events, fill: Fill) -> None:
        for name, (flavour, radius) in CHANNELS.items():
            w = events.w_boson(flavour, min_pt=20, max_eta=2.4, dressing_radius=radius)
            fill(name, w.boson.pt, where=w.found & (w.neutrino.pt > 25) & (w.mt > 40))
