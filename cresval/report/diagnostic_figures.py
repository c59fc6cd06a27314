"""Figures of the weights, the cells and a scan."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cresval.numerics.arrays import Floats
from cresval.report.canvas import LINE_WIDTH, legend, literal, side_label
from cresval.stats.comparison import Comparison, Side
from cresval.stats.diagnostics import LOG_EDGES, MEMBER_BINS
from cresval.stats.scan import Scan

_DISTORTIONS = {"bias": "worst bias [errors]", "chi2_per_dof": r"worst $\chi^2$/dof"}


def _log_steps(axes: Axes, curves: list[tuple[Side, Floats]], edges: Floats, floor: float) -> None:
    """On logarithmic axes, over the bins in which some curve is above `floor`."""
    axes.set(xscale="log", yscale="log")
    axes.xaxis.set_major_locator(ticker.LogLocator(numticks=6))
    axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.yaxis.set_minor_locator(ticker.NullLocator())
    highest = np.max([values for _, values in curves] or [np.zeros(1)], axis=0)
    filled = np.flatnonzero(highest > floor)
    if not len(filled):
        axes.text(0.5, 0.5, "none", transform=axes.transAxes, ha="center")
        axes.set(xlim=(1, 10), ylim=(1, 10))
        return
    for side, values in curves:
        axes.stairs(
            np.maximum(values, floor / 10),
            edges,
            color=side.colour,
            linewidth=LINE_WIDTH,
            baseline=None,
        )
    axes.set(
        xlim=(edges[filled[0]] / 1.5, edges[filled[-1] + 1] * 1.5), ylim=(floor, 3 * highest.max())
    )


def _side_entries(sides: list[Side]) -> list[tuple[Line2D, str]]:
    return [(Line2D([], [], color=s.colour, linewidth=LINE_WIDTH), side_label(s)) for s in sides]


def weights_figure(comparison: Comparison) -> Figure | None:
    spectra = [(s, np.abs(s.spread.spectrum)) for s in comparison.sides.values() if s.spread]
    top = max((spectrum.max() for _, spectrum in spectra), default=0)
    if not top:
        return None
    figure = Figure((11, 6.5))
    margins = {"left": 0.1, "right": 0.97, "top": 0.92, "bottom": 0.14, "wspace": 0.04}
    panels = figure.subplots(1, 2, gridspec_kw=margins)
    for sign, panel in enumerate(panels):
        _log_steps(
            panel, [(side, spectrum[sign]) for side, spectrum in spectra], LOG_EDGES, top * 1e-5
        )
        panel.set_ylim(top * 1e-5, top * 10 ** (0.5 + 0.35 * len(spectra)))
        name = ("negative", "positive")[sign]
        panel.text(0.05, 0.95, f"{name} weights", transform=panel.transAxes, va="top")
        panel.set_xlabel(
            r"$w\,/\,\langle w\rangle$" if sign else r"$-w\,/\,\langle w\rangle$", loc="center"
        )
    limits = [limit for panel in panels for limit in panel.get_xlim()]
    panels[0].set_xlim(max(limits), min(limits))
    panels[1].set_xlim(min(limits), max(limits))
    panels[1].tick_params(labelleft=False)
    panels[0].set_ylabel(rf"|contribution to $\sigma$| per bin [{comparison.unit}]")
    panels[0].set_title(literal(comparison.title, 80), loc="left", fontsize=16)
    legend(
        panels[1], _side_entries([side for side, _ in spectra]), loc="upper right", labelspacing=0.3
    )
    return figure


def cells_figure(comparison: Comparison) -> Figure | None:
    moved = [(side, side.moves.counts) for side in comparison.variants.values() if side.moves]
    if all(side.method.strength is not None for side, _ in moved):
        return None
    figure = Figure((15, 5.6))
    margins = {"left": 0.065, "right": 0.985, "top": 0.86, "bottom": 0.16, "wspace": 0.24}
    radii, members, moves = figure.subplots(1, 3, gridspec_kw=margins)
    counted = [
        (side, side.method.cells) for side in comparison.variants.values() if side.method.cells
    ]
    # Cells of identical records would stretch the axis over many empty decades.
    lumped = [
        (side, _lump_below(cells.radii, 1e-4 * cells.largest_radius)) for side, cells in counted
    ]
    _log_steps(radii, lumped, LOG_EDGES, 0.5)
    _log_steps(
        members,
        [(s, cells.members) for s, cells in counted],
        np.ldexp(1.0, np.arange(MEMBER_BINS + 1)),
        0.5,
    )
    _log_steps(moves, [(side, _lump_below(counts, 1e-4)) for side, counts in moved], LOG_EDGES, 0.5)
    radii.set(xlabel="cell radius, in each metric's unit", ylabel="cells")
    members.set(xlabel="members", ylabel="cells")
    moves.set(xlabel=r"$|\Delta w|\,/\,\langle w\rangle$", ylabel="records")
    figure.text(0.01, 0.015, "first bins include the underflow", fontsize=11, color="0.35")
    entries = _side_entries([side for side, _ in moved])
    legend(radii, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
    return figure


def _lump_below(counts: Floats, value: float) -> Floats:
    first = max(int(np.searchsorted(LOG_EDGES, value)) - 1, 0)
    return np.concatenate([np.zeros(first), [counts[: first + 1].sum()], counts[first + 1 :]])


def _distortion(scan: Scan) -> tuple[str, float | None]:
    """The measure that a scan's figures show, and its tolerance."""
    limits = scan.comparison.tolerances.limits if scan.comparison.tolerances else {}
    measure = next((name for name in _DISTORTIONS if name in limits), "bias")
    return measure, limits.get(measure)


def _log_if_positive(axes: Axes, values: list[float]) -> None:
    if any(value > 0 for value in values):
        axes.set_yscale("log", nonpositive="mask")


def tradeoff_figure(scan: Scan) -> Figure:
    """Distortion against r₋, which compares the variants at equal gain."""
    comparison, (measure, limit) = scan.comparison, _distortion(scan)
    figure = Figure((9, 7))
    axes = figure.subplots(gridspec_kw={"left": 0.13, "right": 0.96, "top": 0.93, "bottom": 0.12})
    entries, seen = [], []
    for name, side in comparison.variants.items():
        search = scan.sizes.get(name)
        trials = list(search.trials.values()) if search else [scan.fixed[name]]
        points = np.array([(t.negative_fraction, t.distortion[measure]) for t in trials])
        (line,) = axes.plot(
            *points.T,
            "o-" if search else "s",
            color=side.colour,
            linewidth=LINE_WIDTH,
            markersize=5 if search else 10,
        )
        seen += points[:, 1].tolist()
        label = literal(side.label, 32)
        if search and search.recommended:
            axes.plot(
                *points[list(search.trials).index(search.recommended)],
                "*",
                color=side.colour,
                markersize=20,
                markeredgecolor="black",
                zorder=4,
            )
            label += f" (recommended: {search.recommended:g})"
        if search and search.matched:
            place = points[list(search.trials).index(search.matched)]
            axes.plot(*place, "D", color=side.colour, markersize=10, markeredgecolor="black")
        entries.append((line, label))
    star = Line2D(
        [], [], linestyle="", marker="*", color="white", markeredgecolor="black", markersize=16
    )
    entries.append((star, "recommended"))
    if scan.matched_fraction is not None:
        line = axes.axvline(scan.matched_fraction, color="0.4", linestyle=":")
        entries.append((line, f"$r_-$ of {literal(str(scan.match), 32)}"))
    if limit:
        entries.append((axes.axhline(limit, color="0.4", linestyle="--"), "tolerance"))
    if measure != "bias":
        _log_if_positive(axes, seen)
    axes.set(xlabel=r"negative weight fraction $r_-$", ylabel=_DISTORTIONS[measure])
    axes.set_title(literal(comparison.title, 66), loc="left", fontsize=16)
    legend(axes, entries, loc="best")
    return figure


def sizes_figure(scan: Scan) -> Figure | None:
    """r₋, the records left and the distortion against the cell size, one column per variant."""
    if not scan.sizes:
        return None
    measure, limit = _distortion(scan)
    width = 1.5 + 4.2 * len(scan.sizes)
    figure = Figure((width, 9))
    margins = {"left": 1.25 / width, "right": 1 - 0.25 / width, "top": 0.95, "bottom": 0.09}
    spacing = {"hspace": 0.06, "wspace": 0.06}
    grid = figure.subplots(
        3, len(scan.sizes), sharex="col", sharey="row", squeeze=False, gridspec_kw=margins | spacing
    )
    for panels, (name, search) in zip(grid.T, scan.sizes.items(), strict=True):
        side = scan.comparison.variants[name]
        rows = [
            (t.negative_fraction, t.records_left / 1000, t.distortion[measure])
            for t in search.trials.values()
        ]
        for panel, values in zip(panels, zip(*rows, strict=True), strict=True):
            panel.plot(list(search.trials), values, "o-", color=side.colour, markersize=5)
            if panel is panels[2] and measure != "bias":
                _log_if_positive(panel, list(values))
            if search.recommended:
                panel.axvline(search.recommended, color="0.4", linestyle=":")
        if limit:
            panels[2].axhline(limit, color="0.4", linestyle="--")
        panels[0].set_title(literal(side.label, 30), fontsize=16)
        panels[2].set(xscale="log", xlabel=search.words)
        sparse = max(search.trials) / min(search.trials) > 100
        panels[2].xaxis.set_major_locator(
            ticker.LogLocator(subs=(1,) if sparse else (1, 3), numticks=6)
        )
        panels[2].xaxis.set_major_formatter("{x:g}")
        panels[2].xaxis.set_minor_formatter(ticker.NullFormatter())
    for panel, label in zip(
        grid[:, 0], ("$r_-$", "records left / 1000", _DISTORTIONS[measure]), strict=True
    ):
        panel.set_ylabel(label, loc="center")
    return figure
