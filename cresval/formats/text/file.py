"""Reading and copying a text file, chunk by chunk, on several threads."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.codes import FINAL_STATE, WEIGHT_POSITIONS
from cresval.formats.source import Copy, EventSource, NewWeights, ReadOptions
from cresval.formats.text.batching import ScanError, parse
from cresval.formats.text.chunks import Chunk, Chunker
from cresval.formats.text.dialect import Dialect
from cresval.numerics.arrays import Floats
from cresval.system.atomic import output_file
from cresval.system.threads import ordered_map

R = TypeVar("R")
T = TypeVar("T")

_TRUNCATION_HINT = "--allow-truncated (in a study, `allow_truncated: true`) keeps the whole events"
_LOOKED_AT = 2**16  # of each chunk, for weights that we do not know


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
        self._is_closed = False  # whether the footer was found
        self.format_name, self.has_records = dialect.name, dialect.has_records
        self.names = dialect.layout.names

    def choose_nominal(self, name: str) -> None:
        super().choose_nominal(name)
        self.dialect.chosen = name.strip()

    @property
    def bytes_read(self) -> int:
        return self._position()

    def write(self, copy: Copy, threads: int) -> list[str]:
        stream, stale = copy.compression.stream(), set[str]()

        def rewrite(batch: Batch, chunk: Chunk, new: NewWeights) -> tuple[Any, bool]:
            if len(batch) != len(new.keep):
                raise CresvalError(f"{self.path} changed while cresval was working on it")
            weights = np.full(batch.weights.shape, np.nan)
            if len(batch) and self.names.names:
                weights[:, self.names.columns(new.names)] = new.values
            elif not np.isnan(new.values).all():
                raise CresvalError(f"{self.path} has no weights that could be replaced")
            if len(batch):
                start, stop = batch.record_spans[0, 0], batch.record_spans[-1, 1]
                stale.update(
                    self.dialect.stale_weights(
                        bytes(chunk.text[start : min(start + _LOOKED_AT, stop)])
                    )
                )
            text = self._spliced(copy.plan, batch, chunk, weights, new)
            if chunk.newline_added and bytes(text[-1:]) == b"\n" and not self.was_truncated:
                text = text[:-1]
            return stream.compress(text), chunk.is_last

        with output_file(copy.path, copy.shown) as out:
            out.write(stream.start())
            is_last = False
            for data, is_last in self.map_with(rewrite, copy.weights, WEIGHT_POSITIONS, threads):  # noqa: B007
                out.write(stream.join(data))
            if self.was_truncated and not (is_last and self._is_closed):
                out.write(stream.join(stream.compress(self.dialect.footer)))
            out.write(stream.end())
        return [f"{what} may hold a weight, but is left as it was" for what in sorted(stale)]

    @abstractmethod
    def _spliced(
        self, plan: Any, batch: Batch, chunk: Chunk, weights: Floats, new: NewWeights
    ) -> memoryview:
        """The chunk's new text. `weights` has the new ones in the file's columns, or NaN."""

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
        self.was_truncated = True
        return parsed
