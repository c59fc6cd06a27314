"""The tables of a report."""

import math
from dataclasses import replace

import numpy as np

from cresval.report.gallery import Gallery
from cresval.report.table import Cell, Table
from cresval.report.variant_tables import caveat, variant_table
from cresval.stats.comparison import Comparison
from cresval.stats.histogram import BIAS_MEASURES, MEASURES
from cresval.stats.scan import Scan, Trial
from cresval.stats.verdict import Outcome
from cresval.stats.weights import ClassSums, negative_fraction

NOT_A_TEST = "These measure the whole change, bias and noise; they are not hypothesis tests."
DIAGNOSTICS = ("sign", "cancellation", "cells", "classes")
_MOST_CLASSES = _MOST_SIGN_FEATURES = 12


def all_tables(comparison: Comparison, scan: Scan | None = None) -> dict[str, Table]:
    """By name; only those that have rows."""
    tables = {"scan": _scan(scan)} if scan else {}
    tables |= {measure: _bias(comparison, measure) for measure in BIAS_MEASURES}
    tables |= {measure: _measure(comparison, measure) for measure in MEASURES}
    tables |= {"weights": _weights(comparison), "cancellation": _cancellation(comparison)}
    tables |= {"data": _data(comparison), "cells": _cells(comparison)}
    tables |= {"classes": _classes(comparison), "sign": _sign(comparison)}
    tables["normalisation"] = _normalisation(comparison)
    return {name: table for name, table in tables.items() if table.rows}


def overview(comparison: Comparison, scan: Scan | None) -> list[Table]:
    """What the page and the terminal show; the tables by measure are left to the files."""
    variants = [variant_table(comparison, name) for name in comparison.variants]
    variants[-1] = replace(variants[-1], note=caveat(comparison))
    tables = [_scan(scan)] if scan else []
    tables += [*variants, _weights(comparison), _normalisation(comparison), _data(comparison)]
    return [table for table in tables if table.rows]


def _paper_note(comparison: Comparison) -> str:
    paper, sums = comparison.paper, comparison.original.sums
    if not (paper and sums):
        return ""
    return (
        f" Values marked paper are from {paper.source}, with {paper.records:.3g} records; ours "
        f"are from {sums.records:,}. Cells get denser with the sample, so the two differ."
    )


def _measure(comparison: Comparison, measure: str) -> Table:
    paths = comparison.filled_paths
    columns: list[tuple[str, list[Cell]]] = []
    for name, side in comparison.variants.items():
        columns.append((side.label, [comparison.changes[name][p].measures[measure] for p in paths]))
        published = comparison.published(name).histograms
        values: list[Cell] = [published.get(path, {}).get(measure) for path in paths]
        if any(value is not None for value in values):
            columns.append((f"{side.label} (paper)", values))
    rows: list[list[Cell]] = [
        [path, *(column[i] for _, column in columns)] for i, path in enumerate(paths)
    ]
    note = "The largest abs(after − before) / abs(before) of any bin."
    if measure != "relative_change":
        has_published = len(columns) > len(comparison.variants)
        note = NOT_A_TEST + _paper_note(comparison) if has_published else NOT_A_TEST
    return Table(MEASURES[measure], ["histogram", *(label for label, _ in columns)], rows, note)


def _bias(comparison: Comparison, measure: str) -> Table:
    shown = {measure: "", f"{measure}_upper": "at most"} | {"bias_p_value": "p"}
    if measure == "bias_percent":
        del shown["bias_p_value"]
    columns = [
        text or side.label for side in comparison.variants.values() for text in shown.values()
    ]
    rows: list[list[Cell]] = []
    for path in [] if comparison.no_bias_test else comparison.filled_paths:
        rows.append([path])
        for change in (changes[path] for changes in comparison.changes.values()):
            figures = (float(f"{change.bias_figures[key]:.3g}") for key in shown)
            rows[-1] += ["kept", *[None] * (len(shown) - 1)] if change.is_only_kept else figures
    note = "The typical bias of a bin, with the noise taken out, and its 95 % upper limit. "
    if measure == "bias":
        note += "p is the chance of so large a change without any bias."
        return Table("Bias, in units of the original's error", ["histogram", *columns], rows, note)
    note += "Only bins that are three errors from zero count."
    return Table("Bias in per cent", ["histogram", *columns], rows, note)


def _data(comparison: Comparison) -> Table:
    comparison = Gallery(comparison).shown
    sides = comparison.sides
    rows: list[list[Cell]] = [
        [path, *(comparison.chi2_to_data(name, path) for name in sides)] for path in comparison.data
    ]
    note = (
        "With the errors of the data and of the original in quadrature, and without correlations."
    )
    return Table(
        "χ²/dof to the data", ["histogram", *(side.label for side in sides.values())], rows, note
    )


def _cancellation(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = []
    for name, side in comparison.sides.items():
        if sums := side.sums:
            gain = comparison.gains.get(name)
            fraction = negative_fraction(sums.total, sums.event_absolute)
            left = round(gain.events_left) if gain else None
            rows.append([side.label, *sums.cancellation.values(), fraction, left])
    unit = f" [{comparison.unit}]"
    columns = [
        "sample",
        f"inside events{unit}",
        f"between events{unit}",
        "r₋ of events",
        "events left",
    ]
    note = (
        "The abs(w) that cancels. Inside an event it would cancel without resampling, if the event "
        "could be simulated as one record; the last two columns count events that way."
    )
    return Table("Where weights cancel", columns, rows, note)


def _weights(comparison: Comparison) -> Table:
    before, rows = comparison.original.sums, list[list[Cell]]()
    for name, side in comparison.sides.items():
        row: list[Cell] = [side.label, side.cross_section]
        if before and side.sums:
            sums, paper = side.sums, comparison.published(name)
            row += [sums.records, sums.negative_fraction, paper.negative_fraction]
            row += [sums.ess_fraction, paper.ess_fraction]
            if gain := comparison.gains.get(name):
                row += [comparison.min_weight(name), round(gain.records_left)]
                row += [comparison.gain_factor(name)]
        rows.append(row)
    columns = ["sample", f"σ [{comparison.unit}]", "records", "r₋", "r₋ (paper)"]
    columns += ["f_ESS", "f_ESS (paper)", "threshold", "records left", "gain"]
    used = [i for i in range(len(rows[0])) if any(row[i] is not None for row in rows)]
    return Table(
        "Negative weights and gain" if before else "Cross section",
        [columns[i] for i in used],
        [[row[i] for i in used] for row in rows],
        _weights_note(comparison) + _paper_note(comparison) if before else "",
    )


def _weights_note(comparison: Comparison) -> str:
    note = (
        "r₋: the negative weights' share in the sum of abs(w). f_ESS: the effective sample size, "
        "(Σw)² / Σw², over the number of records, the dropped ones included."
    )
    are_thinned = [comparison.is_thinned(name) for name in comparison.variants]
    if comparison.gains and not all(are_thinned):
        note += (
            " Records left: those to simulate after unweighting at the threshold, the largest that "
            "adds at most 12 % to any histogram's errors. Gain: how many times fewer they are."
        )
    if any(are_thinned):
        note += " Thinned weights need no unweighting; their gain is all records over those left."
    return note


def _normalisation(comparison: Comparison) -> Table:
    by_weight = comparison.normalisation
    rows: list[list[Cell]] = [[name, *sums.values()] for name, sums in by_weight.items()]
    note = (
        "In the units of the jobs' files. Divide by the generated sums, never by counts of events."
    )
    return Table("Normalisation", ["weight", *next(iter(by_weight.values()), ())], rows, note)


def _cells(comparison: Comparison) -> Table:
    before, rows = comparison.original.sums, list[list[Cell]]()
    for side in comparison.variants.values():
        if before and (moves := side.moves):
            row: list[Cell] = [None] * 4
            if (cells := side.method.cells) and cells.cells:
                shares = [cells.total_members / cells.cells, cells.stayed_negative / cells.cells]
                row = [cells.cells, *shares, cells.largest_radius]
            moved = [moves.counts.sum() / before.records, moves.total / (before.absolute or 1)]
            rows.append([side.label, *row, *moved, side.method.regions])
    columns = ["variant", "cells", "mean members", "share still negative", "largest radius"]
    columns += ["share of records changed", "weight moved", "regions"]
    note = (
        "Weight moved: the sum of abs(change) over the original's sum of abs(w). "
        "Regions: into how many the memory budget split the sample."
    )
    return Table("Cells, and how far weights moved", columns, rows, note)


def _classes(comparison: Comparison) -> Table:
    sides, classes = comparison.sides.values(), comparison.original.classes
    names = sorted(classes, key=lambda name: -classes[name].records)
    groups = {name: [name] for name in names[:_MOST_CLASSES]}
    if rest := names[_MOST_CLASSES:]:
        groups[f"{len(rest)} rarer sets"] = rest
    rows: list[list[Cell]] = []
    for label, members in groups.items():
        before, *after = (
            sum((side.classes.get(name, ClassSums()) for name in members), ClassSums())
            for side in sides
        )
        rows.append([label, before.records, *(sums.negative_fraction for sums in (before, *after))])
    return Table(
        "r₋ by the objects of a record", ["class", "records", *(s.label for s in sides)], rows
    )


def bin_table(comparison: Comparison, path: str) -> Table:
    before = comparison.original.histograms[path]
    inner = before.inner
    edges = np.array([ends for ends, _ in map(before.locate, range(len(inner)))]).T
    listed = list(zip(("from", "to", "y from", "y to"), edges, strict=False))
    listed += [("before", before.sumw[inner]), ("error", np.sqrt(before.variance[inner]))]
    listed += [("r₋ before", before.negative_fractions)]
    for name, side in comparison.variants.items():
        change = comparison.changes[name][path]
        listed += [
            (side.label, change.after.sumw[inner]),
            ("change", change.shifts),
            ("±", change.errors),
        ]
        listed += [(f"pull {side.label}", change.pulls)]
        listed += [(f"r₋ {side.label}", change.after.negative_fractions)]
    listed = [(label, values) for label, values in listed if not np.isnan(values).all()]
    rows = np.column_stack([values for _, values in listed]).tolist()
    return Table(path, [label for label, _ in listed], rows)


def _sign(comparison: Comparison) -> Table:
    rows: list[list[Cell]] = [
        [side.label, name, words, round(100 * share, 1)]
        for side in comparison.variants.values()
        for name, (words, share) in list(side.method.sign_features.items())[:_MOST_SIGN_FEATURES]
    ]
    note = "Each feature's share in what the trees of `learned` have gained."
    return Table(
        "What decides the sign", ["variant", "feature", "meaning", "share [%]"], rows, note
    )


def _scan_row(scan: Scan, name: str, trial: Trial) -> list[Cell]:
    search, verdict = scan.sizes.get(name), trial.verdict
    said = [f"{verdict.outcome!s}: {trial.objection}" if trial.objection else str(verdict.outcome)]
    if verdict.outcome == Outcome.SHOWN and trial.objection:
        said = [f"not recommended: {trial.objection}"]
    if search and trial.size == search.recommended:
        said.append("recommended")
    if search and trial.size == search.matched:
        said.append("matched")
    return [
        scan.comparison.variants[name].label,
        trial.size,
        trial.negative_fraction,
        trial.ess_fraction,
        None if math.isnan(trial.records_left) else round(trial.records_left),
        verdict.pooled.upper if verdict.pooled else None,
        *(trial.distortion[measure] for measure in ("bias", "chi2_per_dof", "max_pull")),
        ", ".join(said),
    ]


def _scan(scan: Scan) -> Table:
    rows = [
        _scan_row(scan, name, trial)
        for name, search in scan.sizes.items()
        for trial in search.trials.values()
    ]
    rows += [_scan_row(scan, name, trial) for name, trial in scan.fixed.items()]
    varied = " or ".join(sorted({search.words for search in scan.sizes.values()})) or "cell size"
    columns = ["variant", varied, "r₋", "f_ESS", "records left", "bias at most", "worst bias"]
    columns += ["worst χ²/dof", "max pull", "verdict"]
    note = (
        "Bias at most: the limit for all histograms together. Worst bias: the largest estimate for "
        "one of them. The tables that follow are at the recommended settings."
    )
    return Table(f"{varied.capitalize()} against accuracy", columns, rows, note)
