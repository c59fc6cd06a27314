"""Choosing which cell sizes to try, and what the tries recommend."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cresval.stats.comparison import Comparison
from cresval.stats.verdict import FAILED, INCONCLUSIVE, MISSED, NOT_SHOWN, PASSED, Verdict

_SMALLEST, _LARGEST = 1e-9, 1e7
# The recommendation is within this factor of the first size that fails.
_RESOLUTION = 1.1
_MATCH_RESOLUTION = 1.01


@dataclass(frozen=True)
class Trial:
    size: float | None
    negative_fraction: float
    ess_fraction: float
    distortion: dict[str, float]  # the worst histogram's, by measure
    verdict: Verdict
    all_cells_closed: bool
    records_left: float = math.nan

    @property
    def objection(self) -> str:
        """Why a scan does not recommend it; empty if it may."""
        verdict = self.verdict
        if verdict.misses:
            return verdict.misses[0].reason
        if not verdict.ok:
            return (
                "no histogram can be judged" if verdict.status == INCONCLUSIVE else verdict.status
            )
        if verdict.above:
            path = max(verdict.above, key=verdict.above.__getitem__)
            return f"{path}: estimated bias {verdict.above[path]:.2f}"
        return next((doubt.split(". ")[0] for doubt in verdict.doubts), "")


@dataclass
class SizeScan:
    """The trials of one variant. `attempt` resamples at a size."""

    attempt: Callable[[float], Trial]
    key: str = "max_cell_size"  # that it varies, and its name in words
    words: str = "cell size"
    largest: float | None = None  # if the key has an end
    trials: dict[float, Trial] = field(default_factory=dict)
    matched: float | None = None

    def at(self, size: float) -> Trial:
        size = _rounded(size)
        if size not in self.trials:
            self.trials = dict(sorted((self.trials | {size: self.attempt(size)}).items()))
        return self.trials[size]

    @property
    def first_failing(self) -> float | None:
        return next((size for size, trial in self.trials.items() if trial.objection), None)

    @property
    def recommended(self) -> float | None:
        """None also if no size fails, which shows that the histograms test nothing."""
        return self.largest_passing if self.is_bounded else None

    @property
    def is_bounded(self) -> bool:
        return bool(self.first_failing) or self.largest in self.trials

    @property
    def too_sparse(self) -> Trial | None:
        """The first trial that is refused, if noise alone would have been enough for that."""
        trial = self.trials.get(self.first_failing or 0)
        if trial and trial.verdict.status == PASSED and trial.verdict.is_noise_limited:
            return trial
        return None

    @property
    def largest_passing(self) -> float | None:
        """The largest size up to which every trial keeps the tolerances."""
        limit = self.first_failing or math.inf
        return max((size for size in self.trials if size < limit), default=None)

    def bracket(self, start: float) -> None:
        """Widen the range around `start` until it holds the limit, then close in on that."""
        if self.largest and not self.at(self.largest).objection:
            return
        for power in range(-2, 1):
            if self.at(start * 2**power).verdict.status == INCONCLUSIVE:
                return
        while size := self._next_size():
            self.at(size)

    def _next_size(self) -> float | None:
        sizes, passing, failing = list(self.trials), self.largest_passing, self.first_failing
        # One passing size can be luck, since the distortion does not grow steadily.
        if passing is None or sizes.index(passing) < 2:
            smaller = sizes[0] / self._stride(*sizes[:2])
            if smaller > _SMALLEST:
                return smaller
        if passing is None:
            return None
        if failing is None:
            larger = passing * self._stride(*sizes[-2:])
            return None if self.trials[passing].all_cells_closed or larger > _LARGEST else larger
        return math.sqrt(passing * failing) if failing / passing > _RESOLUTION else None

    def _stride(self, a: float, b: float) -> float:
        """Hurry through sizes that make no difference."""
        same = math.isclose(*(self.trials[s].negative_fraction for s in (a, b)), rel_tol=1e-6)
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
            if high > (self.largest or _LARGEST):
                return
        while (
            high / low > _MATCH_RESOLUTION
            and low < (middle := _rounded(math.sqrt(low * high))) < high
        ):
            low, high = (
                (middle, high) if self.at(middle).negative_fraction > target else (low, middle)
            )
        self.matched = min(
            low, high, key=lambda size: abs(self.at(size).negative_fraction - target)
        )


def _rounded(size: float) -> float:
    """To what a user would type, so that a study at a recommended size is the same run."""
    return float(f"{size:.3g}")


@dataclass(frozen=True)
class Scan:
    comparison: Comparison  # at the recommended sizes, or at the smallest where none is
    sizes: dict[str, SizeScan]
    fixed: dict[str, Trial]  # the variants that have no cell size
    match: str | None
    matched_fraction: float | None
    warnings: Sequence[str] = ()  # of the resamplers, at the settings that are shown

    @property
    def recommended(self) -> dict[str, float | None]:
        return {name: search.recommended for name, search in self.sizes.items()}

    @property
    def best(self) -> str | None:
        """The variant that keeps the tolerances and leaves the fewest records to simulate."""
        trials = {
            name: search.trials[search.recommended]
            for name, search in self.sizes.items()
            if search.recommended
        }
        trials |= {name: trial for name, trial in self.fixed.items() if not trial.objection}
        ranks = {
            name: (np.nan_to_num(t.records_left), t.negative_fraction) for name, t in trials.items()
        }
        return min(ranks, key=ranks.__getitem__, default=None)

    @property
    def status(self) -> str:
        """A scan answers for the variants that have a size to choose."""
        found = {
            self.comparison.verdicts[name].status if search.is_bounded else INCONCLUSIVE
            for name, search in self.sizes.items()
        }
        return next(
            (s for s in (FAILED, INCONCLUSIVE, PASSED) if s in found), self.comparison.status
        )

    @property
    def outcome(self) -> str:
        if self.status == PASSED and self.best:
            return self.comparison.verdicts[self.best].outcome
        return MISSED if self.status == FAILED else NOT_SHOWN
