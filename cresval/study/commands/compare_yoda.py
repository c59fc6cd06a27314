"""Comparing two YODA files from Rivet runs."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.scales import scale_variations
from cresval.formats.weights import WeightNames
from cresval.formats.yoda.histograms import as_histogram
from cresval.formats.yoda.reading import YodaObject, read_yoda
from cresval.pipeline.inputs.extraction import checksum
from cresval.settings import plain
from cresval.stats.axes import Axis
from cresval.stats.comparison import AFTER, AFTER_COLOUR, Comparison, Side
from cresval.stats.histogram import Filled
from cresval.stats.tolerances import matches
from cresval.stats.verdict import NOT_FINITE, Miss
from cresval.study.file.data import read_data
from cresval.study.file.model import Study
from cresval.study.provenance import versions

_VARIATION = re.compile(r"(.+?)\[(.+)\]")
_TOTALS = ("/_XSEC", "/_EVTCOUNT")
_BOOKKEEPING, _NOT_ASKED = (
    "Rivet's raw, reference or bookkeeping data",
    "not of the analyses asked for",
)
_A_VARIATION = "a weight variation, which is not judged"
YodaFile = dict[str, YodaObject]


def compare_yoda(before: Path, after: Path, study: Study, analyses: list[str]) -> Comparison:
    """With `analyses`, only the histograms under those names are compared."""
    warnings: list[str] = []
    old, new = (_with_nominal(path, study.nominal, warnings) for path in (before, after))
    tolerances = study.tolerances and study.tolerances.without_bias()
    pairs: dict[str, list[Filled]] = {}
    not_compared, spoilt = {}, []
    for path in old | new:
        found = _pair(path, old, new, analyses)
        if isinstance(found, str):
            not_compared[path] = found
        elif found:
            pairs[path], misses = _without_nan(path, *found)
            spoilt += misses * (not _VARIATION.fullmatch(path))
    for path in list(pairs):
        if variation := _VARIATION.fullmatch(path):
            _attach(pairs.get(variation[1], []), pairs.pop(path), variation[2])
            not_compared[path] = _A_VARIATION
    for pattern in tolerances.histograms if tolerances else ():
        if not any(matches(pattern, path) for path in pairs):
            reason = next(
                (
                    f"it is not compared: {why}."
                    for path, why in not_compared.items()
                    if matches(pattern, path)
                ),
                "",
            )
            raise CresvalError(
                f"no histogram matches '{pattern}'. {reason or suggest(pattern, pairs)}"
            )

    totals = _cross_sections(old, new, warnings)
    sides = [
        Side(label, colour, {path: _with_band(pair[i]) for path, pair in pairs.items()}, totals[i])
        for i, (label, colour) in enumerate([("before", "black"), (AFTER, AFTER_COLOUR)])
    ]
    data = read_data(study.data, sides[0].histograms, warnings.append)
    for warning in warnings:
        logging.getLogger("cresval").warning(warning)
    inputs = [
        {"path": str(path), "role": role, "sha256": checksum(path)}
        for role, path in (("before", before), (AFTER, after))
    ]
    settings = {"tolerances": plain(tolerances), "analyses": analyses, "figures": study.figures}
    harmless = (_BOOKKEEPING, _NOT_ASKED)
    return Comparison(
        study.title,
        sides[0],
        {AFTER: sides[1]},
        tolerances,
        not_compared=not_compared,
        spoilt=spoilt,
        skipped=sum(
            why not in harmless and not _VARIATION.fullmatch(path)
            for path, why in not_compared.items()
        ),
        data=data,
        no_bias_test="YODA files do not say which events changed",
        warnings=warnings,
        provenance={"versions": versions(), "settings": settings, "inputs": inputs},
    )


def _with_nominal(path: Path, chosen: str | None, warnings: list[str]) -> YodaFile:
    """Where Rivet did not recognise the nominal weight, every path ends in a weight's name."""
    objects = read_yoda(path)
    named = {own: found for own in objects if (found := _VARIATION.fullmatch(own))}
    names = WeightNames.of(list(dict.fromkeys(found[2] for found in named.values())))
    if chosen is not None:
        names = names.with_nominal(chosen, path)
    elif not named or any(found[1] in objects for found in named.values()):
        return objects
    nominal = names.names[names.nominal]
    if chosen is None:
        warnings.append(
            f"{path} has only named weights; '{nominal}' is judged, and --nominal NAME chooses"
        )
    renamed = {own: found[1] for own, found in named.items() if found[2].strip() == nominal}
    return {own: value for own, value in objects.items() if own not in renamed} | {
        plain_path: objects[own] for own, plain_path in renamed.items()
    }


def _pair(path: str, old: YodaFile, new: YodaFile, analyses: list[str]) -> list[Filled] | str:
    """The histogram before and after, or why there is none; nothing for the totals."""
    if path in _TOTALS and path in old and path in new:
        return []
    if path.startswith(("/RAW/", "/TMP/", "/REF/", "/_")):
        return _BOOKKEEPING
    if analyses and not any(re.match(f"/{re.escape(name)}[/:]", path) for name in analyses):
        return _NOT_ASKED
    if path not in old or path not in new:
        return f"only in the file {'before' if path in old else 'after'}"
    first, second = _filled(path, old), _filled(path, new)
    if isinstance(first, str) or isinstance(second, str):
        return first if isinstance(first, str) else str(second)
    return [first, second] if _same_bins(first, second) else "the bins differ"


def _without_nan(path: str, before: Filled, after: Filled) -> tuple[list[Filled], list[Miss]]:
    """A bin that had no value is left out; one that has lost its value is a miss."""
    had, has = (np.isfinite(own.sumw) & np.isfinite(own.variance) for own in (before, after))
    misses = []
    for number in np.flatnonzero((had & ~has)[before.inner])[:1].tolist():
        edges, place = before.locate(number)
        misses.append(Miss(path, NOT_FINITE, math.nan, math.nan, number + 1, edges, place=place))
    both = had & has
    return [
        replace(own, sumw=np.where(both, own.sumw, 0), variance=np.where(both, own.variance, 0))
        for own in (before, after)
    ], misses


def _same_bins(first: Filled, second: Filled) -> bool:
    same_kind = (len(first.axes), first.is_sum) == (len(second.axes), second.is_sum)
    return same_kind and all(map(Axis.is_like, first.axes, second.axes))


def _filled(path: str, objects: YodaFile) -> Filled | str:
    filled = as_histogram(objects[path])
    # Rivet 4 finalises to estimates, and keeps the entries in the raw histogram.
    if isinstance(filled, Filled) and math.isnan(filled.events) and f"/RAW{path}" in objects:
        raw = as_histogram(objects[f"/RAW{path}"])
        return replace(filled, events=raw.events) if isinstance(raw, Filled) else filled
    return filled


def _attach(nominal: list[Filled], variation: list[Filled], name: str) -> None:
    for own, varied in zip(nominal, variation, strict=False):
        if _same_bins(own, varied):
            own.variations[name] = varied.sumw


def _with_band(filled: Filled) -> Filled:
    return replace(filled, scale_variations=scale_variations(dict.fromkeys(filled.variations, "")))


def _cross_sections(old: YodaFile, new: YodaFile, warnings: list[str]) -> list[float]:
    """Rivet scales to the stated cross section, so a changed sum of weights counts as well."""
    stated, sums = (
        [objects[path].value if path in objects else math.nan for objects in (old, new)]
        for path in _TOTALS
    )
    if math.isnan(sum(stated)):
        instead = (
            "the totals are not compared"
            if math.isnan(sum(sums))
            else "the sums of weights stand in"
        )
        warnings.append(f"a file has no /_XSEC with a value, so {instead}")
        return sums
    if math.isclose(*stated, rel_tol=2e-6) and sums[0] and not math.isnan(sum(sums)):
        return [stated[0], stated[0] * sums[1] / sums[0]]
    return stated
