"""Filling booked histograms, with an event's records entering the variance together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.analysis.booking import Booking, Entries
from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.numerics.jit import kernel
from cresval.stats.axes import inner_bins
from cresval.stats.weights import WeightSums


@dataclass(frozen=True)
class BinSums(Additive):
    """What is summed in the booked bins. The first of the weight columns is the nominal."""

    labels = ("layout",)
    layout: str  # of the booking
    sumw: Floats  # (columns, bins)
    variance: Floats  # the same
    with_next: Floats  # the same: the covariance with the next bin, for quotients
    moments: Floats  # (columns, 5, bins); filled only if the entries have their values
    totals: Floats  # (columns, 2): Σw of all events, and its variance
    absolute: Array  # (bins,)
    bin_events: Array  # (bins,)
    events: Array  # by histogram, those between its edges


def fill_bins(
    booking: Booking, entries: Entries, event_starts: Bools, columns: Sequence[Floats]
) -> BinSums:
    events, bins = np.cumsum(event_starts, dtype=np.int64), entries.bins
    sumw, variance, with_next = np.zeros((3, len(columns), booking.bins))
    moments = np.zeros((len(columns), 5, booking.bins))
    of_entries = events[entries.records]
    has_quotients = any(booked.sums_per_bin == 2 for booked in booking.histograms.values())
    for column, record_weights in enumerate(columns):
        weights = entries.weights(record_weights)
        work = np.zeros(booking.bins), np.zeros(booking.bins, np.int64)
        _fill(of_entries, bins, weights, *work, sumw[column], variance[column])
        if len(entries.values):
            x, y = (
                np.where(np.isfinite(values), values, 0)
                for values in (entries.values, entries.y_values)
            )
            terms = [x, x * x, y, y * y, x * y] if len(y) else [x, x * x]
            moments[column, : len(terms)] = [
                np.bincount(bins, weights * term, booking.bins) for term in terms
            ]
        if has_quotients:
            open_sums = np.zeros(booking.bins + 1)
            _multiply_neighbours(of_entries, bins, weights, open_sums, with_next[column])

    # Flow bins go to a last, spare place.
    histogram_of = np.full(booking.bins, len(booking.histograms), np.int32)
    for number, booked in enumerate(booking.histograms.values()):
        histogram_of[booked.bins].reshape(-1, booked.sums_per_bin)[inner_bins(booked.axes)] = number
    nominal = entries.weights(columns[0])
    of_entries, bins = of_entries[nominal != 0], bins[nominal != 0]
    each = [WeightSums.of(column, event_starts) for column in columns]
    return BinSums(
        booking.layout,
        sumw,
        variance,
        with_next,
        moments,
        np.array([(sums.total, sums.event_squares) for sums in each]),
        np.bincount(entries.bins, np.abs(nominal), booking.bins),
        _count_events(of_entries, bins, booking.bins),
        _count_events(of_entries, histogram_of[bins], len(booking.histograms) + 1),
    )


def _count_events(events: Ints, places: Ints, size: int) -> Array:
    counts = np.zeros(size, np.int64)
    _count(events, places, np.zeros(size, np.int64), counts)
    return counts


@kernel
def _count(events: Ints, places: Ints, last_event: Ints, counts: Ints) -> None:
    for i in range(len(events)):
        counts[places[i]] += last_event[places[i]] != events[i]
        last_event[places[i]] = events[i]


@kernel
def _fill(
    events: Ints,
    bins: Ints,
    weights: Floats,
    open_sums: Floats,
    last_event: Ints,
    sumw: Floats,
    variance: Floats,
) -> None:
    """Each bin keeps the sum of its latest event open until another event arrives."""
    for i in range(len(bins) + len(sumw)):
        # The last turns close every bin.
        place, event = (bins[i], events[i]) if i < len(bins) else (i - len(bins), -1)
        if last_event[place] != event:
            sumw[place] += open_sums[place]
            variance[place] += open_sums[place] ** 2
            open_sums[place], last_event[place] = 0.0, event
        if i < len(bins):
            open_sums[place] += weights[i]


@kernel
def _multiply_neighbours(
    events: Ints, bins: Ints, weights: Floats, open_sums: Floats, products: Floats
) -> None:
    """Σ over events of (the sum in a bin) · (the sum in the next bin)."""
    start = 0
    for stop in range(1, len(bins) + 1):
        if stop < len(bins) and events[stop] == events[start]:
            continue
        for i in range(start, stop):
            open_sums[bins[i]] += weights[i]
        for i in range(start, stop):
            products[bins[i]] += weights[i] * open_sums[bins[i] + 1]
        for i in range(start, stop):
            open_sums[bins[i]] = 0.0
        start = stop
