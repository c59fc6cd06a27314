"""The sums that a calibration restores: smooth ones along each feature, and the exact ones."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cresval.description.description import Description
from cresval.errors import CresvalError
from cresval.numerics.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.numerics.boosting import tail_heavy_shares
from cresval.resampling.calibration.census import Census
from cresval.resampling.calibration.rows import Rows, Slot, plane_slots
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns

# Each sum adds a little noise to all others, so their number follows the sample's size.
_STEPS, _MORE_STEPS_IF_DECISIVE, _AT_RECORDS, _LARGEST_GROWTH = 4, 14, 40_000, 3
_PLANE_STEPS, _MOST_PLANE_STEPS, _RECORDS_PER_STEP = 3, 12, 400
# Fine tails have a knot at each such factor, up to this many times the outermost usual knot.
_TAIL_STEP, _TAIL_REACH = 1.2, 10
# The records of an exact sum that has fewer keep their weights.
FEWEST_IN_A_SUM = 20
MOST_KEPT_BINS = 4000


@dataclass(frozen=True)
class Plane:
    """Smooth sums over two features at once."""

    features: tuple[int, int]
    steps: float  # between the knots of each, as wanted
    knots: tuple[Floats, Floats]

    @property
    def size(self) -> int:
        return math.prod(len(knots) + 1 for knots in self.knots)


@dataclass(frozen=True)
class Basis:
    """Its columns are the knots and the planes, then the strata, the classes and the kept bins."""

    description: Description
    mean_signs: MeanSigns | None  # as one more feature
    knots: Sequence[Floats]  # by feature
    strata: Sequence[int]  # by segment
    processes: Ints
    kept_bins: Ints  # of the booking, rising
    rare_records: Ints
    thin_sums: Ints  # counted from the first exact one
    planes: Sequence[Plane] = ()

    @cached_property
    def _plane_starts(self) -> Ints:
        sizes = np.array([plane.size for plane in self.planes], np.int64)
        return sum(map(len, self.knots)) + offsets_of(sizes)

    @property
    def smooth(self) -> int:
        """How many of the columns need not be met exactly."""
        return int(self._plane_starts[-1])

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
        values = list(segment.features(self.description))
        if self.mean_signs:
            values.append(self.mean_signs.load(segment))
        starts = offsets_of(np.array([len(knots) for knots in self.knots], np.int64)).tolist()
        slots = [
            Slot.along(of_feature, knots, start)
            for of_feature, knots, start in zip(values, self.knots, starts, strict=False)
            if len(knots)
        ]
        for plane, start in zip(self.planes, self._plane_starts.tolist(), strict=False):
            slots += plane_slots([values[number] for number in plane.features], plane.knots, start)
        return Rows.of(slots, *self.exact_entries(segment))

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
        if len(self.thin_sums):
            offsets, columns, _ = self.exact_entries(segment)
            spared |= np.logical_or.reduceat(
                np.isin(columns - self.smooth, self.thin_sums), offsets[:-1]
            )
        return spared

    def sparing(self, columns: Ints) -> "Basis":
        return replace(self, thin_sums=np.union1d(self.thin_sums, columns - self.smooth))

    def with_fine_tails(self) -> "Basis":
        """With knots far out along each feature that has a tail, however few records are there."""
        knots = list(self.knots)
        for number, feature in enumerate(self.description.features):
            if feature.has_tail and len(positive := knots[number][knots[number] > 0]):
                start, end = np.median(positive), _TAIL_REACH * positive[-1]
                steps = np.arange(np.log(end / start) / np.log(_TAIL_STEP))
                knots[number] = np.append(
                    knots[number][knots[number] < start], start * _TAIL_STEP**steps
                )
        return replace(self, knots=knots)

    def with_planes(
        self, pairs: Iterable[tuple[int, int]], census: Census, records: int
    ) -> "Basis":
        """A pair that has a plane already gets a finer one."""
        planes = {plane.features: plane for plane in self.planes}
        for pair in pairs:
            steps = _PLANE_STEPS * _growth(records) ** 0.75
            if pair in planes:
                steps = min(2 * planes[pair].steps, _MOST_PLANE_STEPS)
            first, second = (_knots(census.drawn[feature], steps, records) for feature in pair)
            if len(first) and len(second):
                planes[pair] = Plane(pair, steps, (first, second))
        return replace(self, planes=list(planes.values()))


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
    records = sample.sums.records
    steps = _growth(records) * (_STEPS + _MORE_STEPS_IF_DECISIVE * np.sqrt(shares))
    knots = [_knots(values, wanted, records) for values, wanted in zip(drawn, steps, strict=True)]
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
    return basis.sparing(np.flatnonzero((counts > 0) & (counts < FEWEST_IN_A_SUM)))


def _growth(records: int) -> float:
    return float(np.clip((records / _AT_RECORDS) ** (1 / 3), 1, _LARGEST_GROWTH))


def _knots(drawn: Array, wanted: float, records: int) -> Floats:
    """With at most the `wanted` number of steps between them."""
    present = drawn[~np.isnan(drawn)]
    steps = int(min(wanted, records * len(present) / max(len(drawn), 1) / _RECORDS_PER_STEP))
    if not steps:
        return np.empty(0)
    # Beyond the outer knots nothing changes, so that no outlier stretches a step.
    margin = 0.01 / _growth(records) ** 2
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
