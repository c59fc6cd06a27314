"""A histogram of two variables: the original, and the pulls of each variant."""

import math

import numpy as np
from matplotlib import colors
from matplotlib.figure import Figure

from cresval.report.canvas import axis_label, literal, mark_discrete_bins, side_label
from cresval.stats.comparison import Comparison

_ACROSS = 3


def map_figure(comparison: Comparison, path: str) -> Figure:
    before, count = comparison.original.histograms[path], len(comparison.sides)
    columns = 2 if count == 4 else min(count, _ACROSS)
    rows = math.ceil(count / columns)
    figure = Figure((6.2 * columns, 0.5 + 4.8 * rows), layout="constrained")
    figure.suptitle(literal(f"{comparison.title}: {path}", 40 * columns), fontsize=16)
    values = before.sumw[before.inner] / before.widths
    values[(values == 0) & (before.variance[before.inner] == 0)] = np.nan
    positives = values[values > 0]
    is_log = (
        before.is_sum
        and not np.any(values < 0)
        and len(positives)
        and np.ptp(np.log10(positives)) > 1.5
    )
    norm = colors.LogNorm() if is_log else colors.Normalize()
    panels = [
        (side_label(comparison.original), values, "viridis", norm, axis_label(before.y_label))
    ]
    pulls = np.array([changes[path].pulls for changes in comparison.changes.values()])
    reach = max(np.nanmax(np.abs(pulls), initial=0), 1)
    for side, its_pulls in zip(comparison.variants.values(), pulls, strict=True):
        label = side_label(side, path)
        panels.append((label, its_pulls, "RdBu_r", colors.Normalize(-reach, reach), "pull"))

    x, y = before.axes
    for number, (title, shown, palette, norm, label) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number, facecolor="0.8")
        mesh = axes.pcolormesh(
            x.edges, y.edges, shown.reshape(x.size - 2, -1).T, cmap=palette, norm=norm
        )
        figure.colorbar(mesh, label=label)
        axes.set_title(title, fontsize=15)
        axes.set(xlabel=axis_label(x.label), ylabel=axis_label(y.label))
        mark_discrete_bins(axes.xaxis, x)
        mark_discrete_bins(axes.yaxis, y)
    return figure
