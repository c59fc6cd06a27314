"""Histograms as `hist` objects and as uhi JSON."""

import json
from collections.abc import Mapping
from typing import Any

import hist
import numpy as np
import uhi.io.json

from cresval.arrays import Floats
from cresval.stats.histogram import Filled


def as_hists(
    histograms: Mapping[str, Filled], errors_from: Mapping[str, Filled] | None = None
) -> "dict[str, hist.Hist[Any]]":
    """By path, and variations, which carry no variance, as `path[name]`."""
    hists = {}
    for path, filled in histograms.items():
        hists[path] = _hist(filled, filled.sumw, (errors_from or histograms)[path].variance)
        for name, sumw in filled.variations.items():
            hists[f"{path}[{name}]"] = _hist(filled, sumw, None)
    return hists


def _hist(filled: Filled, sumw: Floats, variance: Floats | None) -> Any:
    axis = hist.axis.Variable(filled.edges, name="x", label=filled.x_label)
    made: Any = hist.Hist(
        axis, storage=hist.storage.Double() if variance is None else hist.storage.Weight()
    )
    made.view(flow=True)[...] = sumw if variance is None else np.stack([sumw, variance], axis=-1)
    return made


def uhi_text(
    histograms: Mapping[str, Filled], errors_from: Mapping[str, Filled] | None = None
) -> str:
    return json.dumps(as_hists(histograms, errors_from), default=uhi.io.json.default) + "\n"
