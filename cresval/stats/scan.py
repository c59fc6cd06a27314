"""The settings that were tried for each variant, and what they recommend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cresval.stats.comparison import Comparison
from cresval.stats.verdict import Demand, Outcome, Verdict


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
        return next((one.reason for one in self.verdict.against(Demand.MARGIN)), "")


@dataclass
class Trials:
    """Those of one variant, by rising cell size or strength."""

    key: str = "max_cell_size"  # that is varied, and its name in words
    words: str = "cell size"
    largest: float | None = None  # if the key has an end
    trials: dict[float, Trial] = field(default_factory=dict)
    matched: float | None = None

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
    def too_sparse(self) -> bool:
        """Whether noise alone would have been enough to refuse the first trial that is refused."""
        trial = self.trials.get(self.first_failing or 0)
        return bool(trial and trial.verdict.outcome.passes() and trial.verdict.is_noise_limited)

    @property
    def largest_passing(self) -> float | None:
        """The largest size up to which every trial keeps the tolerances."""
        limit = self.first_failing or math.inf
        return max((size for size in self.trials if size < limit), default=None)


@dataclass(frozen=True)
class Scan:
    comparison: Comparison  # at the recommended sizes, or at the smallest where none is
    sizes: dict[str, Trials]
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
    def advised(self) -> str | None:
        """The best variant, unless it leaves as many records as unweighting alone does."""
        return None if self.best and self.comparison.gain_factor(self.best) <= 1 else self.best

    @property
    def outcome(self) -> Outcome:
        """A scan answers for the variants that have a size to choose."""
        outcomes = [
            self.comparison.verdicts[name].outcome if search.is_bounded else Outcome.UNTESTABLE
            for name, search in self.sizes.items()
        ]
        worst = max(outcomes, default=self.comparison.outcome)
        if not worst.passes():
            return worst
        return self.comparison.verdicts[self.best].outcome if self.best else Outcome.NOT_SHOWN
