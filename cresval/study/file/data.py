"""Measured data: YODA files with /REF paths, and HEPData's tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.totals import Warn
from cresval.formats.yoda.histograms import as_histogram, from_points
from cresval.formats.yoda.reading import is_yoda, read_yoda
from cresval.stats.histogram import Filled
from cresval.stats.measured import Measured
from cresval.stats.tolerances import full_path
from cresval.study.file.yaml_file import YamlFile

# Files whose objects name their histograms, under the key ""; or a file for one histogram.
DataFiles = Mapping[str, Sequence[Path]]


def read_data(
    files: DataFiles, histograms: Mapping[str, Filled], warn: Warn
) -> dict[str, Measured]:
    found = {}
    for target, path in ((full_path(key), path) for key, paths in files.items() for path in paths):
        points = _read(path, target, histograms)
        if not points.keys() & histograms:
            nearest = suggest(next(iter(points), ""), histograms)
            raise CresvalError(f"{path} has data for none of the histograms. {nearest}")
        for name in filter(histograms.__contains__, points):
            own = points[name]
            if measured := isinstance(own, Filled) and Measured.on_bins_of(
                histograms[name].axes, own
            ):
                found[name] = measured
            else:
                warn(
                    f"{path}: the data for {name} are not used: "
                    f"{own if isinstance(own, str) else 'their bins differ'}"
                )
    return found


def _read(path: Path, target: str, histograms: Mapping[str, Filled]) -> dict[str, Filled | str]:
    if not is_yoda(path):
        if target == "/":
            example = next(iter(histograms), "/ANALYSIS/name")
            raise CresvalError(
                f"{path} is not YODA. A HEPData table names no histogram, so write `data: "
                f"{{{example}: {path.name}}}`"
            )
        return {target: _hepdata_table(path)}
    objects = read_yoda(path)
    if target != "/" and len(objects) == 1:
        return {target: as_histogram(*objects.values())}
    named = {name.removeprefix("/REF"): own for name, own in objects.items()}
    return {name: as_histogram(own) for name, own in named.items() if target in ("/", name)}


def _hepdata_table(path: Path) -> Filled | str:
    """The first dependent variable, with all its errors added in quadrature."""
    table = YamlFile(path).data
    try:
        points = [_point(own) for own in table["dependent_variables"][0]["values"]]
        bins = [
            [_bin(own) for own in variable["values"]] for variable in table["independent_variables"]
        ]
        (low, high), (values, variances) = (
            np.array(bins, float).transpose(2, 0, 1),
            np.array(points).T,
        )
        return from_points(low, high, values, variances) or "their bins overlap"
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise CresvalError(
            f"{path}: not a HEPData table in YAML, with numbers under `independent_variables` and "
            f"`dependent_variables` ({type(error).__name__}: {error})"
        ) from None


def _bin(own: Mapping[str, Any]) -> tuple[float, float]:
    if "low" in own:
        return float(own["low"]), float(own["high"])
    return float(own["value"]) - 0.5, float(own["value"]) + 0.5


def _point(own: Mapping[str, Any]) -> tuple[float, float]:
    if own["value"] in ("-", ""):
        return math.nan, math.nan
    value = float(own["value"])

    def size(error: Any) -> float:
        text = str(error or 0).strip()
        return abs(float(text[:-1]) * value / 100 if text.endswith("%") else float(text))

    sides = (
        error.get("asymerror", {"": error.get("symerror")}).values()
        for error in own.get("errors") or ()
    )
    return value, sum(np.mean(list(map(size, both))) ** 2 for both in sides)
