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
from cresval.resampling.calibration.census import Census, RareCuts
from cresval.resampling.calibration.rows import Rows, plane_slots, slots_along
from cresval.resampling.calibration.shapes import WeightShapes, measure_shapes, ratios_of
from cresval.resampling.steering import CALIBRATING, THINNING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns, OriginalWeights, table_of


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
    """Its columns are the knots and planes, then strata, classes, kept bins and stiff weights."""

    description: Description
    mean_signs: MeanSigns | None  # as one more feature
    knots: Sequence[Floats]  # by feature
    strata: Sequence[int]  # by segment
    processes: Ints
    kept_bins: Ints  # of the booking, rising
    rare: RareCuts
    shapes: WeightShapes
    thin_sums: Ints  # counted from the first exact one
    planes: Sequence[Plane] = ()

    @cached_property
    def _plane_starts(self) -> Ints:
        return sum(map(len, self.knots)) + offsets_of(np.array([p.size for p in self.planes], int))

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
    def _first_stiff(self) -> int:
        return self._first_kept + len(self.kept_bins)

    @property
    def size(self) -> int:
        return self._first_stiff + len(self.shapes.stiff)

    def rows(self, segment: Segment) -> Rows:
        values = list(segment.features(self.description))
        if self.mean_signs:
            values.append(self.mean_signs.load(segment))
        slots = slots_along(values, self.knots)
        for plane, start in zip(self.planes, self._plane_starts.tolist(), strict=False):
            slots += plane_slots([values[number] for number in plane.features], plane.knots, start)
        return Rows.of(slots, *self.exact_entries(segment))

    def exact_entries(
        self, segment: Segment, *, with_stiff: bool = True
    ) -> tuple[Ints, Ints, Floats]:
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
        if with_stiff and len(stiff := self.shapes.stiff):
            ratios = ratios_of(table_of(OriginalWeights(), segment)[:, [0, *stiff + 1]])
            rows, places = np.nonzero(ratios)
            records.append(rows)
            columns.append(self._first_stiff + places)
            shares.append(ratios[rows, places] / self.shapes.scales[stiff][places])
        of_entries = np.concatenate(records)
        order = np.argsort(of_entries, kind="stable")
        offsets = offsets_of(np.bincount(of_entries))
        return offsets, np.concatenate(columns)[order], np.concatenate(shares)[order]

    def spared(self, segment: Segment) -> Bools:
        """The records that keep their weights: rare ones, and those of thin sums or variations."""
        numbers = segment.first_record + np.arange(segment.records)
        spared = self.rare.passed_by(segment.features(self.description), numbers)
        if self.shapes.scales.any():
            spared |= self.shapes.carried(table_of(OriginalWeights(), segment)).any(axis=1)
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
                start, end = np.median(positive), THINNING.tail_reach * positive[-1]
                steps = np.arange(np.log(end / start) / np.log(THINNING.tail_step))
                knots[number] = np.append(
                    knots[number][knots[number] < start], start * THINNING.tail_step**steps
                )
        return replace(self, knots=knots)

    def with_planes(
        self, pairs: Iterable[tuple[int, int]], census: Census, records: int
    ) -> "Basis":
        """A pair that has a plane already gets a finer one."""
        planes = {plane.features: plane for plane in self.planes}
        for pair in pairs:
            steps = CALIBRATING.plane_steps * _growth(records) ** 0.75
            if pair in planes:
                steps = min(2 * planes[pair].steps, CALIBRATING.most_plane_steps)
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
    if len(sample.kept_bins) > (most := CALIBRATING.most_kept_bins):
        raise CresvalError(
            f"`keep` names {len(sample.kept_bins):,} bins, and at most {most:,} can be "
            "kept exact; name fewer histograms"
        )
    drawn = list(census.drawn)
    shares = [1 / len(drawn) for _ in drawn] if importances is None else list(importances)
    stored_signs = None
    if mean_signs:
        stored_signs, drawn_signs = mean_signs
        drawn.append(drawn_signs)
        shares.append(0.5)
    records = sample.sums.records
    steps = _growth(records) * (CALIBRATING.steps + CALIBRATING.more_if_decisive * np.sqrt(shares))
    knots = [_knots(values, wanted, records) for values, wanted in zip(drawn, steps, strict=True)]
    processes = np.array(list(census.processes) if len(census.processes) > 1 else [], np.int64)
    basis = Basis(
        census.description,
        stored_signs,
        knots,
        sample.strata,
        processes,
        sample.kept_bins,
        census.rare,
        measure_shapes(stream),
        np.empty(0, np.int64),
    )
    counts = np.sum(stream.map("members", partial(_members, basis)), axis=0)
    return basis.sparing(np.flatnonzero((counts > 0) & (counts < CALIBRATING.fewest_in_a_sum)))


def _growth(records: int) -> float:
    return float(
        np.clip((records / CALIBRATING.at_records) ** (1 / 3), 1, CALIBRATING.largest_growth)
    )


def _knots(drawn: Array, wanted: float, records: int) -> Floats:
    """With at most the `wanted` number of steps between them."""
    present = drawn[~np.isnan(drawn)]
    steps = int(
        min(wanted, records * len(present) / max(len(drawn), 1) / CALIBRATING.records_per_step)
    )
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
        once_each = np.unique(records * basis.size + columns) % basis.size
        counts += np.bincount(once_each, minlength=basis.size)
    return counts
