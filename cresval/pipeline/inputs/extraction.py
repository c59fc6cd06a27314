"""The one reading of the files: objects and observables are computed here and nowhere else."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval import progress
from cresval.analysis.events import Events
from cresval.arrays import Array
from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.codes import FINAL_STATE, HISTORY
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.pipeline.execution import store
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import (
    Dataset,
    Extraction,
    Segment,
    Shape,
    SourceFile,
    point_arrays,
)
from cresval.pipeline.inputs.normalisation import part_factor, warn_if_not_one_part
from cresval.pipeline.inputs.sample import Sample
from cresval.pipeline.measuring.pairing import fingerprints
from cresval.plugins import describe_failure, source_file
from cresval.resampling.cells.classes import classes_of, kept_paths
from cresval.resampling.plugin import Resampler
from cresval.resampling.points import Points, TooManyObjectsError
from cresval.stats.region_search import CODES

CLASSES = "classes"
_SEGMENT_BYTES = 2**23
# Every awkward operation costs a millisecond whatever its size.
_ANALYSIS_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class _Job:
    path: Path
    options: ReadOptions
    extraction: Extraction
    folder: Path
    segment_bytes: int


@dataclass(frozen=True)
class _Extract:
    """What is kept of one batch."""

    totals: FileTotals
    columns: dict[str, Array] = field(default_factory=dict)
    points: dict[str, Points] = field(default_factory=dict)

    @property
    def size(self) -> int:
        arrays = [*self.columns.values(), *(points.coordinates for points in self.points.values())]
        return sum(array.nbytes for array in arrays)


def file_state(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def describe(resampler: Resampler, events: Events) -> Points:
    try:
        described = resampler.describe(events)
        if isinstance(described, Points):
            return described
        values = np.empty((len(events), 0)) if described is None else np.array(described, float)
        if len(values) != len(events):
            raise CresvalError(f"describe gave {len(values)} rows for {len(events)} records")
        return Points.of_values(values if values.ndim == 2 else values.reshape(len(events), -1))
    except (TooManyObjectsError, MemoryError):
        raise
    except Exception as error:
        raise CresvalError(describe_failure(error, source_file(type(resampler)))) from error


def _extract(batch: Batch, names: WeightNames, wanted: Extraction) -> _Extract:
    extract = _Extract(FileTotals.of_batch(batch, names))
    if len(batch) == 0:
        return extract
    events = Events(batch.particles)
    extract.columns["weights"] = batch.weights[:, names.nominal].copy()
    extract.columns["variations"] = batch.weights[:, names.columns(wanted.variations)]
    extract.columns["event_starts"] = batch.event_starts
    if batch.processes is not None:
        extract.columns["processes"] = batch.processes
    if names.trials is not None:
        extract.columns["trials"] = batch.weights[:, names.trials].copy()
    for prefix, resampler in {wanted.prefix(one): one for one in wanted.resamplers}.items():
        extract.points[prefix] = describe(resampler, events)
    if wanted.fingerprints:
        extract.columns["fingerprints"] = fingerprints(batch.particles)
    if wanted.kinematics:
        objects = events.collection(wanted.kinematics.objects)
        extract.columns["kinematics"] = wanted.kinematics.codes(objects).T
        extract.points[CLASSES] = Points.of_objects(
            objects.offsets, objects.codes, np.empty((0, 0))
        )
    entries = wanted.booking.observe(events) if wanted.booking else None
    for name, resampler in {wanted.classes_name(one): one for one in wanted.resamplers}.items():
        keep, by_process = resampler.boundaries
        classes = [batch.processes] if by_process and batch.processes is not None else []
        if keep and entries and wanted.booking:
            classes.append(classes_of(entries, wanted.booking, kept_paths(keep, wanted.booking)))
        if classes:
            extract.columns[name] = np.sum(classes, axis=0)
    if entries and wanted.fills:
        extract.columns.update(
            entry_counts=entries.counts, bins=entries.bins, factors=entries.factors
        )
        for name in ("values", "y_values"):
            extract.columns[name] = getattr(entries, name) if wanted.moments else np.empty(0)
    return extract


def _joined(name: str, batches: Sequence[Mapping[str, Array]]) -> Array:
    pieces = [own[name] for own in batches]
    if name in ("factors", "y_values") and any(map(len, pieces)):  # which only some may have
        usual = float(name == "factors")
        pieces = [
            own[name] if len(own[name]) else np.full(len(own["bins"]), usual) for own in batches
        ]
    return np.concatenate(pieces)


def _write_segment(path: Path, extracts: list[_Extract]) -> dict[str, Any]:
    filled = [extract for extract in extracts if extract.columns]
    shapes, code_counts = {}, np.zeros((0, CODES), np.int64)
    with store.create(path) as writer:
        writer.add({"chunks": np.array([extract.totals.sums.records for extract in extracts])})
        for name in filled[0].columns:
            column = _joined(name, [extract.columns for extract in filled])
            writer.add({name: column.T if column.ndim == 2 else column})
            if name == "kinematics":
                code_counts = np.array([np.bincount(own, minlength=CODES) for own in column.T])
        for prefix in filled[0].points:
            points = Points.concatenate([extract.points[prefix] for extract in filled])
            writer.add(point_arrays(prefix, points))
            widths = [int(column.max()) for column in points.counts.T]
            shapes[prefix] = points.types.tolist(), widths, *points.coordinates.shape
    records = sum(extract.totals.sums.records for extract in filled)
    return {"name": path.name, "records": records, "shapes": shapes, "code_counts": code_counts}


def _read_file(job: _Job, threads: int) -> dict[str, Any]:
    wanted, state = job.extraction, file_state(job.path)
    history = bool(wanted.booking) or any(one.needs_history for one in wanted.resamplers)
    totals, segments = FileTotals(), list[dict[str, Any]]()
    held: list[_Extract] = []

    def flush() -> None:
        segments.append(_write_segment(job.folder / str(len(segments)), held))
        held.clear()

    with (
        open_events(job.path, job.options) as file,
        progress.task(job.path.name, state[0]) as advance,
    ):
        file.use_only(wanted.variations)
        detail = HISTORY if history else FINAL_STATE
        reported = held_bytes = 0
        try:
            for extract in file.map(lambda b: _extract(b, file.names, wanted), detail, threads):
                if extract.columns and held_bytes >= job.segment_bytes:
                    flush()
                    held_bytes = 0
                held_bytes += extract.size
                held.append(extract)
                totals.extend(extract.totals)
                advance(file.bytes_read - reported)
                reported = file.bytes_read
        except TooManyObjectsError as error:
            record = totals.sums.records + error.record + 1
            raise CresvalError(f"{job.path}, record {record}: {error}") from None
        file.conclude(totals)
    if totals.sums.records:
        flush()
    sha256 = checksum(job.path) if wanted.checksums else None
    found = {"totals": totals.plain(), "segments": segments, "state": state, "sha256": sha256}
    return found | {"code_counts": sum(segment.pop("code_counts") for segment in segments)}


def read_sample(
    session: Session,
    name: str,
    sample: Sample,
    extraction: Extraction,
    like: Dataset | None = None,
) -> Dataset:
    """Read the files into the scratch folder. With `like`, its parts' factors serve here too."""
    if extraction.booking:
        sample = replace(sample, options=replace(sample.options, chunk_bytes=_ANALYSIS_CHUNK_BYTES))
    # Large samples get large segments, since every region reads a slice of each.
    input_bytes = sum(path.stat().st_size for path in sample.files)
    segment_bytes = min(max(_SEGMENT_BYTES, input_bytes // 256), session.budget // 32)
    jobs = [
        _Job(path, sample.options, extraction, session.scratch / name / f"file{i}", segment_bytes)
        for i, path in enumerate(sample.files)
    ]
    at_once = session.files_at_once(sample.files)
    results = session.run("reading", f"{name}/read", _read_file, jobs, at_once)
    totals = [FileTotals.from_plain(result["totals"]) for result in results]
    for path, own in zip(sample.files, totals, strict=True):
        own.warn_of_reading(path, session.warn)
    if like:
        # Where cresval has scaled the weights of an LHE file, its header says by how much.
        old = {file.path: file.factor * file.totals.rescaled for file in like.files}
        new = {path: own.rescaled for path, own in zip(sample.files, totals, strict=True)}
        parts = zip(like.sample.parts, sample.parts, strict=True)
        factors, in_pb = [old[a.files[0]] / new[b.files[0]] for a, b in parts], like.in_pb
    else:
        factors, in_pb = _factors(session, sample, totals)

    files: list[SourceFile] = []
    number = first = 0
    per_file = (f for f, part in zip(factors, sample.parts, strict=True) for _ in part.files)
    for job, result, own, factor in zip(jobs, results, totals, per_file, strict=True):
        segments = []
        for found in result["segments"]:
            path = job.folder / found["name"]
            segments.append(Segment(path, number, first, found["records"], factor))
            number, first = number + 1, first + found["records"]
        files.append(SourceFile(job.path, own, factor, segments, result["state"], result["sha256"]))
    found = [segment["shapes"] for result in results for segment in result["segments"]]
    shapes = {key: _shape([one[key] for one in found]) for key in (found[0] if found else ())}
    code_counts = np.asarray(sum(result["code_counts"] for result in results))
    return Dataset(name, sample, extraction, files, shapes, in_pb, code_counts)


def _factors(
    session: Session, sample: Sample, totals: list[FileTotals]
) -> tuple[list[float], bool]:
    factors, in_pb = [], True
    remaining = iter(totals)
    for part in sample.parts:
        own = [next(remaining) for _ in part.files]
        warn_if_not_one_part(part, own, session.warn)
        factor, reason = part_factor(part, own)
        if factor is None and len(sample.parts) > 1:
            raise CresvalError(
                f"part '{part.name}' ({part.files[0]}) cannot be added to the others: {reason}. "
                "State its cross section with --cross-section (in a study, `cross_section:`)"
            )
        if factor is None:
            session.warn(f"{part.files[0]}: {reason}, so the weights are used as they are")
            in_pb = False
        factors.append(factor or 1.0)
    return factors, in_pb


def _shape(segments: Sequence[Any]) -> Shape:
    widths: dict[int, int] = {}
    for types, own_widths, _, _ in segments:
        for code, width in zip(types, own_widths, strict=True):
            widths[code] = max(widths.get(code, 0), width)
    types = np.array(sorted(widths), np.int64)
    objects = sum(segment[2] for segment in segments)
    return Shape(
        types, np.array([widths[code] for code in types], np.int64), objects, segments[0][3]
    )
