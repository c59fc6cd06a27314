"""All figures of a report."""

import html
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.figure import Figure

from cresval.report import diagnostic_figures as diagnostic
from cresval.report.canvas import Picture, figure_style, render
from cresval.report.feature_figures import battery_figure, search_figure, sign_figure
from cresval.report.forking import results_of
from cresval.report.gallery import Gallery
from cresval.report.histogram_figure import histogram_figure
from cresval.report.map_figure import map_figure
from cresval.report.terminal import report_text
from cresval.stats.comparison import Comparison
from cresval.stats.scan import Scan
from cresval.system import progress


class Diagnostic(NamedTuple):
    """A figure of the page's diagnostics. `draw` gives None where there is nothing to show."""

    description: str
    draw: Callable[[Comparison], Figure | None]


# By the name of their files, in the order of the page.
DIAGNOSTIC_FIGURES = {
    "battery": Diagnostic("The observables of the battery that have moved most", battery_figure),
    "search": Diagnostic("Where the learned search finds that weight has moved", search_figure),
    "sign": Diagnostic("The features that decide the sign", sign_figure),
    "weights": Diagnostic(
        "Contribution to the cross section by size of weight", diagnostic.weights_figure
    ),
    "cells": Diagnostic(
        "Radii and members of cells, and changes of weights", diagnostic.cells_figure
    ),
}


def _makers(gallery: Gallery, scan: Scan | None) -> dict[str, Callable[[], Figure | None]]:
    """By histogram path, or by name."""
    comparison, shown = gallery.judged, gallery.shown
    makers: dict[str, Callable[[], Figure | None]] = {
        name: partial(figure.draw, comparison) for name, figure in DIAGNOSTIC_FIGURES.items()
    }
    if scan:
        makers["scan"] = partial(diagnostic.tradeoff_figure, scan)
        makers["scan_sizes"] = partial(diagnostic.sizes_figure, scan)
    for path in gallery.drawn:
        has_one_axis = len(shown.original.histograms[path].axes) == 1
        makers[path] = partial(histogram_figure if has_one_axis else map_figure, shown, path)
    return makers


def _picture(make: Callable[[], Figure | None]) -> Picture | None:
    figure = make()
    return render(figure) if figure else None


def pictures(
    gallery: Gallery, scan: Scan | None, processes: int = 1
) -> Iterator[tuple[str, Picture]]:
    makers = _makers(gallery, scan)
    drawn = results_of([partial(_picture, make) for make in makers.values()], processes)
    with figure_style(), progress.task("drawing", len(makers)) as advance:
        for key, picture in zip(makers, drawn, strict=True):
            if picture:
                yield key, picture
            advance(1)


def notebook_html(comparison: Comparison, scan: Scan | None) -> str:
    images = [
        f'<img src="data:image/png;base64,{picture.png_in_base64}" '
        f'alt="{html.escape(key)}" style="max-height: 28em; max-width: 100%">'
        for key, picture in pictures(Gallery(comparison), scan)
    ]
    return f"<div><pre>{html.escape(report_text(comparison, scan))}</pre>{''.join(images)}</div>"
