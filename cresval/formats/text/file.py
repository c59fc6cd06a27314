"""Reading and copying a text file, chunk by chunk, on several threads."""

import contextlib
import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.codes import FINAL_STATE, WEIGHT_POSITIONS
from cresval.formats.gaps import Gaps
from cresval.formats.marks import Mark
from cresval.formats.source import Copy, EventSource, NewWeights, ReadOptions
from cresval.formats.text.batching import ScanError, parse
from cresval.formats.text.chunks import Chunk, Chunker
from cresval.formats.text.dialect import Dialect
from cresval.numerics.arrays import Floats, Ints
from cresval.system.atomic import output_file
from cresval.system.threads import ordered_map

R = TypeVar("R")
T = TypeVar("T")

_TRUNCATION_HINT = "--allow-truncated (in a study, `allow_truncated: true`) keeps the whole events"
_EMPTY_LINES = re.compile(rb"\n(?:[ \t\r]*+\n)++\Z")
_LOOKED_AT = 2**16  # of each chunk, for weights that we do not know


class Change(NamedTuple):
    """What is to become of one chunk."""

    batch: Batch  # with the positions of its weights
    chunk: Chunk
    new: NewWeights
    event_numbers: Ints | None


class TextFile(EventSource):
    is_text = has_line_numbers = True

    def __init__(
        self,
        path: Path,
        options: ReadOptions,
        chunker: Chunker,
        dialect: Dialect,
        stack: contextlib.ExitStack,
        position: Callable[[], int],
    ) -> None:
        super().__init__(path, options)
        self._chunker, self.dialect, self._stack, self._position = chunker, dialect, stack, position
        self._is_closed = False  # whether the footer was found, in a chunk that is used
        if chunker.is_archive:
            self.unwritable = "is an archive, whose copy would be damaged; unpack it first"
        self.format_name, self.has_records = dialect.name, dialect.has_records
        self.names = dialect.layout.names

    def choose_nominal(self, name: str) -> None:
        super().choose_nominal(name)
        self.dialect.chosen = name.strip()

    @property
    def bytes_read(self) -> int:
        return self._position()

    @property
    def why_no_check_weight(self) -> str:
        has_none = self.has_records and not self.names.names
        return "has no weights to add one to" if has_none else super().why_no_check_weight

    def write(self, copy: Copy, threads: int) -> list[str]:
        stream, gaps, stale = copy.compression.stream(), Gaps(), set[str]()

        def in_order() -> Iterator[Change]:
            parsed = self.map_with(lambda *read: read, copy.weights, WEIGHT_POSITIONS, threads)
            for batch, chunk, new in parsed:
                if len(batch) != len(new.keep):
                    raise CresvalError(f"{self.path} changed while cresval was working on it")
                numbers = batch.event_numbers
                if numbers is not None and copy.drops_records:
                    numbers = gaps.numbers(numbers, batch.event_starts, new.keep)
                yield Change(batch, chunk, new, numbers)

        def packed(change: Change) -> Any:
            if len(change.batch):
                start, stop = change.batch.record_spans[[0, -1], [0, 1]]
                looked_at = bytes(change.chunk.text[start : min(start + _LOOKED_AT, stop)])
                stale.update(self.dialect.stale_weights(looked_at))
            return stream.compress(self.changed_text(change, copy.plan))

        results = ordered_map(packed, in_order(), threads)
        with output_file(copy.path, copy.shown) as out, contextlib.closing(results):
            out.write(stream.start())
            for data in results:
                out.write(stream.join(data))
            out.write(stream.join(stream.compress(self.ending(copy.mark))))
            out.write(stream.end())
        return [f"{what} may hold a weight, but is left as it was" for what in sorted(stale)]

    def changed_text(self, change: Change, plan: Any) -> bytes | memoryview:
        batch, new = change.batch, change.new
        weights = np.full(batch.weights.shape, np.nan)
        if len(batch) and self.names.names:
            weights[:, self.names.columns(new.names)] = new.values
        elif not np.isnan(new.values).all():
            raise CresvalError(f"{self.path} has no weights that could be replaced")
        text = self._spliced(plan, change, weights)
        # cres takes an empty line for the end, and would stumble over the mark after it.
        return _EMPTY_LINES.sub(b"\n", text) if change.chunk.is_last else text

    def ending(self, mark: Mark) -> bytes:
        """What follows the last chunk."""
        lacks_footer = self.was_truncated and not self._is_closed
        return self.dialect.footer * lacks_footer + self.dialect.mark_line % mark.text().encode()

    @abstractmethod
    def _spliced(self, plan: Any, change: Change, weights: Floats) -> bytes | memoryview:
        """The chunk's new text. `weights` has the new ones in the file's columns, or NaN."""

    def _with_check_weights(self, text: bytes | memoryview, like: Chunk, weights: Floats) -> bytes:
        """`text` is the chunk after all other changes, and has a record for each weight."""
        chunk = replace(like, text=bytearray(text or b"\n"))
        spans = parse(self.dialect, chunk, WEIGHT_POSITIONS, independent_records=True)[
            0
        ].record_spans
        pieces, done = [], 0
        for (start, stop), weight in zip(spans.tolist(), weights.tolist(), strict=True):
            if start > done:
                pieces.append(self.dialect.declaring_check_weight(bytes(text[done:start])))
            pieces.append(self.dialect.with_check_weight(bytes(text[start:stop]), weight))
            done = stop
        return b"".join([*pieces, self.dialect.declaring_check_weight(bytes(text[done:]))])

    def map(self, function: Callable[[Batch], R], detail: int, threads: int = 1) -> Iterator[R]:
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
            chunk, extra = item
            if not (parsed := self._parse(chunk, detail)):
                return None
            batch, line_count = parsed
            return function(batch, chunk, extra), line_count, len(batch)

        lines = records = 0
        chunks = self._chunker.chunks(self.dialect)
        results = ordered_map(work, zip(chunks, extras, strict=False), threads)
        # The threads must be done before the file is closed under them.
        self._stack.callback(results.close)
        try:
            for result, more_lines, more_records in filter(None, results):
                yield result
                lines += more_lines
                records += more_records
        except ScanError as fault:
            line = f", line {lines + fault.line + 1}" if self.has_line_numbers else ""
            place = f"{self.path}{line}, record {records + fault.record + 1}"
            raise CresvalError(f"{place}: {fault}") from None
        if self.was_truncated and records == 0:
            raise CresvalError(f"{self.path}: the file is cut off before its first whole event")

    def _parse(self, chunk: Chunk, detail: int) -> tuple[Batch, int] | None:
        """The chunk's batch and line count, or None for the event in which the file is cut."""
        independent = self.options.independent_records
        if not chunk.is_last:
            return parse(self.dialect, chunk, detail, independent_records=independent)
        closed = self._is_closed = self.dialect.footer.strip() in chunk.text
        stream_was_cut = self._chunker.stream_was_cut
        parsed: tuple[Batch, int] | None
        try:
            if detail == WEIGHT_POSITIONS:  # which skips the particles, whole or not
                parse(self.dialect, chunk, FINAL_STATE, independent_records=independent)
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
            if not (whole and (closed or self.dialect.closes_events)):
                parsed = None
        if not self.options.allow_truncated:
            what = "compressed data" if stream_was_cut else "file"
            raise ScanError(f"the {what} is cut off here; {_TRUNCATION_HINT}", line, record)
        self.was_truncated, self._is_closed = True, closed and parsed is not None
        return parsed
