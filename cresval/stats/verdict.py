"""Whether a resampled sample keeps to its tolerances."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cresval.arrays import Floats
from cresval.stats.bias import pull_beyond_noise, sigmas_for
from cresval.stats.histogram import BIAS_MEASURES, MEASURES, Change
from cresval.stats.region_search import RegionSearch
from cresval.stats.tolerances import LIMITS, HistogramTolerances, Tolerances

PASSED, FAILED, INCONCLUSIVE, NOT_JUDGED = "passed", "failed", "inconclusive", "not judged"
NOT_FINITE, TOO_LARGE = "not_finite", "too_large"
# The chance that a sample within its bias tolerances fails. Three tests share it: of the
# histograms, of the unbooked regions, and for changes too large to be noise.
FALSE_ALARMS = 0.05
_SHARE = FALSE_ALARMS / 3


@dataclass(frozen=True)
class Miss:
    histogram: str | None  # None for a cross section or an unbooked region
    measure: str
    value: float
    limit: float
    bin: int | None = None  # the one that contributes most, counted from 1
    edges: tuple[float, ...] | None = None
    p_value: float | None = None
    place: str = ""  # the bin, the region or the class of records, in words

    def __str__(self) -> str:
        if self.measure == "cross_section":
            what = f"cross section of {self.place}" if self.place else "total cross section"
            return f"the {what} changed by a share {self.value:.3g} > {self.limit:g}"
        if self.measure == NOT_FINITE:
            return f"{self.histogram}: {self.place} has become NaN or infinite"
        chance = "" if self.p_value is None else f" (p = {self.p_value:.1g})"
        if self.histogram is None:
            why = (
                "too large to be noise" if self.measure == TOO_LARGE else f"beyond {self.limit:.3g}"
            )
            return f"unbooked: {self.place}, which is {why}{chance}"
        if self.measure == TOO_LARGE:
            size = f"{self.value:.3g} errors"
            return f"{self.histogram}: {self.place} moved by {size}, too much to be noise"
        excess = f"{LIMITS[self.measure]} = {self.value:.3g} > {self.limit:g}{chance}"
        return f"{self.histogram}: {excess}, most in {self.place}"


@dataclass(frozen=True)
class Verdict:
    status: str
    misses: list[Miss] = field(default_factory=list)
    unjudged: dict[str, str] = field(default_factory=dict)  # histogram → why
    remarks: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return self.status in (PASSED, NOT_JUDGED)


def judge(
    changes: Mapping[str, Change],
    cross_sections: tuple[float, float],
    tolerances: Tolerances | None,
    rounding: float,
    known_misses: Sequence[Miss] = (),
    search: RegionSearch | None = None,
    *,
    skipped: bool = False,
) -> Verdict:
    """`cross_sections` are before and after; they count as equal within `rounding`.

    `skipped` says that there are histograms besides the `changes`.
    """
    before, after = cross_sections
    misses = list(known_misses)
    remarks, unjudged = [], {}
    if abs(after - before) > rounding:
        share = abs((after - before) / before) if before else math.inf
        remarks.append(f"the total cross section changed from {before:.8g} to {after:.8g}")
        if tolerances and tolerances.cross_section is not None and share > tolerances.cross_section:
            misses.append(Miss(None, "cross_section", share, tolerances.cross_section))

    judged, named_but_unjudged = {}, False
    for path, change in changes.items():
        own, is_named = (tolerances or Tolerances()).for_histogram(path)
        appeared = np.flatnonzero(~change.counted & ~change.thin & (change.shifts != 0))
        if len(appeared):
            remarks.append(f"{path}: bin {appeared[0] + 1} changed, but had no error to judge by")
        if change.after.kept and not change.shifts.any():
            continue
        if reason := _why_not_judged(change, own):
            unjudged[path] = reason
            named_but_unjudged |= is_named and bool(own.limits)
        elif own.limits:
            judged[path] = own.limits
    misses += _histogram_misses({path: (changes[path], limits) for path, limits in judged.items()})
    if tolerances and search and tolerances.region_limit is not None:
        misses += _region_misses(search, tolerances.region_limit)
    if changes and not misses and not any(change.shifts.any() for change in changes.values()):
        remarks.append(f"no bin of any {'compared ' * skipped}histogram has changed")

    status = PASSED
    if tolerances is None:
        status = NOT_JUDGED
    elif misses:
        status = FAILED
    elif named_but_unjudged or (tolerances.limits_histograms and not judged):
        status = INCONCLUSIVE
    return Verdict(status, misses, unjudged, remarks)


def _why_not_judged(change: Change, own: HistogramTolerances) -> str:
    events = change.before.events
    if events < own.min_events:
        return f"too few entries to judge ({events:.0f} events)"
    if not change.counted.any() and change.thin.any():
        return "no bin's denominator is known well enough to judge by"
    if not change.counted.any():
        return "no bin has an error to judge by"
    if list(own.limits) == ["bias_percent"] and not change.bias_tests["bias_percent"].bins:
        return "no bin is known well enough to judge in per cent"
    return ""


def _histogram_misses(judged: Mapping[str, tuple[Change, dict[str, float]]]) -> Iterator[Miss]:
    tested = [c for c, limits in judged.values() for name in limits if name in BIAS_MEASURES]
    bins = sum(int(change.counted.sum()) for change in tested)
    for path, (change, limits) in judged.items():
        for name, limit in limits.items():
            sizes = np.abs(change.per_bin(name))
            if name in MEASURES:
                if not change.measures[name] <= limit:
                    yield _miss(path, change, sizes, name, change.measures[name], limit)
            elif (chance := change.bias_tests[name].p_value(limit) * len(tested)) < _SHARE:
                miss = _miss(path, change, sizes, name, change.bias_tests[name].estimate, limit)
                yield replace(miss, p_value=chance)
        if limits.keys() & BIAS_MEASURES and change.before.bin_events is not None:
            sizes = pull_beyond_noise(change.pulls, change.before.bin_events[change.before.inner])
            if np.nanmax(sizes) > (limit := sigmas_for(_SHARE / 2, bins)):
                pull = abs(change.pulls[np.nanargmax(sizes)])
                yield _miss(path, change, sizes, TOO_LARGE, pull, limit)


def _miss(
    path: str, change: Change, sizes: Floats, measure: str, value: float, limit: float
) -> Miss:
    worst = int(np.argmax(np.where(change.counted, sizes, -1)))
    edges, place = change.before.locate(worst)
    return Miss(path, measure, value, limit, worst + 1, edges, place=place)


def _region_misses(search: RegionSearch, limit: float) -> Iterator[Miss]:
    region, chance = search.worst(limit)
    if chance < _SHARE:
        yield Miss(None, "bias", abs(region.pull), limit, p_value=chance, place=str(region))
        return
    region, size = search.largest()
    if size > (limit := sigmas_for(_SHARE / 2, len(search))):
        yield Miss(None, TOO_LARGE, abs(region.pull), limit, place=str(region))
