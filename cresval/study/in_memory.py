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

from cresval.analysis.events import Events
from cresval.description.description import Describing
from cresval.errors import CresvalError
from cresval.formats import limits
from cresval.formats.batch import Batch, Particles, event_starts_of
from cresval.formats.hepmc.file import open_pyhepmc
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Bools, Floats, offsets_of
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
from cresval.stats.weights import WeightSums, count_parted
from cresval.study.file.model import Study, Variant, booking_to_keep
from cresval.system.machine import available_threads
from cresval.system.shipped import ROOT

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
    """Resample records that are given by their final states. All particles count as prompt.

    Parameters
    ----------
    weights
        The nominal weight of each record.
    counts
        The number of particles in each record.
    pids
        The PDG id of each particle.
    momenta
        A row (px, py, pz, E) in GeV for each particle.
    event_numbers
        Consecutive records with equal numbers are one event. Without them,
        each record is an event.
    threads
        By default, all cores.
    **variant
        The keys of a variant, and a study's `analyses`, `stage` and `features`.

    Returns
    -------
    Resampled
        The new weights, and a function that treats a variation alike.

    Examples
    --------
    >>> jets = [[50, 0, 0, 50], [51, 0, 0, 51], [0, 90, 0, 90]]
    >>> cells = {"preset": "absolute", "max_cell_size": 30}
    >>> resample_arrays([-1, 3, 5], [1, 1, 1], [21, 21, 21], jets, **cells).weights.tolist()
    [1.0, 1.0, 5.0]
    """
    nominal, sizes = np.array(weights, float), np.asarray(counts, np.int64)
    codes, vectors = np.array(pids, np.int32), np.array(momenta, float, order="C")
    if nominal.ndim != 1 or sizes.shape != nominal.shape or np.any(sizes < 0):
        raise CresvalError("weights and counts need one entry per record, and no count below 0")
    total = int(sizes.sum())
    if codes.shape != (total,) or (total and vectors.shape != (total, 4)):
        raise CresvalError(f"the counts call for pids of shape ({total},) and momenta ({total}, 4)")
    checks = (
        ("weights", nominal, limits.MAX_WEIGHT),
        ("momenta", vectors, limits.MAX_MOMENTUM),
    )
    for name, values, limit in checks:
        if len(bad := np.argwhere(~(np.abs(values) <= limit))):
            raise CresvalError(f"{name}[{bad[0, 0]}] is NaN, infinite or beyond {limit:g}")
    ancestry = np.zeros(total, np.uint8)
    particles = Particles(offsets_of(sizes), codes, vectors.reshape(total, 4), ancestry)
    numbers = np.arange(len(nominal)) if event_numbers is None else np.asarray(event_numbers)
    if numbers.shape != nominal.shape:
        raise CresvalError("event_numbers need one entry per record")
    starts, had_long_run = event_starts_of(numbers)
    if had_long_run:
        _log.warning(
            f"runs of over {limits.MAX_RECORDS_PER_EVENT:,} equal event numbers are independent"
        )
    return _resample(nominal, [particles], starts, threads, variant)


def resample_events(
    events: Iterable[Any], *, threads: int | None = None, **variant: Any
) -> Resampled:
    """Resample the nominal weights of `pyhepmc.GenEvent`s, which are left as they are.

    Parameters
    ----------
    events
        The events. Consecutive ones with equal numbers are records of one event.
    threads
        By default, all cores.
    **variant
        The keys of a variant, and a study's `analyses`, `stage` and `features`.

    Returns
    -------
    Resampled
        The new weights, and a function that treats a variation alike.

    Examples
    --------
    >>> import pyhepmc
    >>> def event(number, weight, pt):
    ...     made = pyhepmc.GenEvent()
    ...     made.event_number, made.weights = number, [weight]
    ...     made.add_particle(pyhepmc.GenParticle((pt, 0, 0, pt), 21, 1))
    ...     return made
    >>> resample_events([event(1, -1, 50), event(2, 3, 51)], preset="absolute").weights.tolist()
    [1.0, 1.0]
    """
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
        kept = Classes.of(kept_bins(resampler.kept_patterns, booking), booking, by_process=False)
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
        resampled = resample(stream, method)
        (segment,) = dataset.segments
        if variation is not None:
            return resampled.weights.variations(segment).ravel()
        for warning in resampled.warnings:
            _log.warning(warning)
        return resampled.weights.nominal(segment)


def check_metric(
    distance: Callable[..., float] | str,
    events: PathLike | None = None,
    *,
    trials: int = 20_000,
    **variant: Any,
) -> list[str]:
    """Test a distance for the axioms of a metric, on random triples of records.

    Parameters
    ----------
    distance
        A function of two records' objects, or its name or file.
    events
        A file whose first records are used; by default shipped W + 2 jets.
    trials
        The number of triples.
    **variant
        Keys of a variant, for the objects; by default those of `absolute-resonant`.

    Returns
    -------
    list of str
        Each axiom that it breaks, with an example; empty if it breaks none.

    Examples
    --------
    >>> check_metric("relative")
    []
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
