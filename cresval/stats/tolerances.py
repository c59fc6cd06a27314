"""The `tolerances:` block."""

import math
from fnmatch import fnmatchcase
from typing import Annotated, Literal

from pydantic import Field

from cresval.settings import Limit, Settings, Texts
from cresval.stats.histogram import BIAS_MEASURES, MEASURES
from cresval.stats.steering import JUDGING

LIMITS = BIAS_MEASURES | MEASURES
FLOOR_WOULD_HELP = (
    f"--bias-floor {JUDGING.usual_floor:g}, which allows so many per cent, would let this pass"
)


class HistogramTolerances(Settings):
    """Upper limits; null sets none."""

    bias: Limit = None
    """The largest bias of a typical bin, in units of the original's error."""
    bias_percent: Limit = None
    """The same in per cent of the bin."""
    max_pull: Limit = None
    """The largest change of any bin, in units of the original's error."""
    chi2_per_dof: Limit = None
    """The largest mean of the squared pulls."""
    cumulative_chi2_per_dof: Limit = None
    """The same for running sums of the bins."""
    relative_change: Limit = None
    """The largest change of any bin, over its content."""
    min_events: Annotated[int, Field(strict=True, ge=1)] = 25
    """A histogram with fewer events is not judged."""

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit for name in LIMITS if (limit := getattr(self, name)) is not None}


class Tolerances(HistogramTolerances):
    bias_floor: Limit = None
    """In per cent of a bin. Where this is more than `bias` errors, it is allowed instead."""
    unbooked_bias: Limit | Literal["auto"] = "auto"
    """The largest bias that the battery and the searches may find; `auto` is three times `bias`."""
    cross_section: Limit = 1e-3
    """The largest relative change of the total cross section."""
    process_cross_section: Limit = 1e-3
    """The same for each class of a merged sample."""
    histograms: dict[str, HistogramTolerances] = Field(default={})
    """Other limits for some histograms, by path or pattern. Later patterns win."""
    ignore: Texts = Field(default=[])
    """Features, or groups of them, that the learned search and the battery leave out."""
    strict: bool = False
    """Pass only if the tolerances are shown to hold."""

    def for_histogram(self, path: str) -> HistogramTolerances:
        """The limits for `path`, later patterns winning."""
        given: dict[str, object] = {}
        for pattern, block in self.histograms.items():
            if matches(pattern, path):
                given |= block.model_dump(exclude_unset=True)
        return self.model_copy(update=given)

    def names(self, path: str) -> bool:
        """Whether `path` has limits by its name, and not only by a wildcard."""
        return any(full_path(pattern) == path for pattern in self.histograms)

    @property
    def window_limit(self) -> float | None:
        """For the bias of any unbooked window; None keeps the search out of the verdict."""
        if self.unbooked_bias != "auto":
            return self.unbooked_bias
        if self.bias is not None:
            return JUDGING.worst_over_typical * self.bias
        return None if self.bias_percent is None else math.inf

    @property
    def least_error(self) -> float:
        """The share of a bin that its error counts as at least, so that `bias_floor` is allowed."""
        return self.bias_floor / 100 / self.bias if self.bias_floor and self.bias else 0.0

    @property
    def searches(self) -> bool:
        """Whether the learned search takes part in the verdict."""
        return self.window_limit is not None

    @property
    def measured(self) -> object:
        """What decides which measurements are made, unlike the limits' values."""
        return self.searches, self.ignore, sorted(self.limited_measures), self.min_events

    @property
    def limited_measures(self) -> set[str]:
        """Those with a limit for any histogram."""
        return {name for block in [self, *self.histograms.values()] for name in block.limits}

    @property
    def limits_histograms(self) -> bool:
        return bool(self.limited_measures)

    def without_searches(self) -> "Tolerances":
        """For a change of which only histograms are known."""
        return self.model_copy(update={"unbooked_bias": None})

    def __str__(self) -> str:
        limits = {LIMITS[name]: limit for name, limit in self.limits.items()}
        if self.window_limit is not None and math.isfinite(self.window_limit):
            limits["bias that the searches find"] = self.window_limit
        if self.cross_section is not None:
            limits["relative change of the cross section"] = self.cross_section
        said = [f"{label} ≤ {limit:g}" for label, limit in limits.items()]
        if self.least_error:
            said[0] += f" errors or {self.bias_floor:g} %, whichever is larger"
        said += [f"other limits for {pattern}" for pattern in self.histograms]
        if self.ignore:
            said.append(f"the search ignores {', '.join(self.ignore)}")
        return ", ".join(said)


def full_path(pattern: str) -> str:
    return "/" + pattern.lstrip("/")


def matches(pattern: str, path: str) -> bool:
    """Whether `pattern`, a path with or without wildcards, means the histogram `path`."""
    return full_path(pattern) == path or fnmatchcase(path, full_path(pattern))
