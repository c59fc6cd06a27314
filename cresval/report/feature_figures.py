"""Figures along the features of the events: what decides the sign, and where weight has moved."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cresval.report.canvas import literal, side_label
from cresval.stats.comparison import Comparison, Side
from cresval.stats.learned_search import Profile

_SIGN_FEATURES, _MOST_VARIANTS = 10, 4


def sign_figure(comparison: Comparison) -> Figure | None:
    sides = [side for side in comparison.variants.values() if side.method.sign_features][
        :_MOST_VARIANTS
    ]
    if not sides:
        return None
    figure = Figure((11, 0.6 + 4.2 * len(sides)), layout="constrained")
    for axes, side in zip(figure.subplots(len(sides), squeeze=False).ravel(), sides, strict=True):
        leading = list(side.method.sign_features.values())[:_SIGN_FEATURES][::-1]
        places = np.arange(len(leading))
        axes.barh(places, [100 * share for _, share in leading], color=side.colour)
        axes.set_yticks(places, [literal(words, 56) for words, _ in leading], fontsize=13)
        axes.tick_params(axis="y", length=0)
        axes.set_xlabel("share in what the trees have learnt [%]", fontsize=15)
        axes.set_title(f"What decides the sign: {literal(side.label, 30)}", loc="left", fontsize=15)
    return figure


def search_figure(comparison: Comparison) -> Figure | None:
    """For each variant, the change along the features that the learned search leans on most."""
    found = [
        (side, search)
        for side in comparison.variants.values()
        if (search := side.evidence.learned) and search.profiles
    ]
    found = sorted(found, key=lambda pair: -pair[1].z)[:_MOST_VARIANTS]
    if not found:
        return None
    figure = Figure((16, 5.4 * len(found)), layout="constrained")
    for row, (side, search) in zip(
        figure.subfigures(len(found), squeeze=False).ravel(), found, strict=True
    ):
        size = f"{search.bias:.1f} ± {search.error:.1f} errors"
        row.suptitle(f"{side_label(side)}: the learned search finds a bias of {size}", fontsize=16)
        panels = row.subplots(1, len(search.profiles), sharey=True, squeeze=False).ravel()
        for axes, profile in zip(panels, search.profiles, strict=True):
            _profile(axes, side, profile)
        panels[0].set_ylabel("change / error", loc="center")
    return figure


def _profile(axes: Axes, side: Side, profile: Profile) -> None:
    moved = profile.moved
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
    labels = [profile.bin_in_words(number) for number in bins.tolist()]
    axes.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=12)
    axes.margins(x=0.09, y=0.12)
    label = f"{profile.words} [{profile.unit}]" if profile.unit else profile.words
    axes.set_xlabel("\n".join(map(literal, textwrap.wrap(label, 42))), loc="center", fontsize=14)
