"""The verdict in words, for the terminal and the page alike."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cresval.description.features import SOFT, features_named
from cresval.report.answers import Answers, answers
from cresval.stats.bias import rounded_up
from cresval.stats.comparison import NO_OBJECTS, Comparison, Side
from cresval.stats.learned_search import LearnedSearch
from cresval.stats.misses import BATTERY, LEARNED_SEARCH, Miss
from cresval.stats.scan import Scan, Trials
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import FLOOR_WOULD_HELP
from cresval.stats.verdict import Demand, Outcome

_MISSES_SHOWN, _SIGN_FEATURES_SHOWN = 8, 3


@dataclass(frozen=True)
class Findings:
    verdict: str  # in a few words
    outcome: str
    lead: str | None  # the variant that the first screen is about
    answers: list[Answers]  # that one first
    advice: list[str]  # of a scan
    conditions: list[str]  # the tolerances, the inputs, and what was assumed
    variants: list[tuple[str, list[str]]]  # a sentence on each, and its misses and remarks
    unjudged: dict[str, str]
    not_compared: dict[str, list[str]]  # objects, by reason


def findings(comparison: Comparison, scan: Scan | None) -> Findings:
    outcome, variants, unjudged = (scan or comparison).outcome, [], dict[str, str]()
    for name, side in comparison.variants.items():
        verdict = comparison.verdicts[name]
        sentence = f"{side.label}{side.method.setting_in_words}"
        if scan and name in scan.sizes:
            sentence = f"{side.label}: {_recommendation(scan, name, scan.sizes[name])}"
        elif outcome != Outcome.NOT_JUDGED:
            sentence += f": {verdict.outcome!s}"
            sentence += ", which decides nothing" if name in comparison.advisory else ""
        variants.append((sentence, [*_measured(comparison, name), *_objections(comparison, name)]))
        unjudged |= verdict.unjudged
    # The variant that has set the verdict leads, and those that have no say in it come last.
    answered = sorted(
        comparison.variants,
        key=lambda name: (name in comparison.advisory, -comparison.verdicts[name].outcome),
    )
    if scan:
        answered = [scan.best] if scan.best else []
    by_reason = defaultdict(list)
    for path, reason in comparison.not_compared.items():
        by_reason[reason].append(path)
    words = "not shown either way" if outcome == Outcome.NOT_SHOWN else outcome.status
    return Findings(
        "no events written" if comparison.refusal else words,
        str(outcome),
        next(iter(answered), None),
        [answers(comparison, name) for name in answered],
        [_best(scan, scan.best)] if scan and scan.best else [],
        [*_conditions(comparison, unjudged), *_inputs(comparison)],
        variants,
        unjudged,
        dict(by_reason),
    )


def _conditions(comparison: Comparison, unjudged: dict[str, str]) -> Iterator[str]:
    yield from comparison.notes
    if comparison.tolerances:
        yield f"Tolerances: {comparison.tolerances}."
        count = len(comparison.original.histograms)
        if filled := len(set(unjudged) & set(comparison.filled_paths)):
            yield f"{filled} of the {count} histograms could not be judged."
        if empty := len(unjudged) - filled:
            yield f"{empty} of the {count} histograms are empty."
    else:
        yield "No tolerances are set; `tolerances:` or --max-bias 0.33 would give a verdict."
    if comparison.skipped:
        yield f"It says nothing of {comparison.skipped} histograms that were not compared."
    if comparison.no_bias_test:
        yield f"Bias cannot be told from noise here, since {comparison.no_bias_test}."
    if stage := comparison.stage_in_words:
        yield f"{stage[0].upper()}{stage[1:]}."


def _inputs(comparison: Comparison) -> Iterator[str]:
    by_role = defaultdict(list)
    for entry in comparison.provenance["inputs"]:
        by_role[entry["role"]].append(Path(entry["path"]))
    for (role, (first, *others)), side in zip(
        by_role.items(), comparison.sides.values(), strict=False
    ):
        said = f"{role}: {Path(*first.parts[-2:])}"
        if others:
            said += f" and {len(others):,} more"
        if side.sums:
            said += f", {side.sums.records:,} records in {side.sums.events:,} events"
        yield said


def _measured(comparison: Comparison, name: str) -> Iterator[str]:
    """What was found, also where it is no miss."""
    side, verdict = comparison.variants[name], comparison.verdicts[name]
    if (before := comparison.original.sums) and side.sums:
        yield f"r₋ {before.negative_fraction:.4f} → {side.sums.negative_fraction:.4f}"
    if kept := sum(side.histograms[path].kept for path in comparison.filled_paths):
        yield f"histograms kept exact: {kept}"
    if leading := list(side.method.sign_features.values())[:_SIGN_FEATURES_SHOWN]:
        yield "the sign of a weight depends most on: " + "; ".join(words for words, _ in leading)
    if pooled := verdict.pooled:
        size = f"bias {pooled.bias:.2f} errors, at most {rounded_up(pooled.upper)}"
        yield f"all histograms together, {pooled.bins:,} bins: {size}"
    yield from _worst_histogram(comparison, name)
    missed = {miss.measure for miss in verdict.misses if miss.histogram is None}
    evidence = comparison.evidence[name]
    windows, learned = evidence.windows, evidence.learned
    for observed, chance in (
        evidence.battery.worst(1) if evidence.battery and BATTERY not in missed else ()
    ):
        assert evidence.battery
        searched = f"the battery of {len(evidence.battery.observed):,} observables"
        if chance < JUDGING.false_alarms:
            yield f"surest bias in {searched} (p = {chance:.1g}): {observed}"
        else:
            yield f"no bias is seen in {searched}"
    if learned and LEARNED_SEARCH not in missed:
        searched = f"the learned search over {learned.features} features"
        moved = f"{learned.bias:.2f} ± {learned.error:.2f}"
        nothing = f"no bias: the observable that it suspects has moved by {moved} errors"
        yield f"{searched} sees {learned if _is_seen(learned) else nothing}"
    if windows and windows.change.sums.any() and not missed & {"bias", "too_large"}:
        window, chance = windows.worst()
        searched = f"{len(windows):,} unbooked windows"
        if chance < JUDGING.false_alarms:
            yield f"surest bias in {searched} (p = {chance:.1g}): {window}"
        else:
            yield f"no bias is seen in {searched}"
    if (ratios := evidence.ratios) and (judged := ratios.judged):
        change, moved = max((ratios.typical_change(number), name) for number, name in judged)
        growth, noisier = max((ratios.error_growth(number), name) for number, name in judged)
        yield (
            f"variations, {len(judged):,} judged: in a typical bin the ratio to nominal moves by "
            f"up to {100 * change:.2g} % ('{moved}'), and the error is up to {growth:.2f} times "
            f"the original's ('{noisier}')"
        )
    if ratios and ratios.neglected:
        yield f"variations that are neglected, and may be wrong: {', '.join(ratios.neglected)}"


def _is_seen(search: LearnedSearch) -> bool:
    return search.p_value() < JUDGING.share


def _worst_histogram(comparison: Comparison, name: str) -> Iterator[str]:
    changes = comparison.judged(name)
    tests = {path: one.bias_tests["bias"] for path, one in changes.items() if one.bias_tests}
    if tests:
        path = max(tests, key=lambda path: tests[path].estimate)
        test = tests[path]
        size = f"bias {test.estimate:.2f} errors, at most {rounded_up(test.upper)}"
        said = f"worst histogram: {path}, {size}"
        if changes[path].after.kept:
            said += " if it were not kept exact"
        is_noise = test.estimate and test.p_value() * len(tests) >= JUDGING.false_alarms
        yield f"{said}; the worst of {len(tests)} can be so by noise alone" if is_noise else said
    elif (chi2 := comparison.worst(name, "chi2_per_dof")) > 0:
        path = next(path for path, one in changes.items() if one.measures["chi2_per_dof"] == chi2)
        yield f"worst histogram: {path}, χ²/dof {chi2:.3g}"


def _objections(comparison: Comparison, name: str) -> Iterator[str]:
    side, verdict = comparison.variants[name], comparison.verdicts[name]
    # A histogram's table has its other misses.
    firsts: dict[str, Miss] = {}
    for miss in verdict.misses:
        firsts.setdefault(miss.histogram or str(miss), miss)
    misses = sorted(firsts.values(), key=lambda miss: miss.histogram is not None)
    yield from (f"missed: {miss}" for miss in misses[:_MISSES_SHOWN])
    if len(misses) > _MISSES_SHOWN:
        yield f"missed: {len(misses) - _MISSES_SHOWN} more, which results.json lists"
    if verdict.outcome == Outcome.NOT_SHOWN:
        yield from (
            f"not shown: {doubt}" for doubt in verdict.against(Demand.SHOWN)[2:_MISSES_SHOWN]
        )
    if comparison.would_a_floor_help(name, Demand.NO_SIGN_OF_BIAS):
        yield FLOOR_WOULD_HELP
    if (search := comparison.evidence[name].learned) and search.profiles and _is_seen(search):
        yield f"what to do: {advice(side, search)}"
    yield from verdict.remarks[:_MISSES_SHOWN]


def advice(side: Side, search: LearnedSearch) -> str:
    first = search.profiles[0]
    if first.name in side.method.ignored_features:
        said = f"let `learned` use the feature {first.name}, which `ignore` leaves out"
    elif side.method.strength is not None:
        said = (
            f"add a feature under `features` that follows {first.words} more closely, book a "
            "histogram of it and `keep` that, or lower the strength"
        )
    else:
        said = (
            f"book a histogram of {first.words} and `keep` it, or use smaller cells. After the "
            f"shower, `resampler: learned` has the feature {first.name} already"
        )
    if any(feature.group == SOFT for feature in features_named([first.name])):
        said += ". If soft activity does not matter to you, --ignore soft says so"
    return said


def _best(scan: Scan, name: str) -> str:
    if not scan.advised:
        gain, alone = scan.comparison.gain_factor(name), scan.comparison.records_without(name)
        return (
            f"Do not resample: no setting that can be recommended gains anything, and the best "
            f"gain is {gain:.2f}. Without resampling there are {alone:,.0f} records to simulate"
        )
    side, options = scan.comparison.variants[name], [f"--variant {shlex.quote(name)}"]
    if setting := scan.recommended.get(name):
        options.append(f"--{scan.sizes[name].key.replace('_', '-')} {setting:g}")
    if name in scan.comparison.gains and not side.method.is_thinned:
        options.append(f"--minweight {scan.comparison.min_weight(name)}")
    return f"Best: {side.label}. Resample with {' '.join(options)} --discard-weightless"


def _recommendation(scan: Scan, name: str, search: Trials) -> str:
    if not scan.comparison.variants[name].method.has_objects:
        return NO_OBJECTS
    words, refused = search.words, search.first_failing
    if not search.is_bounded:
        said = (
            f"nothing limits the {words}: none fails up to {max(search.trials):g}, so these "
            "histograms cannot choose one. Check the objects' cuts, or book finer histograms"
        )
    elif search.recommended is None:
        said = f"no {words} can be recommended; the smallest tried is {min(search.trials):g}"
    else:
        fraction = search.trials[search.recommended].negative_fraction
        said = f"recommended {words} {search.recommended:g}, r₋ = {fraction:.4f}"
        if refused:
            said += f". At {refused:g}, {search.trials[refused].objection}"
    if search.too_sparse:
        said += (
            f". The sample is too sparse to show anything at a {words} of {refused:g} or more; "
            "more events, or more histograms, would help"
        )
    if scan.match and name != scan.match:
        size = f"{words} {search.matched:g}" if search.matched else f"no {words}"
        said += f"; {size} matches r₋ = {scan.matched_fraction:.4f} of {scan.match}"
    return said
