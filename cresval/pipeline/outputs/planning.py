"""Summing the new weights first, for formats that make statements about them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cresval.formats.codes import PROCESS_SHIFT
from cresval.formats.gaps import starts_among
from cresval.formats.registry import open_events
from cresval.formats.summary import Run, Shift, WeightSummary, add_shifts
from cresval.formats.sums import WeightSums
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, SourceFile
from cresval.pipeline.inputs.sample import Part
from cresval.pipeline.outputs.dropping import Dropper
from cresval.pipeline.outputs.paths import Output
from cresval.scratch.weights import OriginalWeights, Weights


@dataclass(frozen=True)
class _Job:
    file: SourceFile
    weights: Weights
    variations: Sequence[str]
    drops_records: bool
    check: Weights | None


def plan_copies(
    session: Session,
    step: str,
    dataset: Dataset,
    weights: Weights,
    outputs: Sequence[Output],
    check: Weights | None,
) -> list[Any]:
    """What each file's format needs to know before it writes the copy, or None."""
    jobs = [
        _Job(file, weights, dataset.extraction.variations, output.drops_records, check)
        for file, output in zip(dataset.files, outputs, strict=True)
        if file.totals.described_weight is not None and not output.is_table
    ]
    summaries = session.run("writing", f"{step}/summary", _summarise, jobs, at_once=4)
    runs = {
        job.file.path: Run(job.file.totals, summary)
        for job, summary in zip(jobs, summaries, strict=True)
    }
    plans: dict[Path, Any] = {}
    for part in dataset.sample.parts:
        for paths in _by_format(part, runs):
            with open_events(paths[0], dataset.sample.options) as source:
                plans |= zip(paths, source.plan_copies([runs[path] for path in paths]), strict=True)
    return [plans.get(file.path) for file in dataset.files]


def _by_format(part: Part, runs: dict[Path, Run]) -> list[list[Path]]:
    groups = defaultdict(list)
    for path in part.files:
        if path in runs:
            groups[runs[path].totals.format_name].append(path)
    return list(groups.values())


def _summarise(job: _Job, _threads: int) -> WeightSummary:
    summary, dropper, original = WeightSummary(), Dropper(job.file, job.check), OriginalWeights()
    # Row 0 is the nominal weight. It is the described one, unless the user chose another.
    name = job.file.totals.described_weight
    described = 1 + job.variations.index(name) if name in job.variations else 0
    for segment in job.file.segments:
        nominal, variations = job.weights.nominal(segment), job.weights.variations(segment)
        keep = np.ones(segment.records, bool)
        if job.drops_records:
            keep = dropper.choose(segment, nominal, variations)
        old_rows = [original.nominal(segment), *original.variations(segment)]
        new_rows = [nominal, *variations]
        summary.changed |= bool(np.any(old_rows[described] != new_rows[described]))

        old, new = old_rows[described] / segment.factor, new_rows[described] / segment.factor
        starts = segment.event_starts()
        summary.before += WeightSums.of(old, starts)
        summary.after += WeightSums.of(new[keep], starts_among(starts, keep))

        processes = segment.processes() >> PROCESS_SHIFT
        for process in np.unique(processes).tolist():
            rows = processes == process
            add_shifts(summary.processes, [(process, Shift.of(old[rows], new[rows]))])
        for variation, before, after in zip(job.variations, old_rows[1:], variations, strict=True):
            shift = Shift.of(before / segment.factor, after / segment.factor)
            add_shifts(summary.variations, [(variation, shift)])
    return summary
