"""Reading ledgers into the scratch folder, where they are a sample like any other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from cresval.campaign.frames import FrameFile
from cresval.campaign.ledger import Summary, read_events
from cresval.campaign.setup import Setup
from cresval.errors import CresvalError
from cresval.numerics.additive import total
from cresval.numerics.arrays import Ints
from cresval.objects.points import Shape
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset, Extraction, SourceFile
from cresval.pipeline.inputs.extraction import count_codes, part_factors
from cresval.pipeline.inputs.sample import Part, Sample
from cresval.scratch.segment import Columns, Segment, merged_shapes, write_segment
from cresval.stats.bias import sigmas_for

_LEDGERS_AT_ONCE = 64
_SEGMENT_BYTES, _BYTES_PER_EVENT = 2**25, 1000
# The chance that any job of a sound campaign is named, and how many are.
_FALSE_ALARMS, _MOST_NAMED = 1e-3, 10


@dataclass(frozen=True)
class Ledger:
    path: Path
    digest: str
    summary: Summary


def open_ledgers(session: Session, paths: Sequence[Path], layout: str) -> list[Ledger]:
    """In the order of their jobs' names, so that the result does not depend on any other."""
    runs = [paths[at : at + _LEDGERS_AT_ONCE] for at in range(0, len(paths), _LEDGERS_AT_ONCE)]
    ledgers = [one for run in session.run("checking", "ledgers", _open, runs, 4) for one in run]
    first = ledgers[0]
    for ledger in ledgers:
        if ledger.summary.model != first.summary.model:
            raise CresvalError(
                f"{first.path} and {ledger.path} are of different models, "
                f"{first.summary.model[:12]} and {ledger.summary.model[:12]}; merge them apart"
            )
        if ledger.summary.layout != layout:
            raise CresvalError(
                f"{ledger.path}: its analyses had other histograms than they have here; use the "
                "versions of cresval and Rivet that the job had"
            )
    ledgers.sort(key=lambda ledger: ledger.summary.job)
    for one, following in pairwise(ledgers):
        if one.summary.job == following.summary.job:
            raise CresvalError(
                f"the job '{one.summary.job}' is given twice, by {one.path} and {following.path}"
            )
    return ledgers


def _open(paths: Sequence[Path], _threads: int) -> list[Ledger]:
    files = (FrameFile(path, "ledger") for path in paths)
    return [Ledger(file.path, file.digest, Summary.of(file.last)) for file in files]


def odd_jobs(ledgers: Sequence[Ledger], setup: Setup) -> Iterator[str]:
    """A warning for each job whose events stand out from those of all."""
    whole, description = total(one.summary.traits for one in ledgers), setup.description
    limit = sigmas_for(_FALSE_ALARMS, len(ledgers) * len(whole.sums))
    found = [(*one.summary.traits.oddest(whole, description), one) for one in ledgers]
    odd = sorted((one for one in found if one[0] > limit), key=lambda one: -one[0])
    for sigmas, what, ledger in odd[:_MOST_NAMED]:
        job = f"the job '{ledger.summary.job}' ({ledger.path})"
        yield f"{job} stands out by {sigmas:.1f}σ in {what}"
    if len(odd) > _MOST_NAMED:
        yield f"{len(odd) - _MOST_NAMED:,} more jobs stand out"


@dataclass(frozen=True)
class _Stored:
    records: list[int]  # by segment
    shapes: list[dict[str, Shape]]
    code_counts: Ints


def gather(
    session: Session, ledgers: Sequence[Ledger], setup: Setup, wanted: Extraction
) -> Dataset:
    """Small jobs share segments, which are listed under the first of them."""
    size = min(_SEGMENT_BYTES, session.budget // 32) // (
        _BYTES_PER_EVENT + 8 * len(setup.variations)
    )
    runs, events = list[list[Ledger]](), size
    for ledger in ledgers:
        if events >= size:
            runs.append([])
            events = 0
        runs[-1].append(ledger)
        events += ledger.summary.totals.sums.records
    folders = [session.scratch / "sample" / f"run{number}" for number in range(len(runs))]
    items = [
        ([one.path for one in run], setup.features, folder, size)
        for run, folder in zip(runs, folders, strict=True)
    ]
    stored = session.run("reading", "sample/read", _store, items, at_once=4)
    sample = Sample((Part("sample", tuple(one.path for one in ledgers)),))
    (factor,), in_pb = part_factors(session, sample, [one.summary.totals for one in ledgers])
    files, number, first = [], 0, 0
    for run, folder, found in zip(runs, folders, stored, strict=True):
        segments = []
        for place, records in enumerate(found.records):
            segments.append(Segment(folder / str(place), number, first, records, factor))
            number, first = number + 1, first + records
        for one in run:
            files.append(SourceFile(one.path, one.summary.totals, factor, segments, [], one.digest))
            segments = []
    shapes = merged_shapes([shapes for found in stored for shapes in found.shapes])
    counts = total(found.code_counts for found in stored)
    return Dataset("sample", sample, wanted, files, shapes, in_pb, counts, setup.description)


def _store(item: tuple[list[Path], list[str], Path, int], _threads: int) -> _Stored:
    paths, features, folder, size = item
    records, shapes, counts, held = [], list[dict[str, Shape]](), [], list[Columns]()

    def flush() -> None:
        shapes.append(write_segment(folder / str(len(shapes)), held))
        records.append(sum(len(one.weights) for one in held))
        counts.append(count_codes(held))
        held.clear()

    for path in paths:
        for columns in read_events(path, features):
            if sum(len(one.weights) for one in held) >= size:
                flush()
            held.append(columns)
    flush()
    return _Stored(records, shapes, np.asarray(sum(counts)))
