"""Comparing two YODA files from Rivet runs."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cresval.arrays import Bools
from cresval.errors import CresvalError, suggest
from cresval.formats.scales import scale_variations
from cresval.formats.yoda import YodaObject, read_yoda
from cresval.pipeline.inputs.extraction import checksum
from cresval.settings import plain
from cresval.stats.comparison import AFTER, AFTER_COLOUR, Comparison, Side
from cresval.stats.histogram import Filled
from cresval.stats.tolerances import Tolerances, matches
from cresval.stats.verdict import NOT_FINITE, Miss
from cresval.study.provenance import versions

_VARIATION = re.compile(r"(.+?)\[(.+)\]")
_TOTALS = ("/_XSEC", "/_EVTCOUNT")
_NOT_FINITE = "it holds NaN or infinite values"

YodaFile = dict[str, YodaObject]


def compare_yoda(
    before: Path, after: Path, title: str, tolerances: Tolerances | None, analyses: list[str]
) -> Comparison:
    """With `analyses`, only the histograms under those names are compared."""
    old, new = read_yoda(before), read_yoda(after)
    tolerances = tolerances and tolerances.without_bias()
    pairs: dict[str, list[Filled]] = {}
    not_compared, spoilt = {}, []
    for path in old | new:
        found = _pair(path, old, new, analyses)
        if isinstance(found, str):
            not_compared[path] = found
        elif found and not _is_finite(found[1]).all():
            not_compared[path] = _NOT_FINITE
            spoilt += [_spoilt(path, found[1])] * (not _VARIATION.fullmatch(path))
        elif found:
            pairs[path] = found
    for path in list(pairs):
        if variation := _VARIATION.fullmatch(path):
            _attach(pairs.get(variation[1], []), pairs.pop(path), variation[2])
            not_compared[path] = "a weight variation, which is not judged"
    for pattern in tolerances.histograms if tolerances else ():
        if not any(
            matches(pattern, path) for path in [*pairs, *(str(m.histogram) for m in spoilt)]
        ):
            raise CresvalError(f"no histogram matches '{pattern}'. {suggest(pattern, pairs)}")

    totals, warnings = _cross_sections(old, new)
    sides = [
        Side(label, colour, {path: pair[i] for path, pair in pairs.items()}, totals[i])
        for i, (label, colour) in enumerate([("before", "black"), (AFTER, AFTER_COLOUR)])
    ]
    inputs = [
        {"path": str(path), "role": role, "sha256": checksum(path)}
        for role, path in (("before", before), (AFTER, after))
    ]
    settings = {"tolerances": plain(tolerances), "analyses": analyses}
    return Comparison(
        title,
        sides[0],
        {AFTER: sides[1]},
        tolerances,
        not_compared=not_compared,
        spoilt=spoilt,
        no_bias_test="YODA files do not say which events changed",
        warnings=warnings,
        provenance={"versions": versions(), "settings": settings, "inputs": inputs},
    )


def _pair(path: str, old: YodaFile, new: YodaFile, analyses: list[str]) -> list[Filled] | str:
    """The histogram before and after, or why there is none; nothing for the totals."""
    if path not in old or path not in new:
        return f"only in the file {'before' if path in old else 'after'}"
    if path in _TOTALS:
        return []
    if path.startswith(("/RAW/", "/TMP/", "/REF/", "/_")):
        return "Rivet's raw, reference or bookkeeping data"
    if analyses and not any(re.match(f"/{re.escape(name)}[/:]", path) for name in analyses):
        return "not of the analyses asked for"
    first, second = _filled(path, old), _filled(path, new)
    if first is None or second is None:
        kind = (new if first else old)[path].kind
        return f"a {kind}, not bins on one continuous axis"
    if not _same_edges(first, second):
        return "the bins differ"
    return [first, second] if _is_finite(first).all() else _NOT_FINITE


def _is_finite(filled: Filled) -> Bools:
    """For each bin, with the flow bins."""
    finite: Bools = np.isfinite(filled.sumw) & np.isfinite(filled.variance)
    return finite


def _spoilt(path: str, after: Filled) -> Miss:
    first = int(np.argmin(_is_finite(after)))
    low, high = [-math.inf, *after.edges, math.inf][first : first + 2]
    return Miss(
        path,
        NOT_FINITE,
        math.nan,
        math.nan,
        first,
        (low, high),
        place=f"bin {first} [{low:g}, {high:g})",
    )


def _same_edges(first: Filled, second: Filled) -> bool:
    slack = 1e-3 * np.diff(first.edges).min()
    same_count = len(first.edges) == len(second.edges)
    return same_count and np.allclose(first.edges, second.edges, rtol=1e-6, atol=slack)


def _filled(path: str, objects: YodaFile) -> Filled | None:
    binned = objects[path].binned()
    if binned is None:
        return None
    entries = binned.entries
    # Rivet 4 finalises to estimates, and keeps the entries in the raw histogram.
    if (
        math.isnan(entries)
        and f"/RAW{path}" in objects
        and (raw := objects[f"/RAW{path}"].binned())
    ):
        entries = raw.entries
    x_label, y_label = (objects[path].label(key) for key in ("XLabel", "YLabel"))
    return Filled(binned.edges, binned.sumw, binned.variance, entries, x_label, y_label)


def _attach(nominal: list[Filled], variation: list[Filled], name: str) -> None:
    for i, own in enumerate(nominal):
        if _same_edges(own, variation[i]):
            nominal[i] = replace(
                own,
                variations=own.variations | {name: variation[i].sumw},
                scale_variations=own.scale_variations + scale_variations({name: ""}),
            )


def _cross_sections(old: YodaFile, new: YodaFile) -> tuple[list[float], list[str]]:
    """Rivet scales to the stated cross section, so a changed sum of weights counts as well."""
    stated, sums = (
        [objects[path].value if path in objects else math.nan for objects in (old, new)]
        for path in _TOTALS
    )
    if math.isnan(sum(stated)):
        unknown = math.isnan(sum(sums))
        instead = "the totals are not compared" if unknown else "the sums of weights stand in"
        return sums, [f"a file has no /_XSEC, so {instead}"]
    if math.isclose(*stated, rel_tol=2e-6) and sums[0] and not math.isnan(sum(sums)):
        return [stated[0], stated[0] * sums[1] / sums[0]], []
    return stated, []
