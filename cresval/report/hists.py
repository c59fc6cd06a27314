"""Histograms as `hist` objects and as uhi JSON."""

import json
from collections.abc import Mapping
from typing import Any

import hist
import numpy as np
import uhi.io.json

from cresval.numerics.arrays import Floats
from cresval.stats.axes import Axis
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
    axes = [_axis(axis, name) for axis, name in zip(filled.axes, "xy", strict=False)]
    made: Any = hist.Hist(
        *axes, storage=hist.storage.Double() if variance is None else hist.storage.Weight()
    )
    table = np.stack([sumw] if variance is None else [sumw, variance], axis=-1)
    table = table.reshape(*(axis.size for axis in filled.axes), -1)
    for number, axis in enumerate(filled.axes):
        if axis.categories:  # which have one flow bin, at the end
            flows = table.take([0, -1], number).sum(number, keepdims=True)
            table = np.concatenate([table.take(np.arange(1, axis.size - 1), number), flows], number)
    made.view(flow=True)[...] = table[..., 0] if variance is None else table
    return made


def _axis(axis: Axis, name: str) -> Any:
    if axis.categories:
        return hist.axis.StrCategory(axis.categories, name=name, label=axis.label)
    if axis.is_integer:
        return hist.axis.Integer(
            *(round(edge + 0.5) for edge in axis.edges[[0, -1]]), name=name, label=axis.label
        )
    return hist.axis.Variable(axis.edges, name=name, label=axis.label)


def uhi_text(
    histograms: Mapping[str, Filled], errors_from: Mapping[str, Filled] | None = None
) -> str:
    return json.dumps(as_hists(histograms, errors_from), default=uhi.io.json.default) + "\n"
