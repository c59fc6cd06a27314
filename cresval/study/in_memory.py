"""The public functions that work on events in memory."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cresval import limits
from cresval.analysis.events import Events
from cresval.arrays import Bools, Floats, offsets_of
from cresval.description.description import Describing
from cresval.errors import CresvalError
from cresval.formats.batch import Batch, Particles, event_starts_of
from cresval.formats.hepmc.file import open_pyhepmc
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.weights import WeightNames
from cresval.machine import available_threads
from cresval.objects.points import Points
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.extraction import describe, store_batches
from cresval.pipeline.inputs.sample import PathLike, find_files
from cresval.pipeline.resampling import parted_in_words, resample, stream_for
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.keeping import Classes, kept_bins
from cresval.resampling.method import Method
from cresval.resampling.metrics.axioms import violations
from cresval.resampling.plugin import Records, Resampled, Resampler
from cresval.resampling.presets import overlay
from cresval.resampling.whole import call_plugin, replay_of
from cresval.settings import one_as_list, validate
from cresval.shipped import ROOT
from cresval.stats.weights import WeightSums, count_parted
from cresval.study.file.model import Study, Variant, booking_to_keep

_log = logging.getLogger("cresval")


def resample_arrays(
    weights: ArrayLike,
    counts: ArrayLike,
    pids: ArrayLike,
    momenta: ArrayLike,
    *,
    event_numbers: ArrayLike | None = None,
    threads: int | None = None,
    **variant: Any,
) -> Resampled:
    """Resample records given by their final states; `variant` is a variant's keys.

    `weights` and `counts`, the number of particles, have one entry per record. `pids` and
    `momenta`, rows of (px, py, pz, E) in GeV, have one per particle. All count as prompt.
    Consecutive records with equal `event_numbers` are one event; without them each is its own.
    """
    own_weights, own_counts = np.array(weights, float), np.asarray(counts, np.int64)
    own_pids, own_momenta = np.array(pids, np.int32), np.array(momenta, float, order="C")
    if own_weights.ndim != 1 or own_counts.shape != own_weights.shape or np.any(own_counts < 0):
        raise CresvalError("weights and counts need one entry per record, and no count below 0")
    total = int(own_counts.sum())
    if own_pids.shape != (total,) or (total and own_momenta.shape != (total, 4)):
        raise CresvalError(f"the counts call for pids of shape ({total},) and momenta ({total}, 4)")
    checks = (
        ("weights", own_weights, limits.MAX_WEIGHT),
        ("momenta", own_momenta, limits.MAX_MOMENTUM),
    )
    for name, values, limit in checks:
        if len(bad := np.argwhere(~(np.abs(values) <= limit))):
            raise CresvalError(f"{name}[{bad[0, 0]}] is NaN, infinite or beyond {limit:g}")
    ancestry = np.zeros(total, np.uint8)
    particles = Particles(offsets_of(own_counts), own_pids, own_momenta.reshape(total, 4), ancestry)
    numbers = np.arange(len(own_weights)) if event_numbers is None else np.asarray(event_numbers)
    if numbers.shape != own_weights.shape:
        raise CresvalError("event_numbers need one entry per record")
    starts, had_long_run = event_starts_of(numbers)
    if had_long_run:
        _log.warning(
            f"runs of over {limits.MAX_RECORDS_PER_EVENT:,} equal event numbers are independent"
        )
    return _resample(own_weights, [particles], starts, threads, variant)


def resample_events(
    events: Iterable[Any], *, threads: int | None = None, **variant: Any
) -> Resampled:
    """Resample the nominal weights of `pyhepmc.GenEvent`s, which are left as they are."""
    events = list(events)
    if not events:
        return resample_arrays([], [], [], [], **variant)
    with contextlib.ExitStack() as stack:
        file = open_pyhepmc(Path("the events"), events, ReadOptions(), stack)
        batches = list(file.batches())
    weights = np.concatenate([batch.weights[:, file.names.nominal] for batch in batches])
    starts = np.concatenate([batch.event_starts for batch in batches])
    return _resample(weights, [batch.particles for batch in batches], starts, threads, variant)


def _resample(
    weights: Floats,
    particles: list[Particles],
    starts: Bools,
    threads: int | None,
    variant: dict[str, Any],
) -> Resampled:
    analyses = one_as_list(variant.pop("analyses", []))
    rivet = variant.pop("rivet", None)
    described = {key: variant.pop(key) for key in ("stage", "features") if key in variant}
    method = validate(Variant, variant).method
    resampler, threads = method.resampler, threads or available_threads()
    if not len(weights):
        return Resampled(weights, np.array)
    booking = booking_to_keep(resampler, analyses, None, next(filter(len, particles)), rivet)
    for remark in booking.remarks if booking else ():
        _log.warning(remark)
    if method.thin or type(resampler).resample is Resampler.resample:
        describing = validate(Study, described).describing if described else Describing()
        extraction = Extraction((resampler,), (), booking, describing=describing)
        streamed = partial(_streamed, method, extraction, particles, starts, threads, weights)
        return Resampled(streamed(None), streamed)
    pieces = [Events(piece) for piece in particles if len(piece)]
    points, classes = Points.concatenate([describe(resampler, piece) for piece in pieces]), None
    if booking:
        kept = Classes.of(kept_bins(resampler.boundaries[0], booking), booking, by_process=False)
        classes = np.concatenate([kept.of_entries(booking.observe(piece)) for piece in pieces])
    records = Records(weights, points, particles.__iter__, threads, None, True, starts, classes)
    for doubt in resampler.doubts_about(records):
        _log.warning(doubt)
    result = call_plugin(resampler.resample, records)
    error = math.sqrt(WeightSums.of(weights, starts).event_squares)
    if parted := parted_in_words(
        count_parted(weights, result.weights, starts, error), error, resampler
    ):
        _log.warning(parted)
    return Resampled(result.weights, replay_of(result, weights), result.cells)


def _streamed(
    method: Method,
    extraction: Extraction,
    particles: list[Particles],
    starts: Bools,
    threads: int,
    weights: Floats,
    variation: ArrayLike | None,
) -> Floats:
    """The new nominal weights or, if one is given, the new `variation`, by way of scratch files."""
    table, names = weights[:, None], ["Weight"]
    if variation is not None:
        if (
            np.shape(variation) != weights.shape
            or not np.isfinite(np.array(variation, float)).all()
        ):
            raise CresvalError(f"replay needs {len(weights)} finite weights, one for each record")
        table, names = np.column_stack([weights, variation]), ["Weight", "variation"]
    ends = offsets_of(np.array([len(piece) for piece in particles]))
    batches = [
        Batch(piece, table[start:stop], starts[start:stop])
        for piece, (start, stop) in zip(particles, pairwise(ends), strict=True)
    ]
    extraction = replace(extraction, variations=tuple(names[1:]))
    with open_session(Resources(threads=threads), None, "memory", [], None) as session:
        dataset = store_batches(session, batches, WeightNames.of(names), extraction)
        stream = stream_for(session, dataset, method, extraction.variations)
        stream = replace(stream, sample=replace(stream.sample, particles=particles.__iter__))
        outcome = resample(stream, method)
        (segment,) = dataset.segments
        if variation is not None:
            return outcome.weights.variations(segment).ravel()
        for warning in outcome.warnings:
            _log.warning(warning)
        return outcome.weights.nominal(segment)


def check_metric(
    distance: Callable[..., float] | str,
    events: PathLike | None = None,
    *,
    trials: int = 20_000,
    **variant: Any,
) -> list[str]:
    """The metric axioms that `distance` breaks, each with an example; empty if none.

    It is tried on random triples among the first records of `events`, by default the shipped
    W + 2 jets, with the objects of `variant`, by default those of `absolute-resonant`.
    """
    preset = {} if "objects" in variant else {"preset": "absolute-resonant"}
    resampler = validate(
        CellResampler, overlay(preset | variant, {"metric": {"distance": distance}})
    )
    with open_events(find_files(events or ROOT / "reference/samples/wjj-lowpt")[0]) as file:
        points = resampler.describe(Events(next(file.batches()).particles))
    space = resampler.metric.space(points, resampler.objects)
    groups = points.classes() if resampler.metric.split else [np.arange(len(points))]
    found = [
        violation
        for rows in groups
        for violation in violations(
            space, rows[points.counts[rows].any(axis=1)], trials // len(groups) + 1
        )
    ]
    return list({violation.partition(":")[0]: violation for violation in found}.values())
