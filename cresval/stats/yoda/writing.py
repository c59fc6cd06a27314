"""Writing YODA 1, which both versions read. Only categories need YODA 2."""

import json
from collections.abc import Mapping, Sequence

import numpy as np

from cresval.formats.yoda.paths import NORMALISED
from cresval.numerics.arrays import Floats
from cresval.stats.axes import Axis, inner_bins
from cresval.stats.yoda.histograms import EVENTWISE_ERRORS

_MOMENTS = ("sumw", "sumw2", "sumwx", "sumwx2", "sumwy", "sumwy2", "sumwxy")


def _block(
    kind: str, path: str, annotations: Mapping[str, object], lines: Sequence[str], version: int = 2
) -> str:
    tag = f"YODA_{kind.upper()}_V{version}"
    notes = {"Path": path, "Title": "", "Type": kind, **annotations}
    body = [f"{key}: {value}" for key, value in sorted(notes.items())]
    return "\n".join([f"BEGIN {tag} {path}", *body, "---", *lines, f"END {tag}", "", ""])


def _row(*cells: str | float) -> str:
    return "\t".join(cell if isinstance(cell, str) else f"{cell:.16e}" for cell in cells)


def _labels(axes: Sequence[Axis]) -> dict[str, str]:
    return {
        f"{letter}Label": json.dumps(axis.label) for letter, axis in zip("XY", axes, strict=False)
    }


def _edges(axes: Sequence[Axis]) -> Floats:
    """(bins, 2 · axes): the lower and upper edge on each axis."""
    places = np.meshgrid(*(np.arange(axis.size - 2) for axis in axes), indexing="ij")
    return np.column_stack(
        [
            axis.edges[place.ravel() + end]
            for axis, place in zip(axes, places, strict=True)
            for end in (0, 1)
        ]
    )


def distribution_text(
    path: str,
    axes: Sequence[Axis],
    moments: Floats,
    factor: float = 1.0,
    mean_errors: Floats | None = None,
) -> str:
    """A histogram or, with the errors of its means, a profile.

    `moments` (bins with flow, 8) are the `_MOMENTS` and the entries.
    """
    kind = f"{'Histo' if mean_errors is None else 'Profile'}{len(axes)}D"
    count = {"Histo1D": 4, "Profile1D": 6, "Histo2D": 7}[kind]
    scaled = (moments * [factor, factor**2, *[factor] * 5, 1])[:, [*range(count), -1]]
    notes = {"ScaledBy": _row(factor)} | _labels(axes)
    if mean_errors is not None:
        # YODA's own formula takes the records of an event as independent.
        notes[EVENTWISE_ERRORS] = f"[{', '.join(map(_row, mean_errors))}]"
    if kind == "Histo1D" and axes[0].categories:
        lines = [
            f"Edges(A1): {json.dumps(axes[0].categories, ensure_ascii=False)}",
            "# sumW\t sumW2\t sumW(A1)\t sumW2(A1)\t numEntries",
        ]
        return _block("BinnedHisto<s>", path, notes, lines + [_row(*row) for row in scaled[:-1]], 3)
    names = "\t ".join([*_MOMENTS[:count], "numEntries"])
    summary = {"Total": scaled.sum(axis=0)} | (
        {"Underflow": scaled[0], "Overflow": scaled[-1]} if len(axes) == 1 else {}
    )
    lines = [f"# ID\t ID\t {names}", *(_row(name, name, *row) for name, row in summary.items())]
    lines.append("# xlow\t xhigh\t " + ("ylow\t yhigh\t " if len(axes) == 2 else "") + names)
    lines += [_row(*row) for row in np.hstack([_edges(axes), scaled[inner_bins(axes)]])]
    return _block(kind, path, notes, lines)


def scatter_text(path: str, axes: Sequence[Axis], values: Floats, errors: Floats) -> str:
    """For the bins between the edges."""
    edges, columns = _edges(axes).T, list[Floats]()
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        columns += [(low + high) / 2, (high - low) / 2, (high - low) / 2]
    heading = "# " + "\t ".join(
        f"{letter}val\t {letter}err-\t {letter}err+" for letter in "xyz"[: len(axes) + 1]
    )
    rows = np.column_stack([*columns, values, errors, errors])
    return _block(
        f"Scatter{len(axes) + 1}D", path, _labels(axes), [heading, *(_row(*row) for row in rows)]
    )


def counter_text(path: str, sumw: float, sumw2: float, entries: float) -> str:
    """A sum of weights that have been brought to pb, where Rivet has those of the files."""
    return _block(
        "Counter", path, NORMALISED, ["# sumW\t sumW2\t numEntries", _row(sumw, sumw2, entries)]
    )


def estimate_text(path: str, value: float, error: float) -> str:
    return _block("Scatter1D", path, {}, ["# xval\t xerr-\t xerr+", _row(value, error, error)])
