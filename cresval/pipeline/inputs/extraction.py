"""The one reading of the files: objects and observables are computed here and nowhere else."""

import hashlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cresval.analysis.events import Events
from cresval.description.description import Describing, Description
from cresval.description.stage import ShowerSigns
from cresval.errors import CresvalError, RecordError
from cresval.formats.batch import Batch
from cresval.formats.codes import FINAL_STATE, HISTORY
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Ints
from cresval.objects.points import Points, Shape, TooManyObjectsError
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, Extraction, SourceFile
from cresval.pipeline.inputs.fingerprints import fingerprints
from cresval.pipeline.inputs.normalisation import part_factor, warn_of_normalisation
from cresval.pipeline.inputs.sample import Part, Sample
from cresval.plugins import describe_failure, source_file
from cresval.resampling.plugin import Resampler
from cresval.scratch.segment import Columns, Segment, merged_shapes, write_segment
from cresval.stats.window_search import CODES
from cresval.system import progress

CLASSES = "classes"
_SEGMENT_BYTES = 2**23
# Every awkward operation costs a millisecond whatever its size.
_ANALYSIS_CHUNK_BYTES = 2**24
# Rivet takes seconds for this much, and smaller batches keep all threads busy to the end.
_SOURCE_CHUNK_BYTES = 2**22


@dataclass(frozen=True)
class _Job:
    path: Path
    options: ReadOptions
    extraction: Extraction
    folder: Path
    segment_bytes: int


@dataclass(frozen=True)
class _Extract:
    """What is stored of one batch."""

    totals: FileTotals
    columns: Columns | None  # None if it has no records
    signs: ShowerSigns


@dataclass
class _FileRead:
    state: list[int]
    totals: FileTotals = field(default_factory=FileTotals)
    segment_records: list[int] = field(default_factory=list)
    shapes: list[dict[str, Shape]] = field(default_factory=list)  # by segment
    code_counts: Ints | int = 0
    sha256: str | None = None
    features: set[str] = field(default_factory=set)
    signs: ShowerSigns = field(default_factory=ShowerSigns)
    format_holds: str | None = None

    def add(self, extract: _Extract) -> None:
        self.totals.extend(extract.totals)
        self.signs += extract.signs
        self.features.update(extract.columns.features if extract.columns else ())


def file_state(path: Path) -> list[int]:
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _describe(resampler: Resampler, events: Events) -> Points:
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


def columns_of(batch: Batch, names: WeightNames, wanted: Extraction) -> Columns:
    events = Events(batch.particles)
    columns = Columns(
        batch.weights[:, names.nominal].copy(),
        batch.weights[:, names.columns(wanted.variations)].T,
        batch.event_starts,
        batch.processes,
    )
    if names.trials is not None:
        columns.trials = batch.weights[:, names.trials].copy()
    # First, since the others can use its jets, which have the lowest cut.
    if wanted.describing:
        columns.features, outline = wanted.describing.values(batch.particles, events)
        columns.outline = outline.table
    for prefix, resampler in {wanted.prefix(one): one for one in wanted.resamplers}.items():
        columns.points[prefix] = _describe(resampler, events)
    if wanted.fingerprints:
        columns.fingerprints = fingerprints(batch.particles)
    if wanted.kinematics:
        objects = events.collection(wanted.kinematics.objects)
        columns.kinematics = wanted.kinematics.codes(objects)
        no_coordinates = np.empty((0, 0))
        columns.points[CLASSES] = Points.of_objects(objects.offsets, objects.codes, no_coordinates)
    if wanted.booking:
        entries = wanted.booking.observe(events)
        without_values = replace(entries, values=np.empty(0), y_values=np.empty(0))
        columns.entries = entries if wanted.moments else without_values
    return columns


def count_codes(batches: Sequence[Columns | None]) -> Ints | int:
    """(variables, codes): the records by their kinematics; 0 if those were not asked for."""
    tables = [batch.kinematics for batch in batches if batch and batch.kinematics is not None]
    return sum(np.array([np.bincount(row, minlength=CODES) for row in codes]) for codes in tables)


def _extract(batch: Batch, names: WeightNames, wanted: Extraction) -> _Extract:
    totals = FileTotals.of_batch(batch, names)
    columns = columns_of(batch, names, wanted) if len(batch) else None
    signs = ShowerSigns.of(batch.particles) if wanted.describing else ShowerSigns()
    return _Extract(totals, columns, signs)


def _read_file(job: _Job, threads: int) -> _FileRead:
    wanted, read = job.extraction, _FileRead(file_state(job.path))
    history = bool(wanted.booking or wanted.describing) or any(
        one.needs_history for one in wanted.resamplers
    )
    held: list[Columns | None] = []

    def flush() -> None:
        read.shapes.append(write_segment(job.folder / str(len(read.shapes)), held))
        read.segment_records.append(sum(len(batch.weights) for batch in held if batch))
        read.code_counts += count_codes(held)
        held.clear()

    with (
        open_events(job.path, job.options) as file,
        progress.task(job.path.name, job.path.stat().st_size) as advance,
    ):
        file.use_only(wanted.variations)
        detail = HISTORY if history else FINAL_STATE
        reported = held_bytes = 0
        try:
            for extract in file.map(lambda b: _extract(b, file.names, wanted), detail, threads):
                if extract.columns and held_bytes >= job.segment_bytes:
                    flush()
                    held_bytes = 0
                held_bytes += extract.columns.size if extract.columns else 0
                held.append(extract.columns)
                read.add(extract)
                advance(file.bytes_read - reported)
                reported = file.bytes_read
        except RecordError as error:
            raise error.in_file(job.path, read.totals.sums.records) from None
        file.conclude(read.totals)
        read.format_holds = file.holds
    if read.totals.sums.records:
        flush()
    read.sha256 = checksum(job.path) if wanted.checksums else None
    return read


def read_sample(
    session: Session,
    name: str,
    sample: Sample,
    extraction: Extraction,
    like: Dataset | None = None,
) -> Dataset:
    """Read the files into the scratch folder. With `like`, its parts' factors serve here too."""
    if extraction.booking:
        size = _SOURCE_CHUNK_BYTES if extraction.booking.source else _ANALYSIS_CHUNK_BYTES
        sample = replace(sample, options=replace(sample.options, chunk_bytes=size))
        for remark in extraction.booking.remarks:
            session.warn(remark)
    # Large samples get large segments, since every region reads a slice of each.
    input_bytes = sum(path.stat().st_size for path in sample.files)
    segment_bytes = min(max(_SEGMENT_BYTES, input_bytes // 256), session.budget // 32)
    jobs = [
        _Job(path, sample.options, extraction, session.scratch / name / f"file{i}", segment_bytes)
        for i, path in enumerate(sample.files)
    ]
    at_once = session.files_at_once(sample.files)
    results = session.run("reading", f"{name}/read", _read_file, jobs, at_once)
    totals = [result.totals for result in results]
    for path, file_totals in zip(sample.files, totals, strict=True):
        file_totals.warn_of_reading(path, session.warn)
    if like:
        # Where cresval has scaled the weights of an LHE file, its header says by how much.
        old = {file.path: file.factor * file.totals.rescaled for file in like.files}
        new = {path: file.rescaled for path, file in zip(sample.files, totals, strict=True)}
        parts = zip(like.sample.parts, sample.parts, strict=True)
        factors, in_pb = [old[a.files[0]] / new[b.files[0]] for a, b in parts], like.in_pb
    else:
        factors, in_pb = part_factors(session, sample, totals)

    files: list[SourceFile] = []
    number = first = 0
    per_file = (f for f, part in zip(factors, sample.parts, strict=True) for _ in part.files)
    for job, read, factor in zip(jobs, results, per_file, strict=True):
        segments = []
        for place, records in enumerate(read.segment_records):
            segments.append(Segment(job.folder / str(place), number, first, records, factor))
            number, first = number + 1, first + records
        files.append(SourceFile(job.path, read.totals, factor, segments, read.state, read.sha256))
    shapes = merged_shapes([shapes for read in results for shapes in read.shapes])
    code_counts = np.asarray(sum(read.code_counts for read in results))
    description = None
    if extraction.describing:
        description = like.description if like else _description(extraction.describing, results)
    return Dataset(name, sample, extraction, files, shapes, in_pb, code_counts, description)


def store_batches(folder: Path, batches: Sequence[Batch], extraction: Extraction) -> Dataset:
    """Records that are in memory, as if they had been read from a file with weights in pb."""
    path, read = Path("the events"), _FileRead([])
    names = WeightNames.of(["Weight", *extraction.variations])
    extracts = [_extract(batch, names, extraction) for batch in batches]
    for extract in extracts:
        read.add(extract)
    segment = Segment(folder / "sample" / "events", 0, 0, read.totals.sums.records, 1.0)
    shapes = write_segment(segment.path, [extract.columns for extract in extracts])
    files = [SourceFile(path, read.totals, 1.0, [segment], [], None)]
    description = _description(extraction.describing, [read]) if extraction.describing else None
    sample, no_counts = Sample((Part("sample", (path,)),)), np.empty(0, np.int64)
    return Dataset("sample", sample, extraction, files, shapes, False, no_counts, description)


def _description(describing: Describing, files: Sequence[_FileRead]) -> Description:
    description = describing.settle(
        {name for file in files for name in file.features},
        sum((file.signs for file in files), ShowerSigns()),
        files[0].format_holds,
        has_groups=any(file.totals.sums.events < file.totals.sums.records for file in files),
    )
    if description.grounds:
        logging.getLogger("cresval").info(
            f"{description.stage_in_words}; --stage (in a study, `stage:`) overrides that"
        )
    return description


def part_factors(
    session: Session, sample: Sample, totals: list[FileTotals]
) -> tuple[list[float], bool]:
    factors, in_pb = [], True
    remaining = iter(totals)
    for part in sample.parts:
        files = [next(remaining) for _ in part.files]
        warn_of_normalisation(part, files, session.warn)
        factor, reason = part_factor(part, files)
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
