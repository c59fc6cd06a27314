"""Writing a report into a folder."""

import base64
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from cresval import progress
from cresval.atomic import atomic_file, file_name, write_text
from cresval.report import diagnostic_figures as diagnostic
from cresval.report import summary
from cresval.report.canvas import figure_style, render
from cresval.report.findings import findings
from cresval.report.histogram_figure import histogram_figure
from cresval.report.hists import uhi_text
from cresval.report.table import Table, cell_text, latex_document, markdown_text
from cresval.report.tables import DIAGNOSTICS, all_tables, bin_table
from cresval.stats.comparison import Comparison
from cresval.stats.size_search import Scan


def write_report(folder: Path, comparison: Comparison, scan: Scan | None) -> None:
    # The numbers come first, so that they are safe whatever happens to a figure.
    write_text(folder / "results.json", summary.json_text(summary.results(comparison)))
    if scan:
        write_text(folder / "scan.json", summary.json_text(summary.scan_results(scan)))
    for name, side in comparison.sides.items():
        text = uhi_text(side.histograms, comparison.original.histograms)
        write_text(folder / "histograms" / f"{file_name(name)}.json", text)
    tables = all_tables(comparison, scan)
    for name, table in tables.items():
        write_text(folder / "tables" / f"{name}.csv", table.csv())
    markdown = [f"# {markdown_text(comparison.title)}\n", *(t.markdown() for t in tables.values())]
    write_text(folder / "tables.md", "\n".join(markdown))
    write_text(folder / "tables.tex", latex_document(comparison.title, tables.values()))
    images = _write_figures(folder / "figures", comparison, scan)
    write_text(folder / "index.html", _page(comparison, scan, tables, images))


def _write_figures(folder: Path, comparison: Comparison, scan: Scan | None) -> dict[str, str]:
    """Returns each figure's PNG in base 64, by histogram path or by name."""
    makers: dict[str, Callable[[], Figure | None]] = {
        "weights": partial(diagnostic.weights_figure, comparison),
        "cells": partial(diagnostic.cells_figure, comparison),
    }
    if scan:
        makers["scan"] = partial(diagnostic.tradeoff_figure, scan)
        makers["scan_sizes"] = partial(diagnostic.sizes_figure, scan)
    makers |= {
        path: partial(histogram_figure, comparison, path) for path in comparison.filled_paths
    }
    images, taken = {}, set[str]()
    with figure_style(), progress.task("drawing", len(makers)) as advance:
        for key, make in makers.items():
            if figure := make():
                picture = render(figure)
                name = file_name(key.strip("/").replace("/", "_"))
                name = file_name(key) if name.lower() in taken else name
                taken.add(name.lower())
                for ending, data in (("pdf", picture.pdf), ("png", picture.png)):
                    with atomic_file(folder / f"{name}.{ending}") as file:
                        file.write(data)
                images[key] = base64.b64encode(picture.png).decode()
            advance(1)
    return images


def _page(
    comparison: Comparison, scan: Scan | None, tables: dict[str, Table], images: dict[str, str]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cresval.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell_text
    return environment.get_template("page.html").render(
        title=comparison.title,
        findings=findings(comparison, scan),
        warnings=comparison.warnings,
        tables=[table for name, table in tables.items() if name not in DIAGNOSTICS],
        diagnostics=[table for name, table in tables.items() if name in DIAGNOSTICS],
        histograms={path: bin_table(comparison, path) for path in comparison.filled_paths},
        images=images,
        provenance=comparison.provenance,
        settings=summary.json_text(comparison.provenance["settings"]),
    )
