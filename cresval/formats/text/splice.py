"""Replacing weights in a chunk of text and leaving every other byte as it is."""

import math

import numpy as np

from cresval.arrays import Bools, Bytes, Floats, Ints
from cresval.formats.batch import Batch
from cresval.formats.text.native import copy_bytes
from cresval.formats.text.numbers import MAX_FLOAT_BYTES, ROUND_TRIP_DIGITS, write_float, write_int
from cresval.jit import kernel


def splice(
    text: bytearray, batch: Batch, weights: Floats, keep: Bools, *, has_count: bool = False
) -> memoryview:
    """`text` with the `weights` that are not NaN, and without the records not to `keep`.

    With `has_count`, the weight that stands first in each record is written as an integer.
    """
    spans = batch.weight_spans
    if np.any(spans[:, 1:, 0] < spans[:, :-1, 0]):
        order = np.argsort(spans[:, :, 0], axis=1)
        spans = np.take_along_axis(spans, order[:, :, None], axis=1)
        weights = np.take_along_axis(weights, order, axis=1)
    out = np.empty(len(text) + MAX_FLOAT_BYTES * weights.size, np.uint8)
    records, spans = np.ascontiguousarray(batch.record_spans), np.ascontiguousarray(spans)
    weights = np.ascontiguousarray(weights)
    length = _splice(np.frombuffer(text, np.uint8), records, spans, weights, keep, has_count, out)
    return out[:length].data


@kernel
def _splice(
    text: Bytes,
    records: Ints,
    spans: Ints,
    weights: Floats,
    keep: Bools,
    has_count: bool,
    out: Bytes,
) -> int:
    copied = length = 0
    for record in range(len(records)):
        if not keep[record]:
            length = copy_bytes(text, copied, records[record, 0], out, length)
            copied = records[record, 1]
            continue
        for column in range(spans.shape[1]):
            if not math.isnan(weights[record, column]):
                length = copy_bytes(text, copied, spans[record, column, 0], out, length)
                if has_count and column == 0:
                    length = write_int(out, length, round(min(weights[record, column], 1e18)))
                else:
                    length = write_float(out, length, weights[record, column], ROUND_TRIP_DIGITS)
                copied = spans[record, column, 1]
    return copy_bytes(text, copied, len(text), out, length)
