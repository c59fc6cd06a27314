"""Cutting a stream of text into pieces that hold whole events."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval import limits
from cresval.errors import CresvalError
from cresval.formats import compression
from cresval.formats.hepmc.dialect import RECORD, HepMC2, HepMC3
from cresval.formats.lhe.dialect import LHE, run_infos
from cresval.formats.text.dialect import Dialect, Layout

# Small pieces stay in the cache on their way from the decompressor.
_PIECE_BYTES = 2**17

_FORMAT = re.compile(rb"HepMC::(IO_GenEvent|Asciiv3)-START_EVENT_LISTING|<LesHouchesEvents")


@dataclass(frozen=True)
class Chunk:
    text: bytearray  # ends with a newline
    layout: Layout  # in force at its start
    long_numbers: tuple[int, ...]  # event numbers known to repeat too often to mark an event
    is_last: bool = False
    newline_added: bool = False


class Chunker:
    """Recognises the format of a stream and iterates over its chunks."""

    def __init__(self, path: Path, stream: Any, chunk_bytes: int) -> None:
        self._path = path
        self._chunk_bytes = chunk_bytes
        self._stream = stream
        self._text = bytearray()
        self._consumed = 0
        self._at_end = False
        self.stream_was_cut = False
        self.dialect = self._recognise()

    def __iter__(self) -> Iterator[Chunk]:
        layout = self.dialect.layout
        long_number = None
        while True:
            cut = self.dialect.cut(self._text, long_number)
            long_numbers = tuple({long_number, cut.long_number} - {None})
            if cut.position:
                text, self._text = self._text, self._text[cut.position :]
                del text[cut.position :]
                self._consumed += len(text)
                following_layout = self.dialect.layout_after(text, layout)
                yield Chunk(text, layout, long_numbers)  # type: ignore[arg-type]
                layout, long_number = following_layout, cut.long_number
            if self._at_end:
                break
            self._read_more()
        # The last event is a chunk of its own, which can be left out if it is incomplete.
        added = not self._text.endswith(b"\n")
        numbers = () if long_number is None else (long_number,)
        yield Chunk(self._text + b"\n" * added, layout, numbers, True, added)

    def _read_more(self) -> None:
        kept = len(self._text)
        where = f"{self._path}, after {self._consumed:,} bytes of text"
        if kept - self._text.rfind(b"\n") > limits.MAX_LINE_BYTES:
            raise CresvalError(f"{where}: a line is past the limit of 16 MiB")
        if kept >= limits.MAX_EVENT_BYTES:
            raise CresvalError(f"{where}: an event or header is past the limit of 128 MiB")
        text = bytearray(min(max(self._chunk_bytes, 2 * kept), limits.MAX_EVENT_BYTES))
        text[:kept] = self._text
        with memoryview(text) as view:
            try:
                while kept < len(text) and not self._at_end:
                    with view[kept : kept + _PIECE_BYTES] as free:
                        count = self._stream.readinto1(free)
                    self._at_end = count == 0
                    kept += count
            except EOFError:
                self._at_end = self.stream_was_cut = True
            except compression.DAMAGE as error:
                raise CresvalError(f"{where}: the data is damaged ({error})") from error
        del text[kept:]
        self._text = text

    def _recognise(self) -> Dialect:
        self._read_more()
        found = _FORMAT.search(self._text, 0, 2**20)
        if found is None:
            raise CresvalError(f"{self._path}: {self._what_else()}")
        version = found[1]
        while not (self._at_end or self._has_first_record(is_hepmc=bool(version))):
            self._read_more()
        if version:
            return HepMC2(self._text) if version == b"IO_GenEvent" else HepMC3(self._text)
        infos = run_infos(self._text)
        if not infos:
            raise CresvalError(f"{self._path}: the <init> block is missing, cut off or malformed")
        return LHE(self._text, infos[0])

    def _has_first_record(self, *, is_hepmc: bool) -> bool:
        if is_hepmc:
            first = RECORD.search(self._text)
            return bool(first and RECORD.search(self._text, first.end()))
        return 0 <= self._text.find(b"</init>") < self._text.rfind(b"</event>")

    def _what_else(self) -> str:
        if self.stream_was_cut:
            return "the compressed data is cut off before the first record"
        if not self._text:
            return "not an event file: it is empty"
        if self._text.startswith((b"root", b"hmpb")):
            return "pyhepmc is built without ROOT and protobuf; convert this file to HepMC3 text"
        return "not an event file: it has no HepMC2, HepMC3, HEPEVT or LHE header"
