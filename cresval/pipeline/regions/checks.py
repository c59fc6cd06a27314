"""What is checked before and after resampling: the sample's symmetry, and torn events."""

import math
from collections.abc import Sequence

import numpy as np

from cresval.arrays import Floats, Ints
from cresval.pipeline.execution.session import Session
from cresval.pipeline.execution.store import Stored
from cresval.pipeline.inputs.dataset import (
    Dataset,
    OriginalWeights,
    Segment,
    Weights,
    groups_of,
    load_points,
)
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.metrics.asymmetry import asymmetry_sums, check_symmetry
from cresval.resampling.plugin import Resampler
from cresval.stats.weights import count_parted

_SEGMENTS_FOR_SYMMETRY = 32


def fit_symmetry(session: Session, dataset: Dataset, resampler: CellResampler) -> CellResampler:
    """Leave out the exchange of unequal beams, and refuse a sample that lacks the symmetry."""
    beams = {file.totals.equal_beams for file in dataset.files if file.segments}
    first = dataset.sample.files[0]
    if resampler.metric.symmetric is True and False in beams:
        session.warn(f"{first}: the beams differ, so `symmetric` only turns about the beam")
        metric = resampler.metric.model_copy(update={"symmetric": "turn"})
        resampler = resampler.model_copy(update={"metric": metric})
    prefix = dataset.extraction.prefix(resampler)
    segments, types = dataset.segments, dataset.shapes[prefix].types
    items = [
        (resampler, prefix, types, own)
        for own in segments[:: len(segments) // _SEGMENTS_FOR_SYMMETRY + 1]
    ]
    sums = session.run(
        "resampling", f"{dataset.name}/symmetry-{prefix}", _asymmetry, items, at_once=4
    )
    total, where = np.sum(sums, axis=0), f"the sample of {first}"
    if warning := check_symmetry(total, resampler.metric, types, resampler.objects, where):
        session.warn(warning)
    if resampler.metric.symmetric is True and None in beams:
        session.warn(
            f"{first} does not state its beams, and `symmetric` takes them to be equal; "
            "if they are not, use `symmetric: turn` (--symmetric-turn)"
        )
    return resampler


def _asymmetry(item: tuple[CellResampler, str, Ints, Segment], _threads: int) -> Floats:
    resampler, prefix, types, segment = item
    stored = Stored(segment.path)
    space = resampler.metric.space(load_points(stored, prefix, types), resampler.objects)
    return asymmetry_sums(space, OriginalWeights().nominal(segment), stored.read("event_starts"))


def parted_warning(
    session: Session, step: str, dataset: Dataset, weights: Weights, resampler: Resampler
) -> str:
    """Words for the heavy records that were parted from their counterterms, if there are any."""
    sums = dataset.sums
    if sums.records == sums.events:
        return ""
    error = math.sqrt(sums.event_squares)
    items = [(group, weights, error) for group in groups_of(dataset.segments)]
    found = np.sum(session.run("resampling", f"{step}/parted", _parted, items, 4), axis=0)
    return parted_in_words(found, error, resampler, " pb" * dataset.in_pb)


def parted_in_words(
    found: Sequence[float], error: float, resampler: Resampler, unit: str = ""
) -> str:
    records, events, weight = found
    if not events:
        return ""
    instead = "Use the preset safe-relative or safe-absolute"
    if getattr(resampler, "own_event_first", False):
        instead = "Use a larger cell size, fewer kept histograms, or objects that are infrared safe"
    return (
        f"{records:,.0f} heavy records in {events:,.0f} of the events were parted from their "
        f"counterterms. A weight of {weight:.3g}{unit} that cancelled there is now spread over "
        f"other events; the error of the whole sample is {error:.2g}{unit}. {instead}"
    )


def _parted(item: tuple[Sequence[Segment], Weights, float], _threads: int) -> Floats:
    segments, weights, error = item
    found = np.zeros(3)
    for segment in segments:
        starts = Stored(segment.path).read("event_starts")
        found += count_parted(
            OriginalWeights().nominal(segment), weights.nominal(segment), starts, error
        )
    return found
