"""An original sample and its resampled variants: all that a report shows."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cresval.numerics.arrays import Floats
from cresval.settings import Number, Positive, Settings
from cresval.stats import pooling
from cresval.stats.bias import sigmas_for
from cresval.stats.costs import Costs
from cresval.stats.gain import Gain
from cresval.stats.histogram import MEASURES, Change
from cresval.stats.measured import Measured
from cresval.stats.side import Side
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import Tolerances
from cresval.stats.verdict import Demand, Doubt, Evidence, Miss, Outcome, Verdict, judge

__all__ = ["AFTER", "AFTER_COLOUR", "NO_OBJECTS", "ORIGINAL", "Comparison", "Paper", "Side"]

ORIGINAL = "original"
AFTER, AFTER_COLOUR = "after", "#1f5fd0"  # the one variant of `compare`
_WELL_FILLED = 100  # events in a bin, with which its error is known to about 10 %
NO_OBJECTS = "no record has any object, so nothing is resampled; are the cuts in GeV?"


class PaperSample(Settings):
    negative_fraction: Number | None = None
    ess_fraction: Number | None = None
    histograms: dict[str, dict[str, Number]] = Field(default={})


class Paper(Settings):
    """Published figures, to be shown beside ours."""

    format: Literal[1]
    source: str
    records: Positive
    samples: Annotated[dict[str, PaperSample], Field(description="`original` and the variants")]


@dataclass(frozen=True)
class Comparison:
    title: str
    original: Side
    variants: dict[str, Side]
    tolerances: Tolerances | None
    unit: str = "pb"
    paper: Paper | None = None
    not_compared: dict[str, str] = field(default_factory=dict)  # object → why
    spoilt: list[Miss] = field(default_factory=list)  # histograms too broken to measure
    skipped: int = 0  # how many of those are histograms that should have been judged
    data: Mapping[str, Measured] = field(default_factory=dict)  # by histogram
    no_bias_test: str = ""  # why the noise of the changes is unknown, if it is
    file_unit: float | None = None  # a weight of 1 in pb, if all files agree on that
    stage: str | None = None  # of the events, if that was needed
    stage_in_words: str = ""
    doubts: Sequence[Doubt] = ()  # that hold for every variant
    refusal: str = ""  # why `shrink` wrote no events
    notes: Sequence[str] = ()  # sentences on what `shrink` has chosen and written
    advisory: Collection[str] = ()  # variants whose verdicts are shown, but decide nothing
    normalisation: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by weight
    costs: Costs | None = None
    writes_as_is: bool = False  # whether the variants are files, which may be thinned already
    is_closure: bool = False  # whether the original is the check weight of the surviving events
    total_noise: float = 0.0  # of the change of the cross section, where that cannot be exact
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def sides(self) -> dict[str, Side]:
        return {ORIGINAL: self.original} | self.variants

    @property
    def _least_error(self) -> float:
        return self.tolerances.least_error if self.tolerances else 0.0

    @cached_property
    def evidence(self) -> dict[str, Evidence]:
        """By variant, as the tolerances count it."""
        floor = self._least_error
        return {
            name: side.evidence.with_floor(floor) if floor else side.evidence
            for name, side in self.variants.items()
        }

    def would_a_floor_help(self, name: str, demand: Demand) -> bool:
        """Whether a variant fails the demand, and would meet it with the usual `bias_floor`."""
        if not (self.tolerances and self.tolerances.bias and self.verdicts[name].against(demand)):
            return False
        floored = self.tolerances.model_copy(update={"bias_floor": JUDGING.usual_floor})
        is_new = floored.least_error > self._least_error
        return is_new and not replace(self, tolerances=floored).verdicts[name].against(demand)

    @cached_property
    def changes(self) -> dict[str, dict[str, Change]]:
        """By variant, then by histogram."""
        return {
            name: {
                path: Change(before, side.histograms[path], self._least_error)
                for path, before in self.original.histograms.items()
            }
            for name, side in self.variants.items()
        }

    @cached_property
    def filled_paths(self) -> list[str]:
        """The histograms that have anything to show."""
        return [
            path
            for path, filled in self.original.histograms.items()
            if any(side.histograms[path].sumw[filled.inner].any() for side in self.sides.values())
            or filled.variance[filled.inner].any()
        ]

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        before, sums = self.original.cross_section, self.original.sums
        # Text files round: YODA to seven digits, and sums of huge weights cancel.
        rounding = max(1e-9 * abs(before), 1e-13 * sums.absolute) if sums else 2e-6 * abs(before)
        if self.total_noise:
            rounding += sigmas_for(JUDGING.share, 1) * self.total_noise
        verdicts = {
            name: judge(
                self.changes[name],
                (before, side.cross_section),
                self.tolerances,
                rounding,
                [*self.spoilt, *self._process_misses(side, rounding)],
                self.evidence[name],
                skipped=bool(self.skipped),
            )
            for name, side in self.variants.items()
        }
        return {
            name: replace(verdict, doubts=[*self.doubts, *verdict.doubts])
            for name, verdict in verdicts.items()
        }

    def judged(self, name: str) -> dict[str, Change]:
        """The changes that a variant's verdict rests on, or would if there were tolerances."""
        unjudged = self.verdicts[name].unjudged
        return {
            path: change
            for path, change in self.changes[name].items()
            if path not in unjudged and not change.is_only_kept
        }

    @property
    def min_events(self) -> int:
        return (self.tolerances or Tolerances()).min_events

    def is_thinned(self, name: str) -> bool:
        """Whether a side has dropped its records, and so needs no unweighting."""
        side = self.sides[name]
        return side.method.is_thinned or (self.writes_as_is and side.evidence.thinning > 1)

    def _process_misses(self, side: Side, rounding: float) -> Iterator[Miss]:
        """Merging treats each class differently, so weight must not move between them."""
        limit = self.tolerances.process_cross_section if self.tolerances else None
        before = self.original.processes
        if limit is None or not side.processes or len(before) < 2:
            return
        for name in {**before, **side.processes}:
            old, new = float(before.get(name, 0)), float(side.processes.get(name, 0))
            if abs(new - old) > max(limit * abs(old), rounding):
                share = abs(new / old - 1) if old else math.inf
                yield Miss(None, "cross_section", share, limit, place=name)

    @cached_property
    def gains(self) -> dict[str, Gain]:
        """By side. No variant gets a higher threshold than the original could have had."""
        limits = self.tolerances or Tolerances()
        variances = {
            path: filled.variance[filled.inner]
            for path, filled in self.original.histograms.items()
            if filled.events >= limits.for_histogram(path).min_events
            and filled.is_sum
            and filled.variance[filled.inner].any()
        }
        gains: dict[str, Gain] = {}
        for name, side in self.sides.items():
            if side.unweighting and self.is_thinned(name):
                gains[name] = side.unweighting.as_it_is()
            elif side.unweighting and variances:
                at_most = gains[ORIGINAL].threshold if gains else math.inf
                gains[name] = side.unweighting.at_safe_threshold(variances, at_most)
        return gains

    def published(self, name: str) -> PaperSample:
        return self.paper.samples.get(name, PaperSample()) if self.paper else PaperSample()

    def chi2_to_data(self, name: str, path: str) -> float:
        return self.data[path].chi2_per_dof(
            self.sides[name].histograms[path], self.original.histograms[path]
        )

    def gain_factor(self, name: str) -> float:
        """How many times fewer records are left to simulate."""
        if name not in self.gains or not self.gains[name].records_left:
            return math.nan
        return self.records_without(name) / self.gains[name].records_left

    def records_without(self, name: str) -> float:
        """The records to simulate without a variant. Thinning does its own unweighting."""
        if self.is_thinned(name) and self.original.sums:
            return self.original.sums.records
        return self.gains[ORIGINAL].records_left

    def _variance_ratios(self, name: str) -> tuple[Floats, Floats]:
        """Σw² after over Σw² before in each bin that has enough events, and how many it has.

        Weights that move add no information, so no ratio is below 1.
        """
        side, found = self.variants[name], [np.empty((2, 0))]
        for path, before in self.original.histograms.items():
            if before.is_sum and before.bin_events is not None:
                bins = before.inner[before.bin_events[before.inner] >= Tolerances().min_events]
                bins = bins[before.variance[bins] > 0]
                ratios = side.histograms[path].variance[bins] / before.variance[bins]
                found.append(np.array([np.maximum(ratios, 1), before.bin_events[bins]]))
        ratios, events = np.hstack(found)
        return ratios, events

    def error_ratio(self, name: str) -> float:
        """The error afterwards over the original's where the events are, with the bias in it.

        Bins count by their events, or the many thin bins of the tails would hide the bulk.
        """
        ratios, events = self._variance_ratios(name)
        if self.is_closure or not len(ratios):
            return math.nan
        variance = float(np.average(ratios, weights=events))
        if name in self.gains:
            variance += self.gains[name].added_variance
        return math.sqrt(variance + self.typical_bias(name) ** 2)

    def largest_error_ratio(self, name: str) -> float:
        """Of any bin whose Σw² is well known, without the bias."""
        ratios, events = self._variance_ratios(name)
        return math.sqrt(ratios[events >= _WELL_FILLED].max(initial=1))

    def typical_bias(self, name: str) -> float:
        """Over all histograms, also where there are no tolerances."""
        if pooled := self.verdicts[name].pooled:
            return pooled.bias
        changes = (change for change in self.changes[name].values() if not change.is_only_kept)
        tests = [change.bias_tests["bias"] for change in changes if change.bias_tests]
        return float(np.nan_to_num(pooling.pooled(tests, 1).estimate)) if tests else 0.0

    def min_weight(self, name: str) -> float | str:
        """A side's threshold as `--minweight` takes it."""
        threshold = self.gains[name].threshold
        return (
            float(f"{threshold / self.file_unit:.6g}") if self.file_unit else f"{threshold:.6g}pb"
        )

    @property
    def outcome(self) -> Outcome:
        outcomes = (one.outcome for name, one in self.verdicts.items() if name not in self.advisory)
        return max(outcomes, default=Outcome.NOT_JUDGED)

    def worst(self, variant: str, measure: str) -> float:
        """The largest value of a measure among the histograms with enough entries."""
        unjudged = self.verdicts[variant].unjudged
        changes = [c for path, c in self.changes[variant].items() if path not in unjudged]
        if measure in MEASURES:
            values = [change.measures[measure] for change in changes]
        else:
            values = [c.bias_tests[measure].estimate for c in changes if c.bias_tests]
        return max((value for value in values if not math.isnan(value)), default=math.nan)
