"""The tests that can fail a sample, and what each says when it does."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.stats.battery import BatteryChanges
from cresval.stats.bias import pull_beyond_noise, sigmas_for
from cresval.stats.histogram import BIAS_MEASURES, Change
from cresval.stats.learned_search import LearnedSearch
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import LIMITS
from cresval.stats.variations import RatioChanges
from cresval.stats.window_search import WindowSearch

NOT_FINITE, TOO_LARGE, LEARNED_SEARCH = "not_finite", "too_large", "learned_search"
BATTERY, NOISY = "battery", "variation_error"
POOLED, VARIATION, STALE = "pooled_bias", "variation_bias", "stale_variation"
_BATTERY_MISSES = 3  # that are named

# By histogram: its change, and its limits by measure.
Judged = Mapping[str, tuple[Change, dict[str, float]]]


@dataclass(frozen=True)
class Miss:
    histogram: str | None  # None for all that is not about one
    measure: str
    value: float
    limit: float
    bin: int | None = None  # the one that contributes most, counted from 1
    edges: tuple[float, ...] | None = None
    p_value: float | None = None
    place: str = ""  # the bin, the window, the variation or the class of records, in words

    def __str__(self) -> str:
        chance = "" if self.p_value is None else f" (p = {self.p_value:.1g})"
        excess = f"{self.value:.3g} > {self.limit:g}{chance}"
        if self.measure == "cross_section":
            what = f"cross section of {self.place}" if self.place else "total cross section"
            return f"the {what} changed by a share {excess}"
        if self.measure == NOT_FINITE:
            return f"{self.histogram}: {self.place} has become NaN or infinite"
        if self.measure == LEARNED_SEARCH:
            return f"the learned search finds {self.place}"
        if self.measure == BATTERY:
            return f"the battery finds {self.place}"
        if self.measure == POOLED:
            return f"all histograms together: bias = {excess}"
        if self.measure == VARIATION:
            return f"{self.histogram}: the ratio of {self.place} to nominal has a bias of {excess}"
        if self.measure == NOISY:
            return f"the errors of the variation {self.place} have grown {self.value:.1f}-fold"
        if self.measure == STALE:
            return f"the variation {self.place} has not followed the nominal weights"
        if self.histogram is None:
            why = (
                "too large to be noise" if self.measure == TOO_LARGE else f"beyond {self.limit:.3g}"
            )
            return f"unbooked: {self.place}, which is {why}{chance}"
        if self.measure == TOO_LARGE:
            size = f"{self.value:.3g} errors"
            return f"{self.histogram}: {self.place} moved by {size}, too much to be noise"
        return f"{self.histogram}: {LIMITS[self.measure]} = {excess}, most in {self.place}"

    @property
    def reason(self) -> str:
        """In a few words, for a table."""
        if self.measure in (LEARNED_SEARCH, BATTERY):
            return f"{self.measure.replace('_', ' ')}, {self.value:.1f} errors"
        if self.measure in (POOLED, STALE, NOISY, "cross_section"):
            return self.measure.replace("_", " ")
        where = self.histogram or "an unbooked window"
        if self.measure == TOO_LARGE:
            return f"{where}: a change of {self.value:.0f} errors"
        what = LIMITS.get(self.measure, self.measure.replace("_", " "))
        return f"{where}: {what} {self.value:.2g}"


def histogram_misses(judged: Judged, noise_scale: float) -> Iterator[Miss]:
    """`noise_scale` is the `typical_noise`."""
    tested = [
        view
        for change, limits in judged.values()
        for view in change.views
        for _ in limits.keys() & BIAS_MEASURES
    ]
    bins = sum(int(view.counted.sum()) for view in tested)
    for path, (change, limits) in judged.items():
        for name, limit in limits.items():
            if name in BIAS_MEASURES:
                # One more try is that of all histograms together.
                yield from _bias_miss(path, change, name, limit, len(tested) + 1)
            elif not change.measures[name] <= limit:
                sizes = np.abs(change.per_bin(name))
                yield _miss(path, change, sizes, name, change.measures[name], limit)
        if limits.keys() & BIAS_MEASURES:
            yield from _too_large(path, change, noise_scale, sigmas_for(JUDGING.share / 2, bins))


def _too_large(path: str, change: Change, noise_scale: float, limit: float) -> Iterator[Miss]:
    if change.before.bin_events is None:
        return
    events = change.before.bin_events[change.before.inner]
    for view in change.views:
        # Thinning excuses none of the noise that was there before it.
        scales = np.clip(view.pull_errors, 1, noise_scale if view is change else 1)
        sizes = pull_beyond_noise(view.pulls / scales, events / scales**2)
        if np.nanmax(sizes) > limit:
            yield _miss(path, view, sizes, TOO_LARGE, abs(view.pulls[np.nanargmax(sizes)]), limit)
            return


def typical_noise(judged: Judged, thinning: float) -> float:
    """In units of the original's errors, how noisy a bin's change can be without a heavy event.

    Moving weight between events changes a bin by less than its error. Dropping events at random
    can change it by more, but does so everywhere, and by √(`thinning` − 1) errors on average.
    """
    errors = [change.pull_errors[change.counted] for change, _ in judged.values()]
    known = np.concatenate([np.empty(0), *errors])
    known = known[known > 0]
    seen = float(np.quantile(known, 0.75)) if len(known) else 0.0
    return max(1.0, 2 * min(seen, math.sqrt(max(thinning - 1, 0))) - 0.5)


def _bias_miss(path: str, change: Change, name: str, limit: float, tries: int) -> Iterator[Miss]:
    view = min(change.views, key=lambda view: view.direct_tests[name].p_value(limit))
    test = view.direct_tests[name]
    if (chance := test.p_value(limit) * tries) < JUDGING.share:
        miss = _miss(path, view, np.abs(view.per_bin(name)), name, test.estimate, limit)
        if view is not change:
            left_out = "if it is not kept" if change.after.kept else "before thinning"
            miss = replace(miss, place=f"{miss.place}, {left_out}")
        yield replace(miss, p_value=chance)


def _miss(
    path: str, change: Change, sizes: Floats, measure: str, value: float, limit: float
) -> Miss:
    worst = int(np.argmax(np.where(change.counted, sizes, -1)))
    edges, place = change.before.locate(worst)
    return Miss(path, measure, value, limit, worst + 1, edges, place=place)


def window_misses(search: WindowSearch, limit: float, noise_scale: float) -> Iterator[Miss]:
    window, chance = search.worst(limit)
    if chance < JUDGING.share:
        yield Miss(None, "bias", abs(window.pull), limit, p_value=chance, place=str(window))
        return
    window, size = search.largest(noise_scale)
    if size > (limit := sigmas_for(JUDGING.share / 2, len(search))):
        yield Miss(None, TOO_LARGE, abs(window.pull), limit, place=str(window))


def battery_misses(battery: BatteryChanges, limit: float) -> Iterator[Miss]:
    for observed, chance in battery.worst(_BATTERY_MISSES, limit) if math.isfinite(limit) else ():
        if chance < JUDGING.share:
            bias = observed.test.estimate
            yield Miss(None, BATTERY, bias, limit, p_value=chance, place=str(observed))


def search_misses(search: LearnedSearch, limit: float) -> Iterator[Miss]:
    if (chance := search.p_value(limit)) < JUDGING.share:
        yield Miss(None, LEARNED_SEARCH, search.bias, limit, p_value=chance, place=str(search))


def variation_misses(ratios: RatioChanges, judged: Judged) -> Iterator[Miss]:
    """For each variation, the worst."""
    limits = {path: given["bias"] for path, (_, given) in judged.items() if "bias" in given}
    paths = [path for path in limits if path in ratios.bins]
    if not paths:
        return
    chosen, noisier = ratios.judged, JUDGING.error_growth * max(ratios.error_growth(-1), 1)
    for number, name in chosen:
        tests = {path: ratios.test(number, path) for path in paths}
        chances = {
            path: test.p_value(limits[path]) if test.bins else 1 for path, test in tests.items()
        }
        worst = min(paths, key=chances.__getitem__)
        if (chance := chances[worst] * len(paths) * len(chosen)) < JUDGING.share:
            estimate = tests[worst].estimate
            yield Miss(worst, VARIATION, estimate, limits[worst], p_value=chance, place=f"'{name}'")
        elif ratios.is_stale(number):
            yield Miss(None, STALE, ratios.typical_change(number), 0, place=f"'{name}'")
        elif (growth := ratios.error_growth(number)) > noisier:
            yield Miss(None, NOISY, growth, noisier, place=f"'{name}'")
