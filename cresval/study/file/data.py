"""Measured data: YODA files with /REF paths, and HEPData's tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.totals import Warn
from cresval.formats.yoda.paths import is_renumbered, renumbered, rivet_version, without_options
from cresval.formats.yoda.reading import is_yoda, read_yoda
from cresval.stats.histogram import Filled
from cresval.stats.measured import Measured
from cresval.stats.tolerances import full_path
from cresval.stats.yoda.histograms import as_histogram, from_points, total_variance
from cresval.study.file.yaml_file import YamlFile

# Files whose objects name their histograms, under the key ""; or a file for one histogram.
DataFiles = Mapping[str, Sequence[Path]]


def read_data(
    files: DataFiles, histograms: Mapping[str, Filled], warn: Warn
) -> dict[str, Measured]:
    found = {}
    for target, path in ((full_path(key), path) for key, paths in files.items() for path in paths):
        tables = _read(path, target, histograms, warn)
        for name, points in tables.items():
            if isinstance(points, str):
                warn(f"{path}: the data for {name} are not used: {points}")
            elif measured := Measured.on_bins_of(histograms[name].axes, points):
                found[name] = measured
            else:
                warn(f"{path}: the data for {name} are not used: their bins differ")
    return found


def _read(
    path: Path, target: str, histograms: Mapping[str, Filled], warn: Warn
) -> dict[str, Filled | str]:
    """For each histogram that the file has data for: the points, or why they cannot be used."""
    names = [name for name in histograms if target in ("/", name, without_options(name))]
    if not names:
        raise CresvalError(
            f"{path} has data for none of the histograms. {suggest(target, histograms)}"
        )
    if not is_yoda(path):
        if target == "/":
            raise CresvalError(
                f"{path} is not YODA. A HEPData table names no histogram, so write `data: "
                f"{{{names[0]}: {path.name}}}`"
            )
        return dict.fromkeys(names, _hepdata_table(path))
    objects = {name.removeprefix("/REF"): table for name, table in read_yoda(path).items()}
    if target != "/" and len(objects) == 1:
        return dict.fromkeys(names, as_histogram(*objects.values()))
    ours, theirs = rivet_version(histograms), rivet_version(objects)
    found = {}
    for name in names:
        there = renumbered(name, ours, theirs)
        if there and (table := objects.get(there) or objects.get(without_options(there))):
            found[name] = as_histogram(table)
    if not found:
        nearest = suggest(next(iter(objects), ""), histograms)
        raise CresvalError(f"{path} has data for none of the histograms. {nearest}")
    if None in (ours, theirs) and (doubtful := next(filter(is_renumbered, found), None)):
        warn(
            f"{path}: the data for {doubtful} go by its name, but Rivet 3 has bare leptons under "
            "y02 and Rivet 4 dressed ones; check that both mean the same"
        )
    return found


def _hepdata_table(path: Path) -> Filled | str:
    """The first dependent variable, with all its errors added in quadrature."""
    table = YamlFile(path).data
    try:
        points = [_point(entry) for entry in table["dependent_variables"][0]["values"]]
        bins = [
            [_bin(entry) for entry in variable["values"]]
            for variable in table["independent_variables"]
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


def _bin(entry: Mapping[str, Any]) -> tuple[float, float]:
    if "low" in entry:
        return float(entry["low"]), float(entry["high"])
    return float(entry["value"]) - 0.5, float(entry["value"]) + 0.5


def _point(entry: Mapping[str, Any]) -> tuple[float, float]:
    """The value and its variance."""
    if entry["value"] in ("-", ""):
        return math.nan, math.nan
    value = float(entry["value"])

    def shift(error: Any) -> float:
        text = str(error or 0).strip()
        return float(text[:-1]) * abs(value) / 100 if text.endswith("%") else float(text)

    down, up = [], []
    for error in entry.get("errors") or ():
        sides = error.get("asymerror")
        down.append(shift(sides.get("minus")) if sides else -shift(error.get("symerror")))
        up.append(shift(sides.get("plus")) if sides else shift(error.get("symerror")))
    return value, float(total_variance(np.array([down]), np.array([up]))[0])
