"""Figures along the features of the events: what decides the sign, and where weight has moved."""

import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cresval.report.canvas import literal, side_label
from cresval.stats.comparison import Comparison, Side
from cresval.stats.learned_search import Moved
from cresval.stats.steering import JUDGING

_SIGN_FEATURES, _MOST_VARIANTS, _WORST_OF_BATTERY = 10, 4, 3


class _Panel(NamedTuple):
    words: str
    unit: str
    moved: Moved
    bin_in_words: Callable[[int], str]


class _Row(NamedTuple):
    side: Side
    title: str
    panels: Sequence[_Panel]


def sign_figure(comparison: Comparison) -> Figure | None:
    sides = [side for side in comparison.variants.values() if side.method.sign_features][
        :_MOST_VARIANTS
    ]
    if not sides:
        return None
    height = 4.8 * len(sides)
    figure = Figure((11, height))
    # Fixed, since finding them takes as long as drawing.
    margins = {"left": 0.47, "right": 0.98, "top": 1 - 0.45 / height, "bottom": 0.8 / height}
    panels = figure.subplots(len(sides), squeeze=False, gridspec_kw=margins | {"hspace": 0.35})
    for axes, side in zip(panels.ravel(), sides, strict=True):
        leading = list(side.method.sign_features.values())[:_SIGN_FEATURES][::-1]
        places = np.arange(len(leading))
        axes.barh(places, [100 * share for _, share in leading], color=side.colour)
        axes.set_yticks(places, [literal(words, 56) for words, _ in leading], fontsize=13)
        axes.tick_params(axis="y", length=0)
        axes.set_xlabel("share in what the trees have learnt [%]", fontsize=15)
        title = f"What decides the sign: {literal(side.label, 30)}"
        axes.set_title(title, loc="left", fontsize=15, y=1)
    return figure


def search_figure(comparison: Comparison) -> Figure | None:
    """For each variant, the change along the features that the learned search leans on most."""
    found = [
        (comparison.variants[name], search)
        for name, evidence in comparison.evidence.items()
        if (search := evidence.learned) and search.profiles
    ]
    return _rows(
        [
            _Row(
                side,
                f"the learned search finds a bias of {search.bias:.1f} ± {search.error:.1f} errors",
                [
                    _Panel(one.words, one.unit, one.moved, one.bin_in_words)
                    for one in search.profiles
                ],
            )
            for side, search in sorted(found, key=lambda pair: -pair[1].z)
        ]
    )


def battery_figure(comparison: Comparison) -> Figure | None:
    """For each variant, the observables of the battery that are most surely biased."""
    rows = []
    for name, evidence in comparison.evidence.items():
        if evidence.battery and (worst := evidence.battery.worst(_WORST_OF_BATTERY)):
            title = f"the worst of the battery's {len(evidence.battery.observed):,} observables"
            if worst[0][1] >= JUDGING.false_alarms:
                title += ", which noise alone can explain"
            panels = [
                _Panel(one.words, one.variable.unit.strip(), one.moved, one.bin_in_words)
                for one, _ in worst
            ]
            rows.append(_Row(comparison.variants[name], title, panels))
    return _rows(rows)


def _rows(rows: Sequence[_Row]) -> Figure | None:
    if not (rows := rows[:_MOST_VARIANTS]):
        return None
    figure = Figure((16, 5.6 * len(rows)), layout="constrained")
    for place, row in zip(figure.subfigures(len(rows), squeeze=False).ravel(), rows, strict=True):
        place.suptitle(f"{side_label(row.side)}: {row.title}", fontsize=16)
        all_axes = place.subplots(1, len(row.panels), sharey=True, squeeze=False).ravel()
        for axes, panel in zip(all_axes, row.panels, strict=True):
            _draw(axes, row.side, panel)
        all_axes[0].set_ylabel("change / error", loc="center")
    return figure


def _draw(axes: Axes, side: Side, panel: _Panel) -> None:
    moved = panel.moved
    bins = np.flatnonzero(moved.variance > 0)
    places, pulls, errors = np.arange(len(bins)), moved.pulls[bins], moved.pull_errors[bins]
    axes.axhspan(-1, 1, color="0.93", linewidth=0)
    axes.axhline(0, color="black", linewidth=1)
    axes.errorbar(places, pulls, errors, fmt="o", color=side.colour, linewidth=2)
    for place, top, percent in zip(places, pulls + errors, moved.percent[bins], strict=True):
        axes.annotate(
            f"{percent:+.1f}%",
            (place, top),
            (0, 4),
            textcoords="offset points",
            ha="center",
            fontsize=11,
        )
    labels = [panel.bin_in_words(number) for number in bins.tolist()]
    axes.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=12)
    axes.margins(x=0.09, y=0.12)
    label = f"{panel.words} [{panel.unit}]" if panel.unit else panel.words
    axes.set_xlabel("\n".join(map(literal, textwrap.wrap(label, 42))), loc="center", fontsize=14)
