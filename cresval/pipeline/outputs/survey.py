"""Looking over the new weights first, for formats whose header makes statements about them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cresval.arrays import Floats
from cresval.formats.codes import PROCESS_SHIFT
from cresval.formats.registry import open_events
from cresval.formats.source import Survey
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, SourceFile
from cresval.pipeline.outputs.dropping import Dropper, starts_among
from cresval.pipeline.outputs.paths import Output
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.weights import WeightSums


def plan_copies(
    session: Session, step: str, dataset: Dataset, weights: Weights, outputs: Sequence[Output]
) -> list[Any]:
    """Each file's plan, or None."""
    items = [
        (file, weights, dataset.extraction.variations, output.drops_records)
        for file, output in zip(dataset.files, outputs, strict=True)
        if file.totals.described_weight is not None and not output.is_table
    ]
    files = [item[0] for item in items]
    found = session.run("writing", f"{step}/survey", _survey, items, at_once=4)
    runs = {f.path: (f.totals, survey) for f, survey in zip(files, found, strict=True)}
    plans: dict[Path, Any] = {}
    for part in dataset.sample.parts:
        for kind in {runs[path][0].format_name for path in part.files if path in runs}:
            paths = [
                path for path in part.files if path in runs and runs[path][0].format_name == kind
            ]
            with open_events(paths[0], dataset.sample.options) as source:
                plans |= zip(paths, source.plan_copies([runs[p] for p in paths]), strict=True)
    return [plans.get(file.path) for file in dataset.files]


def _survey(item: tuple[SourceFile, Weights, Sequence[str], bool], _threads: int) -> Survey:
    file, weights, variations, discard_weightless = item
    survey, dropper, name = Survey(), Dropper(file), file.totals.described_weight

    def described(own: Weights) -> Floats:
        is_variation = name in variations
        return (
            own.variations(segment)[variations.index(name)]
            if is_variation
            else own.nominal(segment)
        )

    for segment in file.segments:
        keep = np.ones(segment.records, bool)
        if discard_weightless:
            keep, _ = dropper.choose(segment, weights.nominal(segment), weights.variations(segment))
        old, new = described(OriginalWeights()), described(weights)
        survey.changed |= bool(np.any(old != new))
        old, new, starts = old / segment.factor, new / segment.factor, segment.event_starts()
        survey.before += WeightSums.of(old, starts)
        survey.after += WeightSums.of(new[keep], starts_among(starts, keep))
        processes = segment.processes() >> PROCESS_SHIFT
        for process in np.unique(processes).tolist():
            own, pair = (
                survey.processes.setdefault(process, [0.0] * 4),
                np.array([old, new])[:, processes == process],
            )
            own[:] = [*(own[:2] + pair.sum(axis=1)), *np.maximum(own[2:], np.abs(pair).max(axis=1))]
    return survey
