"""The passes over a sample that is split into regions.

A seed whose cell would cross a border waits for the next pass, in which the borders have
moved. So each seed has one turn and its true neighbours, but for the few that are near a
border in every pass; their cells are formed from their own region.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.objects.points import Points
from cresval.resampling.cells.log import CellLog
from cresval.resampling.cells.maker import CellMaker
from cresval.resampling.cells.regions.borders import Borders, plan_borders
from cresval.resampling.records import Records
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import StoredSample, Stream
from cresval.resampling.whole import varied
from cresval.scratch.objects import ObjectFile
from cresval.scratch.regions import (
    Carried,
    RegionResult,
    RegionWeights,
    SpilledRegion,
    spill,
    spilled_folder,
)
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.diagnostics import CellCounts
from cresval.system.memory import release_free_memory

_PASSES = 3
_SAMPLE_PER_REGION, _SMALLEST_SAMPLE = 1000, 20_000


@dataclass(frozen=True)
class _Drawn:
    """Some of the records, on which the borders are planned."""

    points: Points
    positions: Ints
    pending: Bools


@dataclass(frozen=True)
class _Pass:
    maker: CellMaker
    sample: StoredSample
    earlier: RegionWeights | None  # from the pass before
    folder: Path
    is_last: bool  # whether seeds near a border must have their turn now

    @property
    def borders(self) -> ObjectFile[Borders]:
        return ObjectFile(self.folder / "borders")

    def drawn(self, segments: Sequence[Segment]) -> ObjectFile[_Drawn]:
        return ObjectFile(spilled_folder(self.folder) / f"sample{segments[0].number}")

    @property
    def before(self) -> Weights:
        return self.earlier or OriginalWeights()

    def pending(self, segment: Segment) -> Bools:
        return self.earlier.pending(segment) if self.earlier else self.before.nominal(segment) < 0

    def points(self, segment: Segment) -> Points:
        return segment.points(self.sample.points, self.sample.shape.types)


@dataclass(frozen=True)
class _RegionDone:
    cells: CellCounts
    near_border: int


def resample_in_regions(
    stream: Stream, maker: CellMaker, needed: float, capacity: int
) -> ResampledStream:
    """The sample needs `needed` bytes as a whole, and a region may take `capacity`."""
    planned_on = max(_SAMPLE_PER_REGION * needed / capacity, _SMALLEST_SAMPLE)
    stride = max(int(stream.sample.sums.records / planned_on), 1)
    weights: RegionWeights | None = None
    cells, most_regions = CellCounts(), 0
    for number in range(_PASSES):
        steps = stream.within(f"pass{number}")
        this_pass = _Pass(maker, stream.sample, weights, steps.folder, number == _PASSES - 1)
        steps.map("draw", partial(_draw, this_pass, stride), "splitting")
        (regions,) = steps.run("plan", _plan, [(this_pass, capacity / stride)], phase="splitting")
        within_events = steps.map("spill", partial(_spill, this_pass), "splitting")
        done = steps.run("regions", _resample_region, [(this_pass, r) for r in range(regions)])
        # No later step reads these, also after a restart.
        shutil.rmtree(spilled_folder(this_pass.folder), ignore_errors=True)
        if weights:
            shutil.rmtree(weights.folder, ignore_errors=True)
        weights = RegionWeights(this_pass.folder, regions, is_split=True)
        for counts in [*within_events, *(region.cells for region in done)]:
            cells.add(counts)
        most_regions = max(most_regions, regions)
        near_border = sum(region.near_border for region in done)
        if not near_border:
            break
    assert weights
    return ResampledStream(weights, cells, most_regions, near_border)


def _draw(this_pass: _Pass, stride: int, segments: Sequence[Segment]) -> None:
    pieces = []
    for segment in segments:
        # Scrambled, so that a sample with a period does not fool it.
        positions = np.arange(segment.first_record, segment.first_record + segment.records)
        rows = np.flatnonzero((positions * 0x2545F4914F6CDD1D >> 33) % stride == 0)
        points, pending = this_pass.points(segment), this_pass.pending(segment)
        pieces.append(_Drawn(points.take(rows), positions[rows], pending[rows]))
    this_pass.drawn(segments).save(_joined(pieces))


def _joined(pieces: Sequence[_Drawn]) -> _Drawn:
    return _Drawn(
        Points.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.positions for piece in pieces]),
        np.concatenate([piece.pending for piece in pieces]),
    )


def _plan(item: tuple[_Pass, float], _threads: int) -> int:
    this_pass, capacity = item
    drawn = _joined(
        [this_pass.drawn(group).load() for group in groups_of(this_pass.sample.segments)]
    )
    widths = this_pass.sample.shape.widths
    borders = plan_borders(
        this_pass.maker, drawn.points, drawn.positions, drawn.pending, widths, capacity
    )
    this_pass.borders.save(borders)
    return borders.regions


def _spill(this_pass: _Pass, segments: Sequence[Segment]) -> CellCounts:
    borders, sample, before = this_pass.borders.load(), this_pass.sample, this_pass.before
    counts = CellCounts()
    for segment in segments:
        points = this_pass.points(segment)
        carried = Carried(
            before.nominal(segment),
            before.variations(segment),
            this_pass.pending(segment),
            before.origins(segment) if sample.traced else None,
            sample.classes(segment) if sample.classes else None,
        )
        if this_pass.maker.own_event_first and this_pass.earlier is None:
            counts.add(_cancel_within_events(this_pass, segment, points, carried))
        regions, carried.reach = borders.locate(this_pass.maker, points, segment.first_record)
        spill(this_pass.folder, segment, points, carried, regions, borders.regions)
    return counts


def _cancel_within_events(
    this_pass: _Pass, segment: Segment, points: Points, carried: Carried
) -> CellCounts:
    """Done before the records of an event go to their regions."""
    log = CellLog(with_members=any(this_pass.sample.follows), scratch=None)
    records = Records(
        carried.weights,
        points,
        list[Particles]().__iter__,
        event_starts=segment.event_starts(),
        classes=carried.classes,
    )
    this_pass.maker.cancel_within_events(records, carried.weights, log)
    carried.pending = carried.weights < 0
    for row in np.flatnonzero(this_pass.sample.follows):
        carried.variations[row] = log.replay(carried.variations[row])
    return log.counts


def _resample_region(item: tuple[_Pass, int], threads: int) -> _RegionDone:
    this_pass, number = item
    release_free_memory()
    sample = this_pass.sample
    region = SpilledRegion(this_pass.folder, sample.segments, number)
    weights, pending, reach = region.weights(), region.pending(), region.reach()
    records = Records(
        weights,
        region.points(sample.shape, threads),
        sample.particles,
        threads,
        this_pass.folder,
        any(sample.follows),
        classes=varied(region.classes()) if sample.classes else None,
        wants_origins=sample.traced,
    )
    near_border = 0
    if this_pass.is_last:
        near = pending & (weights < 0) & (reach <= this_pass.maker.limit) & (reach < np.inf)
        near_border = int(np.count_nonzero(near))
        reach = reach[:0]  # no bound: every seed has its turn now
    log = this_pass.maker.make_cells(records, weights, pending, reach)
    del records

    def variation(row: int) -> Floats:
        column = region.variation(row)
        return log.replay(column) if sample.follows[row] else column

    origins = region.origins()[log.origins(region.weights())] if sample.traced else None
    count = len(sample.follows)
    variations = map(variation, range(count))
    result = RegionResult(region.starts, weights, count, variations, origins, pending)
    RegionWeights(this_pass.folder).save(number, result)
    return _RegionDone(log.counts, near_border + int(np.count_nonzero(pending)))
