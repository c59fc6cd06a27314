"""Records as points of phase space: what resamplers work on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cresval.errors import RecordError
from cresval.formats import limits
from cresval.numerics.arrays import Array, Floats, Ints, offsets_of, ragged_indices
from cresval.numerics.jit import kernel


class TooManyObjectsError(RecordError):
    """A record is past a limit of `Points`, which is no fault of the resampler that made them."""


@dataclass(frozen=True)
class Shape:
    """How large a set of points is."""

    types: Ints
    widths: Ints  # the most objects of each type in a record
    objects: int
    width: int  # coordinates per object

    @classmethod
    def of_all(cls, pieces: Sequence["Shape"]) -> "Shape":
        types = np.unique(np.concatenate([piece.types for piece in pieces])).astype(np.int64)
        widths = np.zeros(len(types), np.int64)
        for piece in pieces:
            np.maximum.at(widths, np.searchsorted(types, piece.types), piece.widths)
        return cls(types, widths, sum(piece.objects for piece in pieces), pieces[0].width)


def record_bytes(objects: Array | float, records: int, types: int, width: int) -> Array | float:
    """The memory that resampling needs: coordinates, projections, and the tree's share."""
    return objects * (8 * width + 18) + records * (64 + 2 * types)


@dataclass(frozen=True)
class Points:
    types: Ints  # (types,): the type codes, rising
    counts: Array  # (records, types), uint16
    coordinates: Floats  # (objects, width), by record and then by type

    def __len__(self) -> int:
        return len(self.counts)

    @classmethod
    def of_objects(cls, offsets: Ints, codes: Ints, coordinates: Floats) -> "Points":
        """From objects that are ordered by type within each record."""
        seen = np.empty(limits.MAX_OBJECT_TYPES, np.int64)
        found, record = _find_types(offsets, codes, seen)
        if found > len(seen):
            raise TooManyObjectsError(f"past the limit of {len(seen)} types of objects", record)
        types = np.sort(seen[:found])
        counts = np.zeros((len(offsets) - 1, found), np.uint16)
        record = _count_types(offsets, codes, types, counts)
        if record >= 0:
            cause = f"past the limit of {limits.MAX_OBJECTS_PER_TYPE:,} objects of one type"
            raise TooManyObjectsError(f"{cause}; cluster them or cut on their pT", record)
        return cls(types, counts, coordinates)

    @classmethod
    def of_values(cls, values: Floats) -> "Points":
        """From one row of numbers per record."""
        return cls(np.zeros(1, np.int64), np.ones((len(values), 1), np.uint16), values)

    @classmethod
    def concatenate(cls, pieces: Sequence["Points"]) -> "Points":
        types = np.array(sorted({code for piece in pieces for code in piece.types}), np.int64)
        counts = np.concatenate([widen(piece.counts, piece.types, types) for piece in pieces])
        return cls(types, counts, np.concatenate([piece.coordinates for piece in pieces]))

    @property
    def shape(self) -> Shape:
        widths = np.array([column.max(initial=0) for column in self.counts.T], np.int64)
        return Shape(self.types, widths, *self.coordinates.shape)

    @cached_property
    def starts(self) -> Array:
        """Each record's first object, and the end of the last record; uint32 saves memory."""
        starts = np.zeros(len(self) + 1, np.uint32)
        _accumulate(self.counts, starts)
        return starts

    def take(self, rows: Ints) -> "Points":
        first = self.starts[rows].astype(np.int64)
        objects = ragged_indices(first, self.starts[rows + 1] - first)
        return Points(self.types, self.counts[rows], self.coordinates.take(objects, axis=0))

    def labels(self, classes: Ints | None = None, *, split: bool = True) -> tuple[Ints, int]:
        """Each record's class, and the number of classes.

        The records of a class have the same `classes` and, with `split`, the same multiplicities.
        """
        keys = self.counts if split else (np.diff(self.starts) > 0).astype(np.uint16)[:, None]
        if classes is not None:
            keys = np.hstack([keys, classes.view(np.uint16).reshape(-1, 4)])
        return class_labels(keys)

    def classes(self, classes: Ints | None = None, *, split: bool = True) -> list[Ints]:
        """The rows of each class, rising; see `labels`."""
        labels, count = self.labels(classes, split=split)
        small = labels.astype(np.min_scalar_type(count))  # which numpy sorts in linear time
        rows = np.argsort(small, kind="stable").astype(np.int32)
        return np.split(rows, offsets_of(np.bincount(labels))[1:-1]) if count else []


def widen(counts: Array, types: Ints, all_types: Ints) -> Array:
    """`counts` with a column for each of `all_types`."""
    if len(types) == len(all_types):
        return counts
    wide = np.zeros((len(counts), len(all_types)), np.uint16)
    wide[:, np.searchsorted(all_types, types)] = counts
    return wide


def class_labels(counts: Array) -> tuple[Ints, int]:
    """Number the distinct rows of `counts` in order of appearance; also say how many."""
    labels = np.empty(len(counts), np.int32)
    slots = 256
    while (count := _label(counts, np.full(slots, -1, np.int32), labels)) < 0:
        slots *= 16
    return labels, count


@kernel
def _label(counts: Array, table: Ints, labels: Ints) -> int:
    """Gives up with −1 when the hash table is half full."""
    found = 0
    for row in range(len(counts)):
        slot = 0
        for column in range(counts.shape[1]):
            slot = (slot + counts[row, column]) * 0x2545F4914F6CDD1D
        slot >>= 30
        while True:
            slot = (slot + 1) & (len(table) - 1)
            if table[slot] < 0:
                table[slot], labels[row] = row, found
                found += 1
                break
            same = True
            for column in range(counts.shape[1]):
                same &= counts[row, column] == counts[table[slot], column]
            if same:
                labels[row] = labels[table[slot]]
                break
        if 2 * found > len(table):
            return -1
    return found


@kernel
def _accumulate(counts: Array, starts: Array) -> None:
    total = 0
    for row in range(len(counts)):
        for column in range(counts.shape[1]):
            total += counts[row, column]
        starts[row + 1] = total


@kernel
def _find_types(offsets: Ints, codes: Ints, types: Ints) -> tuple[int, int]:
    found = 0
    for record in range(len(offsets) - 1):
        for i in range(offsets[record], offsets[record + 1]):
            column = 0
            while column < found and types[column] != codes[i]:
                column += 1
            if column == found:
                if found == len(types):
                    return found + 1, record
                types[found] = codes[i]
                found += 1
    return found, -1


@kernel
def _count_types(offsets: Ints, codes: Ints, types: Ints, counts: Array) -> int:
    """Returns the first record with too many objects, or −1."""
    for record in range(len(counts)):
        column = 0
        for i in range(offsets[record], offsets[record + 1]):
            while types[column] != codes[i]:
                column += 1
            counts[record, column] += 1
            if counts[record, column] > limits.MAX_OBJECTS_PER_TYPE:
                return record
    return -1
