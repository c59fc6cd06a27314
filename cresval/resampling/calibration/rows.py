"""Kernels on the matrix A, which says how much of each record goes into each calibrated sum.

A feature gives a record to the two knots around its value, in shares that change linearly. Those
are neighbouring columns, and make one slot of the record's row. A plane of two features gives it
to four knots, in two slots. The few entries of the exact sums are listed apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints, offsets_of
from cresval.numerics.jit import inline, kernel

# The kernels take so many records at a time, which then stay in the cache from slot to slot.
_BLOCK = 512


class Slot(NamedTuple):
    """For each record, a column and the shares of that column and of the next."""

    columns: Array
    lower: Array
    upper: Array

    @classmethod
    def along(cls, values: Array, knots: Floats, first_column: int = 0) -> "Slot":
        """A record without a value has no share in any of the `knots`."""
        count = len(values)
        slot = cls(np.zeros(count, np.uint32), *np.empty((2, count), np.float32))
        _locate(np.ascontiguousarray(values, np.float32), knots, first_column, *slot)
        return slot


def slots_along(values: Sequence[Array], knots: Sequence[Floats]) -> list[Slot]:
    """For each feature that has knots; their columns follow each other from 0."""
    starts = offsets_of(np.array([len(of_feature) for of_feature in knots], np.int64)).tolist()
    return [Slot.along(*one) for one in zip(values, knots, starts, strict=False) if len(one[1])]


def plane_slots(values: Sequence[Array], knots: Sequence[Floats], first_column: int) -> list[Slot]:
    """On each of the two axes, a record without a value has a place after the knots."""

    def axis(of_axis: Array, its_knots: Floats) -> Slot:
        slot, is_absent = Slot.along(of_axis, its_knots), np.isnan(of_axis)
        slot.columns[is_absent], slot.lower[is_absent] = len(its_knots), 1
        return slot

    down, across = map(axis, values, knots)
    _, knots_across = knots
    width = len(knots_across) + 1
    corner = first_column + down.columns * width + across.columns
    # Where the next row has no share, it may not exist.
    below = np.where(down.upper > 0, corner + width, corner)
    return [
        Slot(columns, share * across.lower, share * across.upper)
        for columns, share in ((corner, down.lower), (below, down.upper))
    ]


class Rows(NamedTuple):
    """The rows of one segment. The exact sums have the last columns, and there is at least one."""

    slot_columns: Array  # (slots, records)
    lower: Array
    upper: Array
    offsets: Ints  # (records + 1,): into the two arrays of the exact sums
    columns: Ints
    shares: Floats

    @classmethod
    def of(cls, slots: Sequence[Slot], offsets: Ints, columns: Ints, shares: Floats) -> "Rows":
        shape = len(slots), len(offsets) - 1
        return cls(
            np.array([slot.columns for slot in slots], np.uint32).reshape(shape),
            np.array([slot.lower for slot in slots], np.float32).reshape(shape),
            np.array([slot.upper for slot in slots], np.float32).reshape(shape),
            offsets,
            columns,
            shares,
        )

    def add_sums(self, amounts: Floats, sums: Floats) -> None:
        """Adds Aᵀ · amounts (records, k) to sums (columns, k)."""
        _add_sums(self, np.ascontiguousarray(amounts), sums)

    def add_products(self, scales: Floats, half: Floats) -> None:
        """Adds to a matrix which, with its transpose added, is Aᵀ · diag(scales) · A."""
        _add_exact_products(self, scales, half)
        used = np.flatnonzero(scales)
        columns, lower, upper = (
            table.take(used, axis=1) for table in (self.slot_columns, self.lower, self.upper)
        )
        _add_slot_products(columns, lower, upper, scales[used], half)

    def add_crossed(
        self, scales: Floats, offsets: Ints, bins: Ints, factors: Floats, out: Floats
    ) -> None:
        """Adds Fᵀ · diag(scales) · A to `out`, where F has `factors` in the columns `bins`."""
        records = np.repeat(np.arange(len(scales), dtype=np.uint32), np.diff(offsets))
        used = scales[records] != 0
        amounts = (factors * scales[records])[used]
        offsets = offsets_of(used)[offsets]
        _add_crossed(self, offsets, records[used], bins[used].astype(np.uint32), amounts, out)

    def combined(self, scales: Floats, coefficients: Floats) -> Floats:
        """diag(scales) · A · coefficients (columns, k)."""
        out = np.zeros((len(scales), coefficients.shape[1]))
        _combine(self, np.ascontiguousarray(coefficients), out)
        return scales[:, None] * out

    def least(self, by_column: Floats) -> Floats:
        """For each record, the least value among the columns that have most of it."""
        out = np.full(len(self.offsets) - 1, np.inf)
        _least(self, by_column, out)
        return out


@kernel
def _locate(
    values: Array, knots: Floats, first_column: int, columns: Array, lower: Array, upper: Array
) -> None:
    for number in range(1, len(knots)):
        knot = knots[number]
        for record in range(len(values)):
            columns[record] += np.uint32(1) if values[record] >= knot else np.uint32(0)
    for record in range(len(values)):
        value, below, share = values[record], columns[record], 0.0
        if below + 1 < len(knots):
            share = max(value - knots[below], 0.0) / (knots[below + 1] - knots[below])
        is_present = value == value
        upper[record] = share if is_present else 0.0
        lower[record] = 1 - share if is_present else 0.0
        columns[record] += first_column


@inline
def _block(start: int, records: int) -> range:
    """Unsigned, which spares numba a test for negative indices."""
    return range(np.uint64(start), np.uint64(min(start + _BLOCK, records)))


@inline
def _next(column: int) -> np.uint64:
    return np.uint64(column) + np.uint64(1)


@kernel
def _add_sums(rows: Rows, amounts: Floats, sums: Floats) -> None:
    records, width = amounts.shape
    for start in range(0, records, _BLOCK):
        for slot in range(len(rows.slot_columns)):
            columns, lower, upper = rows.slot_columns[slot], rows.lower[slot], rows.upper[slot]
            for record in _block(start, records):
                column, low, up = columns[record], lower[record], upper[record]
                for k in range(width):
                    sums[column, k] += low * amounts[record, k]
                for k in range(width):
                    sums[_next(column), k] += up * amounts[record, k]
    for record in range(records):
        for entry in range(rows.offsets[record], rows.offsets[record + 1]):
            for k in range(width):
                sums[rows.columns[entry], k] += rows.shares[entry] * amounts[record, k]


@kernel
def _add_slot_products(
    columns: Array, lower: Array, upper: Array, scales: Floats, half: Floats
) -> None:
    """Pair by pair, since two slots fill only a small patch of the matrix."""
    for start in range(0, len(scales), _BLOCK):
        for one in range(len(columns)):
            rows, row_lower, row_upper = columns[one], lower[one], upper[one]
            for other in range(one + 1):
                places, left, right = columns[other], lower[other], upper[other]
                factor = 0.5 if one == other else 1.0
                for record in _block(start, len(scales)):
                    row, place, scale = rows[record], places[record], factor * scales[record]
                    top, bottom = scale * row_lower[record], scale * row_upper[record]
                    first, second = left[record], right[record]
                    half[row, place] += top * first
                    half[row, _next(place)] += top * second
                    half[_next(row), place] += bottom * first
                    half[_next(row), _next(place)] += bottom * second


@kernel
def _add_exact_products(rows: Rows, scales: Floats, half: Floats) -> None:
    """Those of an exact sum with any other."""
    for record in range(len(scales)):
        first = rows.offsets[record]
        for entry in range(first, rows.offsets[record + 1] if scales[record] else first):
            scale, target = scales[record] * rows.shares[entry], half[rows.columns[entry]]
            for slot in range(len(rows.slot_columns)):
                column = rows.slot_columns[slot, record]
                target[column] += scale * rows.lower[slot, record]
                target[_next(column)] += scale * rows.upper[slot, record]
            for earlier in range(first, entry):
                target[rows.columns[earlier]] += scale * rows.shares[earlier]
            target[rows.columns[entry]] += 0.5 * scale * rows.shares[entry]


@kernel
def _add_crossed(
    rows: Rows, offsets: Ints, records: Array, bins: Array, factors: Floats, out: Floats
) -> None:
    """`records`, `bins` and `factors` are by entry, and `offsets` cuts them into records."""
    count = len(offsets) - 1
    for start in range(0, count, _BLOCK):
        first, end = np.uint64(offsets[start]), np.uint64(offsets[min(start + _BLOCK, count)])
        for slot in range(len(rows.slot_columns)):
            columns, lower, upper = rows.slot_columns[slot], rows.lower[slot], rows.upper[slot]
            for entry in range(first, end):
                record, row, factor = records[entry], bins[entry], factors[entry]
                out[row, columns[record]] += factor * lower[record]
                out[row, _next(columns[record])] += factor * upper[record]
    for entry in range(len(records)):
        for exact in range(rows.offsets[records[entry]], rows.offsets[records[entry] + 1]):
            out[bins[entry], rows.columns[exact]] += factors[entry] * rows.shares[exact]


@kernel
def _combine(rows: Rows, coefficients: Floats, out: Floats) -> None:
    records, width = out.shape
    for start in range(0, records, _BLOCK):
        for slot in range(len(rows.slot_columns)):
            columns, lower, upper = rows.slot_columns[slot], rows.lower[slot], rows.upper[slot]
            for record in _block(start, records):
                column, low, up = columns[record], lower[record], upper[record]
                for k in range(width):
                    here, above = coefficients[column, k], coefficients[_next(column), k]
                    out[record, k] += low * here + up * above
    for record in range(records):
        for entry in range(rows.offsets[record], rows.offsets[record + 1]):
            for k in range(width):
                out[record, k] += rows.shares[entry] * coefficients[rows.columns[entry], k]


@kernel
def _least(rows: Rows, by_column: Floats, out: Floats) -> None:
    for slot in range(len(rows.slot_columns)):
        columns, lower, upper = rows.slot_columns[slot], rows.lower[slot], rows.upper[slot]
        for record in range(len(out)):
            here = by_column[columns[record]] if lower[record] >= 0.5 else np.inf
            above = by_column[_next(columns[record])] if upper[record] >= 0.5 else np.inf
            out[record] = min(out[record], here, above)
    for record in range(len(out)):
        for entry in range(rows.offsets[record], rows.offsets[record + 1]):
            if abs(rows.shares[entry]) >= 0.5:
                out[record] = min(out[record], by_column[rows.columns[entry]])
