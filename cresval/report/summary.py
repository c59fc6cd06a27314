"""The contents of `results.json` and `scan.json`."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.report.findings import advice
from cresval.report.gallery import Gallery
from cresval.settings import plain
from cresval.stats.battery import BatteryChanges
from cresval.stats.comparison import ORIGINAL, Comparison, Side
from cresval.stats.diagnostics import LOG_EDGES
from cresval.stats.histogram import Change, Filled
from cresval.stats.learned_search import LearnedSearch
from cresval.stats.power import least_found
from cresval.stats.scan import Scan, Trial
from cresval.stats.steering import JUDGING
from cresval.stats.variations import RatioChanges
from cresval.stats.verdict import Demand, Verdict
from cresval.stats.weights import saving

RESULTS_FORMAT = SCAN_FORMAT = 1
_WORST_OF_BATTERY = 10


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


def results(comparison: Comparison, scan: Scan | None) -> dict[str, Any]:
    original = comparison.original
    bins = {path: _original_histogram(filled) for path, filled in original.histograms.items()}
    found: dict[str, Any] = strict(
        {
            "format": RESULTS_FORMAT,
            "title": comparison.title,
            "verdict": (scan or comparison).outcome.status,
            "outcome": str((scan or comparison).outcome),
            "stage": comparison.stage,
            "no_bias_test": comparison.no_bias_test or None,
            "tolerances": plain(comparison.tolerances),
            "unit": comparison.unit,
            "original": _totals(comparison, ORIGINAL) | {"histograms": bins},
            "variants": {name: _variant(comparison, name) for name in comparison.variants},
            "paper": plain(comparison.paper),
            "rivet": Gallery(comparison).rivet_results(),
            "normalisation": dict(comparison.normalisation) or None,
            "not_compared": comparison.not_compared,
            "warnings": comparison.warnings,
            "provenance": comparison.provenance,
        }
    )
    return found


def _original_histogram(filled: Filled) -> dict[str, Any]:
    found: dict[str, Any] = {"variance": filled.variance[filled.inner], "events": filled.events}
    for prefix, axis in zip(("", "y_"), filled.axes, strict=False):
        found[f"{prefix}edges"] = axis.edges
        if axis.categories:
            found[f"{prefix}categories"] = axis.categories
    return {"edges": filled.edges} | found | _bins(filled)


def _totals(comparison: Comparison, variant: str) -> dict[str, Any]:
    side = comparison.sides[variant]
    keys = ("records", "events", "negative_fraction", "ess_fraction")
    totals = side.sums.plain() if side.sums else dict.fromkeys(keys)
    totals["cancellation"] = side.sums and side.sums.cancellation
    shown = Gallery(comparison).shown
    totals["chi2_per_dof_to_data"] = {
        path: shown.chi2_to_data(variant, path) for path in shown.data
    }
    totals["unweighting"], totals["processes"] = None, dict(side.processes)
    if gain := comparison.gains.get(variant):
        usable = {
            "min_weight": comparison.min_weight(variant),
            "gain": comparison.gain_factor(variant),
        }
        totals["unweighting"] = asdict(gain) | usable
    classes = {
        name: {"records": sums.records, "negative_fraction": sums.negative_fraction}
        for name, sums in side.classes.items()
    }
    return totals | {"cross_section": side.cross_section, "classes": classes}


def _bins(filled: Filled) -> dict[str, Any]:
    return {
        "sumw": filled.sumw[filled.inner],
        "negative_fractions": filled.negative_fractions,
        "scale_band": filled.scale_band,
    }


def bias_of(change: Change) -> dict[str, Any]:
    return change.bias_figures | {"changes": change.shifts, "change_errors": change.errors}


def _change(change: Change) -> dict[str, Any]:
    figures = {"kept": change.after.kept, "pulls": change.pulls}
    return change.measures | bias_of(change) | figures | _bins(change.after)


def _distribution(counts: Floats) -> dict[str, Any]:
    """The filled stretch of a histogram on the logarithmic grid."""
    filled = np.flatnonzero(counts)
    first, last = (filled[0], filled[-1] + 1) if len(filled) else (0, 0)
    return {"edges": LOG_EDGES[first : last + 1], "counts": counts[first:last]}


def _variant(comparison: Comparison, name: str) -> dict[str, Any]:
    side, before = comparison.variants[name], comparison.original.sums
    verdict, evidence = comparison.verdicts[name], comparison.evidence[name]
    found = _totals(comparison, name) | {
        "label": side.label,
        "verdict": _verdict(verdict),
        "error_ratio": comparison.error_ratio(name),
        "advisory": name in comparison.advisory,
        "thinned": side.method.is_thinned,
        "strength": side.method.strength,
        "sign_features": {
            feature: share for feature, (_, share) in side.method.sign_features.items()
        },
        "learned_search": _learned_search(side, evidence.learned),
        "battery": _battery(evidence.battery),
        "variations": _variations(evidence.ratios),
        "histograms": {path: _change(change) for path, change in comparison.changes[name].items()},
    }
    if comparison.is_closure:
        least = least_found(comparison, name)
        found["least_found"] = least and asdict(least)
    found["search"] = None
    if windows := evidence.windows:
        window, chance = windows.worst()
        found["search"] = {"regions": len(windows), "worst": asdict(window), "p_value": chance}
    if before and comparison.costs and name in comparison.gains:
        simulated, left = comparison.records_without(name), comparison.gains[name].records_left
        found["computing"] = comparison.costs.saving(before.records, simulated, left)
    if before and side.sums:
        found["saving"] = saving(before.negative_fraction, side.sums.negative_fraction)
    if before and side.moves:
        found["moved_share"] = side.moves.total / before.absolute if before.absolute else 0.0
        found["weight_changes"] = _distribution(side.moves.counts)
        found |= {
            key: getattr(side.method, key) for key in ("max_cell_size", "regions", "border_seeds")
        }
    if side.method.cells:
        members = np.trim_zeros(side.method.cells.members, "b")
        found["cells"] = side.method.cells.plain() | {
            "radii": _distribution(side.method.cells.radii),
            "members": {"edges": 2 ** np.arange(len(members) + 1), "counts": members},
        }
    return found


def _verdict(verdict: Verdict) -> dict[str, Any]:
    kinds = {"weaknesses": Demand.SHOWN, "suspicions": Demand.NO_SIGN_OF_BIAS}
    whole = asdict(verdict)
    return (
        {"status": verdict.outcome.status, "outcome": str(verdict.outcome)}
        | {key: whole[key] for key in ("misses", "unjudged", "remarks", "pooled", "above")}
        | {key: [str(d) for d in verdict.doubts if d.fails == kind] for key, kind in kinds.items()}
    )


def _battery(battery: BatteryChanges | None) -> dict[str, Any] | None:
    if battery is None:
        return None
    worst = [
        {
            "observable": one.words,
            "bias": one.test.estimate,
            "p_value": chance,
            "bins": [one.bin_in_words(number) for number in range(len(one.edges) - 1)],
            "pulls": one.moved.pulls,
            "pull_errors": one.moved.pull_errors,
            "percent": one.moved.percent,
        }
        for one, chance in battery.worst(_WORST_OF_BATTERY)
    ]
    return {"observables": len(battery.observed), "worst": worst}


def _learned_search(side: Side, search: LearnedSearch | None) -> dict[str, Any] | None:
    if search is None:
        return None
    profiles = [
        {
            "feature": profile.name,
            "share": profile.share,
            "edges": profile.edges,
            "pulls": profile.moved.pulls,
            "pull_errors": profile.moved.pull_errors,
            "percent": profile.moved.percent,
        }
        for profile in search.profiles
    ]
    return {
        "bias": search.bias,
        "error": search.error,
        "z": search.z,
        "p_value": search.p_value(),
        "ignored": search.ignored,
        "percent_by_fifth": search.fifths.percent,
        "profiles": profiles,
        "place": {
            "words": search.place_in_words,
            "pull": search.place.pulls[0],
            "percent": search.place.percent[0],
        },
        "advice": advice(side, search) if profiles and search.p_value() < JUDGING.share else None,
    }


def _variations(ratios: RatioChanges | None) -> dict[str, Any] | None:
    if ratios is None:
        return None
    return {
        name: {
            "typical_change": ratios.typical_change(number),
            "error_growth": ratios.error_growth(number),
            "bias": {path: ratios.test(number, path).estimate for path in ratios.bins},
        }
        for number, name in ratios.judged
    }


def _trial(trial: Trial, key: str) -> dict[str, Any]:
    pooled = trial.verdict.pooled
    return trial.distortion | {
        "max_cell_size": None,
        key: trial.size,
        "pooled_bias": pooled and pooled.bias,
        "pooled_bias_upper": pooled and pooled.upper,
        "outcome": str(trial.verdict.outcome),
        "objection": trial.objection or None,
        "negative_fraction": trial.negative_fraction,
        "ess_fraction": trial.ess_fraction,
        "records_left": trial.records_left,
        "passed": trial.verdict.outcome.passes(),
        "misses": [str(miss) for miss in trial.verdict.misses],
    }


def scan_results(scan: Scan) -> dict[str, Any]:
    trials = {name: list(search.trials.values()) for name, search in scan.sizes.items()}
    trials |= {name: [trial] for name, trial in scan.fixed.items()}
    keys = {
        name: scan.sizes[name].key if name in scan.sizes else "max_cell_size" for name in trials
    }
    matched = {name: search.matched for name, search in scan.sizes.items() if name != scan.match}
    match = {"variant": scan.match, "negative_fraction": scan.matched_fraction, "sizes": matched}
    comparison = scan.comparison
    usable = [name for name in comparison.gains if scan.recommended.get(name, True)]
    min_weights = {name: comparison.min_weight(name) if name in usable else None for name in trials}
    best: dict[str, Any] | None = None
    if name := scan.advised:
        best = {"variant": name, "max_cell_size": None, keys[name]: scan.recommended.get(name)}
        best |= {"min_weight": min_weights[name], "gain": comparison.gain_factor(name)}
    return {
        "format": SCAN_FORMAT,
        "verdict": scan.outcome.status,
        "outcome": str(scan.outcome),
        "too_sparse": {name: search.too_sparse for name, search in scan.sizes.items()},
        "best": best,
        "recommended": scan.recommended,
        "min_weight": min_weights,
        "first_failing": {name: search.first_failing for name, search in scan.sizes.items()},
        "match": match if scan.match else None,
        "tolerances": plain(scan.comparison.tolerances),
        "variants": {
            name: [_trial(trial, keys[name]) for trial in trials[name]] for name in trials
        },
        "provenance": scan.comparison.provenance,
    }
