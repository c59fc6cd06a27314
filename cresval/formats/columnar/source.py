"""What the columnar formats share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, TypeVar

import numpy as np

from cresval.errors import CresvalError
from cresval.formats import limits
from cresval.formats.batch import Batch, Particles, event_starts_of
from cresval.formats.columnar.libraries import reading
from cresval.formats.columnar.rows import Lists, Rows
from cresval.formats.probe import Probe
from cresval.formats.source import EventSource
from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.system.threads import ordered_map

R = TypeVar("R")


class ColumnSource(EventSource):
    """A format says how to get rows, and how they make a batch."""

    unwritable = "is of a format that cresval does not rewrite"
    _bytes_per_record = 400  # as text, so that batches are as large as those of text

    def __init__(self, probe: Probe, length: int) -> None:
        super().__init__(probe.path, probe.options)
        self._stack, self._length, self._done, self.has_records = probe.stack, length, 0, length > 0

    @property
    def _batch_size(self) -> int:
        return max(
            self.options.chunk_bytes // (self._bytes_per_record + 16 * len(self.names.names)), 1
        )

    @property
    def bytes_read(self) -> int:
        return self.path.stat().st_size * self._done // max(self._length, 1)

    @abstractmethod
    def _rows(self) -> Iterator[Rows]:
        """Whole events, cut the same way each time."""

    @abstractmethod
    def _batch(self, rows: Rows) -> Batch: ...

    def map(self, function: Callable[[Batch], R], detail: int, threads: int = 1) -> Iterator[R]:
        def work(rows: Rows) -> tuple[R, int]:
            with reading(self.path, f", from entry {rows.first}"):
                batch = self._batch(rows)
            self._check(batch, rows.first)
            return function(batch), len(rows)

        results = ordered_map(work, self._rows(), threads)
        # The threads must be done before the file is closed under them.
        self._stack.callback(results.close)
        for result, count in results:
            self._done += count
            yield result

    def _event_starts(self, numbers: Array) -> tuple[Bools, bool]:
        if self.options.independent_records:
            return np.ones(len(numbers), bool), False
        return event_starts_of(numbers)

    def _grouped(self, particles: Particles, weights: Floats, numbers: Array | None) -> Batch:
        """Consecutive records with one number are one event."""
        if numbers is None:
            return Batch(particles, weights, np.ones(len(weights), bool))
        if numbers.dtype.kind in "iu":
            particles = replace(particles, event_numbers=numbers.astype(np.int64))
        return Batch(particles, weights, *self._event_starts(numbers))

    def _matrix(self, rows: Rows, name: str, width: int) -> Array:
        """A column of lists that must all have this length."""
        column = rows[name]
        if not isinstance(column, Lists):
            return np.asarray(column).reshape(len(rows), width)
        if len(odd := np.flatnonzero(column.counts != width)):
            raise CresvalError(
                f"{self.path}, entry {rows.first + odd[0]}: {name} has {column.counts[odd[0]]} "
                f"weights, and {width} in the first entry"
            )
        return column.values.reshape(len(rows), width)

    def _checked_weights(self) -> Sequence[int]:
        """The columns that must be finite."""
        return range(len(self.names.names))

    def _check(self, batch: Batch, first: int) -> None:
        def refuse(record: int, what: str, limit: float) -> NoReturn:
            raise CresvalError(
                f"{self.path}, entry {first + record}: {what} is NaN, infinite or beyond {limit:g}"
            )

        particles, columns = batch.particles, self._checked_weights()
        if place := _first_beyond(batch.weights[:, columns], limits.MAX_WEIGHT):
            record, column = place
            name = self.names.names[columns[column]]
            refuse(record, f"a weight ({name})", limits.MAX_WEIGHT)
        if place := _first_beyond(particles.momenta, limits.MAX_MOMENTUM):
            particle, _ = place
            record = int(np.searchsorted(particles.offsets, particle, "right")) - 1
            refuse(record, "a momentum", limits.MAX_MOMENTUM)
        missing = particles.missing
        if missing is not None and (place := _first_beyond(missing, limits.MAX_MOMENTUM)):
            record, _ = place
            refuse(record, "the missing momentum", limits.MAX_MOMENTUM)
        if (counts := np.diff(particles.offsets)).max() > limits.MAX_PARTICLES:
            raise CresvalError(
                f"{self.path}, entry {first + counts.argmax()}: past the limit of "
                f"{limits.MAX_PARTICLES:,} particles"
            )


def _first_beyond(matrix: Floats, limit: float) -> list[int]:
    """The row and column of the first value that is NaN or too large, or nothing."""
    good = np.abs(matrix) <= limit
    return [] if good.all() else [int(index) for index in np.argwhere(~good)[0]]


def common_offsets(path: Path, rows: Rows, names: Sequence[str]) -> Ints:
    """Those of columns that must have one value for each of the same particles."""
    for name in names:
        if not isinstance(rows[name], Lists) or not np.array_equal(
            rows[name].offsets, rows[names[0]].offsets
        ):
            raise CresvalError(
                f"{path}, from entry {rows.first}: {name} and {names[0]} are not lists of the same "
                "lengths"
            )
    offsets: Ints = rows[names[0]].offsets
    return offsets


def stacked(columns: Sequence[Array]) -> Floats:
    out = np.empty((len(columns[0]), len(columns)))
    for number, column in enumerate(columns):
        out[:, number] = column
    return out
