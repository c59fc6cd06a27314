"""Filling histograms and diagnostics from one set of weights, as a stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cresval.analysis.booking import Booking, Entries
from cresval.analysis.filling import BinSums, fill_bins
from cresval.formats.codes import process_in_words
from cresval.numerics.additive import Additive, total
from cresval.numerics.arrays import Bools, Floats
from cresval.objects.definitions import Objects
from cresval.objects.points import class_labels
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, Extraction
from cresval.pipeline.inputs.extraction import CLASSES
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights, Weights, sums_by_process
from cresval.stats.diagnostics import log_histogram
from cresval.stats.gain import SIZES, SizeSums, deciding_sizes, left_by_threshold, threshold_numbers
from cresval.stats.weights import ClassSums, Moves, Spread, WeightSums
from cresval.stats.window_search import Views, ViewSums


@dataclass(frozen=True)
class Tally(Additive):
    """All that one pass sums of one set of weights. What is None was not asked for."""

    labels = ("variations",)
    variations: tuple[str, ...]
    sums: WeightSums
    bins: BinSums
    windows: ViewSums | None = None
    sizes: SizeSums | None = None
    spread: Spread | None = None
    moves: Moves | None = None


@dataclass(frozen=True)
class _Job:
    segments: Sequence[Segment]
    weights: Weights
    extraction: Extraction
    variations: tuple[str, ...]
    original: WeightSums
    views: Views | None


def tally(
    session: Session,
    step: str,
    dataset: Dataset,
    weights: Weights,
    variations: Sequence[str] = (),
    original: WeightSums | None = None,
    views: Views | None = None,
) -> Tally:
    """The `original` sums, by default the dataset's, set the units of the weight distributions."""
    jobs = [
        _Job(group, weights, dataset.extraction, tuple(variations), original or dataset.sums, views)
        for group in groups_of(dataset.segments)
    ]
    return total(session.run("filling", f"{step}/tally", _tally, jobs, at_once=4))


def _tally(job: _Job, _threads: int) -> Tally:
    return total(_tally_segment(job, segment) for segment in job.segments)


def _tally_segment(job: _Job, segment: Segment) -> Tally:
    weights, starts, wanted = job.weights.nominal(segment), segment.event_starts(), job.extraction
    rows, entries = [wanted.variations.index(name) for name in job.variations], segment.entries()
    columns = [weights, *(job.weights.variations(segment)[rows] if rows else ())]
    assert wanted.booking
    bins = fill_bins(wanted.booking, entries, starts, columns)
    found = Tally(job.variations, WeightSums.of(weights, starts), bins)
    if job.views:
        events, places = np.cumsum(starts, dtype=np.int64), job.views.bins(segment.kinematics())
        windows = job.views.fill(events, np.arange(len(events)), places, weights)
        found = replace(found, windows=windows)
    if not wanted.kinematics:
        return found
    unit, moved = job.original.typical_weight, np.abs(weights - OriginalWeights().nominal(segment))
    spectrum = [
        log_histogram(np.abs(weights[s]) / unit, weights[s]) for s in (weights < 0, weights > 0)
    ]
    by_code = sums_by_process([(segment, weights)]) if segment.has_processes else {}
    processes = {process_in_words(code): amount for code, amount in by_code.items()}
    classes = _classes(segment, wanted.kinematics.objects, weights)
    return replace(
        found,
        sizes=_sizes(wanted.booking, entries, starts, np.array(columns), job.original.mean_size),
        spread=Spread(unit, np.array(spectrum), classes, processes),
        moves=Moves(unit, log_histogram(moved[moved > 0] / unit), float(moved.sum())),
    )


def _sizes(
    booking: Booking, entries: Entries, starts: Bools, table: Floats, unit: float
) -> SizeSums:
    weights, sizes = table[0] / unit, np.abs(table[0] / unit)
    places = entries.bins * SIZES + threshold_numbers(sizes)[entries.records]
    entered = sizes[entries.records]
    first = entered * entries.factors**2 if len(entries.factors) else entered
    moments = [
        np.bincount(places, terms, booking.bins * SIZES) for terms in (first, first * entered)
    ]
    of_records = deciding_sizes(weights, table[1:] / unit)
    of_events = np.abs(np.add.reduceat(weights, np.flatnonzero(starts)))
    return SizeSums(
        unit,
        np.array(moments).reshape(2, booking.bins, SIZES),
        left_by_threshold(of_records),
        left_by_threshold(of_events),
        int(np.count_nonzero(of_records)),
        int(np.count_nonzero(of_events)),
    )


def _classes(segment: Segment, objects: Objects, weights: Floats) -> dict[str, ClassSums]:
    names = {code: name for name, code in objects.codes.items()}
    points = segment.points(CLASSES)
    labels, count = class_labels(points.counts)
    records, totals, absolutes = (
        np.bincount(labels, terms, count).tolist() for terms in (None, weights, np.abs(weights))
    )
    examples = np.empty(count, np.int64)
    examples[labels] = np.arange(len(labels))
    found = {}
    for label, multiplicities in enumerate(points.counts[examples]):
        present = [
            f"{number} {names.get(code, f'PDG {code}')}"
            for code, number in zip(points.types, multiplicities, strict=True)
            if number
        ]
        sums = ClassSums(records[label], totals[label], absolutes[label])
        found[", ".join(present) or "no objects"] = sums
    return found
