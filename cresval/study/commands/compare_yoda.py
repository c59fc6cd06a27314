"""Comparing two YODA files from Rivet runs."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.scales import Band, scale_band
from cresval.formats.weights import WeightNames
from cresval.formats.yoda.paths import NORMALISED, SUM_OF_WEIGHTS, is_renumbered, rivet_version
from cresval.formats.yoda.reading import YodaObject, read_yoda
from cresval.pipeline.inputs.extraction import checksum
from cresval.settings import plain
from cresval.stats.axes import Axis
from cresval.stats.comparison import AFTER, AFTER_COLOUR, Comparison, Side
from cresval.stats.histogram import Filled
from cresval.stats.tolerances import matches
from cresval.stats.verdict import NOT_FINITE, Miss
from cresval.stats.yoda.histograms import MALFORMED, as_histogram
from cresval.study.file.data import read_data
from cresval.study.file.model import Study
from cresval.study.provenance import versions

_VARIATION = re.compile(r"(.+?)\[(.+)\]")
_TOTALS = ("/_XSEC", SUM_OF_WEIGHTS)
_BOOKKEEPING, _NOT_ASKED = (
    "Rivet's raw, reference or bookkeeping data",
    "not of the analyses asked for",
)
_A_VARIATION = "a weight variation, which is not judged"
_OTHER_VERSION = "Rivet 3 and 4 differ in this analysis's selection and numbering"
YodaFile = dict[str, YodaObject]


class _Pair(NamedTuple):
    before: Filled
    after: Filled


def compare_yoda(before: Path, after: Path, study: Study, analyses: list[str]) -> Comparison:
    """With `analyses`, only the histograms under those names are compared."""
    warnings: list[str] = []
    old, new = (_with_nominal(path, study.nominal, warnings) for path in (before, after))
    tolerances = study.tolerances and study.tolerances.without_searches()
    pairs: dict[str, _Pair] = {}
    not_compared, spoilt = {}, []
    versions_differ = {rivet_version(old), rivet_version(new)} == {3, 4}
    is_thinned = _entries(new) < _entries(old)
    for path in old | new:
        if path in _TOTALS and path in old and path in new:
            continue
        found = _pair(path, old, new, analyses)
        if versions_differ and is_renumbered(path) and found != _NOT_ASKED:
            found = _OTHER_VERSION
        is_variation = _VARIATION.fullmatch(path)
        if isinstance(found, str):
            not_compared[path] = found
            if found.startswith(MALFORMED) and not is_variation:
                warnings.append(f"{path} is not compared: {found}")
        else:
            pairs[path], misses = _without_nan(path, *found)
            # Dropping events can leave a mean or a ratio with nothing to divide by.
            is_emptied = is_thinned and np.isfinite(found.after.sumw[found.after.inner]).any()
            spoilt += [] if is_variation or is_emptied else misses
    for path in list(pairs):
        if variation := _VARIATION.fullmatch(path):
            nominal, name = variation.groups()
            _attach(pairs.get(nominal, ()), pairs.pop(path), name)
            not_compared[path] = _A_VARIATION
    names = {name: "" for pair in pairs.values() for name in pair.before.variations}
    band = scale_band(names)
    if band.guess:
        warnings.append(f"{before} {band.guess}")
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

    old_total, new_total = _cross_sections(old, new, warnings)
    originals = {path: _with_band(pair.before, band) for path, pair in pairs.items()}
    changed = {path: _with_band(pair.after, band) for path, pair in pairs.items()}
    data = read_data(study.data, originals, warnings.append)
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
        Side("before", "black", originals, old_total),
        {AFTER: Side(AFTER, AFTER_COLOUR, changed, new_total)},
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
    # For each path that ends in a weight's name: the path without it, and that name.
    named = {full: found.groups() for full in objects if (found := _VARIATION.fullmatch(full))}
    names = WeightNames.of(list(dict.fromkeys(weight for _, weight in named.values())))
    if chosen is not None:
        names = names.with_nominal(chosen, path)
    elif not named or any(short in objects for short, _ in named.values()):
        return objects
    nominal = names.names[names.nominal]
    if chosen is None:
        warnings.append(
            f"{path} has only named weights; '{nominal}' is judged, and --nominal NAME chooses"
        )
    renamed = {full: short for full, (short, weight) in named.items() if weight.strip() == nominal}
    others = {full: stored for full, stored in objects.items() if full not in renamed}
    return others | {short: objects[full] for full, short in renamed.items()}


def _pair(path: str, old: YodaFile, new: YodaFile, analyses: list[str]) -> _Pair | str:
    """The histogram before and after, or why there is none."""
    if path.startswith(("/RAW/", "/TMP/", "/REF/", "/_")):
        return _BOOKKEEPING
    if analyses and not any(re.match(f"/{re.escape(name)}[/:]", path) for name in analyses):
        return _NOT_ASKED
    if path not in old or path not in new:
        return f"only in the file {'before' if path in old else 'after'}"
    first, second = _filled(path, old), _filled(path, new)
    if isinstance(first, str) or isinstance(second, str):
        return first if isinstance(first, str) else str(second)
    if _is_normalised(old) != _is_normalised(new):
        first, second = _in_pb(path, first, old), _in_pb(path, second, new)
    return _Pair(first, second) if _same_bins(first, second) else "the bins differ"


def _in_pb(path: str, filled: Filled, objects: YodaFile) -> Filled:
    """What finalize() has not scaled is still in the units of the weights."""
    if not {f"/RAW{path}", *_TOTALS} <= objects.keys():
        return filled
    raw = as_histogram(objects[f"/RAW{path}"])
    stated, total = (objects[name].value for name in _TOTALS)
    if isinstance(raw, str) or not (filled.is_sum and total and _same_bins(raw, filled)):
        return filled
    if not np.allclose(raw.sumw[raw.inner], filled.sumw[filled.inner], rtol=1e-4, atol=0):
        return filled
    factor = stated / total
    return replace(filled, sumw=filled.sumw * factor, variance=filled.variance * factor**2)


def _without_nan(path: str, before: Filled, after: Filled) -> tuple[_Pair, list[Miss]]:
    """A bin that had no value is left out; one that has lost its value is a miss."""
    had, has = (np.isfinite(side.sumw) & np.isfinite(side.variance) for side in (before, after))
    misses = []
    for number in np.flatnonzero((had & ~has)[before.inner])[:1].tolist():
        edges, place = before.locate(number)
        misses.append(Miss(path, NOT_FINITE, math.nan, math.nan, number + 1, edges, place=place))
    both = had & has
    cleaned = (
        replace(side, sumw=np.where(both, side.sumw, 0), variance=np.where(both, side.variance, 0))
        for side in (before, after)
    )
    return _Pair(*cleaned), misses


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


def _attach(nominal: Sequence[Filled], variation: _Pair, name: str) -> None:
    for central, varied in zip(nominal, variation, strict=False):
        if _same_bins(central, varied):
            central.variations[name] = varied.sumw


def _with_band(filled: Filled, band: Band) -> Filled:
    names = tuple(name for name in band.names if name in filled.variations)
    return replace(filled, scale_variations=names)


def _entries(objects: YodaFile) -> float:
    """How many events were analysed; NaN if the file does not say."""
    found = _filled(SUM_OF_WEIGHTS, objects) if SUM_OF_WEIGHTS in objects else ""
    return math.nan if isinstance(found, str) else found.events


def _is_normalised(objects: YodaFile) -> bool:
    """cresval's sums of weights are in pb, and Rivet's in the units of the event file."""
    found = objects.get(SUM_OF_WEIGHTS)
    return found is not None and NORMALISED.items() <= found.annotations.items()


def _cross_sections(old: YodaFile, new: YodaFile, warnings: list[str]) -> tuple[float, float]:
    """Rivet scales to the stated cross section, so a changed sum of weights counts as well."""
    (old_stated, new_stated), (old_sum, new_sum) = (
        [objects[path].value if path in objects else math.nan for objects in (old, new)]
        for path in _TOTALS
    )
    has_sums = not math.isnan(old_sum + new_sum)
    if math.isnan(old_stated + new_stated):
        instead = "the sums of weights stand in" if has_sums else "the totals are not compared"
        side, objects = ("before", old) if math.isnan(old_stated) else (AFTER, new)
        cause = f"the file '{side}' has no /_XSEC"
        if "/_XSEC" in objects:
            cause = f"{objects['/_XSEC'].place}: /_XSEC does not begin with a number"
        warnings.append(f"{cause}, so {instead}")
        return old_sum, new_sum
    has_sums = has_sums and _is_normalised(old) == _is_normalised(new)
    if math.isclose(old_stated, new_stated, rel_tol=2e-6) and has_sums and old_sum:
        return old_stated, old_stated * new_sum / old_sum
    return old_stated, new_stated
