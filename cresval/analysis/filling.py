"""Filling booked histograms, with an event's records entering the variance together."""

from collections.abc import Mapping, Sequence

import numpy as np

from cresval.analysis.booking import Booked, Booking, Entries
from cresval.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.jit import kernel
from cresval.stats.histogram import Filled


def fill_bins(
    booking: Booking, entries: Entries, event_starts: Bools, columns: Sequence[Floats]
) -> dict[str, Array]:
    """Sums per bin that add up over batches; the first of the weight `columns` is the nominal.

    The moments are there only if the entries have their values.
    """
    records = entries.records
    events = np.cumsum(event_starts, dtype=np.int64)[records]
    sums = np.zeros((4, len(columns), booking.bins))
    for column, record_weights in enumerate(columns):
        weights = record_weights[records]
        work = np.zeros(booking.bins), np.zeros(booking.bins, np.int64)
        _fill(events, entries.bins, weights, *work, sums[0, column], sums[1, column])
        if len(entries.values):
            x = np.where(np.isfinite(entries.values), entries.values, 0)
            sums[2, column] = np.bincount(entries.bins, weights * x, booking.bins)
            sums[3, column] = np.bincount(entries.bins, weights * x * x, booking.bins)

    nominal = columns[0][records]
    # Flow bins go to a last, spare place.
    histogram_of = np.full(booking.bins, len(booking.histograms), np.int32)
    for number, booked in enumerate(booking.histograms.values()):
        histogram_of[booked.bins][1:-1] = number
    events, bins = events[nominal != 0], entries.bins[nominal != 0]
    return dict(zip(("sumw", "variance", "sumwx", "sumwx2"), sums, strict=True)) | {
        "absolute": np.bincount(entries.bins, np.abs(nominal), booking.bins),
        "bin_events": _count_events(events, bins, booking.bins),
        "events": _count_events(events, histogram_of[bins], len(booking.histograms) + 1),
    }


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


def normalisation(booked: Booked, sums: Mapping[str, Array]) -> Floats:
    """The factor for each weight column of a histogram."""
    areas = sums["sumw"][:, booked.bins].sum(axis=1)
    wanted = (areas != 0) & booked.histogram.normalised
    factors: Floats = np.divide(1, areas, out=np.ones_like(areas), where=wanted)
    return factors


def finish(
    booking: Booking,
    sums: Mapping[str, Array],
    variations: Sequence[str],
    scale_variations: tuple[str, ...],
    unit: str,
) -> dict[str, Filled]:
    """The histograms, from the sums of all batches. `unit` is that of the weights."""
    filled = {}
    for number, (path, booked) in enumerate(booking.histograms.items()):
        factors = normalisation(booked, sums)
        sumw = sums["sumw"][:, booked.bins] * factors[:, None]
        filled[path] = Filled(
            booked.edges,
            sumw[0],
            sums["variance"][0, booked.bins] * factors[0] ** 2,
            float(sums["events"][number]),
            *_labels(booked, unit),
            log_x=booked.histogram.log_x,
            log_y=booked.histogram.log_y,
            sum_absolute=sums["absolute"][booked.bins] * factors[0],
            variations=dict(zip(variations, sumw[1:], strict=True)),
            scale_variations=scale_variations,
            bin_events=sums["bin_events"][booked.bins],
        )
    return filled


def change_covariance(
    booking: Booking, path: str, sums: Mapping[str, Array], products: Floats
) -> list[Floats]:
    """The noise of a histogram's change, block by block. `sums` are those after the change."""
    booked = booking.histograms[path]
    blocks = booking.blocks.matrices(products, booked.bins)
    if not booked.histogram.normalised:
        return blocks
    factor = normalisation(booked, sums)[0]
    ends = offsets_of(np.array([len(block) for block in blocks]))[1:-1]
    shares = np.split(sums["sumw"][0, booked.bins] * factor, ends)
    of_area = sum(block.sum() for block in blocks)
    # A bin's share f moves by (its change − f · the change of the area) / area.
    crossed = [np.outer(f, block.sum(axis=0)) for f, block in zip(shares, blocks, strict=True)]
    return [
        (block - cross - cross.T + np.outer(f, f) * of_area) * factor**2
        for f, block, cross in zip(shares, blocks, crossed, strict=True)
    ]


def _labels(booked: Booked, weight_unit: str) -> tuple[str, str]:
    symbol, unit, normalised = (
        getattr(booked.histogram, name) for name in ("symbol", "unit", "normalised")
    )
    per = f"/{unit}" if unit else ""
    y_unit = ("1" + per if unit else "") if normalised else weight_unit + per
    prefix = r"1/\sigma\;" if normalised else ""
    y_label = rf"${prefix}\mathrm{{d}}\sigma/\mathrm{{d}}{symbol}$"
    return f"${symbol}$" + (f" [{unit}]" if unit else ""), y_label + (f" [{y_unit}]" * bool(y_unit))
