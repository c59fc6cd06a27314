"""Whether a resampled sample keeps to its tolerances, and whether that has been shown."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from cresval.stats import misses as tests
from cresval.stats import unknown_noise
from cresval.stats.battery import BatteryChanges
from cresval.stats.bias import BiasTest, rounded_up
from cresval.stats.histogram import BIAS_MEASURES, MEASURES, Change
from cresval.stats.learned_search import LearnedSearch
from cresval.stats.misses import NOT_FINITE, Judged, Miss
from cresval.stats.pooling import pooled
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import LIMITS, HistogramTolerances, Tolerances
from cresval.stats.variations import RatioChanges
from cresval.stats.window_search import WindowSearch

__all__ = ["NOT_FINITE", "Demand", "Doubt", "Miss", "Outcome", "Verdict", "judge"]


class Outcome(IntEnum):
    """From the best to the worst."""

    NOT_JUDGED = 0  # no tolerance is set
    SHOWN = 1
    NOT_SHOWN = 2
    UNTESTABLE = 3  # not shown either, since the histograms cannot be judged
    MISSED = 4

    def __str__(self) -> str:
        """What is stored as `outcome`."""
        return ("not judged", "shown", "not shown", "not shown", "missed")[self]

    @property
    def status(self) -> str:
        """What is stored as `verdict`."""
        return ("not judged", "passed", "passed", "inconclusive", "failed")[self]

    def passes(self, *, strict: bool = False) -> bool:
        return self == Outcome.SHOWN if strict else self <= Outcome.NOT_SHOWN


class Demand(IntEnum):
    """How much is asked of a setting that misses nothing. Each asks all that those before do."""

    NO_SIGN_OF_BIAS = 0  # as by `shrink`
    SHOWN = 1  # as by --strict
    MARGIN = 2  # as by a scan, whose advice must also serve for the next sample


@dataclass(frozen=True)
class Doubt:
    """What stands against a setting, though it is no miss."""

    words: str
    fails: Demand = Demand.SHOWN  # the least demand that it fails

    def __str__(self) -> str:
        return self.words

    @property
    def reason(self) -> str:
        return self.words.split(". ")[0]


@dataclass(frozen=True)
class Evidence:
    """What is known of a change besides its histograms."""

    windows: WindowSearch | None = None
    learned: LearnedSearch | None = None
    ratios: RatioChanges | None = None
    battery: BatteryChanges | None = None
    overlap: float | None = None  # of the histograms' noise; without it they are not pooled
    thinning: float = 1.0  # the records with a weight before, over those after
    is_redrawn: bool = False  # whether the events were simulated twice, with other random numbers
    is_against_check: bool = False  # whether the weights before are check weights

    def noise_scale(self, judged: Judged) -> float:
        """In units of the error, how noisy a bin's change can be without a fault."""
        if self.is_against_check:  # some of which are heavy by their nature
            return math.inf
        # Two draws differ by up to twice the variance of one.
        return tests.typical_noise(judged, self.thinning + 2 * self.is_redrawn)

    def with_floor(self, floor: float) -> "Evidence":
        """No error counts as less than this share of its sum."""
        return replace(
            self,
            windows=None if self.windows is None else replace(self.windows, floor=floor),
            learned=self.learned and self.learned.with_floor(floor),
            ratios=self.ratios and replace(self.ratios, floor=floor),
            battery=self.battery and replace(self.battery, floor=floor),
        )


@dataclass(frozen=True)
class Pooled:
    """The bias of a typical bin of all histograms together, in units of the original's error."""

    bins: int
    bias: float
    upper: float
    floor: float  # what `upper` would be without any sign of a bias
    limit: float
    percent_per_error: float  # of the median bin
    p_value: float  # the chance of so large a change without any bias


@dataclass(frozen=True)
class Verdict:
    misses: list[Miss] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    unjudged: dict[str, str] = field(default_factory=dict)  # histogram → why
    remarks: list[str] = field(default_factory=list)
    pooled: Pooled | None = None
    # By histogram, the estimates that lie above their limit, if only by noise.
    above: dict[str, float] = field(default_factory=dict)
    has_tolerances: bool = True
    is_testable: bool = True

    @property
    def outcome(self) -> Outcome:
        if not self.has_tolerances:
            return Outcome.NOT_JUDGED
        if self.misses:
            return Outcome.MISSED
        if not self.is_testable:
            return Outcome.UNTESTABLE
        return Outcome.NOT_SHOWN if self.doubts else Outcome.SHOWN

    def against(self, demand: Demand) -> list[Miss | Doubt]:
        """All that keeps the setting from meeting the demand, the gravest first."""
        doubts = sorted(self.doubts, key=lambda doubt: doubt.fails)
        if not self.is_testable:
            doubts.insert(0, Doubt("no histogram can be judged", Demand.NO_SIGN_OF_BIAS))
        if self.above:
            path = max(self.above, key=self.above.__getitem__)
            doubts.append(Doubt(f"{path}: estimated bias {self.above[path]:.2f}", Demand.MARGIN))
        return [*self.misses, *(doubt for doubt in doubts if doubt.fails <= demand)]

    @property
    def is_noise_limited(self) -> bool:
        """Whether the sample could hardly have shown the tolerance to hold, even without a bias."""
        return bool(self.pooled and self.pooled.floor > JUDGING.noise_limited * self.pooled.limit)


def judge(
    changes: Mapping[str, Change],
    cross_sections: tuple[float, float],
    tolerances: Tolerances | None,
    rounding: float,
    known_misses: Sequence[Miss] = (),
    evidence: Evidence | None = None,
    *,
    skipped: bool = False,
) -> Verdict:
    """`cross_sections` are before and after; they count as equal within `rounding`.

    `skipped` says that there are histograms besides the `changes`.
    """
    before, after = cross_sections
    misses, remarks, evidence = list(known_misses), [], evidence or Evidence()
    if abs(after - before) > rounding:
        share = abs((after - before) / before) if before else math.inf
        remarks.append(f"the total cross section changed from {before:.8g} to {after:.8g}")
        if tolerances and tolerances.cross_section is not None and share > tolerances.cross_section:
            misses.append(Miss(None, "cross_section", share, tolerances.cross_section))

    judged, unjudged, named_but_unjudged = {}, {}, False
    for path, change in changes.items():
        limits = (tolerances or Tolerances()).for_histogram(path)
        appeared = np.flatnonzero(~change.counted & ~change.thin & (change.shifts != 0))
        if len(appeared):
            remarks.append(f"{path}: bin {appeared[0] + 1} changed, but had no error to judge by")
        if change.is_only_kept:
            continue
        if reason := _why_not_judged(change, limits):
            unjudged[path] = reason
            if tolerances and tolerances.names(path) and limits.limits:
                named_but_unjudged = True
        elif limits.limits:
            judged[path] = change, limits.limits
    pool = _Pool(judged, evidence.overlap, tolerances.min_events if tolerances else 1)
    if tolerances:
        misses += _misses(judged, evidence, tolerances, pool)
    if changes and not misses and not any(change.shifts.any() for change in changes.values()):
        remarks.append(
            f"no bin of any {'compared histogram' if skipped else 'histogram'} has changed"
        )
    if tolerances is None:
        return Verdict(misses, [], unjudged, remarks, has_tolerances=False)
    signs = (
        Doubt(words, Demand.NO_SIGN_OF_BIAS)
        for words in _signs_of_bias(judged, evidence, tolerances)
    )
    return Verdict(
        misses,
        [*pool.doubts(), *signs, *map(Doubt, unknown_noise.doubts(judged))],
        unjudged,
        remarks,
        pool.figures,
        {
            path: test.estimate
            for path, _, test, limit in _bias_tests(judged)
            if test.estimate > limit
        },
        is_testable=not (named_but_unjudged or (tolerances.limits_histograms and not judged)),
    )


def _why_not_judged(change: Change, limits: HistogramTolerances) -> str:
    events = change.before.events
    if events < limits.min_events:
        return f"too few entries to judge ({events:.0f} events)"
    if not change.counted.any() and change.thin.any():
        return "no bin's denominator is known well enough to judge by"
    if not change.counted.any():
        return "no bin has an error to judge by"
    in_percent = change.bias_tests.get("bias_percent")
    if list(limits.limits) == ["bias_percent"] and in_percent and not in_percent.bins:
        return "no bin is known well enough to judge in per cent"
    return ""


def _bias_tests(judged: Judged) -> Iterator[tuple[str, str, BiasTest, float]]:
    for path, (change, limits) in judged.items():
        for name in BIAS_MEASURES:
            if name in limits and change.bias_tests:
                yield path, name, change.bias_tests[name], limits[name]


def percent_per_error(changes: Iterable[Change], min_events: int) -> float:
    """The error of the median bin that has so many events, in per cent of the bin."""
    shares = np.hstack([[], *(change.relative_errors(min_events) for change in changes)])
    return 100 * float(np.median(shares)) if len(shares) else math.nan


class _Pool:
    """The histograms that share a limit are pooled, over their bins that have enough events."""

    def __init__(self, judged: Judged, overlap: float | None, min_events: int) -> None:
        members: dict[tuple[str, float], list[BiasTest]] = {}
        for path, name, _, limit in _bias_tests(judged):
            change, _ = judged[path]
            members.setdefault((name, limit), []).append(change.sharpest.test(name, min_events))
        # Without knowing how far they overlap, take each to repeat the others.
        self.tests = {key: pooled(found, overlap or len(found)) for key, found in members.items()}
        changes = (change for change, _ in judged.values())
        self._percent_per_error = percent_per_error(changes, min_events)

    @property
    def figures(self) -> Pooled | None:
        """Those of the largest pool in units of the error."""
        in_errors = {limit: test for (name, limit), test in self.tests.items() if name == "bias"}
        limit = max(in_errors, key=lambda limit: in_errors[limit].bins, default=None)
        if limit is None or not (test := in_errors[limit]).bins:
            return None
        return Pooled(
            test.bins,
            test.estimate,
            test.upper,
            test.without_excess.upper,
            limit,
            self._percent_per_error,
            test.p_value(),
        )

    def misses(self, tries: int) -> Iterator[Miss]:
        for (_, limit), test in self.tests.items():
            if (chance := test.p_value(limit) * tries * len(self.tests)) < JUDGING.share:
                yield Miss(None, tests.POOLED, test.estimate, limit, p_value=chance)

    def doubts(self) -> Iterator[Doubt]:
        for (name, limit), test in self.tests.items():
            if not test.bins:
                yield Doubt("no bin has enough events to set a limit on the bias")
            elif test.estimate > limit:
                yield Doubt(_seems(LIMITS[name], test, limit), Demand.NO_SIGN_OF_BIAS)
            elif test.upper > limit:
                upper = rounded_up(test.upper)
                yield Doubt(f"the {LIMITS[name]} could still be {upper}, and {limit:g} is allowed")


def _seems(what: str, test: BiasTest, limit: float) -> str:
    upper = rounded_up(test.upper)
    return (
        f"the {what} seems to be {test.estimate:.2f} and could be {upper}, and {limit:g} is allowed"
    )


def _misses(judged: Judged, evidence: Evidence, tolerances: Tolerances, pool: _Pool) -> list[Miss]:
    noise_scale = evidence.noise_scale(judged)
    testable = {
        path: (change, {k: v for k, v in limits.items() if change.bias_tests or k in MEASURES})
        for path, (change, limits) in judged.items()
    }
    found = [*tests.histogram_misses(testable, noise_scale), *unknown_noise.misses(judged)]
    if not found:
        found += pool.misses(len(judged) + 1)
    if (limit := tolerances.window_limit) is not None:
        if evidence.battery:
            found += tests.battery_misses(evidence.battery, limit)
        if evidence.learned:
            found += tests.search_misses(evidence.learned, limit)
        if evidence.windows:
            found += tests.window_misses(evidence.windows, limit, noise_scale)
    if evidence.ratios:
        found += tests.variation_misses(evidence.ratios, judged)
    return found


def _signs_of_bias(judged: Judged, evidence: Evidence, tolerances: Tolerances) -> Iterator[str]:
    """Biases that are surely there, and more likely beyond their limits than within."""
    bias_tests = list(_bias_tests(judged))
    for path, name, test, limit in bias_tests:
        if test.estimate > limit and test.p_value() * len(bias_tests) < JUDGING.false_alarms:
            yield _seems(f"{LIMITS[name]} of {path}", test, limit)
    if (window_limit := tolerances.window_limit) is None:
        return
    for observed, chance in evidence.battery.worst(1) if evidence.battery else ():
        if observed.test.estimate > window_limit and chance < JUDGING.share:
            yield f"the battery points to {observed}"
    learned = evidence.learned
    if learned and learned.bias > window_limit and learned.p_value() < JUDGING.share:
        yield f"the learned search sees {learned}"
    if evidence.windows:
        window, chance = evidence.windows.worst()
        if abs(window.pull) > window_limit and chance < JUDGING.false_alarms:
            yield f"{window}, and {window_limit:.2g} is allowed"
