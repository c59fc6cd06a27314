"""Whether a sample has the symmetry that a metric assumes."""

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.objects.definitions import Objects
from cresval.resampling.metrics.asymmetry import asymmetry_sums, check_symmetry
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.stream import StoredSample, Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights

_SEGMENTS_LOOKED_AT = 32


def fit_symmetry(stream: Stream, metric: Metric, objects: Objects) -> Metric:
    """Leave out the exchange of unequal beams, and refuse a sample that lacks the symmetry."""
    sample, warn = stream.sample, stream.runner.warn
    if metric.symmetric is True and False in sample.equal_beams:
        warn(f"{sample.label}: the beams differ, so `symmetric` only turns about the beam")
        metric = metric.model_copy(update={"symmetric": "turn"})
    stride = len(sample.segments) // _SEGMENTS_LOOKED_AT + 1
    items = [(metric, objects, sample, segment) for segment in sample.segments[::stride]]
    # Its name is the same for all cell sizes, so a scan checks once.
    step = f"symmetry/{sample.points}"
    sums = np.sum(stream.runner.run("resampling", step, _asymmetry, items, at_once=4), axis=0)
    where = f"the sample of {sample.label}"
    if warning := check_symmetry(sums, metric, sample.shape.types, objects, where):
        warn(warning)
    if metric.symmetric is True and None in sample.equal_beams and not sample.is_in_memory:
        warn(
            f"{sample.label} does not state its beams, and `symmetric` takes them to be equal; "
            "if they are not, use `symmetric: turn` (--symmetric-turn)"
        )
    return metric


def _asymmetry(item: tuple[Metric, Objects, StoredSample, Segment], _threads: int) -> Floats:
    metric, objects, sample, segment = item
    space = metric.space(segment.points(sample.points, sample.shape.types), objects)
    return asymmetry_sums(space, OriginalWeights().nominal(segment), segment.event_starts())
