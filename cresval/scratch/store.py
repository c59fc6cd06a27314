"""Scratch files: named arrays, then a JSON index, so that any slice can be read alone."""

import contextlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cresval.errors import CresvalError
from cresval.numerics.arrays import Array, Floats
from cresval.system.atomic import atomic_file

SCRATCH_FORMAT = 1
_MAGIC = b"cresval%d" % SCRATCH_FORMAT
_TRAILER = 8 + len(_MAGIC)


class ArrayWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.index: dict[str, Any] = {}

    def add(self, arrays: Mapping[str, Array]) -> None:
        for name, array in arrays.items():
            self.index[name] = self._file.tell(), array.dtype.str, array.shape
            self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def add_rows(self, name: str, shape: tuple[int, int], rows: Iterable[Floats]) -> None:
        """A matrix of which only one row at a time is in memory."""
        self.index[name] = self._file.tell(), np.dtype(float).str, shape
        for row in rows:
            self._file.write(np.ascontiguousarray(row, float).data)


@contextlib.contextmanager
def create(path: Path) -> Iterator[ArrayWriter]:
    with atomic_file(path, "the scratch file") as file:
        writer = ArrayWriter(file)
        yield writer
        index = json.dumps(writer.index).encode()
        file.write(index + len(index).to_bytes(8, "little") + _MAGIC)


def save(path: Path, arrays: Mapping[str, Array]) -> None:
    with create(path) as writer:
        writer.add(arrays)


class Stored:
    """A scratch file to read from."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            with self.path.open("rb") as file:
                yield file
        except (OSError, ValueError) as error:
            raise CresvalError(
                f"the scratch file {self.path} is missing or damaged ({error}). "
                "Running the command again starts afresh"
            ) from error

    @cached_property
    def _index(self) -> dict[str, Any]:
        with self._opened() as file:
            file.seek(-_TRAILER, os.SEEK_END)
            trailer = file.read()
            if not trailer.endswith(_MAGIC):
                raise ValueError("it has no index")
            length = int.from_bytes(trailer[:8], "little")
            file.seek(-_TRAILER - length, os.SEEK_END)
            index: dict[str, Any] = json.loads(file.read(length))
            return index

    def __contains__(self, name: str) -> bool:
        return name in self._index

    def __iter__(self) -> Iterator[str]:
        return iter(self._index)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._index[name][2])

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        """Rows `start` to `stop` of an array."""
        _, dtype, (rows, *row_shape) = self._index[name]
        out = np.empty(((rows if stop is None else stop) - start, *row_shape), dtype)
        self.read_into(out, name, start * math.prod(row_shape))
        return out

    def read_into(self, out: Array, name: str, first_element: int) -> None:
        if out.size == 0:
            return
        offset = self._index[name][0] + int(first_element) * out.itemsize
        with self._opened() as file:
            file.seek(offset)
            if file.readinto(out.reshape(-1).view(np.uint8).data) != out.nbytes:  # type: ignore[attr-defined]
                raise ValueError("it is too short")

    def read_columns(self, name: str, start: int, stop: int) -> Floats:
        """Columns `start` to `stop` of a matrix."""
        rows, columns = self.shape(name)
        out = np.empty((rows, stop - start))
        for row in range(rows):
            self.read_into(out[row], name, row * columns + start)
        return out


@dataclass(frozen=True)
class Shelf:
    """A folder of scratch files that are read whole."""

    folder: Path

    def get(self, name: str) -> dict[str, Array] | None:
        stored = Stored(self.folder / name)
        return {key: stored.read(key) for key in stored} if stored.path.exists() else None

    def put(self, name: str, arrays: Mapping[str, Array]) -> None:
        save(self.folder / name, arrays)
