"""The lines at the top of a report: what is left, the errors, the bias, and whether it is safe."""

import math
from dataclasses import dataclass

from cresval.description.stage import BEFORE_SHOWER
from cresval.stats.bias import rounded_up
from cresval.stats.comparison import Comparison
from cresval.stats.power import least_found
from cresval.stats.steering import JUDGING
from cresval.stats.verdict import Demand, Outcome, percent_per_error

_NOISE_OF_THINNING = (
    "Dropping events adds noise and no bias, and that noise widens this limit. `shrink` judges its "
    "weights before it drops any, so it can show what these files alone cannot."
)
_NOISE_OF_CHECK = (
    "The check weight is noisy. More histograms narrow this limit; more events narrow it only in "
    "per cent, which counts with --bias-floor."
)


@dataclass(frozen=True)
class Answers:
    title: str
    outcome: str
    lines: dict[str, str]  # by their first word
    is_advisory: bool = False

    @property
    def outcome_in_words(self) -> str:
        return f"{self.outcome}, which decides nothing" if self.is_advisory else self.outcome


def answers(comparison: Comparison, name: str) -> Answers:
    side, is_advisory = comparison.variants[name], name in comparison.advisory
    if comparison.is_closure:
        lines = {"Events": _tested(comparison), "Bias": _bias(comparison, name)}
        lines["Reach"] = _reach(comparison, name)
    else:
        lines = {"Left": _left(comparison, name), "Errors": _errors(comparison, name)}
        lines["Bias"] = _bias(comparison, name)
    lines["Alone" if is_advisory else "Safe"] = _safe(comparison, name)
    title = f"{side.label}{side.method.setting_in_words}"
    if is_advisory:
        title += " (for information; no part of the verdict)"
    return Answers(title, str(comparison.verdicts[name].outcome), lines, is_advisory)


def _left(comparison: Comparison, name: str) -> str:
    sums, side = comparison.original.sums, comparison.variants[name]
    if not (sums and side.unweighting):
        return "unknown; histogram files do not say how many events there are."
    before, left, how = float(sums.records), side.unweighting.as_it_is().records_left, ""
    if name in comparison.gains and not comparison.is_thinned(name):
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


def _tested(comparison: Comparison) -> str:
    assert comparison.original.sums
    return (
        f"{comparison.original.sums.events:,} are tested; those that were dropped are not needed."
    )


def _errors(comparison: Comparison, name: str) -> str:
    if math.isnan(ratio := comparison.error_ratio(name)):
        return "unknown; no bin is known to have enough events."
    bias = "without any bias" if comparison.no_bias_test else "bias included"
    said = f"{ratio:.2f} times the original's in a typical bin, {bias}"
    if (largest := comparison.largest_error_ratio(name)) > 1.05 * ratio:
        said += f"; up to {largest:.2f} in single bins"
    return f"{said}."


def _percent(share: float) -> str:
    return f"{float(f'{share:.2g}'):g} %"


def _bias(comparison: Comparison, name: str) -> str:
    if comparison.no_bias_test:
        return "unknown; it cannot be told from noise here."
    if pooled := comparison.verdicts[name].pooled:
        assert comparison.tolerances
        bias, upper, allowed = (
            _percent(errors * pooled.percent_per_error)
            for errors in (pooled.bias, pooled.upper, pooled.limit)
        )
        said = f"{bias} in a typical bin" if pooled.bias else "none is seen in a typical bin"
        if pooled.bias and pooled.p_value >= JUDGING.false_alarms:
            said += ", which noise can explain"
        said += (
            f"; at most {upper}, or {rounded_up(pooled.upper)} errors. Allowed: {allowed}, or "
            f"{pooled.limit:g} errors"
        )
        if comparison.tolerances.least_error:
            said += f"; in no bin less than {comparison.tolerances.bias_floor:g} %"
        return f"{said}."
    per_error = percent_per_error(comparison.judged(name).values(), comparison.min_events)
    if math.isnan(per_error):
        return "unknown; no bin has enough events to judge by."
    if not (errors := comparison.typical_bias(name)):
        return "none is seen in a typical bin."
    return f"{_percent(errors * per_error)} in a typical bin, or {errors:.2f} errors."


def _reach(comparison: Comparison, name: str) -> str:
    least, pooled = least_found(comparison, name), comparison.verdicts[name].pooled
    if not (least and pooled):
        return "unknown; that needs a limit on the bias in errors, and bins with enough events."
    everywhere, in_one = (
        f"{_percent(errors * pooled.percent_per_error)} ({errors:.1f} errors)"
        for errors in (least.everywhere, least.in_one)
    )
    return (
        f"9 times in 10, this would find a bias of {in_one} in the bins of one histogram, or of "
        f"{everywhere} in all."
    )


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
        return " ".join(["not shown either way.", *doubts, *_why_noisy(comparison, name)])
    said = "yes, shown to be within the tolerance."
    if verdict.pooled:
        said += " That is for all histograms together; each alone has a wider limit."
    if comparison.stage == BEFORE_SHOWER:
        said += " That holds for these partons, and says nothing of them after a shower."
    return said


def _why_noisy(comparison: Comparison, name: str) -> list[str]:
    """Where the noise alone would have kept the tolerance from being shown."""
    if not comparison.verdicts[name].is_noise_limited:
        return []
    if comparison.is_closure:
        return [_NOISE_OF_CHECK]
    return [_NOISE_OF_THINNING] if comparison.writes_as_is and comparison.is_thinned(name) else []


def _why_inconclusive(comparison: Comparison, name: str) -> str:
    unjudged = comparison.verdicts[name].unjudged
    if any(change.is_only_kept for change in comparison.changes[name].values()):
        return "Kept histograms show nothing; book others too."
    if any(reason.startswith("too few") for reason in unjudged.values()):
        return "There are too few entries to judge by."
    return "The histograms cannot be judged." if unjudged else "No histogram was compared."


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
