"""The objects of a YODA file of version 1 or 2, whatever their kind."""

import contextlib
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cresval.errors import CresvalError
from cresval.formats import compression, limits
from cresval.formats.text.dialect import ONLY_CARRIAGE_RETURNS, decode
from cresval.numerics.arrays import Floats

_BEGIN = re.compile(r"#*\s*BEGIN\s+YODA_(\S+?)(?:_V\d+)?(?:\s+(.*))?")
_END = re.compile(r"#*\s*END\s+YODA_")
_STARTS_OF_NUMBERS = frozenset("+-.0123456789")
_ANNOTATION = re.compile(r"([A-Za-z][\w()]*)\s*[:=]\s*(.*)")


class MalformedObjectError(CresvalError):
    """The other objects of the file may be sound."""


@dataclass
class YodaObject:
    kind: str
    place: str  # file and line
    annotations: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(
        default_factory=list
    )  # of numbers; split, they take ten times the room

    @property
    def rows(self) -> list[list[str]]:
        return [line.split() for line in self.lines]

    @property
    def value(self) -> float:
        """The number in a counter, or in an estimate or a scatter without axes; else NaN."""
        try:
            return float(self.lines[0].split()[0])
        except (IndexError, ValueError):
            return math.nan

    def label(self, key: str) -> str:
        text = self.annotations.get(key, "")
        return text[1:-1].replace("\\\\", "\\") if text.startswith('"') else text

    def listed(self, key: str) -> list[str]:
        """The items of an annotation like `[1, 2]` or `["a, b", "c"]`."""
        items = re.findall(r'"((?:[^"\\]|\\.)*)"|([^\s,\[\]]+)', self.annotations.get(key, ""))
        return [re.sub(r"\\(.)", r"\1", quoted) or plain for quoted, plain in items]

    def numbers(self, rows: Sequence[Sequence[str]], columns: int) -> Floats:
        width = max([columns, *map(len, rows)])
        try:
            if any(len(row) < columns for row in rows):
                raise ValueError(f"a row has fewer than {columns} columns")
            padded = [[*row, *["nan"] * (width - len(row))] for row in rows]
            values = [
                [math.nan if cell == "---" else float(cell) for cell in row] for row in padded
            ]
        except ValueError as error:
            raise MalformedObjectError(f"{self.place}: {error}") from None
        return np.array(values).reshape(len(rows), width)


def _lines(path: Path) -> Iterator[str]:
    try:
        with path.open("rb") as file, compression.decompressed(file) as stream:
            while line := stream.readline(limits.MAX_LINE_BYTES):
                yield decode(line).strip().lstrip("\ufeff")
    except EOFError:
        raise CresvalError(f"{path}: the compressed data is cut off") from None
    except compression.DAMAGE as error:
        raise CresvalError(f"cannot read {path}: {error}") from error


def is_yoda_in_hdf5(path: Path) -> bool:
    """By its name, or by that of its table of contents near the start."""
    if not path.is_file():
        return False
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(2**13)
        return start.startswith(b"\x89HDF") and (".yoda" in path.name or b"aoinfo\0" in start)
    return False


def refuse_yoda_in_hdf5(path: Path) -> None:
    if is_yoda_in_hdf5(path):
        raise CresvalError(
            f"{path} holds YODA histograms in HDF5, and cresval reads only YODA text. Convert it "
            f"with YODA's `yodacnv {path.name} NAME.yoda`"
        )


def is_yoda(path: Path) -> bool:
    """Judged by the first line that is neither blank nor a comment."""
    if is_yoda_in_hdf5(path):
        return True
    try:
        first = next((x for x in _lines(path) if x and (x[0] != "#" or _BEGIN.fullmatch(x))), "")
    except CresvalError:
        return ".yoda" in path.name
    return bool(_BEGIN.fullmatch(first))


def read_yoda(path: Path) -> dict[str, YodaObject]:
    """Every object of the file, whatever its kind, by path."""
    refuse_yoda_in_hdf5(path)
    objects: dict[str, YodaObject] = {}
    current, in_data = None, False
    for number, line in enumerate(_lines(path), 1):
        if current and line[:1] in _STARTS_OF_NUMBERS and line != "---":
            current.lines.append(line)
        elif begin := _BEGIN.fullmatch(line):
            if current:
                break
            if "\r" in line:
                raise CresvalError(f"{path}: {ONLY_CARRIAGE_RETURNS}")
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
        elif in_data:
            current.lines.append(line)
    if current:
        raise CresvalError(f"{current.place}: this object has no END; is the file cut off?")
    return objects
