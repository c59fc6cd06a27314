"""What has to change in a header, and in the scale of the weights, for it to stay true."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cresval.formats.lhe.cross_section import agree, mean_weight, sums_to
from cresval.formats.source import Survey
from cresval.formats.totals import FileTotals
from cresval.stats.weights import WeightSums

_WEIGHTED = -4


@dataclass(frozen=True)
class HeaderChange:
    survey: Survey
    strategy: int  # the new IDWTUP
    rescale: float  # on every weight
    cross_section: float  # in pb
    drops_trials: bool  # whether the trials go into the weights, and become 1

    @property
    def pb_per_weight(self) -> float:
        """What a weight of 1, before it is rescaled, adds to the cross section."""
        return self.cross_section / self.survey.before.total if self.survey.before.total else 0.0


def plan_changes(runs: Sequence[tuple[FileTotals, Survey]]) -> list[HeaderChange | None]:
    """The runs of a part get one factor, to keep their relative weight."""
    if not any(
        survey.changed or survey.after.records < survey.before.records for _, survey in runs
    ):
        return [None] * len(runs)
    rescale = _rescale(runs)
    changes: list[HeaderChange | None] = []
    for totals, survey in runs:
        strategy = totals.strategy or 0
        if abs(strategy) == 3 or (totals.trials and abs(strategy) != 4):
            strategy = _WEIGHTED
        elif survey.after.negative_records and survey.changed:
            strategy = -abs(strategy)
        changes.append(
            HeaderChange(survey, strategy, rescale, totals.cross_section or 0, bool(totals.trials))
        )
    return changes


def _rescale(runs: Sequence[tuple[FileTotals, Survey]]) -> float:
    """IDWTUP ±3 tells Pythia to ignore the size of weights and take XSECUP. With −4, or ±1, it
    takes their mean as the cross section in pb, so the mean of those written must be that.
    """
    before, after = (
        sum((getattr(s, side) for _, s in runs), WeightSums()) for side in ("before", "after")
    )
    strategies, totals = {abs(own.strategy or 0) for own, _ in runs}, [own for own, _ in runs]
    if all(own.trials for own in totals):
        return after.events / sum(own.trials or 0 for own in totals)
    value = sum((own.cross_section or 0) * own.sums.events for own in totals) / before.events
    stated = value, math.hypot(*(own.error * own.sums.events for own in totals)) / before.events
    mean, kept = mean_weight(before), after.events / before.events
    if 3 in strategies and not agree(mean, stated, 1e-3) and mean[0] * value > 0:
        return value / mean[0] * kept
    return 1.0 if strategies == {2} or sums_to(before, stated) else kept


def change_in_words(change: HeaderChange, old_strategy: int) -> Iterator[str]:
    said = []
    if change.strategy != old_strategy:
        said.append(f"IDWTUP is now {change.strategy}, so that Pythia uses the new weights")
    if change.drops_trials:
        said.append("each event now counts as one trial")
    if change.rescale != 1:
        said.append(f"all weights are multiplied by {change.rescale:.9g} to average to pb")
    if said:
        yield ", and ".join(said)
