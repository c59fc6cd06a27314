"""The contents of `results.json` and `scan.json`."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from cresval.arrays import Floats
from cresval.settings import plain
from cresval.stats.comparison import Comparison, Side
from cresval.stats.diagnostics import LOG_EDGES
from cresval.stats.histogram import Change, Filled
from cresval.stats.size_search import Scan, Trial
from cresval.stats.weights import negative_fraction, saving

RESULTS_FORMAT = SCAN_FORMAT = 1


def strict(value: Any) -> Any:
    """With JSON's own types only: NaN and infinity become null."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    return json.dumps(strict(value), indent=1, allow_nan=False) + "\n"


def results(comparison: Comparison) -> dict[str, Any]:
    original = comparison.original
    bins = {
        path: {"edges": own.edges, "variance": own.variance[1:-1], "events": own.events}
        | _bins(own)
        for path, own in original.histograms.items()
    }
    found: dict[str, Any] = strict(
        {
            "format": RESULTS_FORMAT,
            "title": comparison.title,
            "verdict": comparison.status,
            "tolerances": plain(comparison.tolerances),
            "unit": comparison.unit,
            "original": _totals(original) | {"histograms": bins},
            "variants": {name: _variant(comparison, name) for name in comparison.variants},
            "paper": plain(comparison.paper),
            "not_compared": comparison.not_compared,
            "warnings": comparison.warnings,
            "provenance": comparison.provenance,
        }
    )
    return found


def _totals(side: Side) -> dict[str, Any]:
    keys = ("records", "events", "negative_fraction", "ess_fraction")
    totals = side.sums.plain() if side.sums else dict.fromkeys(keys)
    classes = {
        name: {"records": int(records), "negative_fraction": negative_fraction(total, absolute)}
        for name, (records, total, absolute) in side.classes.items()
    }
    return totals | {"cross_section": side.cross_section, "classes": classes}


def _bins(filled: Filled) -> dict[str, Any]:
    return {
        "sumw": filled.sumw[1:-1],
        "negative_fractions": filled.negative_fractions,
        "scale_band": filled.scale_band,
    }


def _change(change: Change) -> dict[str, Any]:
    return change.measures | {"pulls": change.pulls} | _bins(change.after)


def _distribution(counts: Floats) -> dict[str, Any]:
    """The filled stretch of a histogram on the logarithmic grid."""
    filled = np.flatnonzero(counts)
    first, last = (filled[0], filled[-1] + 1) if len(filled) else (0, 0)
    return {"edges": LOG_EDGES[first : last + 1], "counts": counts[first:last]}


def _variant(comparison: Comparison, name: str) -> dict[str, Any]:
    side, before = comparison.variants[name], comparison.original.sums
    found = _totals(side) | {
        "label": side.label,
        "verdict": asdict(comparison.verdicts[name]),
        "histograms": {path: _change(change) for path, change in comparison.changes[name].items()},
    }
    if before and side.sums:
        found["saving"] = saving(before.negative_fraction, side.sums.negative_fraction)
    if before and side.moves is not None and side.moved is not None:
        found["moved_share"] = side.moved / before.absolute if before.absolute else 0.0
        found["weight_changes"] = _distribution(side.moves)
        found |= {key: getattr(side, key) for key in ("max_cell_size", "regions", "border_seeds")}
    if side.cells:
        members = np.trim_zeros(side.cells.members, "b")
        found["cells"] = side.cells.plain() | {
            "radii": _distribution(side.cells.radii),
            "members": {"edges": 2 ** np.arange(len(members) + 1), "counts": members},
        }
    return found


def _trial(trial: Trial) -> dict[str, Any]:
    return trial.distortion | {
        "max_cell_size": trial.size,
        "negative_fraction": trial.negative_fraction,
        "ess_fraction": trial.ess_fraction,
        "passed": trial.verdict.ok,
        "misses": [str(miss) for miss in trial.verdict.misses],
    }


def scan_results(scan: Scan) -> dict[str, Any]:
    trials = {name: list(own.trials.values()) for name, own in scan.sizes.items()}
    trials |= {name: [trial] for name, trial in scan.fixed.items()}
    matched = {name: own.matched for name, own in scan.sizes.items() if name != scan.match}
    match = {"variant": scan.match, "negative_fraction": scan.matched_fraction, "sizes": matched}
    return {
        "format": SCAN_FORMAT,
        "recommended": scan.recommended,
        "first_failing": {name: own.first_failing for name, own in scan.sizes.items()},
        "match": match if scan.match else None,
        "tolerances": plain(scan.comparison.tolerances),
        "variants": {name: list(map(_trial, own)) for name, own in trials.items()},
        "provenance": scan.comparison.provenance,
    }
