"""The sums by which each variation is judged: its ratio to the nominal weight, and its error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cresval.analysis.booking import Booking
from cresval.analysis.filling import BinSums
from cresval.numerics.additive import total
from cresval.numerics.arrays import Bools, Floats, Ints, offsets_of
from cresval.numerics.jit import kernel
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import Weights, table_of
from cresval.stats.axes import inner_bins
from cresval.stats.steering import JUDGING
from cresval.stats.variations import WeightProducts

# Of bins times weights; histograms beyond that judge only the nominal weight.
_MOST_SUMS, _MOST_TASKS = 1_000_000, 8


def well_known_bins(booking: Booking, sums: BinSums, min_events: int) -> dict[str, Ints]:
    """By histogram, but for quotients: the bins whose nominal content is clearly not zero."""
    is_known = np.abs(sums.sumw[0]) > JUDGING.known_bin * np.sqrt(sums.variance[0])
    is_known &= sums.bin_events >= min_events
    found = {}
    for path, booked in booking.histograms.items():
        bins = booked.first_bin + inner_bins(booked.axes)
        if booked.sums_per_bin == 1 and is_known[bins].any():
            found[path] = bins[is_known[bins]]
    return found


@dataclass(frozen=True)
class JudgedWeights:
    """Which variations are judged, and in which bins."""

    names: tuple[str, ...]
    bins: Mapping[str, Ints]  # by histogram, their places
    places: Ints  # of each booked bin, or −1

    @classmethod
    def of(
        cls, names: Sequence[str], known: Mapping[str, Ints], booked_bins: int
    ) -> "JudgedWeights":
        bins, places, count = dict[str, Ints](), np.full(booked_bins, -1), 0
        for path, booked in known.items():
            if not bins or (count + len(booked)) * len(names) <= _MOST_SUMS:
                bins[path] = places[booked] = count + np.arange(len(booked))
                count += len(booked)
        return cls(tuple(names), bins, places)

    def products(
        self, groups: Ints, counts: Ints, bins: Ints, factors: Floats, table: Floats
    ) -> WeightProducts:
        """`table` (records, 1 + variations) has the amounts; `counts` cuts entries into records."""
        size, order = int(self.places.max()) + 1, np.argsort(groups, kind="stable")
        sums = np.zeros((4, size, table.shape[1]))
        work = np.zeros(size, bool), np.empty(size, np.int64)
        entries = offsets_of(counts), self.places[bins], factors
        _add_products(groups, order, *entries, np.ascontiguousarray(table), *work, sums)
        return WeightProducts(self.names, *sums[1:])


def weight_products(
    session: Session, step: str, dataset: Dataset, weights: Weights, judged: JudgedWeights
) -> WeightProducts:
    items = [(judged, weights, group) for group in groups_of(dataset.segments, _MOST_TASKS)]
    return total(session.run("filling", f"{step}/ratios", _of_segments, items, at_once=4))


def _of_segments(
    item: tuple[JudgedWeights, Weights, Sequence[Segment]], _threads: int
) -> WeightProducts:
    judged, weights, segments = item

    def of_segment(segment: Segment) -> WeightProducts:
        entries, table = segment.entries(), table_of(weights, segment)
        factors = entries.weights(np.ones(segment.records))
        return judged.products(segment.events(), entries.counts, entries.bins, factors, table)

    return total(map(of_segment, segments))


@kernel
def _add_products(
    groups: Ints,
    order: Ints,
    offsets: Ints,
    places: Ints,
    factors: Floats,
    table: Floats,
    is_touched: Bools,
    touched: Ints,
    sums: Floats,
) -> None:
    """The first of the `sums` is that of the group in hand."""
    count, width = 0, table.shape[1]
    for i in range(len(order)):
        amounts = table[order[i]]
        for entry in range(offsets[order[i]], offsets[order[i] + 1]):
            place, factor = places[entry], factors[entry]
            if place >= 0:
                if not is_touched[place]:
                    is_touched[place], touched[count], count = True, place, count + 1
                of_group = sums[0, place]
                for k in range(width):
                    of_group[k] += factor * amounts[k]
        if i + 1 == len(order) or groups[order[i + 1]] != groups[order[i]]:
            for place in touched[:count]:
                of_group, plain, squares, crossed = (
                    sums[0, place],
                    sums[1, place],
                    sums[2, place],
                    sums[3, place],
                )
                nominal, is_touched[place] = of_group[0], False
                for k in range(width):
                    value, of_group[k] = of_group[k], 0.0
                    plain[k] += value
                    squares[k] += value * value
                    crossed[k] += value * nominal
            count = 0
