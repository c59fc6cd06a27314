"""A histogram as a small SVG drawing, which takes a millisecond where a figure takes 500."""

import re

import numpy as np
from markupsafe import Markup
from matplotlib.colors import to_hex

from cresval.numerics.arrays import Floats
from cresval.report.formulas import roughly
from cresval.stats.comparison import Comparison

# In units of the drawing, which is 600 wide and 400 high.
_LEFT, _RIGHT = 84, 590
_VALUES, _PULLS = (230, 34), (350, 246)  # the bottom and top of each panel
_LARGEST_PULL = 4
_DECADES = 7


def sketch(comparison: Comparison, path: str) -> Markup:
    """The values above, and the changes over the original's error below.

    The bins of two axes are drawn one after the other.
    """
    before, data = comparison.original.histograms[path], comparison.data.get(path)
    curves = [
        side.histograms[path].sumw[before.inner] / before.widths
        for side in comparison.sides.values()
    ]
    errors = np.sqrt(before.variance[before.inner]) / before.widths
    measured = data.values if data else np.full(len(errors), np.nan)
    used = np.flatnonzero(np.any(curves, axis=0) | (errors > 0) | ~np.isnan(measured))
    bins = slice(used[0], used[-1] + 1)
    x, x_ends, x_label = _across(comparison, path, bins)
    scale = _Scale(
        np.hstack([*(curve[bins] for curve in curves), measured[bins]]), is_log=before.log_y
    )
    colours = [to_hex(side.colour) for side in comparison.sides.values()]

    low, high = (scale.heights((curves[0] + sign * errors)[bins]) for sign in (-1, 1))
    parts = [_band(x, low, high)]
    parts += [
        _steps(x, scale.heights(curve[bins]), colour)
        for curve, colour in zip(curves, colours, strict=True)
    ]
    if data:
        parts.append(_points(x, scale, data.values[bins], data.errors[bins]))
    parts.append(_band(x[[0, -1]], _pull_heights(np.array([-1])), _pull_heights(np.array([1]))))
    parts += [
        _steps(x, _pull_heights(np.nan_to_num(changes[path].pulls[bins])), colour)
        for changes, colour in zip(comparison.changes.values(), colours[1:], strict=True)
    ]
    (bottom, top), (pulls_bottom, pulls_top) = _VALUES, _PULLS
    texts = [
        (_LEFT, top - 12, "start", roughly(before.y_label) + (", log" if scale.is_log else "")),
        (_LEFT - 6, top + 14, "end", _short(scale.high)),
        (_LEFT - 6, bottom, "end", _short(scale.low)),
        (_LEFT - 6, pulls_top + 14, "end", f"+{_LARGEST_PULL}"),
        (_LEFT - 6, (pulls_top + pulls_bottom) // 2 + 6, "end", "pull"),
        (_LEFT - 6, pulls_bottom, "end", f"−{_LARGEST_PULL}"),
        (_LEFT, pulls_bottom + 22, "start", x_ends[0]),
        (_RIGHT, pulls_bottom + 22, "end", x_ends[-1]),
        ((_LEFT + _RIGHT) // 2, pulls_bottom + 40, "middle", x_label),
    ]
    frames = "".join(f"M{_LEFT} {low}H{_RIGHT}V{high}H{_LEFT}z" for low, high in (_VALUES, _PULLS))
    parts.append(Markup('<path d="{}" stroke="#556" stroke-width="1"/>').format(frames))
    text = Markup('<text x="{}" y="{}" text-anchor="{}">{}</text>')
    parts += [text.format(*placed) for placed in texts]
    return Markup('<svg viewBox="0 0 600 400" role="img" aria-label="{}">{}</svg>').format(
        path, Markup().join(parts)
    )


def _across(comparison: Comparison, path: str, bins: slice) -> tuple[Floats, list[str], str]:
    """The places of the edges, words for both ends, and the label."""
    axes = comparison.original.histograms[path].axes
    axis, label = axes[0], " × ".join(roughly(axis.label) for axis in axes)
    edges = axis.edges[bins.start : bins.stop + 1]
    if len(axes) > 1:
        edges, label = np.arange(bins.start, bins.stop + 1.0), f"bins of {label}"
    ends = [f"{edges[0]:.4g}", f"{edges[-1]:.4g}"]
    if len(axes) == 1 and axis.categories:
        ends = [roughly(axis.categories[place])[:24] for place in (bins.start, bins.stop - 1)]
    elif len(axes) == 1 and axis.is_integer:
        ends = [f"{edges[0] + 0.5:g}", f"{edges[-1] - 0.5:g}"]
    elif len(axes) == 1 and axis.log and edges[0] > 0:
        edges, label = np.log(edges), f"{label}, log"
    return np.interp(edges, edges[[0, -1]], (_LEFT, _RIGHT)), ends, label


class _Scale:
    """Of the upper panel. It is logarithmic only if the values span some decades."""

    def __init__(self, values: Floats, *, is_log: bool) -> None:
        values = values[np.isfinite(values)]
        positives = values[values > 0]
        self.is_log = is_log and len(positives) > len(values) / 2
        self.is_log = self.is_log and bool(positives.max() > 30 * positives.min())
        if self.is_log:
            self.high = 2 * positives.max()
            self.low = max(positives.min() / 2, self.high / 10**_DECADES)
        else:
            self.low, self.high = 1.15 * min(values.min(), 0), 1.15 * max(values.max(), 0)
            self.high = self.high if self.high > self.low else 1.0

    def heights(self, values: Floats) -> Floats:
        values, ends = np.clip(values, self.low, self.high), np.array([self.low, self.high])
        if self.is_log:
            values, ends = np.log(values), np.log(ends)
        return np.interp(values, ends, _VALUES)


def _pull_heights(pulls: Floats) -> Floats:
    return np.interp(pulls, (-_LARGEST_PULL, _LARGEST_PULL), _PULLS)


def _outline(x: Floats, heights: Floats) -> str:
    """From the first edge on, with one stroke for bins of the same height."""
    x, heights = np.round(x), np.round(heights)
    last = np.append(heights[1:] != heights[:-1], True)
    return "".join(f"V{y:.0f}H{end:.0f}" for y, end in zip(heights[last], x[1:][last], strict=True))


def _steps(x: Floats, heights: Floats, colour: str) -> Markup:
    line = f"M{x[0]:.0f} {heights[0]:.0f}{_outline(x, heights)}"
    return Markup('<path d="{}" stroke="{}"/>').format(line, colour)


def _band(x: Floats, low: Floats, high: Floats) -> Markup:
    line = f"M{x[0]:.0f} {high[0]:.0f}{_outline(x, high)}{_outline(x[::-1], low[::-1])}z"
    return Markup('<path d="{}" fill="#ddd"/>').format(line)


def _points(x: Floats, scale: _Scale, values: Floats, errors: Floats) -> Markup:
    given = ~np.isnan(values)
    centres = ((x[:-1] + x[1:]) / 2)[given]
    low, middle, high = (scale.heights((values + sign * errors)[given]) for sign in (-1, 0, 1))
    crosses = "".join(
        f"M{across:.0f} {bottom:.0f}V{top:.0f}M{across - 3:.0f} {y - 3:.0f}h6v6h-6z"
        for across, bottom, y, top in zip(centres, low, middle, high, strict=True)
    )
    return Markup('<path d="{}" stroke="#b00020" fill="#b00020"/>').format(crosses)


def _short(number: float) -> str:
    """Two digits, in few enough letters to fit beside the frame."""
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{float(f'{number:.2g}'):g}")
