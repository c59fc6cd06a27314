"""Cutting a stream of text into pieces that hold whole events."""

import ctypes
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.formats import compression, limits
from cresval.formats.text.dialect import Dialect, Layout

# Small pieces stay in the cache on their way from the decompressor.
_PIECE_BYTES = 2**17
_HEAD_BYTES = 2**20
_ARCHIVE = re.compile(rb"(?s).{257}ustar[\0 ]|PK\x03\x04")

# `bytearray(size)` would first fill it with zeros, while all other threads wait.
_unfilled = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_char_p, ctypes.c_ssize_t)(
    ("PyByteArray_FromStringAndSize", ctypes.pythonapi)
)
_FORMAT = re.compile(rb"HepMC::(IO_GenEvent|Asciiv3)-START_EVENT_LISTING|<LesHouchesEvents")


@dataclass(frozen=True)
class Chunk:
    text: bytearray  # ends with a newline
    layout: Layout  # in force at its start
    long_numbers: tuple[int, ...]  # event numbers known to repeat too often to mark an event
    is_last: bool = False
    newline_added: bool = False


class Chunker:
    """Reads the head of a stream, and then iterates over its chunks."""

    def __init__(
        self, path: Path, stream: Any, chunk_bytes: int, has_more: Callable[[], bool] | None = None
    ) -> None:
        """A chunk ends early where `has_more` says that reading would have to wait."""
        self._has_more = has_more
        self._path = path
        self._chunk_bytes = chunk_bytes
        self._stream = stream
        self._text = bytearray()
        self._consumed = 0
        self._at_end = False
        self.stream_was_cut = False
        self._read_more()
        enough = min(chunk_bytes, _HEAD_BYTES)
        self.read_until(lambda text: len(text) >= enough or bool(_FORMAT.search(text)))
        # The first line that opens a listing; its group is the HepMC version, if that is one.
        self.start = _FORMAT.search(bytes(self._text[:_HEAD_BYTES]))
        self.is_archive = bool(_ARCHIVE.match(self._text))

    @property
    def head(self) -> bytearray:
        return self._text

    def read_until(self, is_enough: Callable[[bytearray], bool]) -> bytearray:
        while not (self._at_end or is_enough(self._text)):
            self._read_more()
        return self._text

    def chunks(self, dialect: Dialect) -> Iterator[Chunk]:
        layout = dialect.layout
        long_number = None
        while True:
            cut = dialect.cut(self._text, long_number)
            long_numbers = tuple({long_number, cut.long_number} - {None})
            if cut.position:
                text, self._text = self._text, self._text[cut.position :]
                del text[cut.position :]
                self._consumed += len(text)
                following_layout = dialect.layout_after(text, layout)
                yield Chunk(text, layout, long_numbers)  # type: ignore[arg-type]
                layout, long_number = following_layout, cut.long_number
            if self._at_end:
                break
            self._read_more()
        # The last event is a chunk of its own, which can be left out if it is incomplete.
        added = not self._text.endswith(b"\n")
        numbers = () if long_number is None else (long_number,)
        yield Chunk(self._text + b"\n" if added else self._text, layout, numbers, True, added)

    def _read_into(self, free: memoryview) -> int:
        if self._has_more is None:
            return int(self._stream.readinto1(free))
        # That would wait for more even while the stream has some in its buffer.
        piece = self._stream.read1(len(free))
        free[: len(piece)] = piece
        return len(piece)

    def _read_more(self) -> None:
        filled = len(self._text)
        where = f"{self._path}, after {self._consumed:,} bytes of text"
        if filled - self._text.rfind(b"\n") > limits.MAX_LINE_BYTES:
            raise CresvalError(f"{where}: a line is past the limit of 16 MiB")
        if filled >= limits.MAX_EVENT_BYTES:
            raise CresvalError(f"{where}: an event or header is past the limit of 128 MiB")
        text = _unfilled(None, min(max(self._chunk_bytes, 2 * filled), limits.MAX_EVENT_BYTES))
        text[:filled] = self._text
        with memoryview(text) as view:
            try:
                while filled < len(text) and not self._at_end:
                    with view[filled : filled + _PIECE_BYTES] as free:
                        count = self._read_into(free)
                    self._at_end = count == 0
                    filled += count
                    if self._has_more and not self._has_more():
                        break
            except EOFError:
                self._at_end = self.stream_was_cut = True
            except compression.DAMAGE as error:
                raise CresvalError(f"{where}: the data is damaged ({error})") from error
        del text[filled:]
        self._text = text
