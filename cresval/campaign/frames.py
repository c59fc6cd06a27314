"""The container of models, ledgers and final weights: JSON and plain arrays, under a digest.

A file is a line that names its kind and format, then frames, then the offset of the last frame in
8 bytes, and then the SHA-256 of all before. A frame is two sizes of 8 bytes, its JSON, and its
arrays, which are packed together by zstd. Numbers are little-endian.
"""

import contextlib
import hashlib
import json
import math
import os
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.compression import zstd
from cresval.numerics.arrays import Array
from cresval.system.atomic import atomic_file

FORMATS = {"model": 1, "ledger": 1, "weights": 1}
_SIZES, _ENDING = struct.Struct("<QQ"), struct.Struct("<Q32s")
_LONGEST_LINE = 40


class Frame(NamedTuple):
    about: dict[str, Any]
    arrays: dict[str, Array]


class FrameWriter:
    def __init__(self, file: BinaryIO, kind: str) -> None:
        self._file, self._digest, self._last = file, hashlib.sha256(), 0
        self._write(f"cresval {kind} {FORMATS[kind]}\n".encode())

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._digest.update(data)

    def add(self, about: Mapping[str, Any], arrays: Mapping[str, Array] | None = None) -> None:
        little = {
            name: np.ascontiguousarray(one, one.dtype.newbyteorder("<"))
            for name, one in (arrays or {}).items()
        }
        index = {name: (one.dtype.str, one.shape) for name, one in little.items()}
        # Bytes of equal significance pack best when they stand together.
        planes = (
            one.reshape(-1).view(np.uint8).reshape(-1, one.itemsize).T for one in little.values()
        )
        packed = zstd.compress(b"".join(plane.tobytes() for plane in planes))
        text = json.dumps({"about": about, "arrays": index}).encode()
        self._last = self._file.tell()
        self._write(_SIZES.pack(len(text), len(packed)) + text + packed)

    def finish(self) -> None:
        self._write(self._last.to_bytes(8, "little"))
        self._file.write(self._digest.digest())


@contextlib.contextmanager
def writing_frames(path: Path, kind: str, *, sync: bool = True) -> Iterator[FrameWriter]:
    """The file takes its name only once it is whole. It replaces none of another kind."""
    if os.path.lexists(path) and not (
        path.is_file() and _first_line(path)[:2] == ["cresval", kind]
    ):
        raise CresvalError(
            f"{path} is no {kind} file of cresval's, and would be replaced; choose another name"
        )
    with atomic_file(path, f"the {kind}", sync=sync) as file:
        writer = FrameWriter(file, kind)
        yield writer
        writer.finish()


def _first_line(path: Path) -> list[str]:
    with path.open("rb") as file:
        return file.readline(_LONGEST_LINE).decode(errors="replace").split()


class FrameFile:
    """A file whose digest has been found right."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._kind = path, kind
        try:
            self._check_first_line()
            with path.open("rb") as file:
                self._start = len(file.readline())
                self._end = file.seek(0, os.SEEK_END) - _ENDING.size
                self._check_digest(file)
        except OSError as error:
            raise CresvalError(f"cannot read the {kind} {path}: {error.strerror}") from error

    def _check_first_line(self) -> None:
        words, ours = _first_line(self.path), FORMATS[self._kind]
        if len(words) != 3 or words[:2] != ["cresval", self._kind]:
            raise CresvalError(f"{self.path} is no {self._kind} file of cresval's")
        if words[2] != str(ours):
            raise CresvalError(f"{self.path} has format {words[2]}; this cresval reads {ours}")

    def _check_digest(self, file: BinaryIO) -> None:
        digest, left = hashlib.sha256(), self._end + 8
        file.seek(0)
        while left > 0 and (piece := file.read(min(left, 2**20))):
            digest.update(piece)
            left -= len(piece)
        if self._end < self._start or file.read() != digest.digest():
            raise CresvalError(
                f"the {self._kind} {self.path} is damaged or cut off: its digest is wrong"
            )
        file.seek(self._end)
        self._last, self.digest = int.from_bytes(file.read(8), "little"), digest.hexdigest()

    def frames(self, *, only_last: bool = False) -> Iterator[Frame]:
        with self.path.open("rb") as file:
            file.seek(self._last if only_last else self._start)
            while file.tell() < self._end:
                text_size, packed_size = _SIZES.unpack(file.read(_SIZES.size))
                told, data = (
                    json.loads(file.read(text_size)),
                    zstd.decompress(file.read(packed_size)),
                )
                yield Frame(told["about"], _unpacked(told["arrays"], data))

    @property
    def first(self) -> Frame:
        return next(self.frames())

    @property
    def last(self) -> Frame:
        return next(self.frames(only_last=True))


def _unpacked(index: Mapping[str, Any], data: bytes) -> dict[str, Array]:
    arrays, start = {}, 0
    for name, (code, shape) in index.items():
        dtype, count = np.dtype(code), math.prod(shape)
        planes = np.frombuffer(data, np.uint8, count * dtype.itemsize, start)
        arrays[name] = planes.reshape(dtype.itemsize, count).T.copy().view(dtype).reshape(shape)
        start += len(planes)
    return arrays
