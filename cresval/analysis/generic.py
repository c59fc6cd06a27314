"""An analysis for any process: the multiplicities and kinematics of a study's objects."""

from collections.abc import Iterator

import numpy as np

from cresval.analysis.base import Analysis, Fill
from cresval.analysis.events import Events
from cresval.analysis.histograms import Histogram
from cresval.objects.definitions import Objects
from cresval.objects.kinematics import OnePerRecord, masses

_SOFT = [0, 5, 10, 15, 20, 25]
_PT = [30, 40, 50, 65, 80, 100, 130, 170, 220, 300, 400, 600, 1000, 2000]
_RAPIDITY = np.array([-5, -4, -3, -2.5, -2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.5, 3, 4, 5])
_PAIR_MASS = [10, 20, 40, 60, 80, 100, 130, 170, 220, 300, 400, 600, 1000, 2000, 4000]
_SYMBOLS = {"jet": "j", "lepton": r"\ell", "photon": r"\gamma", "missing": r"\mathrm{miss}"}


class Generic(Analysis):
    """Multiplicity, pT, rapidity and masses of the study's objects; needs no code."""

    name = "GENERIC"

    def __init__(self, objects: Objects) -> None:
        super().__init__(objects)
        self._single = objects.single_families
        self._kinds = objects.families_and_other

    def book(self) -> dict[str, Histogram]:
        return {name: histogram for kind in self._kinds for name, histogram in self._booked(kind)}

    def _booked(self, kind: str) -> Iterator[tuple[str, Histogram]]:
        symbol = _SYMBOLS.get(kind, r"\mathrm{%s}" % kind.replace("_", r"\_"))  # noqa: UP031
        block = getattr(self.objects, kind if kind == "missing" else kind + "s", None)
        cut = getattr(block, "min_pt", 0)
        edges = [cut, *(edge for edge in _SOFT + _PT if edge > 1.1 * cut)][: len(_SOFT + _PT)]
        if len(edges) == 1:
            edges.append(2 * cut)
        if kind not in self._single:
            yield f"n_{kind}", Histogram(np.arange(-0.5, 8), f"N_{{{symbol}}}")
        for label, rank in self._ranks(kind):
            ranked = symbol if kind in self._single else f"{symbol}_{rank + 1}"
            yield f"{label}_pt", Histogram(edges, f"p_T({ranked})", "GeV", log_x=True)
            if kind != "missing":
                yield f"{label}_y", Histogram(_RAPIDITY, f"y({ranked})", log_y=False)
        if kind in self.objects.resonances:
            window = np.linspace(*self.objects.resonances[kind].mass_window, 21)
            yield f"{kind}_mass", Histogram(window, f"m({symbol})", "GeV")
        elif kind != "missing":
            # The missing pz is not the neutrino's, so this mass has no peak.
            mass = r"m(\ell,\,p_\mathrm{miss})" if kind == "W" else f"m({symbol}_1 {symbol}_2)"
            name = "W_mass" if kind == "W" else f"{kind}12_mass"
            yield name, Histogram(_PAIR_MASS, mass, "GeV", log_x=True)

    def _ranks(self, kind: str) -> list[tuple[str, int]]:
        if kind in self._single:
            return [(kind, 0)]
        return [(f"{kind}{rank + 1}", rank) for rank in range(3 if kind == "jet" else 2)]

    def analyse(self, events: Events, fill: Fill) -> None:
        # In plain arrays: this runs in every `shrink`, and awkward's cost for each call adds up.
        everything = events.collection(self.objects)
        for kind in self._kinds:
            objects = everything.select(self.objects.is_of(kind, everything.codes))
            ranks = self._ranks(kind)
            leading = objects.hardest_momenta(max(len(ranks), 2))
            for (label, _), momenta in zip(ranks, leading, strict=False):
                ranked = OnePerRecord(momenta)
                fill(f"{label}_pt", ranked.pt)
                if kind != "missing":
                    fill(f"{label}_y", ranked.y)
            first, second, *_ = leading
            if kind not in self._single:
                fill(f"n_{kind}", objects.counts)
                fill(f"{kind}12_mass", masses(first + second))
            elif kind != "missing":
                fill(f"{kind}_mass", masses(first))
