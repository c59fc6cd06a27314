"""The noise of a change: the covariance of bins, from groups of records that are independent.

A group is an event together with those that its weight went to. Groups span segments, so the
changed records are first shuffled to bring each group together.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cresval.arrays import Array, Floats, Ints, offsets_of, ragged_indices
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.shuffle import Shuffle
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.covariance import Blocks, group_products
from cresval.stats.region_search import Views

_RECORDS_PER_SHARE = 400_000
_BYTES_PER_RECORD = 500


class Terms(Protocol):
    """What the records of a dataset contribute to a change."""

    def terms(self, segment: Segment) -> tuple[Ints, Floats]:
        """Each record's group and amount."""


@dataclass(frozen=True)
class Reweighting:
    """The terms of new weights for the same records."""

    weights: Weights

    def terms(self, segment: Segment) -> tuple[Ints, Floats]:
        changes = self.weights.nominal(segment) - OriginalWeights().nominal(segment)
        # An event goes where its most changed record goes.
        starts = np.flatnonzero(segment.event_starts())
        sizes, lengths = np.abs(changes), np.diff(starts, append=len(changes))
        is_largest = sizes == np.repeat(np.maximum.reduceat(sizes, starts), lengths)
        groups = np.maximum.reduceat(
            np.where(is_largest, self.weights.origins(segment), -1), starts
        )
        return np.repeat(groups, lengths), changes


@dataclass(frozen=True)
class _ChangedRecords:
    groups: Ints
    amounts: Floats
    counts: Ints  # of their entries
    places: Array  # their bins in the views


@dataclass(frozen=True)
class _ChangedEntries:
    bins: Ints
    amounts: Floats


@dataclass(frozen=True)
class _Job:
    records: Shuffle[_ChangedRecords]
    entries: Shuffle[_ChangedEntries]
    blocks: Blocks
    views: Views


def shares_for(session: Session, records: int) -> int:
    return math.ceil(
        records / min(_RECORDS_PER_SHARE, max(session.budget // _BYTES_PER_RECORD, 10_000))
    )


def measure_noise(
    session: Session,
    step: str,
    sources: Sequence[tuple[Dataset, Terms]],
    blocks: Blocks,
    views: Views,
) -> dict[str, Array]:
    """The `products` of the booked bins, and what `Views.fill` gives."""
    pieces = [(own, terms) for dataset, terms in sources for own in dataset.segments]
    shares = shares_for(session, sum(segment.records for segment, _ in pieces))
    folder = session.scratch / step / "changes"
    job = _Job(
        Shuffle(_ChangedRecords, folder / "records", len(pieces), shares),
        Shuffle(_ChangedEntries, folder / "entries", len(pieces), shares),
        blocks,
        views,
    )
    items = [(job, group) for group in groups_of(list(enumerate(pieces)))]
    session.run("testing", f"{step}/scatter", _scatter, items, at_once=4)
    found = session.run(
        "testing", f"{step}/noise", _sum, [(job, i) for i in range(shares)], at_once=4
    )
    shutil.rmtree(folder, ignore_errors=True)
    return {name: np.sum([own[name] for own in found], axis=0) for name in found[0]}


def _scatter(item: tuple[_Job, Sequence[tuple[int, tuple[Segment, Terms]]]], _threads: int) -> None:
    job, pieces = item
    for piece, (segment, terms) in pieces:
        entries, (groups, amounts) = segment.entries(), terms.terms(segment)
        rows = np.flatnonzero(amounts)
        order, starts = job.records.arrange(groups[rows])
        rows = rows[order]
        counts = entries.counts[rows]
        places = job.views.bins(segment.kinematics().take(rows, axis=1))
        job.records.write(
            piece, _ChangedRecords(groups[rows], amounts[rows], counts, places), starts
        )
        chosen = ragged_indices(offsets_of(entries.counts)[rows], counts)
        entered = np.repeat(amounts[rows], counts)
        if len(entries.factors):
            entered *= entries.factors[chosen]
        changed = _ChangedEntries(entries.bins[chosen], entered)
        job.entries.write(piece, changed, offsets_of(counts)[starts])


def _sum(item: tuple[_Job, int], _threads: int) -> dict[str, Array]:
    job, share = item
    (records, _), (entries, _) = job.records.read(share), job.entries.read(share)
    groups, order = records.groups, np.argsort(records.groups, kind="stable")
    offsets = offsets_of(records.counts)
    products = group_products(job.blocks, groups, order, offsets, entries.bins, entries.amounts)
    return job.views.fill(groups, order, records.places, records.amounts) | {"products": products}
