"""Handing a dataset to a resampler, and checking that it has torn no event apart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cresval.arrays import Floats
from cresval.formats.batch import Particles
from cresval.formats.registry import open_events
from cresval.pipeline.execution.scratch import digest
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.sample import Sample
from cresval.resampling.plugin import Resampler
from cresval.resampling.stream import Outcome, Scanning, StoredSample, Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.weights import count_parted


def step_name(dataset: Dataset, resampler: Resampler, averaged: Sequence[str]) -> str:
    """Also that of the folder with the new weights."""
    return f"{dataset.name}/resampled-{digest(resampler, averaged)}"


def resample(
    session: Session,
    dataset: Dataset,
    resampler: Resampler,
    averaged: Sequence[str],
    *,
    traced: bool = False,
    scanning: Scanning | None = None,
) -> Outcome:
    """Of the dataset's variations, only those in `averaged` follow the nominal weights.

    Only `traced` weights know their `origins`.
    """
    if not dataset.sums.records:
        return Outcome(OriginalWeights())
    points, classes = (
        dataset.extraction.prefix(resampler),
        dataset.extraction.classes_name(resampler),
    )
    filled = [file for file in dataset.files if file.segments]
    sample = StoredSample(
        str(dataset.sample.files[0]),
        dataset.segments,
        dataset.sums,
        frozenset(file.totals.equal_beams for file in filled),
        partial(_particles, dataset.sample),
        points,
        dataset.shapes[points],
        classes if any(file.segments[0].has_classes(classes) for file in filled) else None,
        [variation in averaged for variation in dataset.extraction.variations],
        traced,
        scanning,
    )
    stream = Stream(session, step_name(dataset, resampler, averaged), sample)
    outcome = resampler.resample_stream(stream)
    parted = _parted_warning(stream, outcome.weights, resampler, " pb" if dataset.in_pb else "")
    return replace(outcome, warnings=tuple(filter(None, [parted, *outcome.warnings])))


def _particles(sample: Sample) -> Iterator[Particles]:
    for path in sample.files:
        with open_events(path, sample.options) as file:
            yield from (batch.particles for batch in file.batches())


def _parted_warning(stream: Stream, weights: Weights, resampler: Resampler, unit: str) -> str:
    """Words for the heavy records that were parted from their counterterms, if there are any."""
    sums = stream.sample.sums
    if sums.records == sums.events:
        return ""
    error = math.sqrt(sums.event_squares)
    found = np.sum(stream.map("parted", partial(_parted, weights, error)), axis=0)
    return parted_in_words(found, error, resampler, unit)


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


def _parted(weights: Weights, error: float, segments: Sequence[Segment]) -> Floats:
    found = np.zeros(3)
    for segment in segments:
        before, after = OriginalWeights().nominal(segment), weights.nominal(segment)
        found += count_parted(before, after, segment.event_starts(), error)
    return found
