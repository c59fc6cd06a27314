"""From the sums of all batches to histograms, and to the noise of their changes."""

from collections.abc import Mapping, Sequence

import numpy as np

from cresval.analysis.booking import Booked, Booking
from cresval.analysis.filling import BinSums
from cresval.analysis.histograms import Histogram, Histogram2D, Prepared, Profile, Ratio, label
from cresval.numerics.arrays import Bools, Floats, offsets_of
from cresval.stats.finalised import Finalised
from cresval.stats.histogram import Filled
from cresval.stats.steering import JUDGING


def normalisation(booked: Booked, sums: BinSums) -> Floats:
    """The factor for each weight column of a histogram."""
    areas, variances = (one[:, booked.bins].sum(axis=1) for one in (sums.sumw, sums.variance))
    areas = _without_rounding(areas, variances)
    factors: Floats = np.divide(
        1, areas, out=np.ones_like(areas), where=(areas != 0) & booked.is_normalised
    )
    return factors * booked.scale


def nominal_factor(booked: Booked, sums: BinSums) -> float:
    nominal, *_ = normalisation(booked, sums)
    return float(nominal)


def _without_rounding(sums: Floats, variances: Floats) -> Floats:
    """Weights of one size can cancel in a bin, and nothing may be divided by what is left."""
    return np.where(np.abs(sums) > 1e-12 * np.sqrt(variances), sums, 0)


def _quotients(booked: Booked, sums: BinSums) -> tuple[Floats, Floats]:
    """Each column's quotients, and one over what is below the line; both 0 where that is."""
    above, below = (sums.sumw[:, booked.bins][:, which::2] for which in (0, 1))
    below = _without_rounding(below, sums.variance[:, booked.bins][:, 1::2])
    inverse = np.divide(1, below, out=np.zeros_like(below), where=below != 0)
    return above * inverse, inverse


def contents(booked: Booked, sums: BinSums) -> tuple[Floats, Floats]:
    """The values and variances of each weight column."""
    variances = sums.variance[:, booked.bins]
    if booked.sums_per_bin == 1:
        factors = normalisation(booked, sums)[:, None]
        return sums.sumw[:, booked.bins] * factors, variances * factors**2
    values, inverse = _quotients(booked, sums)
    plain = variances[:, ::2] + values**2 * variances[:, 1::2]
    remaining = plain - 2 * values * sums.with_next[:, booked.bins][:, ::2]
    # For one event, or an efficiency of 1, all that remains is rounding.
    variances = np.where(remaining > 1e-12 * plain, remaining, 0) * inverse**2
    return values * booked.scale, variances * booked.scale**2


def finish(
    booking: Booking,
    sums: BinSums,
    variations: Sequence[str],
    scale_variations: tuple[str, ...],
    unit: str,
) -> dict[str, Filled]:
    """`unit` is that of the weights."""
    filled = {}
    for number, (path, booked) in enumerate(booking.histograms.items()):
        (values, variances), is_sum = contents(booked, sums), booked.sums_per_bin == 1
        filled[path] = Filled(
            booked.axes,
            values[0],
            variances[0],
            float(sums.events[number]),
            _value_label(booked, unit),
            is_sum,
            log_y=getattr(booked.histogram, "log_y", is_sum),
            sum_absolute=sums.absolute[booked.bins] * nominal_factor(booked, sums)
            if is_sum
            else None,
            variations=dict(zip(variations, values[1:], strict=True)),
            scale_variations=scale_variations,
            bin_events=_bin_events(booked, sums),
            thin_bins=_thin_bins(booked, sums),
        )
    return filled


def _bin_events(booked: Booked, sums: BinSums) -> Floats:
    """A quotient's error rests on the fewer of the events above and below the line."""
    events = sums.bin_events[booked.bins].reshape(-1, booked.sums_per_bin)
    found: Floats = events.min(axis=1) if isinstance(booked.histogram, Prepared) else events[:, -1]
    return found


def _thin_bins(booked: Booked, sums: BinSums) -> Bools | None:
    """Our users choose their bins to suit the sample, but Rivet's analyses come with theirs."""
    if not (isinstance(booked.histogram, Prepared) and booked.histogram.is_quotient):
        return None
    below, variances = (one[0, booked.bins][1::2] for one in (sums.sumw, sums.variance))
    thin: Bools = below**2 < JUDGING.known_denominator**2 * variances
    return thin


def finalise(
    booking: Booking,
    sums: BinSums,
    events: int,
    histograms: Mapping[str, Filled],
    variations: Sequence[str],
) -> Finalised | None:
    """What the booking's source makes of its sums; `histograms` are those of `finish`."""
    if booking.source is None:
        return None
    first = booking.first_source_bin
    theirs = {name: getattr(sums, name)[..., first:] for name in ("sumw", "variance", "bin_events")}
    theirs["sumw"] = _without_rounding(theirs["sumw"], theirs["variance"])
    booked = {path: histograms[path] for path in booking.source.histograms}
    return booking.source.finalised(theirs | {"totals": sums.totals}, events, booked, variations)


def change_covariance(booking: Booking, path: str, sums: BinSums, products: Floats) -> list[Floats]:
    """The noise of a histogram's change, block by block. `sums` are those after the change."""
    booked = booking.histograms[path]
    blocks = booking.blocks.matrices(products, booked.bins)
    ends = offsets_of(np.array([len(block) for block in blocks]))[1:-1]
    if booked.sums_per_bin == 2:
        # A quotient q moves by (the change above − q · the change below) / what is below.
        values, inverse = _quotients(booked, sums)
        slopes = booked.scale * np.column_stack([inverse[0], -values[0] * inverse[0]]).ravel()
        return [
            (block * np.outer(slope, slope)).reshape(len(slope) // 2, 2, -1, 2).sum(axis=(1, 3))
            for block, slope in zip(blocks, np.split(slopes, ends), strict=True)
        ]
    factor = nominal_factor(booked, sums)
    if not booked.is_normalised:
        return [block * factor**2 for block in blocks]
    shares = np.split(sums.sumw[0, booked.bins] * factor / booked.scale, ends)
    of_area = sum(block.sum() for block in blocks)
    # A bin's share f moves by (its change − f · the change of the area) / area.
    crossed = [np.outer(f, block.sum(axis=0)) for f, block in zip(shares, blocks, strict=True)]
    return [
        (block - cross - cross.T + np.outer(f, f) * of_area) * factor**2
        for f, block, cross in zip(shares, blocks, crossed, strict=True)
    ]


def _value_label(booked: Booked, weight_unit: str) -> str:
    histogram = booked.histogram
    if isinstance(histogram, Prepared):
        return histogram.value_label
    if isinstance(histogram, Ratio):
        return f"${histogram.symbol}$"
    if isinstance(histogram, Profile):
        return label(rf"\langle {histogram.y_symbol}\rangle", histogram.y_unit)
    assert isinstance(histogram, Histogram | Histogram2D)
    named = (
        [(histogram.symbol, histogram.unit)]
        if isinstance(histogram, Histogram)
        else zip(histogram.symbols, histogram.units, strict=True)
    )
    continuous = [
        pair
        for pair, axis in zip(named, booked.axes, strict=True)
        if not (axis.categories or axis.is_integer)
    ]
    per = "".join(f"/{unit}" for _, unit in continuous if unit)
    quantity = r"\sigma"
    if continuous:
        above = r"\mathrm{d}^2\sigma" if len(continuous) == 2 else r"\mathrm{d}\sigma"
        quantity = above + "/" + r"\,".join(rf"\mathrm{{d}}{symbol}" for symbol, _ in continuous)
    if histogram.normalised:
        return label(r"1/\sigma\;" + quantity, "1" + per if per else "")
    return label(quantity, weight_unit + per)
