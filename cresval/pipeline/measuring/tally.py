"""Filling histograms and diagnostics from one set of weights, as a stream."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cresval.analysis.booking import Booking, Entries
from cresval.analysis.filling import fill_bins
from cresval.formats.codes import process_in_words
from cresval.numerics.arrays import Array, Bools, Floats
from cresval.objects.definitions import Objects
from cresval.objects.points import class_labels
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.extraction import CLASSES
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.weights import OriginalWeights, Weights, sums_by_process
from cresval.stats.diagnostics import log_histogram
from cresval.stats.gain import SIZES, deciding_sizes, left_by_threshold, threshold_numbers
from cresval.stats.weights import ClassSums, WeightSums
from cresval.stats.window_search import Views


@dataclass
class Tally:
    """Sums over records; two tallies add up."""

    sums: WeightSums
    arrays: dict[str, Array]
    classes: dict[str, ClassSums]  # by multiplicities
    processes: dict[str, Floats] = field(default_factory=dict)  # Σw of a merged sample's classes

    def add(self, other: "Tally") -> None:
        self.sums += other.sums
        for name, sums in other.classes.items():
            self.classes[name] = self.classes.get(name, ClassSums()) + sums
        for totals, more in ((self.arrays, other.arrays), (self.processes, other.processes)):
            for name, values in more.items():
                totals[name] = totals.get(name, 0) + np.asarray(values)


@dataclass(frozen=True)
class _Job:
    segments: Sequence[Segment]
    weights: Weights
    booking: Booking | None
    class_objects: Objects | None
    variations: list[int]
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
    wanted = dataset.extraction
    rows = [wanted.variations.index(name) for name in variations]
    objects = wanted.kinematics.objects if wanted.kinematics else None
    jobs = [
        _Job(group, weights, wanted.booking, objects, rows, original or dataset.sums, views)
        for group in groups_of(dataset.segments)
    ]
    total = Tally(WeightSums(), {}, {})
    for result in session.run("filling", f"{step}/tally", _tally, jobs, at_once=4):
        total.add(result)
    return total


def _tally(job: _Job, _threads: int) -> Tally:
    total = Tally(WeightSums(), {}, {})
    for segment in job.segments:
        total.add(_tally_segment(job, segment))
    return total


def _tally_segment(job: _Job, segment: Segment) -> Tally:
    weights, starts = job.weights.nominal(segment), segment.event_starts()
    result = Tally(WeightSums.of(weights, starts), {}, {})
    if job.booking:
        columns = [
            weights,
            *(job.weights.variations(segment)[job.variations] if job.variations else ()),
        ]
        entries = segment.entries()
        result.arrays |= fill_bins(job.booking, entries, starts, columns)
        each = (WeightSums.of(column, starts) for column in columns)
        result.arrays["totals"] = np.array([(sums.total, sums.event_squares) for sums in each])
    if job.views:
        events, places = np.cumsum(starts, dtype=np.int64), job.views.bins(segment.kinematics())
        result.arrays |= job.views.fill(events, np.arange(len(events)), places, weights)
    if job.booking and job.class_objects:
        result.arrays |= _unweighting(
            job.booking, entries, starts, np.array(columns) / job.original.mean_size
        )
        sizes = np.abs(weights) / job.original.typical_weight
        signs = (weights < 0, weights > 0)
        result.arrays["spectrum"] = np.array([log_histogram(sizes[s], weights[s]) for s in signs])
        moved = np.abs(weights - OriginalWeights().nominal(segment))
        result.arrays["moves"] = log_histogram(moved[moved > 0] / job.original.typical_weight)
        result.arrays["moved"] = moved.sum()
        if segment.has_processes:
            sums = sums_by_process([(segment, weights)])
            result.processes = {
                process_in_words(code): np.array(total) for code, total in sums.items()
            }
        result.classes = _classes(segment, job.class_objects, weights)
    return result


def _unweighting(
    booking: Booking, entries: Entries, starts: Bools, columns: Floats
) -> dict[str, Array]:
    weights, sizes = columns[0], np.abs(columns[0])
    places, entered = (
        entries.bins * SIZES + threshold_numbers(sizes)[entries.records],
        sizes[entries.records],
    )
    first = entered * entries.factors**2 if len(entries.factors) else entered
    moments = [
        np.bincount(places, terms, booking.bins * SIZES) for terms in (first, first * entered)
    ]
    of_records = deciding_sizes(weights, columns[1:])
    of_events = np.abs(np.add.reduceat(weights, np.flatnonzero(starts)))
    return {
        "size_moments": np.array(moments).reshape(2, booking.bins, SIZES),
        "records_left": left_by_threshold(of_records),
        "events_left": left_by_threshold(of_events),
        "records_with_weight": np.array(np.count_nonzero(of_records)),
        "events_with_weight": np.array(np.count_nonzero(of_events)),
    }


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
