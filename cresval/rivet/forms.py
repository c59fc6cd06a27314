"""Recognising what finalize() does to an object, from what it makes of invented sums.

A histogram that is only scaled or normalised, a profile, and a quotient of two histograms are what
our own analyses book. Such an object can be judged itself, with errors by event.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from cresval.analysis.histograms import Asymmetry, Ratio
from cresval.numerics.arrays import Bools, Floats
from cresval.rivet.raw import RawObject
from cresval.stats.axes import Axis, inner_bins
from cresval.stats.histogram import Filled

# YODA text has seven digits, also in the edges, whose differences are the widths of bins.
_ROUNDING = 1e-6


class Kind(Enum):
    SCALED = "scaled"
    NORMALISED = "normalised"
    NORMALISED_BETWEEN_EDGES = "normalised without the flow bins"
    MEAN = "mean"
    QUOTIENT = "quotient"


@dataclass(frozen=True)
class Form:
    kind: Kind
    operands: tuple[str, ...]  # the raw objects that it is made of
    scale: float = 1.0
    shares: tuple[tuple[int, ...], ...] = ((1,),)  # what each operand adds to each sum of a bin
    masked: tuple[int, ...] = ()  # bins for which Rivet gives no value


@dataclass(frozen=True)
class Trials:
    """Runs of finalize() on random sums."""

    sums: Mapping[str, Floats]  # (trials, our bins) for each raw object that has axes
    finished: Sequence[Mapping[str, Filled | str]]

    def results(self, path: str) -> list[Filled]:
        """Empty unless every trial gave a histogram with the same bins."""
        found = [trial.get(path, "") for trial in self.finished]
        histograms = [one for one in found if isinstance(one, Filled)]
        if len(histograms) < len(found):
            return []
        is_steady = all(same_bins(one.axes, histograms[0].axes) for one in histograms)
        return histograms if is_steady else []


def same_bins(axes: Sequence[Axis], others: Sequence[Axis]) -> bool:
    return len(axes) == len(others) and all(map(Axis.is_like, axes, others))


def rounding_of(axes: Sequence[Axis]) -> float:
    """How far a value times its bin's volume may be off, relatively, after YODA's rounding."""
    of_widths = (np.max(np.abs(axis.edges[1:]) / np.diff(axis.edges)) for axis in axes)
    return _ROUNDING * (3 + 2 * float(sum(of_widths)))


class _Finished:
    """One object in all trials, between the edges and without its masked bins."""

    def __init__(self, results: Sequence[Filled]) -> None:
        self.axes, inner = results[0].axes, results[0].inner
        contents = np.array([result.sumw[inner] for result in results])
        has_value: Bools = np.isfinite(contents).all(axis=0)
        self.bins, self.masked = inner[has_value], tuple(inner[~has_value].tolist())
        self.contents = contents[:, has_value]
        self.values = self.contents / results[0].widths[has_value]
        self.rounding = rounding_of(self.axes)

    def factor(self, found: Floats, expected: Floats) -> float:
        """The one factor between them in all bins and trials, or 0."""
        if not found.size:
            return 0.0
        with np.errstate(all="ignore"):
            factors = found / expected
        factor = float(np.median(factors))
        if not np.all(np.abs(factors - factor) <= self.rounding * abs(factor)):
            return 0.0
        rounded = float(f"{factor:.4g}")
        return rounded if abs(rounded / factor - 1) < 2 * _ROUNDING else factor


def form_of(
    path: str, raw: RawObject | None, others: Sequence[RawObject], trials: Trials
) -> Form | None:
    """`raw` is the object itself, if events fill it; `others` are those of its analysis."""
    if not (results := trials.results(path)):
        return None
    finished = _Finished(results)
    alike = [
        other.path
        for other in ([raw] if raw else others)
        if other.axes and not other.is_profile and same_bins(other.axes, finished.axes)
    ]
    for operand in alike:
        if form := _as_histogram(finished, operand, trials.sums[operand]):
            return form
    return next(_as_quotients(finished, alike, trials), None)


def _as_histogram(finished: _Finished, operand: str, sums: Floats) -> Form | None:
    inside = sums[:, finished.bins]
    areas = {
        Kind.SCALED: np.ones(len(sums)),
        Kind.NORMALISED: sums.sum(axis=1) - sums[:, list(finished.masked)].sum(axis=1),
        Kind.NORMALISED_BETWEEN_EDGES: inside.sum(axis=1),
    }
    for kind, area in areas.items():
        if scale := finished.factor(finished.contents, inside / area[:, None]):
            return Form(kind, (operand,), scale, masked=finished.masked)
    return None


def _as_quotients(finished: _Finished, alike: Sequence[str], trials: Trials) -> Iterator[Form]:
    if len(alike) < 2 or not len(finished.bins):
        return
    sums = np.array([trials.sums[operand][:, finished.bins] for operand in alike])
    for shares in (Ratio.shares, Asymmetry.shares):
        # All pairs are tried in one bin, and those that fit there in the others.
        with np.errstate(all="ignore"):
            first = _quotients(shares, sums[:, None, :, 0], sums[None, :, :, 0])
            factors = finished.values[:, 0] / first
            fits = np.ptp(factors, axis=-1) <= 2 * finished.rounding * np.abs(factors[..., 0])
        for a, b in np.argwhere(fits & ~np.eye(len(alike), dtype=bool)):
            scale = finished.factor(finished.values, _quotients(shares, sums[a], sums[b]))
            if scale > 0:
                yield Form(Kind.QUOTIENT, (alike[a], alike[b]), scale, shares, finished.masked)


def _quotients(shares: Sequence[Sequence[int]], a: Floats, b: Floats) -> Floats:
    (a_above, a_below), (b_above, b_below) = shares
    return (a_above * a + b_above * b) / (a_below * a + b_below * b)


def follows_its_sums(raw: RawObject, trials: Trials) -> bool:
    """Whether finalize() only scales it, if by a factor that depends on other objects."""
    results = trials.results(raw.path)
    if not (results and raw.axes and same_bins(raw.axes, results[0].axes)):
        return False
    finished = _Finished(results)
    pairs = zip(finished.contents, trials.sums[raw.path][:, finished.bins], strict=True)
    return raw.is_profile or all(finished.factor(found, sums) for found, sums in pairs)


def masked_bins(raw: RawObject, trials: Trials) -> tuple[int, ...]:
    """None, unless some bins do have a value."""
    results = trials.results(raw.path)
    if not (results and raw.axes and same_bins(raw.axes, results[0].axes)):
        return ()
    masked = _Finished(results).masked
    return masked if len(masked) < len(inner_bins(raw.axes)) else ()
