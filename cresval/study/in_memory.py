"""The public functions that work on events in memory."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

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
from cresval.numerics.arrays import Floats, offsets_of
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.extraction import store_batches
from cresval.pipeline.inputs.sample import PathLike, find_files
from cresval.pipeline.resampling import resample, stream_for
from cresval.resampling.cells.resampler import CellResampler
from cresval.resampling.metrics.axioms import violations
from cresval.resampling.plugin import Resampled
from cresval.resampling.presets import overlay
from cresval.resampling.resampled_stream import ResampledStream
from cresval.settings import one_as_list, validate
from cresval.study.file.model import Study, Variant, booking_to_keep
from cresval.system.leftovers import temporary
from cresval.system.machine import available_threads
from cresval.system.shipped import ROOT
from cresval.system.threads import ordered_map

T = TypeVar("T")
R = TypeVar("R")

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
    return _resample([Batch(particles, nominal[:, None], starts)], threads, variant)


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
    nominal = [file.names.nominal]
    batches = [Batch(one.particles, one.weights[:, nominal], one.event_starts) for one in batches]
    return _resample(batches, threads, variant)


@dataclass
class _Here:
    """Runs each task in this process, and remembers none."""

    scratch: Path
    threads: int
    warn: Callable[[str], None]
    budget: int = 2**60

    def run(
        self,
        phase: str,
        step: str,
        function: Callable[[T, int], R],
        items: Sequence[T],
        at_once: int = 1,
    ) -> list[R]:
        at_once = min(at_once, self.threads, len(items))
        return list(ordered_map(lambda item: function(item, self.threads), items, at_once))


def _resample(batches: list[Batch], threads: int | None, variant: dict[str, Any]) -> Resampled:
    analyses, rivet = one_as_list(variant.pop("analyses", [])), variant.pop("rivet", None)
    described = {key: variant.pop(key) for key in ("stage", "features") if key in variant}
    method, batches = validate(Variant, variant).method, list(filter(len, batches))
    if not batches:
        return Resampled(np.empty(0), np.array)
    booking = booking_to_keep(method.resampler, analyses, None, batches[0].particles, rivet)
    for remark in booking.remarks if booking else ():
        _log.warning(remark)
    describing = validate(Study, described).describing if described else Describing()
    wanted = Extraction(
        (method.resampler,),
        (),
        booking,
        describing=describing if method.needs_description else None,
    )
    ends = offsets_of(np.array([len(batch) for batch in batches]))

    def run(batches: list[Batch], *variations: str) -> tuple[Floats, ResampledStream]:
        """The new weights of the last column. Only the first run warns."""
        with tempfile.TemporaryDirectory(prefix="cresval-") as name, temporary(Path(name)):
            here = _Here(
                Path(name),
                threads or available_threads(),
                _log.debug if variations else _log.warning,
            )
            dataset = store_batches(here.scratch, batches, replace(wanted, variations=variations))
            stream = stream_for(here, dataset, method, variations)
            particles = [batch.particles for batch in batches].__iter__
            sample = replace(stream.sample, particles=particles, is_in_memory=True)
            # A variation that comes later must not change which records stay.
            sample = replace(sample, guarded=[False] * len(variations))
            found, (segment,) = resample(replace(stream, sample=sample), method), dataset.segments
            for warning in found.warnings:
                here.warn(warning)
            new = (
                found.weights.variations(segment)[0]
                if variations
                else found.weights.nominal(segment)
            )
            return new, found

    def run_again(variation: ArrayLike) -> Floats:
        column = np.array(variation, float)
        if column.shape != (ends[-1],) or not np.isfinite(column).all():
            raise CresvalError(f"replay needs {ends[-1]} finite weights, one for each record")
        pieces = zip(batches, np.split(column, ends[1:-1]), strict=True)
        both = [replace(one, weights=np.column_stack([one.weights, more])) for one, more in pieces]
        return run(both, "variation")[0]

    weights, found = run(batches)
    return Resampled(weights, found.replay or run_again, found.cells)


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
