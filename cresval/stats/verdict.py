"""Tolerances, and whether a resampled sample keeps to them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Annotated

import numpy as np
from pydantic import Field

from cresval.settings import Limit, Settings
from cresval.stats.histogram import MEASURES, Change

PASSED, FAILED, INCONCLUSIVE, NOT_JUDGED = "passed", "failed", "inconclusive", "not judged"
NOT_FINITE = "not_finite"


class HistogramTolerances(Settings):
    """Upper limits; null sets none."""

    max_pull: Limit = None
    chi2_per_dof: Limit = None
    cumulative_chi2_per_dof: Limit = None
    relative_change: Limit = None
    min_events: Annotated[int, Field(strict=True, ge=1)] = 25


class Tolerances(HistogramTolerances):
    cross_section: Limit = 1e-3
    histograms: dict[str, HistogramTolerances] = Field(default={})

    def for_histogram(self, path: str) -> tuple[HistogramTolerances, bool]:
        """The limits for `path`, later patterns winning, and whether it has some by name."""
        own: dict[str, object] = {}
        for pattern, block in self.histograms.items():
            if matches(pattern, path):
                own |= block.model_dump(exclude_unset=True)
        return self.model_copy(update=own), any(full_path(p) == path for p in self.histograms)

    @property
    def limits_histograms(self) -> bool:
        blocks = [self, *self.histograms.values()]
        return any(getattr(block, name) is not None for block in blocks for name in MEASURES)

    def __str__(self) -> str:
        limits = {label: getattr(self, name) for name, label in MEASURES.items()}
        limits["relative change of the cross section"] = self.cross_section
        said = [f"{label} ≤ {limit:g}" for label, limit in limits.items() if limit is not None]
        said += [f"own limits for {pattern}" for pattern in self.histograms]
        return ", ".join(said)


def full_path(pattern: str) -> str:
    return "/" + pattern.lstrip("/")


def matches(pattern: str, path: str) -> bool:
    """Whether `pattern`, a path with or without wildcards, means the histogram `path`."""
    return full_path(pattern) == path or fnmatchcase(path, full_path(pattern))


@dataclass(frozen=True)
class Miss:
    histogram: str | None  # None for the total cross section
    measure: str
    value: float
    limit: float
    bin: int | None = None  # the one that contributes most, counted from 1
    edges: tuple[float, float] | None = None

    def __str__(self) -> str:
        if self.histogram is None or self.edges is None:
            return f"the total cross section changed by a share {self.value:.3g} > {self.limit:g}"
        place = f"bin {self.bin} [{self.edges[0]:g}, {self.edges[1]:g})"
        if self.measure == NOT_FINITE:
            return f"{self.histogram}: {place} has become NaN or infinite"
        label = MEASURES[self.measure]
        return f"{self.histogram}: {label} = {self.value:.3g} > {self.limit:g}, most in {place}"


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
) -> Verdict:
    """`cross_sections` are before and after; they count as equal within `rounding`."""
    before, after = cross_sections
    misses = list(known_misses)
    remarks, unjudged = [], {}
    if abs(after - before) > rounding:
        share = abs((after - before) / before) if before else math.inf
        remarks.append(f"the total cross section changed from {before:.8g} to {after:.8g}")
        if tolerances and tolerances.cross_section is not None and share > tolerances.cross_section:
            misses.append(Miss(None, "cross_section", share, tolerances.cross_section))
    judged, named_but_unjudged = 0, False
    for path, change in changes.items():
        limits, is_named = (tolerances or Tolerances()).for_histogram(path)
        wanted = {name: getattr(limits, name) for name in MEASURES}
        wanted = {name: limit for name, limit in wanted.items() if limit is not None}
        appeared = np.flatnonzero(~change.counted & (change.shifts != 0))
        if len(appeared):
            remarks.append(f"{path}: bin {appeared[0] + 1} changed, but had no error to judge by")
        events = change.before.events
        if events < limits.min_events or not change.counted.any():
            count = "no bin has an error" if math.isnan(events) else f"{events:.0f} events"
            unjudged[path] = f"too few entries to judge ({count})"
            named_but_unjudged |= is_named and bool(wanted)
            continue
        judged += bool(wanted)
        misses += [
            _miss(path, change, name, limit)
            for name, limit in wanted.items()
            if not change.measures[name] <= limit
        ]
    if changes and not misses and not any(change.shifts.any() for change in changes.values()):
        remarks.append("no bin of any histogram has changed")
    status = PASSED
    if tolerances is None:
        status = NOT_JUDGED
    elif misses:
        status = FAILED
    elif named_but_unjudged or (tolerances.limits_histograms and not judged):
        status = INCONCLUSIVE
    return Verdict(status, misses, unjudged, remarks)


def _miss(path: str, change: Change, measure: str, limit: float) -> Miss:
    worst = int(np.argmax(np.where(change.counted, np.abs(change.per_bin(measure)), -1)))
    low, high = change.before.edges[worst : worst + 2]
    return Miss(path, measure, change.measures[measure], limit, worst + 1, (low, high))
