"""Writing copies of the input files with new weights."""

import shutil
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cresval import progress
from cresval.arrays import Bools, Floats, offsets_of
from cresval.atomic import atomic_file, start_syncing, writing
from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.compression import Compression
from cresval.formats.lhe.dialect import edit_run_infos
from cresval.formats.text.chunks import Chunk
from cresval.formats.text.file import EventFile, ReadOptions
from cresval.formats.text.scanner_output import WEIGHT_POSITIONS
from cresval.formats.text.splice import splice
from cresval.pipeline.execution.session import Session
from cresval.pipeline.execution.store import Stored
from cresval.pipeline.inputs.dataset import Dataset, SourceFile, Weights
from cresval.pipeline.inputs.extraction import file_state
from cresval.pipeline.outputs.dropping import Dropper
from cresval.pipeline.outputs.survey import HeaderChange, plan_headers
from cresval.stats.weights import WeightSums

_SYNC_BYTES = 2**23


@dataclass(frozen=True)
class Written:
    path: Path
    sums: WeightSums  # in pb


@dataclass(frozen=True)
class _Job:
    source: SourceFile
    options: ReadOptions
    weights: Weights
    variations: Sequence[str]
    output: Path
    staged: Path
    compression: Compression
    discard_weightless: bool
    header: HeaderChange


@dataclass(frozen=True)
class _NewWeights:
    """For one chunk, in pb."""

    nominal: Floats
    variations: Floats
    keep: Bools
    trials: Floats | None


def write_events(
    session: Session,
    step: str,
    dataset: Dataset,
    weights: Weights,
    outputs: Sequence[Path],
    compression: Compression | None = None,
    *,
    discard_weightless: bool = False,
) -> list[Written]:
    """No output takes its name until all are complete."""
    # Beside the outputs, since renaming is atomic only within one file system.
    stages = [output.absolute().parent / f".cresval-{session.scratch.name}" for output in outputs]
    headers = plan_headers(session, step, dataset, weights, discard_weightless=discard_weightless)
    jobs = [
        _Job(
            source,
            dataset.sample.options,
            weights,
            dataset.extraction.variations,
            output,
            stage / f"{number}.partial",
            compression or Compression.of_name(output.name),
            discard_weightless,
            headers[number],
        )
        for number, (source, output, stage) in enumerate(
            zip(dataset.files, outputs, stages, strict=True)
        )
    ]
    for number, job in enumerate(jobs):
        if not job.staged.exists():
            session.forget(f"{step}/write", number)
    at_once = session.files_at_once(dataset.sample.files)
    try:
        results = session.run("writing", f"{step}/write", _write_file, jobs, at_once)
        for job in jobs:
            with writing("the output", job.output):
                job.staged.replace(job.output)
    finally:
        for stage in set(stages):
            shutil.rmtree(stage, ignore_errors=True)
    written = [Written(path, WeightSums(**own)) for path, own in zip(outputs, results, strict=True)]
    for job, file in zip(jobs, written, strict=True):
        _warn_of_header(session, job, file.sums.events)
    return written


def _new_weights(job: _Job) -> Iterator[_NewWeights]:
    dropper = Dropper(job.source)
    for segment in job.source.segments:
        nominal, variations = job.weights.nominal(segment), job.weights.variations(segment)
        keep, trials = np.ones(len(nominal), bool), None
        if job.discard_weightless:
            keep, trials = dropper.choose(segment, nominal, variations)
        ends = offsets_of(Stored(segment.path).read("chunks"))
        for own in map(slice, ends[:-1], ends[1:]):
            own_trials = None if trials is None else trials[own]
            yield _NewWeights(nominal[own], variations[:, own], keep[own], own_trials)
    while True:  # for text without records
        yield _NewWeights(np.empty(0), np.empty((len(job.variations), 0)), np.empty(0, bool), None)


def _rewrite(
    job: _Job, file: EventFile, batch: Batch, chunk: Chunk, new: _NewWeights
) -> tuple[bytes | memoryview, WeightSums]:
    """The chunk as it is to be stored, and the sums of the weights that it keeps."""
    if len(batch) != len(new.nominal):
        raise CresvalError(f"{file.path} changed while cresval was working on it")
    names, factor, keep, header = file.names, job.source.factor, new.keep, job.header
    weights = np.full(batch.weights.shape, np.nan)
    if len(batch):
        columns = [names.nominal, *names.columns(job.variations)]
        in_pb = np.column_stack([new.nominal, new.variations.T])
        changed = (in_pb != batch.weights[:, columns] * factor) | (header.rescale != 1)
        weights[:, columns] = np.where(changed, in_pb / factor * header.rescale, np.nan)
        if not names.names and changed.any():
            raise CresvalError(f"{file.path} has no weights that could be replaced")
    if new.trials is not None:
        changed = new.trials != batch.weights[:, names.trials]
        weights[changed, names.trials] = new.trials[changed]
    text = splice(chunk.text, batch, weights[:, : len(names.names)], keep)
    if header != HeaderChange() and b"<init" in chunk.text:
        edited = bytearray(text)
        edit_run_infos(edited, header.strategy, header.cross_section)
        text = memoryview(edited)
    if chunk.newline_added and bytes(text[-1:]) == b"\n" and not file.was_truncated:
        text = text[:-1]
    starts = np.diff(np.cumsum(batch.event_starts)[keep], prepend=0) > 0
    return job.compression.compress(text), WeightSums.of(new.nominal[keep], starts)


def _write_file(job: _Job, threads: int) -> dict[str, Any]:
    path, sums = job.source.path, WeightSums()
    with (
        EventFile(path, job.options) as file,
        atomic_file(job.staged, "the output", shown=job.output, sync=True) as out,
        progress.task(path.name, job.source.totals.sums.records) as advance,
    ):

        def rewrite(batch: Batch, chunk: Chunk, new: _NewWeights) -> Any:
            return *_rewrite(job, file, batch, chunk, new), len(batch), chunk.is_last

        is_last, synced = False, 0
        pieces = file.map_with(rewrite, _new_weights(job), WEIGHT_POSITIONS, threads)
        for data, kept, seen, is_last in pieces:  # noqa: B007
            out.write(data)
            if out.tell() - synced > _SYNC_BYTES:
                start_syncing(out, synced)
                synced = out.tell()
            sums += kept
            advance(seen)
        if file.was_truncated and not (is_last and file.is_closed):
            out.write(job.compression.compress(file.dialect.footer))
        if file_state(path) != job.source.state:
            raise CresvalError(f"{path} changed while cresval was working on it")
    return asdict(sums)


def _warn_of_header(session: Session, job: _Job, events: int) -> None:
    header, totals = job.header, job.source.totals
    if header.strategy is not None:
        rescaled = f", and all weights are multiplied by {header.rescale:.9g} to average to pb"
        session.warn(
            f"{job.output}: IDWTUP is now {header.strategy}, so that Pythia uses the new weights"
            + rescaled * (header.rescale != 1)
        )
    if totals.strategy in (1, -1, 4, -4) and events < totals.sums.events:
        session.warn(
            f"{job.output}: with records left out, the mean weight is no longer the cross section. "
            f"Take that from XSECUP, or multiply Pythia's by {events / totals.sums.events:.9g}; "
            "without --discard-weightless Pythia's is right"
        )
