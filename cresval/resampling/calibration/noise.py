"""The part of a histogram's noise that a calibration takes away.

As far as a bin is a linear function of the calibrated sums, its change is zero. Summing the
squares of the records' changes would count that part too, and hide a bias behind it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.numerics.additive import Additive, total
from cresval.numerics.arrays import Floats, offsets_of
from cresval.resampling.calibration.basis import Basis
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import Weights
from cresval.stats.equations import Equations
from cresval.stats.pooling import REPLICAS, replica_signs

# Each returns a matrix of bins by sums, which can be large.
_MOST_TASKS = 8
_ENOUGH_RECORDS = 200_000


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
class _Sums(Additive):
    half: Floats
    replicas: Floats
    crossed: Floats
    squares: float
    fourth_powers: float


def removed_noise(
    stream: Stream, calibrated: Calibrated, weights: Weights, bins: int
) -> RemovedNoise:
    """Of the booked bins, of which there are so many."""
    # The products of smooth sums take longest, and are known well from a share of many records.
    has_thin_sums = len(calibrated.basis.kept_bins) or len(calibrated.basis.processes)
    stride = 1 if has_thin_sums else max(stream.sample.sums.records // _ENOUGH_RECORDS, 1)
    add_up = partial(_add_up, calibrated, weights, bins, stride)
    sums, basis = (
        total(stream.map("removed-noise", add_up, "testing", _MOST_TASKS)),
        calibrated.basis,
    )
    equations = Equations(sums.half + sums.half.T, basis.smooth)
    removed, replicas = equations.whitened(sums.crossed), equations.whitened(sums.replicas.T)
    # The sums also fit a little of any noise, once in the calibration and once here.
    records = sums.squares**2 / sums.fourth_powers if sums.fourth_powers else 1
    return RemovedNoise(removed, 1 / max(1 - equations.rank / records, 0.5), removed @ replicas.T)


def _add_up(
    calibrated: Calibrated, weights: Weights, bins: int, stride: int, segments: Sequence[Segment]
) -> _Sums:
    basis, squares, fourth_powers = calibrated.basis, 0.0, 0.0
    half, crossed = np.zeros((basis.size, basis.size)), np.zeros((bins, basis.size))
    replicas = np.zeros((basis.size, REPLICAS))
    for segment in segments:
        rows, entries = basis.rows(segment), segment.entries()
        changes = weights.nominal(segment) - calibrated.before.nominal(segment)
        scales = changes**2
        rows.add_sums(replica_signs(segment.events()) * changes[:, None], replicas)
        rows.add_products(stride * scales * (np.arange(len(scales)) % stride == 0), half)
        factors = entries.weights(np.ones(segment.records))
        rows.add_crossed(scales, offsets_of(entries.counts), entries.bins, factors, crossed)
        squares, fourth_powers = squares + scales.sum(), fourth_powers + (scales**2).sum()
    return _Sums(half, replicas, crossed, float(squares), float(fourth_powers))
