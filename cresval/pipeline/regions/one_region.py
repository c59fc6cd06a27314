"""Loading one region, or a whole sample, and resampling it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cresval.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.errors import CresvalError
from cresval.formats.batch import Particles
from cresval.formats.registry import open_events
from cresval.pipeline.execution import store
from cresval.pipeline.execution.resources import release_free_memory
from cresval.pipeline.execution.store import Stored
from cresval.pipeline.inputs.dataset import (
    OriginalWeights,
    Segment,
    Shape,
    load_classes,
    load_counts,
)
from cresval.pipeline.inputs.sample import Sample
from cresval.plugins import describe_failure, source_file
from cresval.resampling.cells.kept_searches import KeptSearches
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.plugin import Records, Resampled, Resampler
from cresval.resampling.points import Points
from cresval.threads import for_each


@dataclass(frozen=True)
class RegionJob:
    resampler: Resampler
    prefix: str
    classes: str | None  # the name of their column
    shape: Shape
    segments: Sequence[Segment]
    follows: Sequence[bool]  # which variations follow the nominal weights
    sample: Sample
    folder: Path
    traced: bool  # whether to find out where each record's new weight is from
    kept: KeptSearches | None = None  # used only for the whole sample
    region: int | None = None  # None for the whole sample
    is_last: bool = True  # whether seeds near a border must have their turn now


class _Slices:
    """The region's slice of every segment."""

    def __init__(self, job: RegionJob) -> None:
        self._job = job
        self._files: list[Stored] = []
        bounds = []
        for segment in job.segments:
            if job.region is None:
                file = Stored(segment.path)
                bounds.append((0, segment.records, 0, file.shape(f"{job.prefix}.coordinates")[0]))
            else:
                file = Stored(job.folder / "spilled" / str(segment.number))
                ends = (
                    file.read(n, job.region, job.region + 2) for n in ("starts", "object_starts")
                )
                bounds.append(tuple(np.concatenate(list(ends))))
            self._files.append(file)
        self._first, last, self._first_object, last_object = np.array(bounds, np.int64).T
        self.starts = offsets_of(last - self._first)
        self._object_starts = offsets_of(last_object - self._first_object)

    def column(self, name: str, dtype: type = float, row: int = 0) -> Array:
        out: Array = np.empty(self.starts[-1], dtype)
        for i, (file, segment) in enumerate(zip(self._files, self._job.segments, strict=True)):
            own = out[self.starts[i] : self.starts[i + 1]]
            file.read_into(own, name, row * segment.records + self._first[i])
            if self._job.region is None:  # Spilled weights are in pb already.
                own *= segment.factor
        return out

    def event_starts(self) -> Bools | None:
        """A region has no whole events."""
        if self._job.region is None:
            return np.concatenate([file.read("event_starts") for file in self._files])
        return None

    def classes(self) -> Ints | None:
        if not (name := self._job.classes):
            return None
        if self._job.region is None:
            classes = np.concatenate(
                [load_classes(segment, name) for segment in self._job.segments]
            )
        else:
            classes = self.column(name, np.int64)
        return classes if np.any(classes != classes[:1]) else None

    def origins(self) -> Ints:
        if self._job.region is None:
            return np.concatenate([OriginalWeights().origins(own) for own in self._job.segments])
        return self.column("origins", np.int64)

    def points(self, threads: int) -> Points:
        prefix, shape = self._job.prefix, self._job.shape
        counts = np.empty((self.starts[-1], len(shape.types)), np.uint16)
        coordinates = np.empty((self._object_starts[-1], shape.width))

        def load(i: int) -> None:
            file, first, (start, stop) = self._files[i], self._first[i], self.starts[i : i + 2]
            counts[start:stop] = load_counts(file, prefix, shape.types, first, first + stop - start)
            objects = coordinates[self._object_starts[i] : self._object_starts[i + 1]]
            file.read_into(objects, f"{prefix}.coordinates", self._first_object[i] * shape.width)

        for_each(load, range(len(self._files)), threads)
        return Points(shape.types, counts, coordinates)


def resample_region(job: RegionJob, threads: int) -> dict[str, Any]:
    release_free_memory()
    slices = _Slices(job)
    weights = slices.column("weights")
    pending = weights < 0 if job.region is None else slices.column("pending", bool)
    reach = np.empty(0, np.float32) if job.region is None else slices.column("reach", np.float32)
    job.folder.mkdir(parents=True, exist_ok=True)

    def particles() -> Iterator[Particles]:
        for path in job.sample.files:
            with open_events(path, job.sample.options) as file:
                yield from (batch.particles for batch in file.batches())

    replays = any(job.follows) or job.traced
    records = Records(
        weights,
        slices.points(threads),
        particles,
        threads,
        job.folder,
        replays,
        slices.event_starts(),
        slices.classes(),
    )
    near_border, log = 0, None
    if isinstance(job.resampler, CellResampler) and job.region is not None:
        if job.is_last:
            near = pending & (weights < 0) & (reach <= job.resampler.limit) & (reach < np.inf)
            near_border, reach = int(np.count_nonzero(near)), reach[:0]
        log = job.resampler.resample_region(records, weights, pending, reach)
        near_border += int(np.count_nonzero(pending))
    elif type(job.resampler) is CellResampler:
        log = job.resampler.resample_region(records, weights, pending, reach, job.kept)
    if log:
        result = Resampled(weights, log.replay, log.counts)
    else:
        result = call_plugin(job.resampler, replace(records, has_variations=any(job.follows)))
    del records

    replay = replay_of(result, weights)
    columns = ((slices.column("variations", row=i), f) for i, f in enumerate(job.follows))
    with store.create(job.folder / f"region{job.region or 0}") as writer:
        writer.add({"starts": slices.starts, "weights": result.weights, "pending": pending})
        if job.traced:
            sources = log.origins(slices.column("weights")) if log else slice(None)
            writer.add({"origins": slices.origins()[sources]})
        rows = (replay(column) if follows else column for column, follows in columns)
        writer.add_rows("variations", (len(job.follows), len(weights)), rows)
    return {
        "cells": result.cells and result.cells.plain(),
        "near_border": near_border,
        "scaled_variations": any(job.follows) and result.replay is None,
    }


def call_plugin(resampler: Resampler, records: Records) -> Resampled:
    """Run a resampler that may be anyone's, and check what it returns."""
    records.weights.flags.writeable = False
    try:
        result = resampler.resample(records)
        if not isinstance(result, Resampled):
            raise CresvalError("resample must return a cresval.Resampled")
        weights = np.asarray(result.weights, float)
        if weights.shape != records.weights.shape or not np.isfinite(weights).all():
            raise CresvalError(f"resample must return {len(records.weights)} finite weights")
    except (MemoryError, OSError):
        raise
    except Exception as error:
        if isinstance(error, CresvalError) and type(resampler).__module__.startswith("cresval."):
            raise
        raise CresvalError(describe_failure(error, source_file(type(resampler)))) from error
    return Resampled(weights, result.replay, result.cells)


def replay_of(result: Resampled, before: Floats) -> Callable[[Floats], Floats]:
    """What to do to a variation; where the nominal weight was 0 it follows by the same shift."""

    def scale(column: Floats) -> Floats:
        ratio = np.divide(result.weights, before, out=np.ones_like(before), where=before != 0)
        return np.where(before != 0, column * ratio, column + result.weights)

    def checked(values: ArrayLike) -> Floats:
        column = np.asarray(values, float)
        if column.shape != before.shape:
            raise CresvalError(f"replay needs {len(before)} weights, one for each record")
        averaged = np.asarray((result.replay or scale)(column), float)
        if averaged.shape != column.shape or not np.isfinite(averaged).all():
            raise CresvalError(f"a resampler's replay must return {len(column)} finite weights")
        return averaged

    return checked
