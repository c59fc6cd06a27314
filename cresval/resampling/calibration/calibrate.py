"""Regression calibration (Deville and Särndal, JASA 87 (1992) 376), in two passes.

A record's weights change by its freedom times a linear function of its row of the basis. The
first pass adds up the equations for that function, which are the same for every variation;
`variations.py` then sets limits to what those get.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from cresval.numerics.additive import Additive, total
from cresval.numerics.arrays import Floats, Ints
from cresval.resampling.calibration.basis import Basis
from cresval.resampling.calibration.variations import EXACT, restore_exact_sums, within_limits
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import StoredWeights, Weights, table_of
from cresval.stats.equations import Equations

_TRIES = 4
# Each returns a large matrix.
_MOST_TASKS = 16


class Proposal(Protocol):
    """New weights that miss the sums by a little."""

    def propose(self, segment: Segment, basis: Basis, before: Floats) -> tuple[Floats, Floats]:
        """The weights, like `before` of shape (records, 1 + variations), and each record's freedom.

        That is the square of how much it may be changed, relative to the others.
        """


@dataclass(frozen=True)
class _Job:
    basis: Basis
    proposal: Proposal
    before: Weights


@dataclass(frozen=True)
class _Sums(Additive):
    half: Floats  # of the matrix
    gaps: Floats  # (columns, 1 + variations)
    sizes: Floats  # (columns,): on the scale of which the gaps are rounded


def calibrate(
    stream: Stream, basis: Basis, proposal: Proposal, before: Weights
) -> tuple[Weights, Basis]:
    """The proposed weights, corrected to have the sums of those `before`.

    Where the records that can change are too few for an exact sum, all of its records are spared;
    the basis that is returned knows them.
    """
    for attempt in range(_TRIES):
        job = _Job(basis, proposal, before)
        coefficients, unmet = _solve(
            basis,
            total(stream.map(f"sums{attempt}", partial(_add_up, job), most_tasks=_MOST_TASKS)),
        )
        if not len(unmet):
            break
        basis = basis.sparing(unmet)
    else:
        stream.runner.warn(
            f"{len(unmet)} of the kept bins are only nearly exact; keep fewer histograms"
        )
    weights = replace(stream.new_weights(), origins_from=before)
    stream.map("correct", partial(_correct, job, coefficients, stream.sample.follows, weights))
    return restore_exact_sums(stream, job.basis, weights, before), job.basis


def _add_up(job: _Job, segments: Sequence[Segment]) -> _Sums:
    size, gaps = job.basis.size, []
    half = np.zeros((size, size))
    for segment in segments:
        before, rows = table_of(job.before, segment), job.basis.rows(segment)
        proposed, freedom = job.proposal.propose(segment, job.basis, before)
        rows.add_products(freedom, half)
        gaps.append(np.zeros((size, before.shape[1] + 1)))
        rows.add_sums(np.column_stack([before - proposed, np.abs(before).max(axis=1)]), gaps[-1])
    summed = np.sum(gaps, axis=0)
    return _Sums(half, summed[:, :-1], np.abs(summed[:, -1]))


def _solve(basis: Basis, sums: _Sums) -> tuple[Floats, Ints]:
    """The coefficients, and the exact sums that they do not meet."""
    gaps, sizes = sums.gaps, sums.sizes
    coefficients, left = Equations(sums.half + sums.half.T, basis.smooth).solve(gaps)
    allowed = EXACT * (sizes + np.abs(gaps).max(axis=1))
    unmet = np.flatnonzero(np.abs(left).max(axis=1) > allowed)
    unmet = unmet[unmet >= basis.smooth]
    # What a small sum lacks also shows in the large ones around it, which need no sparing.
    if len(unmet):
        shares = np.abs(left[unmet]).max(axis=1) / allowed[unmet]
        is_small = sizes[unmet] <= 10 * np.median(sizes[unmet])
        unmet = unmet[(shares > 1e-3 * shares.max()) & is_small]
    return coefficients, unmet


def _correct(
    job: _Job,
    coefficients: Floats,
    follows: Sequence[bool],
    weights: StoredWeights,
    segments: Sequence[Segment],
) -> None:
    for segment in segments:
        proposed, freedom = job.proposal.propose(segment, job.basis, table_of(job.before, segment))
        corrected = proposed + job.basis.rows(segment).combined(freedom, coefficients)
        limited = within_limits(job.basis.shapes, proposed, corrected)
        weights.save(segment, corrected[:, 0], np.where(follows, limited, corrected[:, 1:]).T)
