"""The objects of a YODA file of version 1 or 2, whatever their kind."""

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


@dataclass
class YodaObject:
    kind: str
    place: str  # file and line
    annotations: dict[str, str] = field(default_factory=dict)
    rows: list[list[str]] = field(default_factory=list)

    @property
    def value(self) -> float:
        """The number in a counter, or in an estimate or a scatter without axes."""
        return float(self.numbers([row[:1] for row in self.rows[:1]] or [["nan"]], 1)[0, 0])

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
            raise CresvalError(f"{self.place}: this object is malformed: {error}") from None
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
