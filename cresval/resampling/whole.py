"""Loading a whole sample for a resampler's `resample`, and checking what that returns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cresval.errors import CresvalError
from cresval.numerics.arrays import Array, Floats, Ints, offsets_of
from cresval.plugins import describe_failure, source_file
from cresval.resampling.records import Records, Resampled
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import StoredSample, Stream
from cresval.scratch.regions import RegionResult, RegionWeights, load_points
from cresval.stats.diagnostics import CellCounts
from cresval.system.memory import release_free_memory

if TYPE_CHECKING:
    from cresval.resampling.plugin import Resampler


@dataclass(frozen=True)
class _Done:
    cells: CellCounts | None
    scaled_variations: bool
    warnings: list[str]
    replay: Callable[[Floats], Floats] | None  # which cannot leave the process


def resample_whole(stream: Stream, resampler: "Resampler", label: str) -> ResampledStream:
    (done,) = stream.run("whole", _resample, [(resampler, stream.sample, stream.folder)])
    if done.scaled_variations:
        stream.runner.warn(
            f"the resampler '{label}' treats only the nominal weights; variations are scaled "
            "like them, which changes their sums"
        )
    weights = RegionWeights(stream.folder)
    return ResampledStream(weights, done.cells, warnings=tuple(done.warnings), replay=done.replay)


def _resample(item: tuple["Resampler", StoredSample, Path], threads: int) -> _Done:
    resampler, sample, folder = item
    segments = sample.segments
    starts = offsets_of(np.array([segment.records for segment in segments]))

    def joined(pieces: Iterable[Array], dtype: type = float) -> Array:
        out: Array = np.empty(starts[-1], dtype)
        for start, piece in zip(starts, pieces, strict=False):
            out[start : start + len(piece)] = piece
        return out

    release_free_memory()
    folder.mkdir(parents=True, exist_ok=True)
    weights, classes = joined(one.weights() * one.factor for one in segments), None
    if sample.classes:
        classes = varied(joined(map(sample.classes, segments), np.int64))
    records = Records(
        weights,
        load_points(segments, sample.points, sample.shape, threads),
        sample.particles,
        threads,
        folder,
        any(sample.follows) or sample.is_in_memory,
        joined((segment.event_starts() for segment in segments), bool),
        classes,
        sample.traced,
        sample.scanning,
    )
    warnings = resampler.doubts_about(records)
    result = _call_plugin(resampler, records)
    del records

    replay, origins = _replay_of(result, weights), None
    if sample.traced:
        origins = joined((segment.events() for segment in segments), np.int64)
        origins = origins if result.origins is None else origins[result.origins]

    def variation(row: int) -> Floats:
        column = joined(segment.variation(row) * segment.factor for segment in segments)
        return replay(column) if sample.follows[row] else column

    count = len(sample.follows)
    variations = map(variation, range(count))
    RegionWeights(folder).save(0, RegionResult(starts, result.weights, count, variations, origins))
    is_scaled = any(sample.follows) and result.replay is None
    return _Done(result.cells, is_scaled, warnings, replay if sample.is_in_memory else None)


def varied(classes: Ints) -> Ints | None:
    """None if all are the same."""
    return classes if np.any(classes != classes[:1]) else None


def _call_plugin(resampler: "Resampler", records: Records) -> Resampled:
    """Run a resampler that may be anyone's, and check what it returns."""
    records.weights.flags.writeable = False
    count = len(records.weights)
    try:
        result = resampler.resample(records)
        if not isinstance(result, Resampled):
            raise CresvalError("resample must return a cresval.Resampled")
        weights = np.asarray(result.weights, float)
        if weights.shape != records.weights.shape or not np.isfinite(weights).all():
            raise CresvalError(f"resample must return {count} finite weights")
        origins = None if result.origins is None else _checked_origins(result.origins, count)
    except (MemoryError, OSError):
        raise
    except Exception as error:
        plugin = type(resampler)
        if isinstance(error, CresvalError) and plugin.__module__.startswith("cresval."):
            raise
        raise CresvalError(describe_failure(error, source_file(plugin))) from error
    return Resampled(weights, result.replay, result.cells, origins)


def _checked_origins(given: ArrayLike, count: int) -> Ints:
    origins = np.asarray(given)
    is_index = origins.dtype.kind in "iu" and np.all((origins >= 0) & (origins < count))
    if origins.shape != (count,) or not is_index:
        raise CresvalError(f"origins must be {count} numbers of records, from 0 to {count - 1}")
    return origins


def _replay_of(result: Resampled, before: Floats) -> Callable[[Floats], Floats]:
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
