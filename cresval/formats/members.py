"""Pieces that are compressed on several threads, joined into one member, stream or frame.

Some readers, cres among them, stop without a word after the first.
"""

import bz2
import struct
import zlib
from collections.abc import Callable
from typing import Any

import lz4.frame
from isal import isal_zlib

Data = bytes | memoryview


class Stream:
    """For formats whose readers all go on to the next frame, and for no compression."""

    def __init__(self, level: int, whole: Callable[[Any, int], Data] | None = None) -> None:
        self._level, self._whole = level, whole

    def compress(self, data: Data) -> Any:
        """On any thread."""
        return self._whole(data, self._level) if self._whole else data

    def start(self) -> bytes:
        return b""

    def join(self, piece: Any) -> Any:
        """The bytes to write for the next result of `compress`."""
        return piece

    def end(self) -> bytes:
        return b""


class GzipStream(Stream):
    _checksum = _length = 0

    def compress(self, data: Data) -> tuple[bytes, int, int]:
        library: Any = isal_zlib if 1 <= self._level <= 3 else zlib
        deflate = library.compressobj(self._level, wbits=-15)
        return (
            deflate.compress(data) + deflate.flush(zlib.Z_SYNC_FLUSH),
            isal_zlib.crc32(data),
            len(data),
        )

    def start(self) -> bytes:
        return b"\x1f\x8b\x08\0\0\0\0\0\0\xff"

    def join(self, piece: tuple[bytes, int, int]) -> bytes:
        packed, checksum, length = piece
        if length:
            self._checksum = isal_zlib.crc32_combine(self._checksum, checksum, length)
            self._length += length
        return packed

    def end(self) -> bytes:
        last_block = b"\x03\0"
        return last_block + struct.pack("<II", self._checksum, self._length % 2**32)


class Lz4Stream(Stream):
    _HEADER, _END = 7, b"\0\0\0\0"

    def _settings(self) -> dict[str, Any]:
        return {
            "block_size": lz4.frame.BLOCKSIZE_MAX4MB,
            "block_linked": False,
            "compression_level": self._level,
        }

    def compress(self, data: Data) -> Any:
        return lz4.frame.compress(data, store_size=False, **self._settings())[
            self._HEADER : -len(self._END)
        ]

    def start(self) -> bytes:
        return bytes(lz4.frame.LZ4FrameCompressor(**self._settings()).begin())

    def end(self) -> bytes:
        return self._END


class Bzip2Stream(Stream):
    """Blocks do not end on whole bytes, so they are joined as numbers."""

    _END_MARK = 0x177245385090
    _checksum = _bits = _count = 0

    def compress(self, data: Data) -> list[tuple[int, int, int]]:
        """The bits, their number and the checksum of each block."""
        # This much fits one block even if its run-length coding makes it a quarter longer.
        step, blocks = self._level * 79_000, []
        for start in range(0, len(data), step):
            packed = bz2.compress(data[start : start + step], self._level)[4:]
            tail = int.from_bytes(packed[-11:])
            spare = next(n for n in range(8) if (tail >> (32 + n)) % 2**48 == self._END_MARK)
            bits, checksum = int.from_bytes(packed) >> (80 + spare), int.from_bytes(packed[6:10])
            blocks.append((bits, 8 * len(packed) - 80 - spare, checksum))
        return blocks

    def start(self) -> bytes:
        return b"BZh%d" % self._level

    def join(self, piece: list[tuple[int, int, int]]) -> bytes:
        for _, _, checksum in piece:
            self._checksum = (self._checksum << 1 | self._checksum >> 31) % 2**32 ^ checksum
        return b"".join([self._whole_bytes(bits, count) for bits, count, _ in piece])

    def end(self) -> bytes:
        spare = -self._count % 8
        return self._whole_bytes((self._END_MARK << 32 | self._checksum) << spare, 80 + spare)

    def _whole_bytes(self, bits: int, count: int) -> bytes:
        bits |= self._bits << count
        length, self._count = divmod(self._count + count, 8)
        self._bits = bits & (2**self._count - 1)
        return (bits >> self._count).to_bytes(length)
