"""Resampling a dataset: whole if it fits the budget, else region by region.

A seed whose cell would cross a border waits for the next pass, in which the borders have
moved. So each seed has one turn and its true neighbours, but for the few that are near a
border in every pass; their cells are formed from their own region.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.errors import CresvalError
from cresval.formats.batch import Particles
from cresval.pipeline.execution import store
from cresval.pipeline.execution.scratch import digest
from cresval.pipeline.execution.session import Session
from cresval.pipeline.execution.store import Stored
from cresval.pipeline.inputs.dataset import (
    Dataset,
    OriginalWeights,
    Segment,
    Shape,
    groups_of,
    load_classes,
    load_points,
    point_arrays,
)
from cresval.pipeline.regions.borders import Borders, plan_borders, record_bytes
from cresval.pipeline.regions.checks import fit_symmetry, parted_warning
from cresval.pipeline.regions.one_region import RegionJob, resample_region
from cresval.resampling.cells.kept_searches import KeptSearches
from cresval.resampling.cells.log import CellLog
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.neighbours.features import Embedding
from cresval.resampling.plugin import Records, Resampler
from cresval.resampling.points import Points
from cresval.stats.diagnostics import CellCounts

_PASSES = 3
# Records and objects of a region are counted in 32 bits.
_LARGEST_REGION = 10**11
_SAMPLE_PER_REGION, _SMALLEST_SAMPLE = 1000, 20_000


@dataclass(frozen=True)
class ResampledWeights:
    """The weights that the regions of one pass wrote, put back in file order."""

    folder: Path
    regions: int
    is_split: bool

    def nominal(self, segment: Segment) -> Floats:
        return self._gather(segment, "weights")

    def variations(self, segment: Segment) -> Floats:
        return self._gather(segment, "variations")

    def origins(self, segment: Segment) -> Ints:
        return self._gather(segment, "origins")

    def pending(self, segment: Segment) -> Bools:
        return self._gather(segment, "pending")

    def _gather(self, segment: Segment, name: str) -> Array:
        pieces = []
        for region in range(self.regions):
            stored = Stored(self.folder / f"region{region}")
            start, stop = stored.read("starts", segment.number, segment.number + 2).tolist()
            read = stored.read_columns if name == "variations" else stored.read
            pieces.append(read(name, start, stop))
        if not self.is_split:
            return pieces[0]
        by_region = np.concatenate(pieces, axis=-1)
        in_order = np.empty_like(by_region)
        in_order[..., Stored(self.folder / "order" / str(segment.number)).read("order")] = by_region
        return in_order


@dataclass(frozen=True)
class Outcome:
    name: str  # of its folder in the scratch folder
    weights: ResampledWeights | OriginalWeights
    cells: CellCounts | None
    regions: int = 1
    border_seeds: int = 0  # whose cells a border may have cut short
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Pass:
    resampler: CellResampler
    prefix: str
    classes: str | None
    follows: Sequence[bool]
    shape: Shape
    before: ResampledWeights | OriginalWeights
    folder: Path
    traced: bool


def resample(
    session: Session,
    dataset: Dataset,
    resampler: Resampler,
    averaged: Sequence[str],
    *,
    traced: bool = False,
    kept: KeptSearches | None = None,
) -> Outcome:
    """Of the dataset's variations, only those in `averaged` follow the nominal weights.

    Only `traced` weights know their `origins`.
    """
    name = f"{dataset.name}/resampled-{digest(resampler, averaged)}"
    if not dataset.sums.records:
        return Outcome(name, OriginalWeights(), None)
    if isinstance(resampler, CellResampler) and resampler.metric.symmetric:
        resampler = fit_symmetry(session, dataset, resampler)
    outcome = _resample(session, name, dataset, resampler, averaged, traced, kept)
    warnings = [parted_warning(session, name, dataset, outcome.weights, resampler)]
    if outcome.cells and (count := outcome.cells.negative_without_objects):
        warnings.append(f"{count:,} negative records have no objects, and stay as they are")
    return replace(outcome, warnings=tuple(filter(None, warnings)))


def _resample(
    session: Session,
    name: str,
    dataset: Dataset,
    resampler: Resampler,
    averaged: Sequence[str],
    traced: bool,
    kept: KeptSearches | None,
) -> Outcome:
    segments, records = dataset.segments, dataset.sums.records
    prefix, classes = (
        dataset.extraction.prefix(resampler),
        dataset.extraction.classes_name(resampler),
    )
    has_classes = any(
        classes in Stored(own.path) for file in dataset.files for own in file.segments[:1]
    )
    shape = dataset.shapes[prefix]
    needed = float(record_bytes(shape.objects, records, len(shape.types), shape.width))
    follows = [variation in averaged for variation in dataset.extraction.variations]
    folder = session.scratch / name
    job = RegionJob(
        resampler,
        prefix,
        classes if has_classes else None,
        shape,
        segments,
        follows,
        dataset.sample,
        folder,
        traced,
        kept,
    )
    capacity = min(session.budget, _LARGEST_REGION)
    if needed > capacity and isinstance(resampler, CellResampler):
        return _resample_split(session, name, job, resampler, needed, capacity)
    if needed > session.budget:
        raise CresvalError(
            f"the resampler '{resampler.name or type(resampler).__name__}' works on the whole "
            f"sample, which needs --memory {needed / 1e6 + 1:.0f}MB or more"
        )
    (result,) = session.run("resampling", f"{name}/whole", resample_region, [job])
    if result["scaled_variations"]:
        session.warn(
            f"the resampler '{resampler.name or type(resampler).__name__}' treats only the nominal "
            "weights; variations are scaled like them, which changes their sums"
        )
    return Outcome(name, ResampledWeights(folder, 1, is_split=False), _cells([result]))


def _resample_split(
    session: Session,
    name: str,
    job: RegionJob,
    resampler: CellResampler,
    needed: float,
    capacity: int,
) -> Outcome:
    segments = job.segments
    records = sum(segment.records for segment in segments)
    stride = max(int(records / max(_SAMPLE_PER_REGION * needed / capacity, _SMALLEST_SAMPLE)), 1)
    weights: ResampledWeights | OriginalWeights = OriginalWeights()
    results: list[Any] = []
    most_regions = 0
    for number in range(_PASSES):
        step = f"{name}/pass{number}"
        this = _Pass(
            resampler,
            job.prefix,
            job.classes,
            job.follows,
            job.shape,
            weights,
            session.scratch / step,
            job.traced,
        )
        groups = groups_of(segments)
        draws = [(this, group, stride, i) for i, group in enumerate(groups)]
        session.run("splitting", f"{step}/draw", _draw_sample, draws, at_once=4)
        plan = this, len(groups), capacity / stride
        (regions,) = session.run("splitting", f"{step}/plan", _plan, [plan])
        spills = [(this, group) for group in groups]
        results += session.run("splitting", f"{step}/spill", _spill, spills, at_once=4)
        is_last = number == _PASSES - 1
        jobs = [replace(job, folder=this.folder, region=r, is_last=is_last) for r in range(regions)]
        finished = session.run("resampling", f"{step}/regions", resample_region, jobs)
        # No later step reads these, also after a restart.
        shutil.rmtree(this.folder / "spilled", ignore_errors=True)
        if isinstance(weights, ResampledWeights):
            shutil.rmtree(weights.folder, ignore_errors=True)
        weights = ResampledWeights(this.folder, regions, is_split=True)
        results += finished
        most_regions = max(most_regions, regions)
        near_border = sum(result["near_border"] for result in finished)
        if not near_border:
            break
    return Outcome(name, weights, _cells(results), most_regions, near_border)


def _cells(results: Sequence[Any]) -> CellCounts | None:
    if results[0]["cells"] is None:
        return None
    cells = CellCounts()
    for result in results:
        cells.add(CellCounts(**result["cells"]))
    return cells


def _draw_sample(item: tuple[_Pass, Sequence[Segment], int, int], _threads: int) -> None:
    this, segments, stride, number = item
    drawn, positions, pending = [], [], []
    for segment in segments:
        # Scrambled, so that a sample with a period does not fool it.
        own = np.arange(segment.first_record, segment.first_record + segment.records)
        rows = np.flatnonzero((own * 0x2545F4914F6CDD1D >> 33) % stride == 0)
        drawn.append(load_points(Stored(segment.path), this.prefix, this.shape.types).take(rows))
        positions.append(own[rows])
        pending.append(this.before.pending(segment)[rows])
    arrays = {"positions": np.concatenate(positions), "pending": np.concatenate(pending)}
    arrays |= point_arrays("sample", Points.concatenate(drawn))
    store.save(this.folder / "spilled" / f"sample{number}", arrays)


def _plan(item: tuple[_Pass, int, float], _threads: int) -> int:
    this, pieces, capacity = item
    files = [Stored(this.folder / "spilled" / f"sample{number}") for number in range(pieces)]
    sample = Points.concatenate([load_points(file, "sample") for file in files])
    positions, pending = (
        np.concatenate([f.read(n) for f in files]) for n in ("positions", "pending")
    )
    borders = plan_borders(this.resampler, sample, positions, pending, this.shape.widths, capacity)
    arrays = {name: getattr(borders, name) for name in ("columns", "values", "children")}
    store.save(this.folder / "borders", arrays | point_arrays("pivots", borders.embedding.pivots))
    return borders.regions


def _spill(item: tuple[_Pass, Sequence[Segment]], _threads: int) -> dict[str, Any]:
    """Write each segment again, sorted by region."""
    this, segments = item
    plan = Stored(this.folder / "borders")
    embedding = Embedding(this.shape.widths, load_points(plan, "pivots"))
    borders = Borders(plan.read("columns"), plan.read("values"), plan.read("children"), embedding)
    counts = CellCounts()
    for segment in segments:
        points = load_points(Stored(segment.path), this.prefix, this.shape.types)
        carried = _carried(this, segment)
        if this.resampler.own_event_first and isinstance(this.before, OriginalWeights):
            counts.add(_cancel_within_events(this, segment, points, carried))
        regions, reach = borders.locate(this.resampler, points, segment.first_record)
        small = regions.astype(np.min_scalar_type(borders.regions))
        order: Ints = np.argsort(small, kind="stable").astype(np.int32)
        store.save(this.folder / "order" / str(segment.number), {"order": order})
        points = points.take(order)
        starts = offsets_of(np.bincount(regions, minlength=borders.regions))
        with store.create(this.folder / "spilled" / str(segment.number)) as writer:
            writer.add(point_arrays(this.prefix, points))
            writer.add({"starts": starts, "object_starts": points.starts[starts]})
            for key, values in (carried | {"reach": reach}).items():
                writer.add({key: values[..., order]})
    return {"cells": counts.plain()}


def _carried(this: _Pass, segment: Segment) -> dict[str, Array]:
    before = this.before
    carried: dict[str, Array] = {
        "weights": before.nominal(segment),
        "pending": before.pending(segment),
    }
    carried["variations"] = before.variations(segment)
    if this.traced:
        carried["origins"] = before.origins(segment)
    if this.classes:
        carried[this.classes] = load_classes(segment, this.classes)
    return carried


def _cancel_within_events(
    this: _Pass, segment: Segment, points: Points, carried: dict[str, Array]
) -> CellCounts:
    """Done before the records of an event go to their regions."""
    weights, starts = carried["weights"], Stored(segment.path).read("event_starts")
    log = CellLog(keep_members=any(this.follows), scratch=None)
    classes = carried.get(this.classes or "")
    records = Records(
        weights, points, list[Particles]().__iter__, event_starts=starts, classes=classes
    )
    this.resampler.cancel_within_events(records, weights, log)
    carried["pending"] = weights < 0
    for row in np.flatnonzero(this.follows):
        carried["variations"][row] = log.replay(carried["variations"][row])
    return log.counts
