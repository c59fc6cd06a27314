"""YODA text: reading versions 1 and 2, and writing version 1, which both read."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cresval import limits
from cresval.arrays import Floats
from cresval.errors import CresvalError
from cresval.formats import compression
from cresval.formats.text.dialect import decode

_BEGIN = re.compile(r"#*\s*BEGIN\s+YODA_(\S+?)(?:_V\d+)?(?:\s+(.*))?")
_END = re.compile(r"#*\s*END\s+YODA_")
_ANNOTATION = re.compile(r"([A-Za-z][\w()]*)\s*[:=]\s*(.*)")
_HISTOGRAMS, _ESTIMATES = ("HISTO1D", "BINNEDHISTO<D>"), ("ESTIMATE1D", "BINNEDESTIMATE<D>")


@dataclass(frozen=True)
class Binned:
    """The arrays start with the underflow and end with the overflow."""

    edges: Floats
    sumw: Floats
    variance: Floats
    entries: float  # between the edges; NaN if the object does not say


@dataclass
class YodaObject:
    kind: str
    place: str  # file and line
    annotations: dict[str, str] = field(default_factory=dict)
    rows: list[list[str]] = field(default_factory=list)

    @property
    def value(self) -> float:
        """The number in a counter, or in an estimate or a scatter without axes."""
        return float(self._numbers([row[:1] for row in self.rows[:1]] or [["nan"]], 1)[0, 0])

    def label(self, key: str) -> str:
        text = self.annotations.get(key, "")
        return text[1:-1].replace("\\\\", "\\") if text.startswith('"') else text

    def binned(self) -> Binned | None:
        """The object as a histogram on one continuous axis, if it is one."""
        if "Edges(A1)" in self.annotations and self.kind in _HISTOGRAMS + _ESTIMATES:
            return self._with_edges()
        if self.kind == "HISTO1D":
            named = {row[0]: row[2:] for row in self.rows if row[0][0].isupper()}
            flows = self._numbers([named.get(n, ["0"] * 5) for n in ("Underflow", "Overflow")], 5)
            bins = self._numbers([row for row in self.rows if row[0] not in named], 7)
            low, high, sumw, variance = bins[:, :4].T
            return _from_bins(low, high, sumw, variance, float(bins[:, 6].sum()), flows[:, :2])
        if self.kind == "SCATTER2D":
            x, x_down, x_up, y, y_down, y_up = self._numbers(self.rows, 6)[:, :6].T
            widths = x_down + x_up
            errors = (np.abs(y_down) + np.abs(y_up)) / 2 * widths
            return _from_bins(
                x - x_down, x + x_up, y * widths, errors**2, math.nan, np.zeros((2, 2))
            )
        return None

    def _with_edges(self) -> Binned:
        listed = self.annotations["Edges(A1)"].strip("[] ").split(",")
        edges = self._numbers([listed], 2)[0]
        rows = self._numbers(self.rows, 5 if self.kind in _HISTOGRAMS else 1)
        if len(rows) != len(edges) + 1 or not np.all(np.diff(edges) > 0):
            raise CresvalError(f"{self.place}: {len(rows)} rows do not fit its {len(edges)} edges")
        if self.kind in _HISTOGRAMS:
            return Binned(edges, rows[:, 0], rows[:, 1], float(rows[1:-1, 4].sum()))
        # An estimate is a density, with a pair of errors for each source.
        widths = np.concatenate([[1], np.diff(edges), [1]])
        pairs = np.abs(np.nan_to_num(rows[:, 1:]))
        variance = (((pairs[:, :-1:2] + pairs[:, 1::2]) / 2) ** 2).sum(axis=1)
        return Binned(edges, np.nan_to_num(rows[:, 0]) * widths, variance * widths**2, math.nan)

    def _numbers(self, rows: Sequence[Sequence[str]], columns: int) -> Floats:
        width = max([columns, *map(len, rows)])
        try:
            if any(len(row) < columns for row in rows):
                raise ValueError(f"a row has fewer than {columns} columns")
            padded = [[*row, *["nan"] * (width - len(row))] for row in rows]
            values = [
                [math.nan if cell == "---" else float(cell) for cell in row] for row in padded
            ]
        except ValueError as error:
            raise CresvalError(f"{self.place}: this object is malformed: {error}") from None
        return np.array(values).reshape(len(rows), width)


def _from_bins(
    low: Floats, high: Floats, sumw: Floats, variance: Floats, entries: float, flows: Floats
) -> Binned | None:
    """Gaps between bins become empty bins; bins that overlap or have no width will not do."""
    edges, places = list(low[:1]), []
    for own_low, own_high in zip(low, high, strict=True):
        # Edges are printed with few digits, or derived from a centre and errors.
        slack = 1e-3 * (own_high - own_low)
        if not (slack > 0 and own_low > edges[-1] - slack):
            return None
        edges += [own_low] * bool(own_low > edges[-1] + slack)
        places.append(len(edges))
        edges.append(own_high)
    if not places:
        return None
    table = np.zeros((len(edges) + 1, 2))
    table[[0, -1]], table[places] = flows, np.column_stack([sumw, variance])
    return Binned(np.array(edges), table[:, 0], table[:, 1], entries)


def _lines(path: Path) -> Iterator[str]:
    try:
        with path.open("rb") as file, compression.decompressed(file) as stream:
            while line := stream.readline(limits.MAX_LINE_BYTES):
                yield decode(line).strip().lstrip("\ufeff")
    except EOFError:
        raise CresvalError(f"{path}: the compressed data is cut off") from None
    except compression.DAMAGE as error:
        raise CresvalError(f"cannot read {path}: {error}") from error


def is_yoda(path: Path) -> bool:
    """Judged by the first line that is neither blank nor a comment."""
    try:
        first = next((x for x in _lines(path) if x and (x[0] != "#" or _BEGIN.fullmatch(x))), "")
    except CresvalError:
        return ".yoda" in path.name
    return bool(_BEGIN.fullmatch(first))


def read_yoda(path: Path) -> dict[str, YodaObject]:
    """Every object of the file, whatever its kind, by path."""
    objects: dict[str, YodaObject] = {}
    current, in_data = None, False
    for number, line in enumerate(_lines(path), 1):
        if begin := _BEGIN.fullmatch(line):
            if current:
                break
            name, in_data = begin[2] or "", False
            if name in objects:
                raise CresvalError(f"{path}, line {number}: {name} is in the file twice")
            current = objects[name] = YodaObject(begin[1].upper(), f"{path}, line {number}")
        elif _END.match(line):
            current = None
        elif current is None or not line:
            continue
        elif line == "---" or line[0] == "#":
            in_data = True
        elif annotation := _ANNOTATION.fullmatch(line):
            current.annotations[annotation[1]] = annotation[2]
        elif in_data or line[0] in "+-.0123456789":
            current.rows.append(line.split())
    if current:
        raise CresvalError(f"{current.place}: this object has no END; is the file cut off?")
    return objects


def _block(kind: str, path: str, annotations: dict[str, object], lines: Sequence[str]) -> str:
    tag = f"YODA_{kind.upper()}_V2"
    notes = {"Path": path, "Title": "", "Type": kind} | annotations
    body = [f"{key}: {value}" for key, value in sorted(notes.items())]
    return "\n".join([f"BEGIN {tag} {path}", *body, "---", *lines, f"END {tag}", "", ""])


def _row(*cells: str | float) -> str:
    return "\t".join(cell if isinstance(cell, str) else f"{cell:.16e}" for cell in cells)


def histogram_text(path: str, edges: Floats, moments: Floats, factor: float, x_label: str) -> str:
    """`moments` (bins with flow, 5) are sumw, sumw2, sumwx, sumwx2 and the entries."""
    scaled = moments * [factor, factor**2, factor, factor, 1]
    names = "sumw\t sumw2\t sumwx\t sumwx2\t numEntries"
    summary = {"Total": scaled.sum(axis=0), "Underflow": scaled[0], "Overflow": scaled[-1]}
    lines = [f"# ID\t ID\t {names}", *(_row(name, name, *row) for name, row in summary.items())]
    lines.append(f"# xlow\t xhigh\t {names}")
    lines += [_row(*row) for row in np.column_stack([edges[:-1], edges[1:], scaled[1:-1]])]
    return _block("Histo1D", path, {"ScaledBy": _row(factor), "XLabel": json.dumps(x_label)}, lines)


def counter_text(path: str, sumw: float, sumw2: float, entries: float) -> str:
    return _block("Counter", path, {}, ["# sumW\t sumW2\t numEntries", _row(sumw, sumw2, entries)])


def estimate_text(path: str, value: float, error: float) -> str:
    return _block("Scatter1D", path, {}, ["# xval\t xerr-\t xerr+", _row(value, error, error)])
