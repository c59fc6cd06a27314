"""YODA objects as histograms. A bin without a value, or a masked one, is NaN."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cresval.formats.yoda.reading import MalformedObjectError, YodaObject
from cresval.numerics.arrays import Floats
from cresval.stats.axes import Axis, inner_bins, volumes
from cresval.stats.histogram import Filled

_KIND = re.compile(r"(?:BINNED)?(HISTO|PROFILE|ESTIMATE|SCATTER|COUNTER)(?:(\d)D|<([DIS,]+)>)?")
EVENTWISE_ERRORS = "EventwiseErrors"
MALFORMED, NO_BINS = "it is malformed", "it has no bins"
_SINGLE = (Axis.of_categories(["value"]),)


def as_histogram(stored: YodaObject) -> Filled | str:
    """Or words for why it is none."""
    try:
        return _as_histogram(stored)
    except MalformedObjectError as error:
        return f"{MALFORMED} ({error})"


def _as_histogram(stored: YodaObject) -> Filled | str:
    found = _KIND.fullmatch(stored.kind)
    if not found:
        return f"a {stored.kind}, a kind that cresval does not know"
    kind, dimensions, letters = found.groups()
    types = letters.split(",") if letters else ["D"] * int(dimensions or 0)
    if kind == "SCATTER":
        types = types[:-1]
    has_edges = "Edges(A1)" in stored.annotations
    # Rivet 4 books a ratio without bins, and that is written as one row without a value.
    is_binless = types and not has_edges and len(stored.lines) == 1 and kind != "SCATTER"
    if not stored.lines or (is_binless and not _lists_edges(stored, kind)):
        return NO_BINS
    if kind == "SCATTER":
        filled = _scatter(stored, len(types))
    elif not types or has_edges:
        filled = _on_a_grid(stored, kind, types)
    else:
        filled = _listed_bins(stored, kind, len(types))
    if filled is None:
        return "its bins overlap, or lie on no grid"
    if not len(filled.inner):
        return NO_BINS
    if len(filled.axes) > 2:
        return _in_one_row(filled)
    labels = [stored.label(f"{letter}Label") for letter in "XYZ"]
    axes = tuple(
        replace(axis, label=label) for axis, label in zip(filled.axes, labels, strict=False)
    )
    if len(errors := stored.listed(EVENTWISE_ERRORS)) == len(filled.inner):
        filled.variance[filled.inner] = stored.numbers([errors], 1)[0] ** 2
    return replace(filled, axes=axes, y_label=labels[len(axes)])


def _lists_edges(stored: YodaObject, kind: str) -> bool:
    """YODA 1 has no estimates, and its rows start with a bin's lower and upper edge."""
    start = stored.numbers([stored.rows[0][:2]], 1)[0]
    return kind != "ESTIMATE" and len(start) == 2 and start[0] < start[1]


def _in_one_row(filled: Filled) -> Filled:
    """Three or more axes cannot be drawn, so each bin becomes a category."""
    words = ([axis.words(number) for number in range(axis.size - 2)] for axis in filled.axes)
    axis = Axis.of_categories([" × ".join(place) for place in itertools.product(*words)])
    sumw, variance = (np.pad(column[filled.inner], 1) for column in (filled.sumw, filled.variance))
    return replace(filled, axes=(axis,), sumw=sumw, variance=variance)


def _contents(kind: str, moments: Floats, dimensions: int) -> tuple[Floats, Floats]:
    """The value and variance of histogram or profile bins, from sumW, sumW2, sumWX, ..."""
    if kind != "PROFILE":
        return moments[:, 0], moments[:, 1]
    total, squares = moments[:, :2].T
    first, second = moments[:, 2 + 2 * dimensions :][:, :2].T
    with np.errstate(all="ignore"):
        spread = np.abs((second * total - first**2) / (total**2 - squares))
        variances = np.where(total**2 > squares * (1 + 1e-6), spread * squares / total**2, 0)
        return np.where(total == 0, np.nan, first / total), variances


def _on_a_grid(stored: YodaObject, kind: str, types: Sequence[str]) -> Filled | None:
    """YODA 2 lists all bins, the first axis fastest. A discrete axis has one flow bin, first."""
    axes = [_axis(stored, f"Edges(A{i})", letter) for i, letter in enumerate(types, 1)]
    shape = [
        axis.size if letter == "D" else axis.size - 1
        for axis, letter in zip(axes, types, strict=True)
    ]
    rows = stored.numbers(stored.rows, {"ESTIMATE": 1, "PROFILE": 5 + 2 * len(types)}.get(kind, 3))
    if len(rows) != math.prod(shape) or not all(np.all(np.diff(axis.edges) > 0) for axis in axes):
        raise MalformedObjectError(f"{stored.place}: its {len(rows)} rows do not fit its edges")
    if kind == "ESTIMATE":
        values, variances, entries = (
            rows[:, 0],
            _variance_of_estimates(stored, rows[:, 1:]),
            np.full(len(rows), np.nan),
        )
    else:
        (values, variances), entries = _contents(kind, rows, len(types)), rows[:, -1]
    table = np.array([values, variances, entries])
    table[
        0, [int(i) for i in stored.listed("MaskedBins") if i.isdecimal() and int(i) < len(rows)]
    ] = np.nan
    table = table.reshape(3, *shape[::-1]).transpose(0, *range(len(shape), 0, -1))
    if axes:
        table = np.pad(table, [(0, 0), *((0, letter != "D") for letter in types)])
    else:
        table, axes = np.pad(table[:, None], [(0, 0), (1, 1)]), list(_SINGLE)
    return _filled(axes, table.reshape(3, -1), kind)


def _axis(stored: YodaObject, key: str, letter: str) -> Axis:
    items = stored.listed(key)
    if letter == "D":
        return Axis(stored.numbers([items], 2)[0])
    if letter == "I" and items and np.all(np.diff(values := stored.numbers([items], 1)[0]) == 1):
        return Axis.of_integers(int(values[0]), int(values[-1]))
    return Axis.of_categories(items)


def total_variance(down: Floats, up: Floats) -> Floats:
    """From each source's signed shifts, (points, sources), as YODA adds them.

    The shifts to each side are added in quadrature, and the two sums are averaged.
    """
    below = np.nansum(np.fmin(np.fmin(down, up), 0) ** 2, axis=1)
    above = np.nansum(np.fmax(np.fmax(down, up), 0) ** 2, axis=1)
    variances: Floats = ((np.sqrt(below) + np.sqrt(above)) / 2) ** 2
    return variances


def _variance_of_estimates(stored: YodaObject, errors: Floats) -> Floats:
    """Each source has a pair of errors. The one without a name, where it is given, is the total."""
    down, up = errors[:, :-1:2], errors[:, 1::2]
    variances = total_variance(down, up)
    if "" in (labels := stored.listed("ErrorLabels")[: down.shape[1]]):
        total = [labels.index("")]
        is_given = ~np.isnan(down[:, total] + up[:, total]).ravel()
        variances[is_given] = total_variance(down[:, total], up[:, total])[is_given]
    return variances


def _listed_bins(stored: YodaObject, kind: str, dimensions: int) -> Filled | None:
    """YODA 1 gives each bin its edges."""
    named = {row[0]: row[2:] for row in stored.rows if row[0][0].isupper()}
    columns = 3 + 2 * (dimensions + 1 if kind == "PROFILE" else dimensions)
    rows = stored.numbers(
        [row for row in stored.rows if row[0] not in named], 2 * dimensions + columns
    )
    edges, moments = rows[:, : 2 * dimensions].T, rows[:, 2 * dimensions :]
    filled = _from_bins(
        edges[::2],
        edges[1::2],
        np.array([*_contents(kind, moments, dimensions), moments[:, -1]]),
        kind,
    )
    if filled and dimensions == 1 and {"Underflow", "Overflow"} <= {*named}:
        flows = stored.numbers([named["Underflow"], named["Overflow"]], columns)
        filled.sumw[[0, -1]], filled.variance[[0, -1]] = np.nan_to_num(_contents(kind, flows, 1))
    return filled


def _scatter(stored: YodaObject, dimensions: int) -> Filled | None:
    rows = stored.numbers(stored.rows, 3 * dimensions + 3).T
    value, down, up = rows[3 * dimensions :][:3]
    table = np.array([value, ((np.abs(down) + np.abs(up)) / 2) ** 2, np.full(len(value), np.nan)])
    centres, below, above = (rows[i : 3 * dimensions : 3] for i in range(3))
    if filled := dimensions and _from_bins(centres - below, centres + above, table, "SCATTER"):
        return filled
    # Points without widths, or whose widths overlap, still compare one by one.
    names = [
        ", ".join(f"{x:.6g}" for x in point) or str(i + 1) for i, point in enumerate(centres.T)
    ]
    return _filled([Axis.of_categories(names)], np.pad(table, [(0, 0), (1, 1)]), "SCATTER")


def from_points(low: Floats, high: Floats, values: Floats, variances: Floats) -> Filled | None:
    """Published points, with their edges as (axes, points)."""
    return _from_bins(low, high, np.array([values, variances, values * np.nan]), "SCATTER")


def _from_bins(low: Floats, high: Floats, table: Floats, kind: str) -> Filled | None:
    """Gaps between bins become empty bins; bins that overlap or have no width will not do."""
    axes, places = [], []
    for lows, highs in zip(low, high, strict=True):
        if not (len(lows) and np.all(highs > lows) and np.isfinite(highs - lows).all()):
            return None
        # Edges are printed with few digits, or derived from a centre and errors.
        ends, slack = np.sort(np.append(lows, highs)), 1e-3 * (highs - lows).min()
        edges = ends[np.diff(ends, prepend=-np.inf) > slack + 2e-6 * np.abs(ends)]
        first, last = (np.searchsorted(edges, end, "right") for end in (lows, highs))
        if np.any(last - first != 1):
            return None
        axes.append(Axis(edges))
        places.append(first)
    bins = np.ravel_multi_index(places, [axis.size for axis in axes])
    if len(np.unique(bins)) < len(bins) or math.prod(axis.size for axis in axes) > 10**7:
        return None
    whole = np.zeros((3, math.prod(axis.size for axis in axes)))
    whole[:, bins] = table
    return _filled(axes, whole, kind)


def _filled(axes: Sequence[Axis], table: Floats, kind: str) -> Filled:
    """From values, variances and entries. Estimates and scatters hold densities."""
    inner = inner_bins(axes)
    values, variances = np.nan_to_num(table[:2], posinf=0, neginf=0)
    scale = volumes(axes) if kind in ("ESTIMATE", "SCATTER") else 1
    values[inner], variances[inner] = table[0, inner] * scale, table[1, inner] * scale**2
    return Filled(
        tuple(axes), values, variances, float(table[2, inner].sum()), is_sum=kind != "PROFILE"
    )
