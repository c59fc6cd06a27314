"""Kernels on the matrix A, which says how much of each record goes into each calibrated sum.

A is never stored. A feature gives a record to the two knots around its value, in shares that
change linearly, and a plane of two features gives it to the four around it. So a record's row is
made anew wherever it is needed.
"""

import math
from typing import NamedTuple

import numpy as np

from cresval.arrays import Array, Floats, Ints
from cresval.jit import inline, kernel


class Rows(NamedTuple):
    """The rows of one segment."""

    features: Array  # (records, features)
    # (features + 2 · planes + 1,): the knots of each feature, whose places are also their columns,
    # and then those of each plane's two axes.
    knot_starts: Ints
    knots: Floats
    planes: Ints  # (planes, 3): the two features, and the first column
    offsets: Ints  # (records + 1,): into the two arrays of the exact sums
    columns: Ints
    shares: Floats

    def _work(self) -> tuple[Ints, Floats]:
        longest = (
            2 * self.features.shape[1]
            + 4 * len(self.planes)
            + int(np.diff(self.offsets).max(initial=0))
        )
        return np.empty(longest, np.uint32), np.empty(longest)

    def add_sums(self, amounts: Floats, sums: Floats) -> None:
        """Adds Aᵀ · amounts (records, k) to sums (columns, k)."""
        _add_sums(self, *self._work(), np.ascontiguousarray(amounts), sums)

    def add_products(self, scales: Floats, half: Floats) -> None:
        """Adds to a matrix which, with its transpose added, is Aᵀ · diag(scales) · A."""
        _add_products(self, *self._work(), scales, half)

    def add_crossed(
        self, scales: Floats, offsets: Ints, bins: Ints, factors: Floats, out: Floats
    ) -> None:
        """Adds Fᵀ · diag(scales) · A to `out`, where F has `factors` in the columns `bins`."""
        _add_crossed(self, *self._work(), scales, offsets, bins.astype(np.int32), factors, out)

    def combined(self, scales: Floats, coefficients: Floats) -> Floats:
        """diag(scales) · A · coefficients (columns, k)."""
        out = np.zeros((len(scales), coefficients.shape[1]))
        _combine(self, *self._work(), scales, np.ascontiguousarray(coefficients), out)
        return out

    def least(self, by_column: Floats) -> Floats:
        """For each record, the least value among the columns that have most of it."""
        out = np.empty(len(self.features))
        _least(self, *self._work(), by_column, out)
        return out


@inline
def _locate(rows: Rows, axis: int, value: float) -> tuple[int, float]:
    """The last knot of an axis that is not above the value, and the share of the next one.

    A record without a value has a place of its own, after the knots.
    """
    first, end = rows.knot_starts[axis], rows.knot_starts[axis + 1]
    if math.isnan(value):
        return end - first, 0.0
    below = first
    for knot in range(first + 1, end):
        below += value >= rows.knots[knot]
    if below + 1 < end and value > rows.knots[below]:
        step = rows.knots[below + 1] - rows.knots[below]
        return below - first, (value - rows.knots[below]) / step
    return below - first, 0.0


@inline
def _put(column: int, share: float, columns: Ints, shares: Floats, count: int) -> int:
    columns[count], shares[count] = column, share
    return count + 1 if share else count


@kernel
def _row(rows: Rows, record: int, columns: Ints, shares: Floats) -> int:
    """Returns how many columns it has written."""
    count, values = 0, rows.features[record]
    for feature in range(len(values)):
        first = rows.knot_starts[feature]
        if first < rows.knot_starts[feature + 1] and not math.isnan(values[feature]):
            place, upper = _locate(rows, feature, values[feature])
            count = _put(first + place, 1 - upper, columns, shares, count)
            count = _put(first + place + 1, upper, columns, shares, count)
    for plane in range(len(rows.planes)):
        axis = len(values) + 2 * plane
        row, upper = _locate(rows, axis, values[rows.planes[plane, 0]])
        place, right = _locate(rows, axis + 1, values[rows.planes[plane, 1]])
        width = rows.knot_starts[axis + 2] - rows.knot_starts[axis + 1] + 1
        corner = rows.planes[plane, 2] + row * width + place
        count = _put(corner, (1 - upper) * (1 - right), columns, shares, count)
        count = _put(corner + 1, (1 - upper) * right, columns, shares, count)
        count = _put(corner + width, upper * (1 - right), columns, shares, count)
        count = _put(corner + width + 1, upper * right, columns, shares, count)
    for entry in range(rows.offsets[record], rows.offsets[record + 1]):
        columns[count], shares[count] = rows.columns[entry], rows.shares[entry]
        count += 1
    return count


@inline
def _add_row(columns: Ints, shares: Floats, count: int, scale: float, out: Floats) -> None:
    for i in range(count):
        out[columns[i]] += scale * shares[i]


@kernel
def _add_sums(rows: Rows, columns: Ints, shares: Floats, amounts: Floats, sums: Floats) -> None:
    for record in range(len(amounts)):
        for i in range(_row(rows, record, columns, shares)):
            share, target, source = shares[i], sums[columns[i]], amounts[record]
            for k in range(len(target)):
                target[k] += share * source[k]


@kernel
def _add_products(rows: Rows, columns: Ints, shares: Floats, scales: Floats, half: Floats) -> None:
    for record in range(len(scales)):
        if scales[record]:
            for i in range(_row(rows, record, columns, shares)):
                scale = scales[record] * shares[i]
                _add_row(columns, shares, i, scale, half[columns[i]])
                half[columns[i], columns[i]] += 0.5 * scale * shares[i]


@kernel
def _add_crossed(
    rows: Rows,
    columns: Ints,
    shares: Floats,
    scales: Floats,
    offsets: Ints,
    bins: Ints,
    factors: Floats,
    out: Floats,
) -> None:
    for record in range(len(scales)):
        if scales[record]:
            count = _row(rows, record, columns, shares)
            for entry in range(offsets[record], offsets[record + 1]):
                _add_row(columns, shares, count, scales[record] * factors[entry], out[bins[entry]])


@kernel
def _combine(
    rows: Rows, columns: Ints, shares: Floats, scales: Floats, coefficients: Floats, out: Floats
) -> None:
    for record in range(len(scales)):
        if scales[record]:
            for i in range(_row(rows, record, columns, shares)):
                share, target = scales[record] * shares[i], out[record]
                source = coefficients[columns[i]]
                for k in range(len(target)):
                    target[k] += share * source[k]


@kernel
def _least(rows: Rows, columns: Ints, shares: Floats, by_column: Floats, out: Floats) -> None:
    for record in range(len(out)):
        out[record] = math.inf
        for i in range(_row(rows, record, columns, shares)):
            if abs(shares[i]) >= 0.5:
                out[record] = min(out[record], by_column[columns[i]])
