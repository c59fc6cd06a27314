"""The ratios of variation to nominal weights, before a change and after."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cresval.analysis.booking import Booking
from cresval.analysis.filling import BinSums
from cresval.numerics.arrays import Floats, Ints, offsets_of, quotients
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights
from cresval.stats.axes import inner_bins
from cresval.stats.pooling import group_squares
from cresval.stats.steering import JUDGING
from cresval.stats.variations import RatioChanges


@dataclass(frozen=True)
class Ratios:
    """Those of the original."""

    rows: Sequence[int]  # of the stored variations
    values: Floats  # (variations, bins)

    @classmethod
    def of(cls, dataset: Dataset, names: Sequence[str], sums: BinSums) -> "Ratios":
        nominal, varied = sums.sumw[0], sums.sumw[1:]
        values = np.divide(varied, nominal, out=np.ones_like(varied), where=nominal != 0)
        return cls([dataset.extraction.variations.index(name) for name in names], values)

    def squares(
        self, groups: Ints, counts: Ints, bins: Ints, factors: Floats, table: Floats
    ) -> Floats:
        """Σ over groups of (variation − ratio · nominal)², by variation and bin.

        `table` (records, 1 + variations) has the amounts; `counts` cuts the entries into records.
        """
        order, offsets = np.argsort(groups, kind="stable"), offsets_of(counts)
        nominal, found = np.repeat(table[:, 0], counts), []
        for ratios, column in zip(self.values, table.T[1:], strict=True):
            amounts = (np.repeat(column, counts) - ratios[bins] * nominal) * factors
            found.append(group_squares(len(ratios), groups, order, offsets, bins, amounts))
        return np.array(found)


def ratio_variances(session: Session, dataset: Dataset, ratios: Ratios) -> Floats:
    items = [(ratios, group) for group in groups_of(dataset.segments)]
    found = session.run("filling", f"{dataset.name}/ratios", _variances, items, at_once=4)
    variances: Floats = np.sum(found, axis=0)
    return variances


def _variances(item: tuple[Ratios, Sequence[Segment]], _threads: int) -> Floats:
    ratios, segments = item
    variances, original = np.zeros_like(ratios.values), OriginalWeights()
    for segment in segments:
        entries = segment.entries()
        table = np.column_stack(
            [original.nominal(segment), original.variations(segment)[ratios.rows].T]
        )
        factors = entries.weights(np.ones(segment.records))
        variances += ratios.squares(segment.events(), entries.counts, entries.bins, factors, table)
    return variances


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


def ratio_changes(
    names: Sequence[str],
    ratios: Ratios,
    bins: Mapping[str, Ints],
    before: BinSums,
    after: BinSums,
    spread: Floats,
    noise: Floats,
    nominal_noise: float,
) -> RatioChanges:
    """`spread` is the variance of the ratios before, and `noise` that of their changes."""
    varied, variances = before.sumw[1:], before.variance[1:]
    inverse = np.divide(1, np.sqrt(variances), out=np.zeros_like(variances), where=variances > 0)
    shifts = (after.sumw[1:] - ratios.values * after.sumw[0]) * inverse
    relative = quotients(np.sqrt(variances), np.abs(varied))
    return RatioChanges(
        names, bins, shifts, noise * inverse**2, spread * inverse**2, relative, nominal_noise
    )
