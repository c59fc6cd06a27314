"""What has to change in a header, and in the scale of the weights, for it to stay true."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cresval.formats.batch import Stated
from cresval.formats.lhe.cross_section import agree, mean_weight, sums_to
from cresval.formats.summary import Run, WeightSummary, combined
from cresval.formats.totals import FileTotals

_WEIGHTED = -4


@dataclass(frozen=True)
class HeaderChange:
    summary: WeightSummary
    strategy: int  # the new IDWTUP
    rescale: float  # on every weight
    cross_section: float  # in pb
    drops_trials: bool  # whether the trials go into the weights, and become 1

    @property
    def pb_per_weight(self) -> float:
        """What a weight of 1, before it is rescaled, adds to the cross section."""
        total = self.summary.before.total
        return self.cross_section / total if total else 0.0


def plan_changes(runs: Sequence[Run]) -> list[HeaderChange | None]:
    """The runs of a part get one factor, to keep their relative weight."""
    whole = combined(runs)
    if not whole.changed and whole.after.records == whole.before.records:
        return [None] * len(runs)
    rescale = _rescale([run.totals for run in runs], whole)
    changes: list[HeaderChange | None] = []
    for totals, summary in runs:
        strategy = totals.strategy or 0
        if abs(strategy) == 3 or (totals.trials and abs(strategy) != 4):
            strategy = _WEIGHTED
        elif summary.after.negative_records and summary.changed:
            strategy = -abs(strategy)
        changes.append(
            HeaderChange(summary, strategy, rescale, totals.cross_section or 0, bool(totals.trials))
        )
    return changes


def _rescale(files: Sequence[FileTotals], whole: WeightSummary) -> float:
    """IDWTUP ±3 tells Pythia to ignore the size of weights and take XSECUP. With −4, or ±1, it
    takes their mean as the cross section in pb, so the mean of those written must be that.
    """
    before, after = whole.before, whole.after
    if all(file.trials for file in files):
        return after.events / sum(file.trials or 0 for file in files)
    strategies = {abs(file.strategy or 0) for file in files}
    value = sum((file.cross_section or 0) * file.sums.events for file in files) / before.events
    error = math.hypot(*(file.error * file.sums.events for file in files)) / before.events
    stated, mean = Stated(value, error), mean_weight(before)
    share_kept = after.events / before.events
    # Weights of ±1 are not in pb, whatever IDWTUP says, but new weights would be taken to be.
    has_no_unit = 3 in strategies or (4 in strategies and before.absolute == before.records)
    if has_no_unit and not agree(mean, stated, 1e-3) and mean.value * value > 0:
        return value / mean.value * share_kept
    return 1.0 if strategies == {2} or sums_to(before, stated) else share_kept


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
