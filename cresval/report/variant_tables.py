"""One table for each variant: its histograms with all their figures, and the misses marked."""

from collections.abc import Mapping

from cresval.report.gallery import FEW, badness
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
_WORST_ROWS = 12


def caveat(comparison: Comparison) -> str:
    whole = "χ²/dof and pulls measure the whole change, bias and noise; they are not tests."
    if comparison.no_bias_test:
        return whole
    if any(_is_judged_as_unkept(comparison, name) for name in comparison.variants):
        whole += " A kept histogram has not changed; its bias is what it would have if not kept."
    return (
        "Bias: that of a typical bin, in units of the original's error, with its 95 % upper limit. "
        "One histogram has few bins, so its limit is wider than that of all together. "
        f"p: the chance that noise alone gives so large a change. {whole}"
    )


def _is_judged_as_unkept(comparison: Comparison, name: str) -> bool:
    changes = comparison.changes[name].values()
    return any(change.after.kept and not change.is_only_kept for change in changes)


def variant_table(comparison: Comparison, name: str) -> Table:
    """Of many histograms it has only the worst."""
    side, paths = comparison.variants[name], comparison.filled_paths
    title = side.label + (
        f", cell size {side.method.max_cell_size:g}" if side.method.max_cell_size else ""
    )
    if len(paths) > FEW:
        title += f": the worst {_WORST_ROWS} of {len(paths)} histograms; tables/ has all"
        paths = sorted(paths, key=lambda path: badness(comparison, name, path), reverse=True)
        paths = paths[:_WORST_ROWS]

    remarks = [_remark(comparison, name, path) for path in paths]
    figures = [_figures(comparison, name, path) for path in paths]
    if pooled := comparison.verdicts[name].pooled:
        # The verdict rests on this row, whose limit is sharper than any below it.
        together = {"bias": pooled.bias, "bias_upper": pooled.upper}
        paths, remarks = ["all together", *paths], ["", *remarks]
        figures.insert(0, {key: float(f"{value:.3g}") for key, value in together.items()})
    paper = comparison.published(name).histograms
    columns: list[tuple[str, list[Cell]]] = [("histogram", [*paths])]
    if any(remarks):
        columns.append(("", [*remarks]))
    for key in _keys(comparison):
        columns.append((_HEADINGS[key], [found.get(key) for found in figures]))
        if any(key in published for published in paper.values()):
            columns.append(("paper", [paper.get(path, {}).get(key) for path in paths]))
    rows = [list(row) for row in zip(*(cells for _, cells in columns), strict=True)]
    marked = {row for row, remark in enumerate(remarks) if remark.startswith("MISS")}
    return Table(title, [heading for heading, _ in columns], rows, marked=marked)


def _keys(comparison: Comparison) -> list[str]:
    limited = comparison.tolerances.limited_measures if comparison.tolerances else set()
    hidden = set(_ON_REQUEST) - limited
    if comparison.no_bias_test:
        hidden.add("bias")
    return [key for key in _HEADINGS if not key.startswith(tuple(hidden))]


def _figures(comparison: Comparison, name: str, path: str) -> Mapping[str, float]:
    change = comparison.changes[name][path]
    if change.is_only_kept:
        return {}
    figures = change.measures | change.bias_figures
    return {key: float(f"{value:.3g}") for key, value in figures.items()}


def _remark(comparison: Comparison, name: str, path: str) -> str:
    verdict = comparison.verdicts[name]
    missed = [
        LIMITS.get(miss.measure, miss.measure.replace("_", " "))
        for miss in verdict.misses
        if miss.histogram == path
    ]
    if missed:
        return "MISS: " + ", ".join(missed)
    if comparison.changes[name][path].after.kept:
        return "kept"
    return "not judged" if path in verdict.unjudged else ""
