"""The noise of a change: the covariance of bins, from groups of records that are independent.

A group is an event together with those that its weight went to. Groups span segments, so the
changed records are first shuffled to bring each group together.
"""

import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Protocol

import numpy as np

from cresval.numerics.additive import Additive, total
from cresval.numerics.arrays import Array, Floats, Ints, offsets_of, ragged_indices
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.measuring.battery import BinnedBattery
from cresval.pipeline.measuring.ratios import JudgedWeights
from cresval.resampling.calibration.noise import RemovedNoise
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.shuffle import Shuffle
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.covariance import Blocks, group_products
from cresval.stats.pooling import noise_replicas
from cresval.stats.variations import WeightProducts
from cresval.stats.window_search import Views, ViewSums

_RECORDS_PER_SHARE = 400_000
_BYTES_PER_RECORD = 500


class Terms(Protocol):
    """What the records of a dataset contribute to a change."""

    def terms(self, segment: Segment) -> tuple[Ints, Floats]:
        """Each record's group and amount."""

    def variation_terms(self, segment: Segment) -> Floats:
        """The amounts of the stored variations, (variations, records)."""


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

    def variation_terms(self, segment: Segment) -> Floats:
        return self.weights.variations(segment) - OriginalWeights().variations(segment)


@dataclass(frozen=True)
class NoiseWanted:
    blocks: Blocks
    views: Views
    replicas: bool = False
    weights: JudgedWeights | None = None
    battery: BinnedBattery | None = None


@dataclass(frozen=True)
class Noise(Additive):
    products: Floats  # of the booked bins, as `Blocks` lays them out
    windows: ViewSums
    replicas: Floats  # see `noise_replicas`; empty if not wanted
    weights: WeightProducts | None
    battery: ViewSums | None

    def less(self, blocks: Blocks, removed: RemovedNoise) -> "Noise":
        """Without what a calibration has taken away."""
        products = []
        for first, last in pairwise(blocks.starts):
            (plain,), part = (
                blocks.matrices(self.products, slice(first, last)),
                removed.bins[first:last],
            )
            values, vectors = np.linalg.eigh(plain - part @ part.T)
            left = (vectors * (removed.factor * np.maximum(values, 0))) @ vectors.T
            products.append(np.tril(left).ravel())
        replicas = self.replicas - removed.replicas if self.replicas.size else self.replicas
        return replace(self, products=np.concatenate(products), replicas=replicas)


@dataclass(frozen=True)
class _ChangedRecords:
    groups: Ints
    amounts: Floats  # (records, 1 + the variations that are judged)
    counts: Ints  # of their entries
    places: Array  # their bins in the views
    battery_places: Array


@dataclass(frozen=True)
class _ChangedEntries:
    bins: Ints
    factors: Floats


@dataclass(frozen=True)
class _Job:
    records: Shuffle[_ChangedRecords]
    entries: Shuffle[_ChangedEntries]
    wanted: NoiseWanted


def shares_for(session: Session, records: int, record_bytes: float = _BYTES_PER_RECORD) -> int:
    at_once = _RECORDS_PER_SHARE * _BYTES_PER_RECORD
    return math.ceil(records / max(min(at_once, session.budget) // record_bytes, 10_000))


def measure_noise(
    session: Session, step: str, sources: Sequence[tuple[Dataset, Terms]], wanted: NoiseWanted
) -> Noise:
    pieces = [(segment, terms) for dataset, terms in sources for segment in dataset.segments]
    records = sum(segment.records for segment, _ in pieces)
    # Rivet's analyses make hundreds of entries for a record.
    entry_bytes = 40 * sum(segment.entry_count for segment, _ in pieces) / records
    variation_bytes = 16 * len(wanted.weights.names) if wanted.weights else 0
    battery_bytes = 2 * len(wanted.battery.views.axes) if wanted.battery else 0
    record_bytes = max(entry_bytes + variation_bytes, _BYTES_PER_RECORD) + battery_bytes
    shares = shares_for(session, records, record_bytes)
    folder = session.scratch / step / "changes"
    job = _Job(
        Shuffle(_ChangedRecords, folder / "records", len(pieces), shares),
        Shuffle(_ChangedEntries, folder / "entries", len(pieces), shares),
        wanted,
    )
    items = [(job, group) for group in groups_of(list(enumerate(pieces)))]
    session.run("testing", f"{step}/scatter", _scatter, items, at_once=4)
    runs = [(job, run) for run in groups_of(range(shares), most=16)]
    pieces_of_noise = session.run("testing", f"{step}/noise", _sum_shares, runs, at_once=4)
    shutil.rmtree(folder, ignore_errors=True)
    return total(pieces_of_noise)


def _scatter(item: tuple[_Job, Sequence[tuple[int, tuple[Segment, Terms]]]], _threads: int) -> None:
    job, pieces = item
    for piece, (segment, terms) in pieces:
        entries, (groups, nominal) = segment.entries(), terms.terms(segment)
        amounts = nominal[:, None]
        if job.wanted.weights:
            amounts = np.hstack([amounts, terms.variation_terms(segment).T])
        rows = np.flatnonzero(amounts.any(axis=1))
        order, starts = job.records.arrange(groups[rows])
        rows = rows[order]
        counts = entries.counts[rows]
        places = job.wanted.views.bins(segment.kinematics().take(rows, axis=1))
        battery = job.wanted.battery
        in_battery = battery.bins(segment.outline().take(rows)) if battery else places[:, :0]
        changed = _ChangedRecords(groups[rows], amounts[rows], counts, places, in_battery)
        job.records.write(piece, changed, starts)
        chosen = ragged_indices(offsets_of(entries.counts)[rows], counts)
        factors = entries.factors[chosen] if len(entries.factors) else np.ones(len(chosen))
        entry_starts = offsets_of(counts)[starts]
        job.entries.write(piece, _ChangedEntries(entries.bins[chosen], factors), entry_starts)


def _sum_shares(item: tuple[_Job, Sequence[int]], _threads: int) -> Noise:
    job, shares = item
    return total(_sum_share(job, share) for share in shares)


def _sum_share(job: _Job, share: int) -> Noise:
    (records, _), (entries, _) = job.records.read(share), job.entries.read(share)
    wanted, groups, offsets = job.wanted, records.groups, offsets_of(records.counts)
    order, nominal = np.argsort(groups, kind="stable"), np.ascontiguousarray(records.amounts[:, 0])
    entered = np.repeat(nominal, records.counts) * entries.factors
    replicas, weights = np.empty(0), None
    if wanted.replicas:
        size = len(wanted.blocks.of_bin)
        replicas = noise_replicas(groups, offsets, entries.bins, entered, size)
    if wanted.weights:
        weights = wanted.weights.products(
            groups, records.counts, entries.bins, entries.factors, records.amounts
        )
    products = group_products(wanted.blocks, groups, order, offsets, entries.bins, entered)
    windows = wanted.views.fill(groups, order, records.places, nominal)
    battery = None
    if wanted.battery:
        battery = wanted.battery.views.fill(groups, order, records.battery_places, nominal)
    return Noise(products, windows, replicas, weights, battery)
