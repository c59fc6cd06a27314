"""One histogram before and after: the distribution, the ratio, the pulls and the scale band."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cresval.numerics.arrays import Bools, Floats
from cresval.report.canvas import axis_label, legend, literal, mark_discrete_bins, side_label
from cresval.stats.comparison import Comparison, Side
from cresval.stats.histogram import Filled

_GREY, _YELLOW = "0.83", "#f3e3b5"
_POINTS: dict[str, Any] = {"fmt": "o", "color": "#b00020", "markersize": 6, "zorder": 3}
_BAND: dict[str, Any] = {"fill": True, "linewidth": 0, "zorder": 0.5}


@dataclass(frozen=True)
class _Bins:
    """The stretch of bins that is drawn: empty ones at the ends are left out."""

    shown: slice
    edges: Floats
    log_x: bool

    @property
    def centres(self) -> Floats:
        low, high = self.edges[:-1], self.edges[1:]
        return np.where(self.log_x & (low > 0), np.sqrt(np.abs(low * high)), (low + high) / 2)

    def of(self, values: Floats) -> Floats:
        """From an array with flow bins."""
        return values[1:-1][self.shown]

    def steps(self, axes: Axes, values: Floats, colour: str, linewidth: float) -> Any:
        return axes.stairs(
            values, self.edges, baseline=None, color=colour, linewidth=linewidth, zorder=2.1
        )


def histogram_figure(comparison: Comparison, path: str) -> Figure:
    before = comparison.original.histograms[path]
    used = np.flatnonzero(
        np.any([side.histograms[path].sumw[1:-1] for side in comparison.sides.values()], axis=0)
        | (before.variance[1:-1] > 0)
    )
    data = comparison.data.get(path)
    used = used if data is None else np.union1d(used, np.flatnonzero(~np.isnan(data.values)))
    edges = before.edges[used[0] : used[-1] + 2]
    log_x = before.axes[0].log and edges[0] >= 0
    bins = _Bins(slice(used[0], used[-1] + 1), edges, log_x)

    heights = [3.2, 1.25, 1.4]
    if before.scale_variations:
        heights.append(1.25)
    if data:
        heights.append(1.25)
    height = 1.3 + 1.35 * sum(heights)
    figure = Figure((8, height))
    margins = {"left": 0.15, "right": 0.955, "top": 1 - 0.45 / height, "bottom": 0.85 / height}
    panels = figure.subplots(
        len(heights), sharex=True, height_ratios=heights, gridspec_kw=margins | {"hspace": 0.07}
    )
    _distribution(panels[0], comparison, path, bins)
    _ratios(panels[1], comparison, path, bins)
    _pulls(panels[2], comparison, path, bins)
    if before.scale_variations:
        _scale_bands(panels[3], comparison, path, bins)
    if data:
        _against_data(panels[-1], comparison, path, bins)
    # Without a place for each title, matplotlib measures all labels once more to find one.
    for panel in panels:
        title = literal(comparison.title, 58) if panel is panels[0] else ""
        panel.set_title(title, loc="left", fontsize=16, y=1)
    panels[-1].set_xlabel(axis_label(before.axes[0].label) or literal(path))
    panels[-1].set_xlim(edges[0], edges[-1])
    if log_x:
        _log_axis(panels[-1], edges)
    else:
        mark_discrete_bins(panels[-1].xaxis, before.axes[0], bins.shown)
    for panel in panels:
        panel.yaxis.set_label_coords(-0.125, 1 if panel is panels[0] else 0.5)
    return figure


def _tick_text(value: float, _position: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}").replace("-", "−")


def _log_axis(axes: Axes, edges: Floats) -> None:
    """A first bin that starts at 0 is drawn linearly."""
    lowest = edges[edges > 0][0]
    if edges[0] > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=lowest, linscale=0.3)
    steps = (1,) if edges[-1] / lowest > 500 else (1, 2, 5)
    ticks = np.outer(10.0 ** np.arange(-12, 13), steps).ravel()
    ticks = np.append(edges[edges == 0], ticks[(ticks >= lowest) & (ticks <= edges[-1])])
    axes.set_xticks(ticks if len(ticks) > 1 else edges[[0, -1]])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())


def _width(comparison: Comparison, side: Side) -> float:
    """Later curves are thinner, so that all show where they agree."""
    sides = list(comparison.sides.values())
    place = next(i for i, other in enumerate(sides) if other is side)
    return float(np.linspace(min(2.4 + 0.5 * len(sides), 4.4), 1.7, len(sides))[place])


def _small_panel(axes: Axes, label: str, low: float, high: float) -> None:
    axes.set_ylim(low, high)
    axes.set_ylabel(label, loc="center", fontsize=15)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))


def _distribution(axes: Axes, comparison: Comparison, path: str, bins: _Bins) -> None:
    before, data = comparison.original.histograms[path], comparison.data.get(path)
    widths = before.widths[bins.shown]
    curves = [
        (side, bins.of(side.histograms[path].sumw) / widths) for side in comparison.sides.values()
    ]
    errors = np.sqrt(bins.of(before.variance)) / widths
    measured = np.empty(0) if data is None else data.values[bins.shown]
    values = np.array([curve for _, curve in curves])
    positives = values[0][values[0] > 0]
    is_log = before.log_y and len(positives) > len(widths) / 2 and np.ptp(np.log10(positives)) > 1.5
    entries = []
    marks_negatives = is_log and bool(np.any(values < 0))
    rows = len(curves) + 2 + [marks_negatives, bool(before.scale_variations)].count(True)
    headroom = min(0.06 * rows, 0.45)
    if is_log:
        # A negative bin is drawn at its size, dotted, so that the axis can stay logarithmic.
        centre = np.abs(values[0])
        top = max((np.abs(values) + errors).max(), np.nanmax(measured, initial=0))
        bottom = (
            max(np.abs(values)[values != 0].min(), centre[centre > 0].min() / 10, top * 1e-9) / 2.5
        )
        bottom = min(bottom, measured[measured > 0].min(initial=np.inf) / 2.5)
        axes.set_yscale("log")
        axes.set_ylim(bottom, top * (top / bottom) ** (headroom / (1 - headroom) * 0.7))
        axes.yaxis.set_minor_locator(ticker.NullLocator())
        low = np.maximum(centre - errors, bottom / 10)
    else:
        centre, low = values[0], values[0] - errors
        zero = [0] if before.is_sum else []
        shown = np.hstack([low, values.ravel(), (values + errors).ravel(), measured, zero])
        bottom, top = np.nanmin(shown), np.nanmax(shown)
        if top == bottom:
            top += (abs(top) or 1) / 10
        axes.set_ylim(
            bottom - 0.05 * (top - bottom) if bottom else 0,
            bottom + (top - bottom) / (0.95 - headroom),
        )
        axes.axhline(0, color="0.5", linewidth=0.8)
        # A common power of ten would stand where the title is.
        axes.yaxis.set_major_formatter(_tick_text)
    band = axes.stairs(
        np.maximum(centre + errors, low), bins.edges, baseline=low, color=_GREY, **_BAND
    )
    for side, curve in curves:
        positive = np.where(curve > 0, curve, np.nan) if is_log else curve
        width = _width(comparison, side)
        line = bins.steps(axes, positive, side.colour, linewidth=width)
        entries.append((line, side_label(side, path)))
        if is_log and np.any(curve < 0):
            sizes = np.where(curve < 0, -curve, np.nan)
            axes.hlines(sizes, bins.edges[:-1], bins.edges[1:], side.colour, ":", linewidth=1.2)
            axes.plot(bins.centres, sizes, "v", color=side.colour, markersize=4 * width - 1)
    entries.insert(1, (band, "statistical error"))
    if data:
        entries.append(
            (axes.errorbar(bins.centres, measured, data.errors[bins.shown], **_POINTS), "data")
        )
    if before.scale_variations:
        entries.insert(2, (Patch(color=_YELLOW), "scale variations"))
    if marks_negatives:
        marker = Line2D([], [], color="0.3", linestyle=":", marker="v", markersize=9)
        entries.append((marker, "|negative bin|"))
    legend(axes, entries, loc="upper right", labelspacing=0.3, ncols=1 + len(entries) // 8)
    axes.text(
        0.03,
        0.955,
        literal(path, 34),
        transform=axes.transAxes,
        va="top",
        fontsize=12,
        color="0.35",
    )
    axes.set_ylabel(axis_label(before.y_label) or "per bin width")


def _relative(bins: _Bins, values: Floats, before: Filled) -> Floats:
    """Over the original; NaN where that is compatible with zero and a ratio would be noise."""
    central = bins.of(before.sumw)
    clear = np.abs(central) > np.sqrt(bins.of(before.variance))
    ratios: Floats = np.divide(values, central, out=np.full(len(central), np.nan), where=clear)
    return ratios


def _reach(deviations: Floats, smallest: float) -> float:
    """Half the height of a panel: all deviations, but for a few far beyond the others."""
    sizes = np.abs(deviations[np.isfinite(deviations)])
    if not sizes.any():
        return smallest or 0.1
    return float(max(1.25 * min(sizes.max(), 4 * np.quantile(sizes, 0.9) or sizes.max()), smallest))


def _curve_with_arrows(axes: Axes, bins: _Bins, values: Floats, side: Side, width: float) -> None:
    bins.steps(axes, values, side.colour, linewidth=width)
    low, high = axes.get_ylim()
    inset = 0.06 * (high - low)
    for beyond, height, marker in (
        (values > high, high - inset, "^"),
        (values < low, low + inset, "v"),
    ):
        if beyond.any():
            axes.plot(bins.centres[beyond], [height] * beyond.sum(), marker, color=side.colour)


def _ratios(axes: Axes, comparison: Comparison, path: str, bins: _Bins) -> None:
    before, sides = comparison.original.histograms[path], list(comparison.variants.values())
    ratios = np.array([_relative(bins, bins.of(s.histograms[path].sumw), before) for s in sides])
    errors = np.abs(_relative(bins, np.sqrt(bins.of(before.variance)), before))
    unclear = np.isnan(errors)
    reach = _reach(ratios - 1, 0 if unclear.all() else 1.5 * float(np.nanmedian(errors)))
    _small_panel(axes, "ratio", 1 - reach, 1 + reach)
    axes.stairs(
        1 + np.nan_to_num(errors),
        bins.edges,
        baseline=1 - np.nan_to_num(errors),
        color=_GREY,
        **_BAND,
    )
    axes.axhline(1, color="black", linewidth=1)
    for side, ratio in zip(sides, ratios, strict=True):
        _curve_with_arrows(axes, bins, ratio, side, _width(comparison, side))
    _hatch(axes, bins, unclear)
    if unclear.any():
        note = "hatched: original compatible with zero, no ratio"
        axes.figure.text(0.02, 0.015, note, fontsize=11, color="0.35")


def _hatch(axes: Axes, bins: _Bins, unclear: Bools) -> None:
    style: dict[str, Any] = {"fill": False, "hatch": "//", "edgecolor": "0.65", "linewidth": 0}
    (low, high), widths = axes.get_ylim(), np.diff(bins.edges)[unclear]
    if unclear.any():
        axes.bar(bins.edges[:-1][unclear], high - low, widths, low, align="edge", **style)


def _pulls(axes: Axes, comparison: Comparison, path: str, bins: _Bins) -> None:
    pulls = np.array([changes[path].pulls[bins.shown] for changes in comparison.changes.values()])
    # Always with the ±1 band in view, or a harmless pull would fill the panel.
    reach = _reach(pulls, float(np.clip(1.15 * np.nanmax(np.abs(pulls), initial=0), 1.4, 12)))
    _small_panel(axes, "change / error", -reach, reach)
    axes.axhspan(-1, 1, color="0.93", linewidth=0, zorder=0.5)
    axes.axhline(0, color="black", linewidth=1)
    for number, (name, side) in enumerate(comparison.variants.items()):
        _curve_with_arrows(axes, bins, pulls[number], side, _width(comparison, side))
        errors = comparison.changes[name][path].pull_errors[bins.shown]
        low, high = (np.nan_to_num(pulls[number] + sign * errors) for sign in (-1, 1))
        style: dict[str, Any] = _BAND | {"color": side.colour, "alpha": 0.25, "zorder": 1}
        axes.stairs(high, bins.edges, baseline=low, **style)


def _against_data(axes: Axes, comparison: Comparison, path: str, bins: _Bins) -> None:
    data, sides = comparison.data[path], list(comparison.sides.values())
    values = np.where(data.values == 0, np.nan, data.values)[bins.shown]
    errors, widths = (
        np.abs(data.errors[bins.shown] / values),
        sides[0].histograms[path].widths[bins.shown],
    )
    ratios = np.array([bins.of(side.histograms[path].sumw) / widths / values for side in sides])
    reach = _reach(np.append(ratios - 1, errors), 0.01)
    _small_panel(axes, "over data", 1 - reach, 1 + reach)
    axes.axhline(1, color="0.5", linewidth=0.8)
    axes.errorbar(bins.centres, values / values, errors, **_POINTS)
    for side, ratio in zip(sides, ratios, strict=True):
        _curve_with_arrows(axes, bins, ratio, side, _width(comparison, side))


def _scale_bands(axes: Axes, comparison: Comparison, path: str, bins: _Bins) -> None:
    before, edges = comparison.original.histograms[path], []
    for side in comparison.sides.values():
        band = side.histograms[path].scale_band or ()
        low, high = (_relative(bins, edge[bins.shown], before) for edge in band)
        edges += [low, high]
        if side is comparison.original:
            low, high = np.nan_to_num(low, nan=1), np.nan_to_num(high, nan=1)
            axes.stairs(high, bins.edges, baseline=low, color=_YELLOW, **_BAND)
        else:
            bins.steps(axes, low, side.colour, linewidth=_width(comparison, side))
            bins.steps(axes, high, side.colour, linewidth=_width(comparison, side))
    reach = _reach(np.array(edges) - 1, 0.01)
    _small_panel(axes, "scale band", 1 - reach, 1 + reach)
    _hatch(axes, bins, np.isnan(edges[0]))
    axes.axhline(1, color="black", linewidth=1)
