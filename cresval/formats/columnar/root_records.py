"""The records of a ROOT file as they are stored, and a new file made of such records.

The layout is that of https://root.cern/doc/master/rootio.html. All numbers are big-endian.
"""

import os
import struct
import uuid
from collections.abc import Sequence
from typing import Any, BinaryIO

# Every record starts with its size, a version, its unpacked content's size, a date, the size of
# this key and a cycle. Its own position follows, in 8 bytes if the version is above `_WIDE`.
_KEY = struct.Struct(">iHiIHh")
_WIDE = 1000
_NARROW_END = 2_000_000_000
_BEGIN = 100
_HAS_SIZE = 0x40000000


class Record:
    """A key, and a content that may be compressed."""

    def __init__(self, stored: bytes | bytearray) -> None:
        size, version, self.unpacked_size, _, key_size, _ = _KEY.unpack_from(stored)
        self.is_wide = version > _WIDE
        self._position = struct.Struct(">q" if self.is_wide else ">i")
        self.key, self.content = bytearray(stored[:key_size]), memoryview(stored)[key_size:]
        if size != len(stored):
            raise ValueError("a record has the wrong size")

    @classmethod
    def read(cls, file: BinaryIO, position: int, size: int) -> "Record":
        record = cls(os.pread(file.fileno(), size, position))
        if record._position.unpack_from(record.key, _KEY.size) != (position,):
            raise ValueError("a record is not where it says")
        return record

    def __len__(self) -> int:
        return len(self.key) + len(self.content)

    @property
    def basket_data_size(self) -> int:
        """A basket's key ends with where its numbers end, and a flag."""
        return int.from_bytes(self.key[-5:-1], "big") - len(self.key)

    def replace_content(self, content: bytes | bytearray, unpacked_size: int) -> None:
        self.content, self.unpacked_size = memoryview(content), unpacked_size
        struct.pack_into(">i", self.key, 0, len(self))
        struct.pack_into(">i", self.key, 6, unpacked_size)

    def move_to(self, position: int) -> None:
        self._position.pack_into(self.key, _KEY.size, position)


def _string(text: str) -> bytes:
    data = text.encode()
    return (bytes([len(data)]) if len(data) < 255 else struct.pack(">Bi", 255, len(data))) + data


def text_record(name: str, text: str, dated_like: Record) -> Record:
    """A TObjString: its size, its version, a TObject's version, id and bits, and the text."""
    body = struct.pack(">hhII", 1, 1, 0, 0x02000000) + _string(text)
    words = b"".join(map(_string, ["TObjString", name, "Collectable string class"]))
    date = _KEY.unpack_from(dated_like.key)[3]
    return _new_record(struct.pack(">I", _HAS_SIZE | len(body)) + body, date, words)


def _file_record(content: bytes, date: int, name: bytes) -> Record:
    """One of those with which a file describes itself."""
    return _new_record(content, date, b"\x05TFile" + name)


def _new_record(content: bytes, date: int, words: bytes) -> Record:
    """`words` are its class, name and title."""
    key_size = _KEY.size + 8 + len(words)
    key = _KEY.pack(key_size + len(content), 4, len(content), date, key_size, 1)
    return Record(key + struct.pack(">ii", 0, _BEGIN) + words + content)


def file_start(like: Any, streamers: Record, objects: Sequence[Record], end: int) -> bytes:
    """A file's header, directory and `objects`, with the version of uproot's file `like`.

    Other records may follow up to `end`, which does not change the length of this. So these
    records stay below 2 GB, and their keys can keep the size on which their content depends.
    """
    date, name = _KEY.unpack_from(objects[0].key)[3], b"\x07cresval\x00"
    identity, is_wide = struct.pack(">h", 1) + uuid.uuid4().bytes, end >= _NARROW_END
    listed = 4 + sum(len(record.key) for record in objects)
    top, keys, free = (_file_record(bytes(n), date, name) for n in (len(name) + 60, listed, 18))
    records, positions = [top, keys, free, streamers, *objects], [_BEGIN]
    for record in records:
        record.move_to(positions[-1])
        positions.append(positions[-1] + len(record))
    name_size = len(top.key) + len(name)
    struct.pack_into(">i", top.key, _KEY.size + 4, 0)  # it is in no directory
    directory = struct.pack(
        ">hIIiiiii", 5, date, date, len(keys), name_size, _BEGIN, 0, positions[1]
    )
    unused = (
        struct.pack(">hqq", _WIDE + 1, end, end + _NARROW_END)
        if is_wide
        else struct.pack(">hii8x", 1, end, _NARROW_END)
    )
    for record, content in (
        (top, name + directory + identity + bytes(12)),
        (keys, struct.pack(">i", len(objects)) + b"".join(record.key for record in objects)),
        (free, unused),
    ):
        record.replace_content(content, len(content))
    header = struct.pack(
        ">4siiqqiiiBiqi" if is_wide else ">4siiiiiiiBiii",
        *(b"root", like.fVersion % 10**6 + (10**6 if is_wide else 0), _BEGIN, end),
        *(positions[2], len(free), 1, name_size, 8 if is_wide else 4, like.fCompress),
        *(positions[3], len(streamers)),
    )
    start = (header + identity).ljust(_BEGIN, b"\0")
    return start + b"".join(record.key + record.content for record in records)
