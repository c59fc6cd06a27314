"""The one search for a variant's setting, be that a cell size or a strength."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.measuring.trying import Tried, try_method
from cresval.resampling.method import Method
from cresval.resampling.stream import Scanning
from cresval.stats.comparison import Comparison
from cresval.stats.scan import Trial, Trials
from cresval.stats.tolerances import LIMITS
from cresval.stats.verdict import Outcome

_SMALLEST, _LARGEST = 1e-9, 1e7
# The recommendation is within this factor of the first size that fails.
_RESOLUTION = 1.1
_MATCH_RESOLUTION = 1.01
# Shares of the first setting. A strength has a natural end, and is lowered in finer steps.
_BOUNDED_STEPS, _STEPS = (1.0, 0.85, 0.7, 0.55, 0.4, 0.25), (1.0, 0.7, 0.5, 0.25)


@dataclass(frozen=True)
class Attempt:
    """One variant at one setting, and its verdict."""

    method: Method
    tried: Tried
    comparison: Comparison  # with this one variant

    @property
    def trial(self) -> Trial:
        (name,), side, dial = (
            self.comparison.variants,
            self.tried.side,
            self.method.resampler.scan_dial,
        )
        assert side.sums
        beyond_help = side.method.cells.negative_without_objects if side.method.cells else 0
        gain = self.comparison.gains.get(name)
        return Trial(
            getattr(self.method.resampler, dial.key) if dial else None,
            side.sums.negative_fraction,
            side.sums.ess_fraction,
            {measure: self.comparison.worst(name, measure) for measure in LIMITS},
            self.comparison.verdicts[name],
            all_cells_closed=side.sums.negative_records <= beyond_help,
            records_left=gain.records_left if gain else math.nan,
        )


def attempt(
    measurer: Measurer,
    name: str,
    method: Method,
    style: tuple[str, str],
    setting: float | None = None,
    scanning: Scanning | None = None,
) -> Attempt:
    """By default at the setting that the method has. `style` is a label and a colour."""
    if setting is not None and (dial := method.resampler.scan_dial):
        method = replace(method, resampler=method.resampler.model_copy(update={dial.key: setting}))
    tried = try_method(measurer, method, *style, scanning)
    return Attempt(method, tried, measurer.comparison("", {name: tried.side}))


def weakening(start: float, largest: float | None) -> Iterator[float]:
    """Settings to fall back on, from `start` itself downwards."""
    return (_rounded(start * step) for step in (_BOUNDED_STEPS if largest else _STEPS))


@dataclass(frozen=True)
class Search:
    try_at: Callable[[float], Trial]
    found: Trials

    def at(self, size: float) -> Trial:
        size, trials = _rounded(size), self.found.trials
        if size not in trials:
            self.found.trials = dict(sorted((trials | {size: self.try_at(size)}).items()))
        return self.found.trials[size]

    def bracket(self, start: float) -> None:
        """Widen the range around `start` until it holds the limit, then close in on that."""
        if self.found.largest and not self.at(self.found.largest).objection:
            return
        for power in range(-2, 1):
            if self.at(start * 2**power).verdict.outcome == Outcome.UNTESTABLE:
                return
        while size := self._next_size():
            self.at(size)

    def _next_size(self) -> float | None:
        trials, passing, failing = (
            self.found.trials,
            self.found.largest_passing,
            self.found.first_failing,
        )
        sizes = list(trials)
        # One passing size can be luck, since the distortion does not grow steadily.
        if passing is None or sizes.index(passing) < 2:
            smaller = sizes[0] / self._stride(*sizes[:2])
            if smaller > _SMALLEST:
                return smaller
        if passing is None:
            return None
        if failing is None:
            larger = passing * self._stride(*sizes[-2:])
            return None if trials[passing].all_cells_closed or larger > _LARGEST else larger
        return math.sqrt(passing * failing) if failing / passing > _RESOLUTION else None

    def _stride(self, a: float, b: float) -> float:
        """Hurry through sizes that make no difference."""
        same = math.isclose(
            self.at(a).negative_fraction, self.at(b).negative_fraction, rel_tol=1e-6
        )
        return 8 if same else 2

    def match(self, start: float, target: float) -> None:
        """Find the size that gives r₋ = `target`; `matched` stays None if there is none."""
        low = high = _rounded(start)
        while self.at(low).negative_fraction < target:
            low, high = _rounded(low / 2), low
            if low < _SMALLEST:
                return
        while self.at(high).negative_fraction > target:
            low, high = high, _rounded(high * 2)
            if high > (self.found.largest or _LARGEST):
                return
        while (
            high / low > _MATCH_RESOLUTION
            and low < (middle := _rounded(math.sqrt(low * high))) < high
        ):
            low, high = (
                (middle, high) if self.at(middle).negative_fraction > target else (low, middle)
            )
        self.found.matched = min(
            low, high, key=lambda size: abs(self.at(size).negative_fraction - target)
        )


def _rounded(size: float) -> float:
    """To what a user would type, so that a study at a recommended size is the same run."""
    return float(f"{size:.3g}")
