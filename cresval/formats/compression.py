"""The five compressions: told apart by content for reading, by name for writing."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import lz4.frame
from isal import igzip, isal_zlib

from cresval.errors import CresvalError, suggest
from cresval.formats.members import Bzip2Stream, GzipStream, Lz4Stream, Stream

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

# What the libraries raise on damaged data; a stream that merely stops raises EOFError.
DAMAGE: Any = (
    OSError,
    RuntimeError,
    zlib.error,
    isal_zlib.error,
    lzma.LZMAError,
    zstd.ZstdError,
)


@dataclass(frozen=True)
class _Codec:
    suffixes: tuple[str, ...]
    magic: bytes  # a pattern
    levels: range
    default_level: int
    open: Callable[[Any], Any]
    stream: Callable[[int], Stream]


@dataclass(frozen=True)
class _LargeReads:
    """`ZstdFile` asks for 8 kB at a time, which takes several calls for each of zstd's blocks."""

    file: Any

    def read(self, _size: int) -> Any:
        return self.file.read(2**17)


def _open_zstd(file: Any) -> Any:
    # Also accept the large windows of `zstd --long`.
    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}
    return zstd.ZstdFile(cast(Any, _LargeReads(file)), options=options)


def _compress_zstd(data: Any, level: int) -> bytes:
    parameter = zstd.CompressionParameter
    options: dict[int, int] = {parameter.compression_level: level, parameter.checksum_flag: 1}
    if level == 1:
        # Event text repeats at short range, so a table that fits the first cache loses nothing.
        options[parameter.hash_log] = 12
    return zstd.compress(data, options=options)


def _compress_xz(data: Any, level: int) -> bytes:
    return lzma.compress(data, preset=level)


_CODECS = {
    "gzip": _Codec((".gz", ".gzip"), b"\x1f\x8b", range(10), 2, igzip.open, GzipStream),
    "zstd": _Codec(
        (".zst", ".zstd"),
        b"[(]\xb5\x2f\xfd|[P-_][*]M\x18",
        range(23),
        1,  # On event text it is twice as fast as level 3, and no larger.
        _open_zstd,
        partial(Stream, whole=_compress_zstd),
    ),
    "bzip2": _Codec((".bz2",), b"BZh[1-9]", range(1, 10), 9, bz2.open, Bzip2Stream),
    "xz": _Codec(
        (".xz",),
        b"\xfd7zXZ",
        range(10),
        1,
        lzma.open,
        partial(Stream, whole=_compress_xz),
    ),
    "lz4": _Codec((".lz4",), b"\x04\x22M\x18", range(17), 0, lz4.frame.open, Lz4Stream),
}
_ALIASES = {"gz": "gzip", "zst": "zstd", "zstandard": "zstd", "bz2": "bzip2"}


@dataclass(frozen=True)
class _ShortReads:
    """Gives what a pipe has, where `read` would wait for all that is asked for."""

    file: io.BufferedReader

    def read(self, size: int) -> bytes:
        return self.file.read1(size)


def decompressed(file: io.BufferedReader, *, eager: bool = False) -> Any:
    """A binary stream of what `file` holds, through all its members or frames."""
    name = Compression.of_content(file.peek(8)).name
    if name == "none":
        return file
    if not eager or file.seekable():
        return _CODECS[name].open(file)
    # isal gives nothing until it has filled its buffer.
    opener: Callable[[Any], Any] = gzip.open if name == "gzip" else _CODECS[name].open
    return opener(_ShortReads(file))


@dataclass(frozen=True)
class Compression:
    """How to write a file."""

    name: str = "none"
    level: int = 0

    @classmethod
    def parse(cls, text: str) -> "Compression":
        """From cres's spelling: `zstd`, `gzip_9`."""
        name, _, level = text.lower().partition("_")
        name = _ALIASES.get(name, name)
        if name == "none" and not level:
            return cls()
        if name not in _CODECS:
            raise CresvalError(f"unknown compression '{text}'. {suggest(name, [*_CODECS, 'none'])}")
        levels = _CODECS[name].levels
        if level and level not in map(str, levels):
            raise CresvalError(f"'{text}': {name} has levels {levels[0]} to {levels[-1]}")
        return cls(name, int(level) if level else _CODECS[name].default_level)

    @classmethod
    def of_content(cls, start: bytes) -> "Compression":
        found = (
            cls(name, codec.default_level)
            for name, codec in _CODECS.items()
            if re.match(codec.magic, start)
        )
        return next(found, cls())

    @classmethod
    def of_name(cls, file_name: str) -> "Compression":
        for name, codec in _CODECS.items():
            if file_name.lower().endswith(codec.suffixes):
                return cls(name, codec.default_level)
        return cls()

    def rename(self, file_name: str) -> str:
        """`file_name` with the ending that matches this compression."""
        current = self.of_name(file_name).name
        if current == self.name:
            return file_name
        stem = file_name if current == "none" else file_name.rpartition(".")[0]
        return stem if self.name == "none" else stem + _CODECS[self.name].suffixes[0]

    def stream(self) -> Stream:
        return Stream(0) if self.name == "none" else _CODECS[self.name].stream(self.level)

    def compress(self, data: bytes | memoryview) -> bytes:
        """A whole file."""
        stream = self.stream()
        return b"".join([stream.start(), stream.join(stream.compress(data)), stream.end()])

    @staticmethod
    def other_names(file_name: str) -> list[str]:
        """What the same file would be called with any other compression."""
        stem = Compression().rename(file_name)
        endings = ["", *(suffix for codec in _CODECS.values() for suffix in codec.suffixes)]
        return [stem + ending for ending in endings if stem + ending != file_name]
