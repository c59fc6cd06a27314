"""Replacing numbers in a chunk of text and leaving every other byte as it is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cresval.formats.text.native import copy_bytes
from cresval.formats.text.numbers import MAX_FLOAT_BYTES, ROUND_TRIP_DIGITS, write_float, write_int
from cresval.numerics.arrays import Bools, Bytes, Floats, Ints
from cresval.numerics.jit import kernel


class Edits(NamedTuple):
    spans: Ints  # (records, columns, 2): where each number starts and ends
    values: Floats  # (records, columns); NaN leaves a number as it is
    integers: Sequence[int] = ()  # the columns to write as such

    def joined(self, more: "Edits") -> "Edits":
        columns = self.values.shape[1]
        return Edits(
            np.hstack([self.spans, more.spans]),
            np.hstack([self.values, more.values]),
            [*self.integers, *(columns + column for column in more.integers)],
        )


def splice(text: bytearray, records: Ints, keep: Bools, edits: Edits) -> memoryview:
    """`text` with the `edits`, and without those spans of `records` that are not to `keep`."""
    spans, values = edits.spans, edits.values
    is_integer = np.zeros(values.shape, bool)
    is_integer[:, list(edits.integers)] = True
    if np.any(spans[:, 1:, 0] < spans[:, :-1, 0]):
        order = np.argsort(spans[:, :, 0], axis=1)
        spans = np.take_along_axis(spans, order[:, :, None], axis=1)
        values = np.take_along_axis(values, order, axis=1)
        is_integer = np.take_along_axis(is_integer, order, axis=1)
    out = np.empty(len(text) + MAX_FLOAT_BYTES * values.size, np.uint8)
    records, spans = np.ascontiguousarray(records), np.ascontiguousarray(spans)
    values, is_integer = np.ascontiguousarray(values), np.ascontiguousarray(is_integer)
    length = _splice(np.frombuffer(text, np.uint8), records, keep, spans, values, is_integer, out)
    return out[:length].data


@kernel
def _splice(
    text: Bytes,
    records: Ints,
    keep: Bools,
    spans: Ints,
    values: Floats,
    is_integer: Bools,
    out: Bytes,
) -> int:
    copied = length = 0
    for record in range(len(records)):
        if not keep[record]:
            length = copy_bytes(text, copied, records[record, 0], out, length)
            copied = records[record, 1]
            continue
        for column in range(spans.shape[1]):
            value = values[record, column]
            if not math.isnan(value):
                length = copy_bytes(text, copied, spans[record, column, 0], out, length)
                if is_integer[record, column]:
                    length = write_int(out, length, round(min(value, 1e18)))
                else:
                    length = write_float(out, length, value, ROUND_TRIP_DIGITS)
                copied = spans[record, column, 1]
    return copy_bytes(text, copied, len(text), out, length)
