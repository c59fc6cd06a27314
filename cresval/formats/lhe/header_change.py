"""Keeping the <init> blocks true after the weights have changed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from cresval.formats.source import Survey
from cresval.formats.totals import FileTotals
from cresval.stats.weights import WeightSums

_WEIGHTED = -4


@dataclass(frozen=True)
class HeaderChange:
    strategy: int | None = None
    cross_section: float | None = None
    rescale: float = 1.0  # on every weight
    warnings: tuple[str, ...] = ()


def plan_changes(runs: Sequence[tuple[FileTotals, Survey]]) -> list[HeaderChange]:
    """The runs of a part get one factor, to keep their relative weight."""
    unweighted = [run for run in runs if run[0].strategy in (3, -3)]
    changed = any(survey.changed for _, survey in unweighted)
    rescale = _rescale_to_pb(unweighted) if changed else None
    changes = [_change(totals, survey, rescale) for totals, survey in runs]
    return [
        replace(c, warnings=tuple(_warnings(c, *run))) for c, run in zip(changes, runs, strict=True)
    ]


def _rescale_to_pb(runs: Sequence[tuple[FileTotals, Survey]]) -> float:
    """IDWTUP ±3 tells Pythia to ignore the size of weights and take XSECUP. With −4 it takes the
    weights as they are and their mean as the cross section in pb, so the mean must be that.
    """
    totals = [own for own, _ in runs]
    sums, dropped = sum((own.sums for own in totals), WeightSums()), sum(s.dropped for _, s in runs)
    count = sums.events
    stated = sum((own.cross_section or 0) * own.sums.events for own in totals) / count
    error = math.hypot(*(own.error * own.sums.events for own in totals)) / count
    mean = sums.total / count
    noise = math.sqrt(max(sums.event_squares / count - mean**2, 0) / count)
    is_in_pb = abs(mean - stated) <= 4 * math.hypot(noise, error) + 1e-3 * abs(stated)
    return (stated / mean if not is_in_pb and mean * stated > 0 else 1.0) * (1 - dropped / count)


def _change(totals: FileTotals, survey: Survey, rescale: float | None) -> HeaderChange:
    strategy = totals.strategy or 0
    # Where the mean weight stood for the cross section, fewer records would change it.
    cross_section = totals.cross_section if survey.dropped and not totals.members else None
    if abs(strategy) == 3 and rescale is not None:
        return HeaderChange(_WEIGHTED, cross_section, rescale)
    turns_negative = strategy > 0 and survey.changed and survey.negative
    return HeaderChange(-strategy if turns_negative else None, cross_section)


def _warnings(change: HeaderChange, totals: FileTotals, survey: Survey) -> Iterator[str]:
    if change.strategy is not None:
        rescaled = f", and all weights are multiplied by {change.rescale:.9g} to average to pb"
        yield (
            f"IDWTUP is now {change.strategy}, so that Pythia uses the new weights"
            + rescaled * (change.rescale != 1)
        )
    if totals.strategy in (1, -1, 4, -4) and survey.dropped:
        yield (
            "with records left out, the mean weight is no longer the cross section. Take that from "
            f"XSECUP, or multiply Pythia's by {1 - survey.dropped / totals.sums.events:.9g}; "
            "without --discard-weightless Pythia's is right"
        )
