"""The three lines at the top of a report: what is left, what it does to the errors, is it safe."""

import math
from dataclasses import dataclass

from cresval.description.stage import BEFORE_SHOWER
from cresval.stats.bias import rounded_up
from cresval.stats.comparison import Comparison
from cresval.stats.verdict import Demand, Outcome


@dataclass(frozen=True)
class Answers:
    title: str
    outcome: str
    lines: dict[str, str]  # by their first word


def answers(comparison: Comparison, name: str) -> Answers:
    side = comparison.variants[name]
    lines = {
        "Left": _left(comparison, name),
        "Errors": _errors(comparison, name),
        "Safe": _safe(comparison, name),
    }
    return Answers(
        f"{side.label}{side.method.setting_in_words}", str(comparison.verdicts[name].outcome), lines
    )


def _left(comparison: Comparison, name: str) -> str:
    sums, side = comparison.original.sums, comparison.variants[name]
    if not (sums and side.unweighting):
        return "unknown; histogram files do not say how many events there are."
    before, left, how = float(sums.records), side.unweighting.as_it_is().records_left, ""
    if name in comparison.gains and not (side.method.is_thinned or comparison.writes_as_is):
        before, left = comparison.records_without(name), comparison.gains[name].records_left
        how = f" after --minweight {comparison.min_weight(name)}"
        if round(before) < sums.records:
            how += f". Unweighting alone leaves {before:,.0f}"
    noun = "events" if sums.records == sums.events else "records"
    said = f"{left:,.0f} of {sums.records:,} {noun} to simulate{how}"
    if left:
        said += f", a gain of {before / left:.2f}"
    if comparison.costs:
        said += f". {comparison.costs.saving_in_words(sums.records, before, left)}"
    return f"{said}."


def _errors(comparison: Comparison, name: str) -> str:
    if math.isnan(ratio := comparison.error_ratio(name)):
        return "unknown; no bin is known to have enough events."
    bias = "without any bias" if comparison.no_bias_test else "bias included"
    return f"{ratio:.2f} times the original's in a typical bin, {bias}."


def _safe(comparison: Comparison, name: str) -> str:
    verdict = comparison.verdicts[name]
    if verdict.outcome == Outcome.NOT_JUDGED:
        return "not judged, since no tolerance is set."
    if verdict.outcome == Outcome.MISSED:
        return f"no. {_sentence(str(verdict.misses[0]))}"
    if verdict.outcome == Outcome.UNTESTABLE:
        return f"not shown either way. {_why_inconclusive(comparison, name)}"
    if verdict.outcome != Outcome.SHOWN:
        doubts = [_sentence(str(doubt)) for doubt in verdict.against(Demand.SHOWN)[:2]]
        return " ".join(["not shown either way.", *doubts])
    said = "yes, shown to be within the tolerance."
    if pooled := verdict.pooled:
        said += (
            " Over all histograms together, the bias of a typical bin is at most "
            f"{rounded_up(pooled.upper)} errors, and {pooled.limit:g} is allowed."
        )
    if comparison.stage == BEFORE_SHOWER:
        said += " That holds for these partons, and says nothing of them after a shower."
    return said


def _why_inconclusive(comparison: Comparison, name: str) -> str:
    unjudged = comparison.verdicts[name].unjudged
    if any(change.is_only_kept for change in comparison.changes[name].values()):
        return "Kept histograms show nothing; book others too."
    if any(reason.startswith("too few") for reason in unjudged.values()):
        return "There are too few entries to judge by."
    return "The histograms cannot be judged." if unjudged else "No histogram was compared."


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
