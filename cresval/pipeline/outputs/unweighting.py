"""Partial unweighting, as cres's --minweight."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.codes import process_in_words
from cresval.formats.summary import Shift, add_shifts
from cresval.numerics.arrays import Floats, Ints
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights, Weights, sums_by_process
from cresval.stats.gain import deciding_sizes


@dataclass(frozen=True)
class MinWeight:
    value: float = 0.0
    in_pb: bool = False  # or in each file's own units

    @classmethod
    def parse(cls, given: float | str) -> "MinWeight":
        text = str(given).strip().lower()
        try:
            value = float(text.removesuffix("pb"))
        except ValueError:
            raise CresvalError(f"the minimum weight '{given}' is not like 0.5 or 0.5pb") from None
        if not 0 <= value < math.inf:
            raise CresvalError("the minimum weight must be finite and not negative")
        return cls(value, text.endswith("pb"))


@dataclass(frozen=True)
class Unweighted:
    before: Weights
    min_weight: MinWeight
    seed: int
    rescale: Floats  # per column, the nominal one first
    by_process: Mapping[int, float] = field(default_factory=dict)  # and on all columns

    def factors(self, segment: Segment, weights: Floats) -> Floats:
        # One number per record of the sample, however that is cut into segments.
        generator = np.random.Generator(np.random.PCG64(self.seed).advance(segment.first_record))
        threshold = self.min_weight.value * (1 if self.min_weight.in_pb else segment.factor)
        sizes = deciding_sizes(weights, self.before.variations(segment))
        chance = np.minimum(sizes / threshold, 1)
        stays = generator.random(len(weights)) < chance
        factors: Floats = np.divide(1, chance, out=np.zeros_like(chance), where=stays)
        if self.by_process:
            codes, rows = np.unique(segment.processes(), return_inverse=True)
            factors *= np.array([self.by_process.get(code, 1.0) for code in codes.tolist()])[rows]
        return factors

    def nominal(self, segment: Segment) -> Floats:
        weights = self.before.nominal(segment)
        unweighted: Floats = weights * self.factors(segment, weights) * self.rescale[0]
        return unweighted

    def variations(self, segment: Segment) -> Floats:
        factors = self.factors(segment, self.before.nominal(segment))
        return self.before.variations(segment) * factors * self.rescale[1:, None]

    def origins(self, segment: Segment) -> Ints:
        return self.before.origins(segment)


@dataclass(frozen=True)
class UnweightedCheck(OriginalWeights):
    """Check weights, for records that have had to survive unweighting too."""

    earlier: Weights
    unweighted: Unweighted

    def nominal(self, segment: Segment) -> Floats:
        before, plain = self.unweighted.before, replace(self.unweighted, by_process={})
        weights = before.nominal(segment)
        had_a_chance = deciding_sizes(weights, before.variations(segment)) > 0
        return self.earlier.nominal(segment) * np.where(
            had_a_chance, plain.factors(segment, weights), 1
        )


class _ColumnSums(NamedTuple):
    """For each weight, the nominal one first."""

    before: Floats
    after: Floats


def _column_sums(item: tuple[Unweighted, Sequence[Segment]], _threads: int) -> _ColumnSums:
    unweighted, segments = item

    def sums(weights: Weights) -> Floats:
        by_segment = [
            [weights.nominal(segment).sum(), *weights.variations(segment).sum(axis=1)]
            for segment in segments
        ]
        total: Floats = np.sum(by_segment, axis=0)
        return total

    return _ColumnSums(sums(unweighted.before), sums(unweighted))


def _process_sums(item: tuple[Unweighted, Sequence[Segment]], _threads: int) -> dict[int, Shift]:
    unweighted, segments = item
    before, after = (
        sums_by_process((segment, weights.nominal(segment)) for segment in segments)
        for weights in (unweighted.before, unweighted)
    )
    return {code: Shift(before[code], after[code]) for code in before}


def _process_factors(session: Session, dataset: Dataset, raw: Unweighted) -> dict[int, float]:
    """What restores the sum of each class of a merged sample, unless too little of it is left."""
    if not any(first.has_processes for file in dataset.files for first in file.segments[:1]):
        return {}
    items = [(raw, group) for group in groups_of(dataset.segments)]
    shifts: dict[int, Shift] = {}
    for more in session.run("unweighting", "processes", _process_sums, items, 4):
        add_shifts(shifts, more.items())
    if len(shifts) < 2:
        return {}
    factors = {}
    for code, shift in shifts.items():
        before, after = shift.before, shift.after
        if after and 0.5 < before / after < 2:
            factors[code] = before / after
        elif before != after:
            session.warn(
                f"unweighting leaves too little of {process_in_words(code)} to restore its sum; "
                "a smaller --minweight would"
            )
    return factors


def unweight(
    session: Session, dataset: Dataset, weights: Weights, min_weight: MinWeight, seed: int
) -> Unweighted:
    """Keep a small weight with probability abs(w)/W, at ±W; then restore each column's sum."""
    raw = Unweighted(weights, min_weight, seed, np.ones(1 + len(dataset.extraction.variations)))
    if not dataset.segments:
        return raw
    raw = replace(raw, by_process=_process_factors(session, dataset, raw))
    items = [(raw, group) for group in groups_of(dataset.segments)]
    before, after = np.sum(session.run("unweighting", "unweight", _column_sums, items, 4), axis=0)
    possible = (before * after > 0) | (before == after)
    if not possible[0]:
        raise CresvalError(
            f"--minweight {min_weight.value:g} leaves weights that add up to {after[0]:g}, which "
            f"no positive factor brings back to {before[0]:g}; choose a smaller one"
        )
    rescale = np.divide(before, after, out=np.ones_like(before), where=after != 0)
    if not possible.all():
        session.warn("unweighting changed the sign of a variation's sum, which is not restored")
    return replace(raw, rescale=np.where(possible, rescale, rescale[0]))
