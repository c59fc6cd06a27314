"""One table for each variant: every histogram with all its figures, and the misses marked."""

from cresval.report.table import Cell, Table
from cresval.stats.comparison import Comparison
from cresval.stats.tolerances import LIMITS

_HEADINGS = {"bias": "bias", "bias_upper": "at most", "bias_p_value": "p"} | {
    "bias_percent": "bias [%]",
    "bias_percent_upper": "at most [%]",
    "chi2_per_dof": "χ²/dof",
    "cumulative_chi2_per_dof": "cumul. χ²/dof",
    "max_pull": "max pull",
    "relative_change": "max rel. change",
}
_ON_REQUEST = ("bias_percent", "relative_change")


def caveat(comparison: Comparison) -> str:
    whole = "χ²/dof and pulls measure the whole change, bias and noise; they are not tests."
    if comparison.no_bias_test:
        return whole
    return (
        "Bias: that of a typical bin, in units of the original's error, with its 95 % upper limit; "
        f"p is the chance of so large a change without any. {whole}"
    )


def variant_table(comparison: Comparison, name: str) -> Table:
    side, verdict = comparison.variants[name], comparison.verdicts[name]
    paper = comparison.published(name).histograms
    limited = comparison.tolerances.limited_measures if comparison.tolerances else set()
    hidden = tuple(set(_ON_REQUEST) - limited) + ("bias",) * bool(comparison.no_bias_test)
    columns = []
    for key in (key for key in _HEADINGS if not key.startswith(hidden)):
        columns += [(key, False)] + [(key, True)] * any(key in own for own in paper.values())

    rows: list[list[Cell]] = []
    marked = set()
    for path in comparison.filled_paths:
        change = comparison.changes[name][path]
        figures = {
            key: float(f"{own:.3g}") for key, own in (change.measures | change.bias_figures).items()
        }
        missed = [
            LIMITS.get(m.measure, m.measure.replace("_", " "))
            for m in verdict.misses
            if m.histogram == path
        ]
        remark = "kept" if change.after.kept else "not judged" * (path in verdict.unjudged)
        if change.after.kept and not change.shifts.any():
            figures = {}
        if missed:
            marked.add(len(rows))
            remark = "MISS: " + ", ".join(missed)
        values = ((paper.get(path, {}) if theirs else figures).get(key) for key, theirs in columns)
        rows.append([path, remark, *values])
    headings = [
        "histogram",
        "",
        *("paper" if theirs else _HEADINGS[key] for key, theirs in columns),
    ]
    size = f", cell size {side.max_cell_size:g}" if side.max_cell_size else ""
    shown = [i for i in range(len(headings)) if i != 1 or any(row[1] for row in rows)]
    rows = [[row[i] for i in shown] for row in rows]
    return Table(side.label + size, [headings[i] for i in shown], rows, marked=marked)
