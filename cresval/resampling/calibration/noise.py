"""The part of a histogram's noise that a calibration takes away.

As far as a bin is a linear function of the calibrated sums, its change is zero. Summing the
squares of the records' changes would count that part too, and hide a bias behind it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.analysis.booking import Entries
from cresval.numerics.arrays import Floats, offsets_of
from cresval.resampling.calibration.basis import Basis
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import Weights
from cresval.stats.equations import Equations
from cresval.stats.pooling import REPLICAS, replica_signs

# Each returns a matrix of bins by sums, which can be large.
_MOST_TASKS = 8


@dataclass(frozen=True)
class Calibrated:
    """Weights that have the sums of those `before`, and differ from them record by record."""

    basis: Basis
    before: Weights


@dataclass(frozen=True)
class RemovedNoise:
    """The covariance of the bins' changes is `factor` times (the plain one − bins · binsᵀ)."""

    bins: Floats  # (bins, k)
    factor: float
    replicas: Floats  # (bins, replicas): what is taken from the `noise_replicas` of the events


@dataclass(frozen=True)
class _Sums:
    half: Floats
    replicas: Floats
    crossed: Floats
    squares: float
    fourth_powers: float


def removed_noise(
    stream: Stream,
    calibrated: Calibrated,
    weights: Weights,
    entries_of: Callable[[Segment], Entries],
    bins: int,
    *,
    with_replicas: bool,
    stride: int = 1,
) -> RemovedNoise:
    """For bins that all have many records, every `stride`-th record is enough."""
    add_up = partial(_add_up, calibrated, weights, entries_of, bins, with_replicas, stride)
    pieces = stream.map("removed-noise", add_up, "testing", _MOST_TASKS)
    half, basis = np.sum([piece.half for piece in pieces], axis=0), calibrated.basis
    equations = Equations(half + half.T, basis.smooth)
    removed = equations.whitened(
        sum(piece.crossed for piece in pieces) + np.zeros((bins, basis.size))
    )
    # The sums also fit a little of any noise, once in the calibration and once here.
    fourth_powers = sum(piece.fourth_powers for piece in pieces)
    records = sum(piece.squares for piece in pieces) ** 2 / fourth_powers if fourth_powers else 1
    replicas = equations.whitened(np.sum([piece.replicas for piece in pieces], axis=0).T)
    return RemovedNoise(removed, 1 / max(1 - equations.rank / records, 0.5), removed @ replicas.T)


def _add_up(
    calibrated: Calibrated,
    weights: Weights,
    entries_of: Callable[[Segment], Entries],
    bins: int,
    with_replicas: bool,
    stride: int,
    segments: Sequence[Segment],
) -> _Sums:
    basis, squares, fourth_powers = calibrated.basis, 0.0, 0.0
    half, crossed = np.zeros((basis.size, basis.size)), np.zeros((bins, basis.size))
    replicas = np.zeros((basis.size, REPLICAS))
    for segment in segments:
        rows, entries = basis.rows(segment), entries_of(segment)
        changes = weights.nominal(segment) - calibrated.before.nominal(segment)
        scales = np.zeros(len(changes))
        scales[::stride] = stride * changes[::stride] ** 2
        if with_replicas:
            rows.add_sums(replica_signs(segment.events()) * changes[:, None], replicas)
        rows.add_products(scales, half)
        factors = entries.weights(np.ones(segment.records))
        rows.add_crossed(scales, offsets_of(entries.counts), entries.bins, factors, crossed)
        squares, fourth_powers = squares + scales.sum(), fourth_powers + (scales**2).sum()
    return _Sums(half, replicas, crossed, float(squares), float(fourth_powers))
