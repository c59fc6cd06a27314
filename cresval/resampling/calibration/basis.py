"""The sums that a calibration restores: smooth ones along each feature, and the exact ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cresval.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.boosting import tail_heavy_shares
from cresval.description.description import Description
from cresval.errors import CresvalError
from cresval.resampling.calibration.census import Census
from cresval.resampling.calibration.rows import Rows
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns

# Each sum adds a little noise to all others, so their number follows the sample's size.
_STEPS, _MORE_STEPS_IF_DECISIVE, _AT_RECORDS, _LARGEST_GROWTH = 4, 14, 40_000, 3
_RECORDS_PER_STEP = 400
# The records of an exact sum that has fewer keep their weights.
THIN_SUM = 20
MOST_KEPT_BINS = 4000


@dataclass(frozen=True)
class Basis:
    """Its columns are the knots, then the strata, the classes and the kept bins."""

    description: Description
    mean_signs: MeanSigns | None  # as one more feature
    knots: Sequence[Floats]  # by feature
    strata: Sequence[int]  # by segment
    processes: Ints
    kept_bins: Ints  # of the booking, rising
    rare_records: Ints
    thin_columns: Ints

    @cached_property
    def _knot_starts(self) -> Ints:
        return offsets_of(np.array([len(knots) for knots in self.knots], np.int64))

    @property
    def smooth(self) -> int:
        """How many of the columns are knots."""
        return int(self._knot_starts[-1])

    @property
    def _first_process(self) -> int:
        return self.smooth + max(self.strata) + 1

    @property
    def _first_kept(self) -> int:
        return self._first_process + len(self.processes)

    @property
    def size(self) -> int:
        return self._first_kept + len(self.kept_bins)

    def rows(self, segment: Segment) -> Rows:
        values = segment.features(self.description)
        if self.mean_signs:
            values = np.vstack([values, self.mean_signs.load(segment)], dtype=np.float32)
        knots = np.concatenate([np.empty(0), *self.knots])
        features = np.ascontiguousarray(values.T)
        return Rows(features, self._knot_starts, knots, *self.exact_entries(segment))

    def exact_entries(self, segment: Segment) -> tuple[Ints, Ints, Floats]:
        """Offsets by record, columns and shares."""
        everyone = np.arange(segment.records)
        records: list[Ints] = [everyone]
        columns = [np.full(segment.records, self.smooth + self.strata[segment.number])]
        if len(self.processes):
            records.append(everyone)
            columns.append(
                self._first_process + np.searchsorted(self.processes, segment.processes())
            )
        shares = [np.ones(len(records) * segment.records)]
        if len(self.kept_bins):
            entries = segment.entries()
            is_kept = np.isin(entries.bins, self.kept_bins)
            records.append(entries.records[is_kept])
            columns.append(
                self._first_kept + np.searchsorted(self.kept_bins, entries.bins[is_kept])
            )
            shares.append(entries.weights(np.ones(segment.records))[is_kept])
        of_entries = np.concatenate(records)
        order = np.argsort(of_entries, kind="stable")
        offsets = offsets_of(np.bincount(of_entries))
        return offsets, np.concatenate(columns)[order], np.concatenate(shares)[order]

    def spared(self, segment: Segment) -> Bools:
        """The records that keep their weights: the rare ones, and those of thin sums."""
        numbers = segment.first_record + np.arange(segment.records)
        spared: Bools = np.isin(numbers, self.rare_records)
        if len(self.thin_columns):
            offsets, columns, _ = self.exact_entries(segment)
            spared |= np.logical_or.reduceat(np.isin(columns, self.thin_columns), offsets[:-1])
        return spared

    def sparing(self, columns: Ints) -> "Basis":
        return replace(self, thin_columns=np.union1d(self.thin_columns, columns))


def plan_basis(
    stream: Stream,
    census: Census,
    importances: Floats | None = None,
    mean_signs: tuple[MeanSigns, Array] | None = None,
) -> Basis:
    """`importances` are the features' shares in deciding the sign; those get more knots.

    `mean_signs` come with their values for a fair sample.
    """
    sample = stream.sample
    if len(sample.kept_bins) > MOST_KEPT_BINS:
        raise CresvalError(
            f"`keep` names {len(sample.kept_bins):,} bins, and at most {MOST_KEPT_BINS:,} can be "
            "kept exact; name fewer histograms"
        )
    drawn = list(census.drawn)
    shares = list(
        np.full(len(drawn), 1 / max(len(drawn), 1)) if importances is None else importances
    )
    stored_signs = None
    if mean_signs:
        stored_signs, drawn_signs = mean_signs
        drawn.append(drawn_signs)
        shares.append(0.5)
    knots = [_knots(*pair, sample.sums.records) for pair in zip(drawn, shares, strict=True)]
    processes = np.array(list(census.processes) if len(census.processes) > 1 else [], np.int64)
    basis = Basis(
        census.description,
        stored_signs,
        knots,
        sample.strata,
        processes,
        sample.kept_bins,
        census.rare_records,
        np.empty(0, np.int64),
    )
    counts = np.sum(stream.map("members", partial(_members, basis)), axis=0)
    return basis.sparing(np.flatnonzero((counts > 0) & (counts < THIN_SUM)))


def _knots(drawn: Array, importance: float, records: int) -> Floats:
    present = drawn[~np.isnan(drawn)]
    growth = min(max((records / _AT_RECORDS) ** (1 / 3), 1), _LARGEST_GROWTH)
    wanted = growth * (_STEPS + _MORE_STEPS_IF_DECISIVE * np.sqrt(importance))
    steps = int(min(wanted, records * len(present) / max(len(drawn), 1) / _RECORDS_PER_STEP))
    if not steps:
        return np.empty(0)
    # Beyond the outer knots nothing changes, so that no outlier stretches a step.
    margin = 0.01 / growth**2
    shares = np.clip(tail_heavy_shares(steps), margin, 1 - margin)
    return np.unique(np.quantile(present, shares, method="lower")).astype(float)


def _members(basis: Basis, segments: Sequence[Segment]) -> Ints:
    """How many records each exact sum has."""
    counts = np.zeros(basis.size, np.int64)
    for segment in segments:
        offsets, columns, _ = basis.exact_entries(segment)
        records = np.repeat(np.arange(segment.records), np.diff(offsets))
        counts += np.bincount(
            np.unique(records * basis.size + columns) % basis.size, None, basis.size
        )
    return counts
