"""The check weights of a sample, and the nominal weights' change from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights
from cresval.stats.histogram import Filled
from cresval.stats.weights import WeightSums


@dataclass(frozen=True)
class CheckWeights(OriginalWeights):
    """Of a sample that was read with them as its one variation."""

    def nominal(self, segment: Segment) -> Floats:
        return segment.variation(0) * segment.factor


@dataclass(frozen=True)
class CheckTerms:
    def terms(self, segment: Segment) -> tuple[Ints, Floats]:
        changes = OriginalWeights().nominal(segment) - CheckWeights().nominal(segment)
        return segment.events(), changes

    def variation_terms(self, segment: Segment) -> Floats:
        return np.empty((0, segment.records))


def total_noise(session: Session, dataset: Dataset) -> float:
    """The error of the difference between the two sums of weights."""
    groups = groups_of(dataset.segments)
    return math.sqrt(sum(session.run("testing", "closure/total", _squares, groups, at_once=4)))


def _squares(segments: Sequence[Segment], _threads: int) -> float:
    changes = ((CheckTerms().terms(one)[1], one.event_starts()) for one in segments)
    return sum(WeightSums.of(*change).event_squares for change in changes)


def with_errors_of(check: Filled, nominal: Filled) -> Filled:
    """A bias counts against the error that an analysis quotes, which is the nominal weights'.

    A bin that they have emptied keeps the other error, or it would not be judged.
    """
    return replace(check, variance=np.where(nominal.variance > 0, nominal.variance, check.variance))
