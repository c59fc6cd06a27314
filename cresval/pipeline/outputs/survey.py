"""Looking over the new weights first, for formats whose header makes statements about them."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cresval.formats.registry import open_events
from cresval.formats.source import Survey
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, OriginalWeights, SourceFile, Weights
from cresval.pipeline.outputs.dropping import Dropper


def plan_copies(
    session: Session, step: str, dataset: Dataset, weights: Weights, *, discard_weightless: bool
) -> list[Any]:
    """Each file's plan, or None."""
    files = [file for file in dataset.files if file.totals.has_run_info]
    items = [(file, weights, discard_weightless) for file in files]
    found = session.run("writing", f"{step}/survey", _survey, items, at_once=4)
    runs = {f.path: (f.totals, Survey(**own)) for f, own in zip(files, found, strict=True)}
    plans: dict[Path, Any] = {}
    for part in dataset.sample.parts:
        if paths := [path for path in part.files if path in runs]:
            with open_events(paths[0], dataset.sample.options) as source:
                plans |= zip(paths, source.plan_copies([runs[p] for p in paths]), strict=True)
    return [plans.get(file.path) for file in dataset.files]


def _survey(item: tuple[SourceFile, Weights, bool], _threads: int) -> dict[str, Any]:
    file, weights, discard_weightless = item
    survey, dropper = Survey(), Dropper(file)
    for segment in file.segments:
        nominal = weights.nominal(segment)
        survey.changed |= bool(np.any(nominal != OriginalWeights().nominal(segment)))
        survey.negative |= bool(np.any(nominal < 0))
        if discard_weightless:
            keep, _ = dropper.choose(segment, nominal, weights.variations(segment))
            survey.dropped += int(np.count_nonzero(~keep))
    return asdict(survey)
