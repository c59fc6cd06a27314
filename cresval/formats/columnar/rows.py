"""Consecutive rows of some columns, each a number or a list of numbers per row."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cresval.formats import limits
from cresval.numerics.arrays import Array, Bools, Ints, offsets_of


@dataclass(frozen=True)
class Lists:
    offsets: Ints
    values: Array

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: slice | Bools) -> "Lists":
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self))
            ends = self.offsets[start : stop + 1]
            return type(self)(ends - ends[0], self.values[ends[0] : ends[-1]])
        return type(self)(offsets_of(self.counts[rows]), self.values[np.repeat(rows, self.counts)])


class Strings(Lists):
    """The values are the bytes."""


@dataclass(frozen=True)
class Rows:
    first: int  # within the file
    columns: Mapping[str, Any]  # arrays or `Lists`

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> Any:
        return self.columns[name]

    def part(self, start: int, stop: int | None = None) -> "Rows":
        return Rows(
            self.first + start, {name: column[start:stop] for name, column in self.columns.items()}
        )

    def joined(self, later: "Rows") -> "Rows":
        def join(a: Any, b: Any) -> Any:
            if not isinstance(a, Lists):
                return np.concatenate([a, b])
            return type(a)(
                np.append(a.offsets, a.offsets[-1] + b.offsets[1:]), np.append(a.values, b.values)
            )

        return Rows(
            self.first, {name: join(column, later[name]) for name, column in self.columns.items()}
        )


def whole_events(pieces: Iterable[Rows], number: str | None, size: int) -> Iterator[Rows]:
    """Cut anew, to about `size` rows, and between rows that differ in the column `number`."""
    rest = None
    for piece in pieces:
        rest = rest.joined(piece) if rest else piece
        while len(rest) > size + limits.MAX_RECORDS_PER_EVENT:
            stop = size
            if number:
                ahead = rest[number][size - 1 : size + limits.MAX_RECORDS_PER_EVENT]
                stop += int(np.argmax(ahead[1:] != ahead[0]))
            yield rest.part(0, stop)
            rest = rest.part(stop)
    if rest:
        yield rest
