"""Handing a dataset to a resampler, and checking that it has torn no event apart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cresval.formats.batch import Particles
from cresval.formats.registry import open_events
from cresval.numerics.arrays import Floats
from cresval.objects.points import Points
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.sample import Sample
from cresval.resampling.keeping import Classes, kept_bins
from cresval.resampling.method import Method
from cresval.resampling.plugin import Resampler
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import Runner, Scanning, StoredSample, Stream
from cresval.resampling.thinning import thin
from cresval.scratch.digest import digest
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.weights import count_parted

# Each file's sum of weights stays if it has this many records, and the files are this few.
_RECORDS_PER_STRATUM, _MOST_STRATA = 500, 300


def stream_for(
    runner: Runner,
    dataset: Dataset,
    method: Method,
    averaged: Sequence[str],
    *,
    traced: bool = False,
    scanning: Scanning | None = None,
) -> Stream:
    """Of the dataset's variations, only those in `averaged` follow the nominal weights.

    Only `traced` weights know their `origins`.
    """
    wanted, filled = dataset.extraction, [file for file in dataset.files if file.segments]
    points, (keep, by_process) = wanted.prefix(method.resampler), method.resampler.boundaries
    bins = kept_bins(keep, wanted.booking)
    by_process = by_process and any(file.segments[0].has_processes for file in filled)
    classes = Classes.of(bins, wanted.booking, by_process=by_process)
    sample = StoredSample(
        str(dataset.sample.files[0]),
        dataset.segments,
        dataset.sums,
        frozenset(file.totals.equal_beams for file in filled),
        partial(_particles, dataset.sample),
        points,
        dataset.shapes.get(points) or Points.of_values(np.empty((0, 0))).shape,
        classes if by_process or len(bins) else None,
        wanted.variations,
        [name in averaged for name in wanted.variations],
        [name in averaged and not method.neglects(name) for name in wanted.variations],
        traced,
        dataset.description,
        bins,
        _strata(dataset),
        method.seed,
        scanning,
    )
    name = f"{dataset.name}/resampled-{digest(method, averaged)}"
    return Stream(runner, name, sample)


def resample(stream: Stream, method: Method, unit: str = "") -> ResampledStream:
    """`unit` is that of the weights, for messages."""
    if not stream.sample.sums.records:
        return ResampledStream(OriginalWeights())
    resampled = method.resampler.resample_stream(stream)
    parted = _parted_warning(stream, resampled.weights, method.resampler, unit)
    resampled = replace(resampled, warnings=tuple(filter(None, [parted, *resampled.warnings])))
    if method.thin and stream.sample.sums.event_squares:
        return thin(stream.within("thinned"), resampled)
    return resampled


def _strata(dataset: Dataset) -> list[int]:
    """A file that keeps its sum of weights keeps its cross section. A part does so in any case."""
    parts = [number for number, part in enumerate(dataset.sample.parts) for _ in part.files]
    # Files that were split by sign have no meaning alone.
    by_sign = {
        part
        for part, file in zip(parts, dataset.files, strict=True)
        if file.totals.sums.negative_records == file.totals.sums.records > 0
    }
    numbers: dict[tuple[int, Path | None], int] = {}
    strata = []
    for part, file in zip(parts, dataset.files, strict=True):
        is_alone = file.totals.sums.records >= _RECORDS_PER_STRATUM and len(parts) <= _MOST_STRATA
        key = part, file.path if is_alone and part not in by_sign else None
        strata += [numbers.setdefault(key, len(numbers)) for _ in file.segments]
    return strata


def _particles(sample: Sample) -> Iterator[Particles]:
    for path in sample.files:
        with open_events(path, sample.options) as file:
            yield from (batch.particles for batch in file.batches())


def _parted_warning(stream: Stream, weights: Weights, resampler: Resampler, unit: str) -> str:
    """Words for any heavy records that were parted from their subtraction terms."""
    sums = stream.sample.sums
    if sums.records == sums.events:
        return ""
    error = math.sqrt(sums.event_squares)
    records, events, weight = np.sum(stream.map("parted", partial(_parted, weights, error)), axis=0)
    if not events:
        return ""
    instead = "Use the preset safe-relative or safe-absolute"
    if getattr(resampler, "own_event_first", False):
        instead = "Use a larger cell size, fewer kept histograms, or objects that are infrared safe"
    return (
        f"{records:,.0f} heavy records in {events:,.0f} of the events were parted from their "
        f"subtraction terms. A weight of {weight:.3g}{unit} that cancelled there is now spread "
        f"over other events; the error of the whole sample is {error:.2g}{unit}. {instead}"
    )


def _parted(weights: Weights, error: float, segments: Sequence[Segment]) -> Floats:
    found = np.zeros(3)
    for segment in segments:
        before, after = OriginalWeights().nominal(segment), weights.nominal(segment)
        found += count_parted(before, after, segment.event_starts(), error)
    return found
