"""The three drawings of a report's first screen."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_hex

from cresval.numerics.arrays import Bools, Floats
from cresval.report.drawing import INK, Drawing, Frame, round_numbers, short
from cresval.report.formulas import roughly
from cresval.report.gallery import badness
from cresval.report.table import one_line
from cresval.stats.comparison import Comparison
from cresval.stats.histogram import Change, Filled
from cresval.stats.steering import JUDGING
from cresval.stats.unknown_noise import largest_noise

_NOISE_KEY = "#70757f"
_SPREAD_BINS = 21
_BEFORE_THINNING = " Drawn before thinning, which adds noise and no bias."


@dataclass(frozen=True)
class Panel:
    heading: str
    caption: str
    drawing: Drawing


def panels(comparison: Comparison, name: str) -> list[Panel]:
    """Those that have anything to show."""
    found = _all_bins(comparison, name), _worst(comparison, name), _sign(comparison, name)
    return [panel for panel in found if panel]


def _has_enough(comparison: Comparison, change: Change) -> Bools:
    events = change.before.bin_events
    enough = True if events is None else events[change.before.inner] >= comparison.min_events
    return change.counted & enough


def _noise(change: Change) -> Floats:
    """In units of the error; where it is unknown, the most that it can be."""
    if change.after.noise is not None:
        return change.pull_errors
    errors = np.sqrt(change.before.variance[change.before.inner])
    noise: Floats = largest_noise(change) / np.where(change.counted, errors, np.inf)
    return noise


def _noise_key(comparison: Comparison) -> tuple[str, str]:
    return "■ most noise" if comparison.no_bias_test else "■ noise alone", _NOISE_KEY


def _all_bins(comparison: Comparison, name: str) -> Panel | None:
    from scipy.special import ndtr

    changes = [change.sharpest for change in comparison.judged(name).values()]
    rows = [np.array([one.pulls, _noise(one)])[:, _has_enough(comparison, one)] for one in changes]
    pulls, noise = np.hstack([np.empty((2, 0)), *rows])
    if not pulls.any():
        return None
    seen, expected = (math.sqrt(np.mean(one**2)) for one in (pulls, noise))
    reach = 3.5 * max(seen, expected)
    edges = np.linspace(-reach, reach, _SPREAD_BINS + 1)
    counts = np.bincount(np.searchsorted(edges[1:-1], pulls), minlength=_SPREAD_BINS)
    below = ndtr(edges[1:-1, None] / np.maximum(noise, 1e-9 * reach)).sum(axis=1)
    by_noise = np.diff(below, prepend=0, append=len(pulls))
    drawing, side = Drawing(), comparison.variants[name]
    frame = Frame(drawing, 32, 344, (-reach, reach), (0, 1.1 * max(counts.max(), by_noise.max())))
    frame.band(edges, 0 * by_noise, by_noise)
    frame.steps(edges, counts.astype(float), to_hex(side.colour))
    frame.close("bins", [("— seen", to_hex(side.colour)), _noise_key(comparison)])
    places = round_numbers(-reach, reach, 7)
    frame.mark(places, [*map(short, places)], "change / error")
    gives = "could give up to" if comparison.no_bias_test else "would give"
    caption = (
        f"They typically change by {seen:#.2g} errors, and noise alone {gives} {expected:#.2g}."
    )
    caption += _BEFORE_THINNING * side.method.is_thinned
    return Panel(f"All {len(pulls):,} judged bins", caption, drawing)


def _worst(comparison: Comparison, name: str) -> Panel | None:
    judged = comparison.judged(name)
    paths = [
        path
        for path, change in judged.items()
        if not change.after.kept and change.shifts[_has_enough(comparison, change)].any()
    ]
    if not paths:
        return None
    path = max(paths, key=lambda path: badness(comparison, name, path))
    change, verdict = judged[path].sharpest, comparison.verdicts[name]
    if test := change.bias_tests.get("bias"):
        caption = f"Its bias is {test.estimate:.2f} errors"
        if any(miss.histogram == path for miss in verdict.misses):
            caption += ", and it misses its tolerance"
        elif test.p_value() * len(paths) >= JUDGING.false_alarms:
            caption += f"; the worst of {len(paths)} can be so by noise alone"
    else:
        caption = f"Its χ²/dof is {change.measures['chi2_per_dof']:.2g}"
    caption += "." + _BEFORE_THINNING * comparison.variants[name].method.is_thinned
    before = change.before
    curves = [one.sumw[before.inner] / before.widths for one in (before, change.after)]
    drawing = _histogram(comparison, name, change, curves, "value")
    kept = " not kept" if any(change.after.kept for change in judged.values()) else ""
    return Panel(f"Worst histogram{kept}: {one_line(path)}", caption, drawing)


def _sign_dependence(
    comparison: Comparison, changes: Mapping[str, Change]
) -> Iterator[tuple[float, str]]:
    """For each histogram, how much of the signs' variance its bins explain beyond chance."""
    for path, change in changes.items():
        before = change.before
        if before.sum_absolute is None or before.bin_events is None:
            continue
        bins = _has_enough(comparison, change)
        if np.count_nonzero(bins) > 1 and (fractions := before.negative_fractions[bins]).any():
            events = before.bin_events[before.inner][bins]
            mean = np.average(fractions, weights=events)
            chance = (len(events) - 1) * mean * (1 - mean)
            # A histogram of all particles has each event in many bins.
            repeats = max(events.sum() / before.events, 1)
            yield float(events @ (fractions - mean) ** 2 - chance) / repeats, path


def _sign(comparison: Comparison, name: str) -> Panel | None:
    changes, side = comparison.changes[name], comparison.variants[name]
    _, path = max(_sign_dependence(comparison, changes), default=(0, ""))
    if not path:
        return None
    change = changes[path]
    curves = [100 * one.negative_fractions for one in (change.before, change.after)]
    fractions = curves[0][_has_enough(comparison, change)]
    caption = (
        f"Before, r₋ runs from {fractions.min():.0f} to {fractions.max():.0f} % along it. "
        "A bias would show here first."
    )
    if change.after.kept:
        caption = f"{caption.partition('. ')[0]}. It is kept exact."
    for words, _ in list(side.method.sign_features.values())[:1]:
        caption += f" The learner leans most on: {one_line(words)}."
    drawing = _histogram(comparison, name, change, curves, "r₋ [%]")
    return Panel(f"What drives the sign: {one_line(path)}", caption, drawing)


def _histogram(
    comparison: Comparison, name: str, change: Change, curves: list[Floats], title: str
) -> Drawing:
    """Two curves above and the change below, over the bins that have enough events."""
    bins, drawing = np.flatnonzero(_has_enough(comparison, change)), Drawing()
    colour = to_hex(comparison.variants[name].colour)
    # Each bin gets the same width, so that narrow ones show.
    edges, (before, after) = np.arange(len(bins) + 1.0), (curve[bins] for curve in curves)
    low, high = (1.1 * end([0, *before, *after]) for end in (np.nanmin, np.nanmax))
    upper = Frame(drawing, 32, 190, (0, len(bins)), (low, high if high > low else 1))
    upper.steps(edges, before, INK, 4)
    upper.steps(edges, after, colour)
    words = ("check", "nominal") if comparison.is_closure else ("before", "after")
    upper.close(title, [(f"— {words[0]}", INK), (f"— {words[1]}", colour)])
    pulls, noise = change.pulls[bins], _noise(change)[bins]
    reach = 1.15 * max(np.abs(pulls).max(), noise.max(), 1)
    lower = Frame(drawing, 228, 344, (0, len(bins)), (-reach, reach))
    lower.band(edges, -noise, noise)
    lower.steps(edges[[0, -1]], np.zeros(1), INK, 1)
    lower.steps(edges, pulls, colour)
    lower.close("change / error", [_noise_key(comparison)])
    lower.mark(*_ticks(change.before, bins.tolist()))
    return drawing


def _ticks(filled: Filled, bins: list[int]) -> tuple[Floats, list[str], str]:
    """Their places and names, and the title of the axis."""
    axis = filled.axes[0]
    title = one_line(" × ".join(roughly(axis.label) for axis in filled.axes))[:40]
    places = np.arange(0, len(bins), math.ceil(len(bins) / 5))
    chosen, starts = [bins[place] for place in places], places.astype(float)
    if len(filled.axes) > 1:
        return starts + 0.5, [str(number + 1) for number in chosen], f"bins of {title}"
    if axis.categories:
        return starts + 0.5, [one_line(roughly(axis.categories[i]))[:7] for i in chosen], title
    if axis.is_integer or (np.all(np.diff(axis.edges) == 1) and axis.edges[0] % 1 == 0.5):
        return starts + 0.5, [short(axis.edges[i] + 0.5) for i in chosen], title
    return starts, [short(float(f"{axis.edges[i]:.3g}")) for i in chosen], title
