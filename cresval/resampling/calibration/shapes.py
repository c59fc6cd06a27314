"""How each variation relates to the nominal weight, which decides how it can be kept right.

A table has a row for each record, with the nominal weight and then the variations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints, quotients
from cresval.resampling.steering import VARYING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, table_of


@dataclass(frozen=True)
class WeightShapes:
    """Arrays by variation, of the original weights."""

    lowest: Floats  # ratio to the nominal weight
    highest: Floats
    likeness: Floats  # 1 if it is proportional to the nominal weight, and near 0 if it is steep
    scales: Floats  # its root mean square over the nominal's; 0 unless it is guarded
    dominant: Floats  # an event of this size carries much of it
    stiff: Ints  # those whose ratios all lie at the ends of their range, as 0 and 1 do

    def sizes(self, table: Floats) -> Floats:
        """(records, variations): the nominal weight that would matter as much as each does."""
        return np.abs(table[:, 1:]) * quotients(
            np.ones(len(self.scales)), VARYING.slack * self.scales
        )

    def carried(self, table: Floats) -> Bools:
        """(records, variations): where a record carries so much that it must stay as it is."""
        is_large = np.abs(table[:, 1:]) >= self.dominant
        carries: Bools = is_large & (self.sizes(table) > np.abs(table[:, :1]))
        return carries


def ratios_of(table: Floats) -> Floats:
    """(records, variations); 0 where the nominal weight is."""
    nominal = table[:, :1]
    found: Floats = np.divide(
        table[:, 1:], nominal, out=np.zeros_like(table[:, 1:]), where=nominal != 0
    )
    return found


def measure_shapes(stream: Stream) -> WeightShapes:
    sample = stream.sample
    pieces = np.array(stream.map("shapes", partial(_measure, len(sample.follows))))
    lowest, highest = pieces[:, 0].min(axis=0), pieces[:, 1].max(axis=0)
    products, squares, present, first, second = pieces[:, 2:].sum(axis=0)
    is_guarded = np.array(sample.guarded, bool) & (squares > 0)
    spread = second - first**2 / (sample.sums.absolute or 1)
    # Σ abs(w) (r − lowest) (highest − r), over the ratios r that are not 0.
    room = (lowest + highest) * first - second - lowest * highest * present
    is_stiff = is_guarded & (room < VARYING.stiff_below * spread) & (spread > 1e-10 * second)
    most_stiff = min(VARYING.most_stiff, sample.sums.records // VARYING.records_per_stiff)
    return WeightShapes(
        lowest,
        highest,
        quotients(products**2, squares * sample.sums.squares),
        np.where(is_guarded, np.sqrt(squares / (sample.sums.squares or 1)), 0),
        np.sqrt(VARYING.dominant_share * squares),
        np.flatnonzero(is_stiff)[:most_stiff],
    )


def _measure(count: int, segments: Sequence[Segment]) -> Floats:
    found = np.zeros((7, count))
    found[0], found[1] = 1e150, -1e150
    for segment in segments if count else ():
        table = table_of(OriginalWeights(), segment)
        ratios, sizes = ratios_of(table), np.abs(table[:, 0])
        found[0] = np.minimum(found[0], ratios[sizes > 0].min(axis=0, initial=np.inf))
        found[1] = np.maximum(found[1], ratios[sizes > 0].max(axis=0, initial=-np.inf))
        found[3] += (table[:, 1:] ** 2).sum(axis=0)
        for row, terms in zip(
            (2, 4, 5, 6), (np.abs(table[:, 1:]), ratios != 0, ratios, ratios**2), strict=True
        ):
            found[row] += (sizes[:, None] * terms).sum(axis=0)
    return found
