"""Writing copies of the input files with new weights, or tables of those alone."""

import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.columnar.weight_table import write_table
from cresval.formats.compression import Compression
from cresval.formats.gaps import Gaps, starts_among
from cresval.formats.marked_files import input_digest
from cresval.formats.marks import Mark, Treatment
from cresval.formats.registry import open_events
from cresval.formats.source import Copy, NewWeights, ReadOptions
from cresval.formats.weights import CHECK_WEIGHT, WeightNames
from cresval.numerics.arrays import Floats, offsets_of
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, SourceFile
from cresval.pipeline.inputs.extraction import file_state
from cresval.pipeline.inputs.repeats import earlier_treatment
from cresval.pipeline.inputs.sample import Part
from cresval.pipeline.outputs.dropping import Dropper
from cresval.pipeline.outputs.paths import Output, refuse_newcomers
from cresval.pipeline.outputs.planning import plan_copies
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.weights import WeightSums
from cresval.system import progress
from cresval.system.atomic import writing
from cresval.system.leftovers import temporary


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
    output: Output
    staged: Path
    compression: Compression
    plan: Any
    treatment: Treatment
    check: Weights | None


@dataclass(frozen=True)
class _Done:
    sums: WeightSums
    warnings: list[str]


def write_events(
    session: Session,
    step: str,
    dataset: Dataset,
    weights: Weights,
    outputs: Sequence[Output],
    compression: Compression | None = None,
    *,
    treatment: Treatment | None = None,
    check: Weights | None = None,
) -> list[Written]:
    """No output takes its name until all are complete.

    Each gets a mark with the `treatment`, and `check`'s nominal weights as its `CHECK_WEIGHT`.
    """
    if earlier := earlier_treatment(dataset):
        session.warn(earlier)
    # Beside the outputs, since renaming is atomic only within one file system.
    stages = [
        output.path.absolute().parent / f".cresval-{session.scratch.name}" for output in outputs
    ]
    plans = plan_copies(session, step, dataset, weights, outputs, check)
    jobs = [
        _Job(
            source,
            dataset.sample.options,
            weights,
            dataset.extraction.variations,
            output,
            stage / f"{number}.partial",
            compression or Compression.of_name(output.path.name),
            plans[number],
            treatment or Treatment(),
            check,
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
        with temporary(*set(stages)):
            results = session.run("writing", f"{step}/write", _write_file, jobs, at_once)
        refuse_newcomers(outputs)
        for job in jobs:
            with writing("the output", job.output.path):
                job.staged.replace(job.output.path)
    finally:
        for stage in set(stages):
            shutil.rmtree(stage, ignore_errors=True)
    # What holds for many files is said once.
    by_warning = defaultdict(list)
    for output, result in zip(outputs, results, strict=True):
        for warning in result.warnings:
            by_warning[warning].append(output.path)
    for warning, (first, *others) in by_warning.items():
        files = f"{first} and {len(others)} more" if others else first
        session.warn(f"{files}: {warning}")
    written = [Written(job.output.path, done.sums) for job, done in zip(jobs, results, strict=True)]
    _warn_of_moved_weight(session, dataset.sample.parts, jobs, written)
    return written


def _warn_of_moved_weight(
    session: Session, parts: Sequence[Part], jobs: Sequence[_Job], written: Sequence[Written]
) -> None:
    """Weight moves between parts, and not every output can state its new cross section."""
    if len(parts) == 1:
        return
    are_self_contained = all(
        job.source.totals.trials or (job.source.totals.cross_section and not job.output.is_table)
        for job in jobs
    )
    if are_self_contained and all(part.cross_section is None for part in parts):
        return
    files = iter(written)
    shares = [sum(next(files).sums.total for _ in part.files) for part in parts]
    stated = ", ".join(f"{p.name}={share:.12g}" for p, share in zip(parts, shares, strict=True))
    session.warn(
        f"weight has moved between the parts in {written[0].path.parent}, so their old cross "
        f"sections no longer hold. Normalise the parts to these, in pb: {stated}"
    )


def _written_sums(job: _Job) -> WeightSums:
    """In pb. They come first, since some formats have their mark before their events."""
    sums, dropper = WeightSums(), Dropper(job.source, job.check)
    for segment in job.source.segments:
        nominal, keep = job.weights.nominal(segment), np.ones(segment.records, bool)
        if job.output.drops_records:
            keep = dropper.choose(segment, nominal, job.weights.variations(segment))
        sums += WeightSums.of(nominal[keep], starts_among(segment.event_starts(), keep))
    return sums


def _new_weights(job: _Job, names: WeightNames, advance: progress.Advance) -> Iterator[NewWeights]:
    """For each batch of the file."""
    dropper, gaps, original = Dropper(job.source, job.check), Gaps(), OriginalWeights()
    keys = [names.nominal_key, *job.variations]
    if job.output.drops_records and names.trials is not None:
        keys.append(names.keys[names.trials])
    for segment in job.source.segments:
        nominal, variations = job.weights.nominal(segment), job.weights.variations(segment)
        keep, starts = np.ones(len(nominal), bool), segment.event_starts()
        values = np.full((len(nominal), len(keys)), np.nan)
        befores = [original.nominal(segment), *original.variations(segment)]
        for column, new, old in zip(values.T, [nominal, *variations], befores, strict=False):
            np.divide(new, segment.factor, out=column, where=new != old)
        if job.output.drops_records:
            keep = dropper.choose(segment, nominal, variations)
            if names.trials is not None and (trials := dropper.trials(segment)) is not None:
                carried = gaps.trials(trials, starts, keep)
                np.copyto(values[:, -1], carried, where=carried != trials)
        dropped = gaps.dropped_events(starts, keep)
        check = job.check.nominal(segment) / segment.factor if job.check else None
        for start, stop in pairwise(offsets_of(segment.batch_lengths())):
            rows = slice(start, stop)
            its_check = None if check is None else check[rows]
            yield NewWeights(keys, values[rows], keep[rows], dropped[rows], its_check)
        advance(segment.records)
    no_values, no_check = np.empty((0, len(keys))), np.empty(0) if job.check else None
    while True:  # for text without records
        yield NewWeights(keys, no_values, np.empty(0, bool), np.empty(0, int), no_check)


def _write_table(job: _Job, mark: Mark) -> None:
    def pieces() -> Iterator[Floats]:
        original = OriginalWeights()
        for segment in job.source.segments:
            old, new = (
                np.vstack([weights.nominal(segment), weights.variations(segment)])
                for weights in (original, job.weights)
            )
            stored = np.vstack([segment.weights(), segment.variations()])
            check = [job.check.nominal(segment) / segment.factor] if job.check else []
            # What has not changed keeps its last bit.
            yield np.vstack([np.where(new == old, stored, new / segment.factor), *check])

    sums = job.source.totals.sums
    about = {"input": job.source.path.name, "records": sums.records, "sum_weights": sums.total}
    names = [*job.variations, *([CHECK_WEIGHT] if job.check else [])]
    write_table(job.staged, job.output.path, names, about, mark, pieces())


def _write_file(job: _Job, threads: int) -> _Done:
    source, output, sums = job.source, job.output, _written_sums(job)
    after = sums.scaled(1 / source.factor)
    mark = Mark.of(job.treatment, input_digest(source.path), source.totals.sums, after)
    if output.is_table:
        _write_table(job, mark)
        return _Done(sums, [])
    with (
        open_events(source.path, job.options) as file,
        progress.task(source.path.name, source.totals.sums.records) as advance,
    ):
        if job.check and (reason := file.why_no_check_weight):
            raise CresvalError(f"{source.path} {reason}; a table of weights can have the check")
        copy = Copy(
            job.staged,
            output.path,
            job.compression,
            _new_weights(job, file.names, advance),
            job.plan,
            output.drops_records,
            mark,
            appends_check=job.check is not None,
        )
        warnings = file.write(copy, threads)
    if file_state(source.path) != source.state:
        raise CresvalError(f"{source.path} changed while cresval was working on it")
    return _Done(sums, warnings)
