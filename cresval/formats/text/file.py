"""Reading an event file of any supported form, batch by batch, on several threads."""

import contextlib
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from cresval import limits
from cresval.errors import CresvalError
from cresval.formats import compression
from cresval.formats.batch import Batch
from cresval.formats.hepmc import from_pyhepmc as foreign
from cresval.formats.lhe.dialect import LHE
from cresval.formats.text import scanner_output as s
from cresval.formats.text.batching import ScanError, parse
from cresval.formats.text.chunks import Chunk, Chunker
from cresval.threads import ordered_map

R = TypeVar("R")
T = TypeVar("T")

_TRUNCATION_HINT = "--allow-truncated (in a study, `allow_truncated: true`) keeps the whole events"


@dataclass(frozen=True)
class ReadOptions:
    allow_truncated: bool = False
    independent_records: bool = False  # whether to ignore event numbers and <eventgroup>
    chunk_bytes: int = 2**23  # text parsed at a time; less would make Python's share felt


class EventFile:
    """An open event file, which can be read once. Use it in a `with` block."""

    def __init__(
        self, path: Path, options: ReadOptions | None = None, events: Iterable[Any] | None = None
    ) -> None:
        """With `events`, read those `pyhepmc.GenEvent`s; `path` then only names them."""
        self.path = path
        self.was_truncated = False
        self.is_closed = False  # whether the footer was found
        self._options = options or ReadOptions()
        self._file: io.BufferedReader | None = None
        with contextlib.ExitStack() as stack:
            if events is None:
                stream = self._open(stack)
                if self._is_hepevt(stream):
                    events = foreign.hepevt_events(path, stream)
            self.is_converted = events is not None
            if events is not None:
                stream = foreign.PieceStream(foreign.hepmc3_text(events))
            self._chunker = Chunker(path, stream, self._options.chunk_bytes)
            self.dialect = self._chunker.dialect
            self.names = self.dialect.layout.names
            if len(self.names.names) > limits.MAX_WEIGHTS:
                raise CresvalError(f"{path}: past the limit of {limits.MAX_WEIGHTS:,} weights")
            self._stack = stack.pop_all()

    def _open(self, stack: contextlib.ExitStack) -> Any:
        try:
            self._file = stack.enter_context(self.path.open("rb"))
            return stack.enter_context(compression.decompressed(self._file))
        except OSError as error:
            raise CresvalError(f"cannot read {self.path}: {error.strerror}") from error

    def _is_hepevt(self, stream: Any) -> bool:
        try:
            return bool(foreign.HEPEVT.match(stream.peek(64)))
        except EOFError:
            raise CresvalError(f"{self.path}: cut off before the first record") from None
        except compression.DAMAGE as error:
            raise CresvalError(f"{self.path}: the data is damaged ({error})") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def bytes_read(self) -> int:
        """How far into the file, as stored, reading has come."""
        return self._file.tell() if self._file and self._file.seekable() else 0

    def batches(self, *, history: bool = True) -> Iterator[Batch]:
        return self.map(lambda batch: batch, s.HISTORY if history else s.FINAL_STATE)

    def map(self, function: Callable[[Batch], R], detail: int, threads: int = 1) -> Iterator[R]:
        """Yield `function(batch)` in file order; parsing and `function` run on the threads."""
        return self.map_with(lambda batch, *_: function(batch), iter(int, 1), detail, threads)

    def map_with(
        self,
        function: Callable[[Batch, Chunk, T], R],
        extras: Iterable[T],
        detail: int,
        threads: int,
    ) -> Iterator[R]:
        """Like `map`, also passing the batch's text and the next of `extras`."""

        def work(item: tuple[Chunk, T]) -> tuple[R, int, int] | None:
            parsed = self._parse(item[0], detail)
            return parsed and (function(parsed[0], *item), parsed[1], len(parsed[0]))

        lines = records = 0
        results = ordered_map(work, zip(self._chunker, extras, strict=False), threads)
        # The threads must be done before the file is closed under them.
        self._stack.callback(results.close)
        try:
            for outcome in filter(None, results):
                yield outcome[0]
                lines += outcome[1]
                records += outcome[2]
        except ScanError as fault:
            line = "" if self.is_converted else f", line {lines + fault.line + 1}"
            place = f"{self.path}{line}, record {records + fault.record + 1}"
            raise CresvalError(f"{place}: {fault}") from None
        if self.was_truncated and records == 0:
            raise CresvalError(f"{self.path}: the file is cut off before its first whole event")

    def _parse(self, chunk: Chunk, detail: int) -> tuple[Batch, int] | None:
        """The chunk's batch and line count, or None for the event in which the file is cut."""
        independent = self._options.independent_records
        if not chunk.is_last:
            return parse(self.dialect, chunk, detail, independent_records=independent)
        closed = self.is_closed = self.dialect.footer.strip() in chunk.text
        stream_was_cut = self._chunker.stream_was_cut
        parsed: tuple[Batch, int] | None
        try:
            if detail == s.WEIGHT_POSITIONS:  # which skips the particles, whole or not
                parse(self.dialect, chunk, s.FINAL_STATE, independent_records=independent)
            parsed = batch, lines = parse(
                self.dialect, chunk, detail, independent_records=independent
            )
        except ScanError as fault:
            on_last_line = fault.line + 1 >= chunk.text.count(b"\n")
            mid_line = chunk.newline_added and (on_last_line or not closed)
            if not (fault.at_end or stream_was_cut or mid_line):
                raise
            line, record, parsed = fault.line, fault.record, None
        else:
            whole = not chunk.newline_added or self.dialect.ends_whole(chunk.text[:-1])
            if whole and not stream_was_cut:
                return parsed
            line, record = lines - 1, max(len(batch) - 1, 0)
            # More records of the last event may have been lost with the rest of the stream.
            if not (whole and (closed or isinstance(self.dialect, LHE))):
                parsed = None
        if not self._options.allow_truncated:
            what = "compressed data" if stream_was_cut else "file"
            raise ScanError(f"the {what} is cut off here; {_TRUNCATION_HINT}", line, record)
        self.was_truncated = True
        return parsed
