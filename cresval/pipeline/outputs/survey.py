"""Keeping the <init> blocks of LHE files true after their weights have changed."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, OriginalWeights, SourceFile, Weights
from cresval.pipeline.outputs.dropping import Dropper
from cresval.stats.weights import WeightSums

_WEIGHTED = -4


@dataclass(frozen=True)
class HeaderChange:
    strategy: int | None = None
    cross_section: float | None = None
    rescale: float = 1.0  # on every weight


@dataclass
class _Survey:
    """What happens to a file's weights."""

    changed: bool = False
    negative: bool = False
    dropped: int = 0


def plan_headers(
    session: Session, step: str, dataset: Dataset, weights: Weights, *, discard_weightless: bool
) -> list[HeaderChange]:
    """The change to each file. The runs of a part get one, to keep their relative weight."""
    if all(file.totals.strategy is None for file in dataset.files):
        return [HeaderChange()] * len(dataset.files)
    items = [(file, weights, discard_weightless) for file in dataset.files]
    found = session.run("writing", f"{step}/survey", _survey, items, at_once=4)
    surveyed = iter(zip(dataset.files, (_Survey(**own) for own in found), strict=True))
    changes = []
    for part in dataset.sample.parts:
        runs = [next(surveyed) for _ in part.files]
        unweighted = [run for run in runs if run[0].totals.strategy in (3, -3)]
        changed = any(survey.changed for _, survey in unweighted)
        rescale = _rescale_to_pb(unweighted) if changed else None
        changes += [_change(file, survey, rescale) for file, survey in runs]
    return changes


def _survey(item: tuple[SourceFile, Weights, bool], _threads: int) -> dict[str, int]:
    file, weights, discard_weightless = item
    survey, dropper = _Survey(), Dropper(file)
    for segment in file.segments:
        nominal = weights.nominal(segment)
        survey.changed |= bool(np.any(nominal != OriginalWeights().nominal(segment)))
        survey.negative |= bool(np.any(nominal < 0))
        if discard_weightless:
            keep, _ = dropper.choose(segment, nominal, weights.variations(segment))
            survey.dropped += int(np.count_nonzero(~keep))
    return asdict(survey)


def _rescale_to_pb(runs: Sequence[tuple[SourceFile, _Survey]]) -> float:
    """IDWTUP ±3 tells Pythia to ignore the size of weights and take XSECUP. With −4 it takes the
    weights as they are and their mean as the cross section in pb, so the mean must be that.
    """
    totals = [file.totals for file, _ in runs]
    sums, dropped = sum((own.sums for own in totals), WeightSums()), sum(s.dropped for _, s in runs)
    count = sums.events
    stated = sum((own.cross_section or 0) * own.sums.events for own in totals) / count
    error = math.hypot(*(own.error * own.sums.events for own in totals)) / count
    mean = sums.total / count
    noise = math.sqrt(max(sums.event_squares / count - mean**2, 0) / count)
    is_in_pb = abs(mean - stated) <= 4 * math.hypot(noise, error) + 1e-3 * abs(stated)
    return (stated / mean if not is_in_pb and mean * stated > 0 else 1.0) * (1 - dropped / count)


def _change(file: SourceFile, survey: _Survey, rescale: float | None) -> HeaderChange:
    totals, strategy = file.totals, file.totals.strategy
    if strategy is None:
        return HeaderChange()
    # Where the mean weight stood for the cross section, fewer records would change it.
    cross_section = totals.cross_section if survey.dropped and not totals.members else None
    if abs(strategy) == 3 and rescale is not None:
        return HeaderChange(_WEIGHTED, cross_section, rescale)
    turns_negative = strategy > 0 and survey.changed and survey.negative
    return HeaderChange(-strategy if turns_negative else None, cross_section)
