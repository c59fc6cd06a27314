"""Giving variations their sums by changing their ratios to the nominal weight, within limits.

A ratio stays within its original range and keeps its sign, so zeros stay zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cresval.numerics.additive import Additive, total
from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.resampling.calibration.basis import Basis
from cresval.resampling.calibration.rows import Rows
from cresval.resampling.calibration.shapes import WeightShapes, ratios_of
from cresval.resampling.steering import VARYING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import StoredWeights, Weights, table_of
from cresval.stats.equations import Equations

# What may be left of an exact sum's gap, as a share of its Σ abs(w).
EXACT = 1e-11
_MOST_ELEMENTS, _MOST_TASKS = 4_000_000, 8
# Whether ratios keep their range. Where that leaves a sum unmet, the sum matters more.
_ROUNDS = True, True, True, False


def _is_in_range(shapes: WeightShapes, table: Floats, ratios: Floats) -> Bools:
    """After cells a ratio can be anything, since they average each weight by itself."""
    rounding = 1e-9 * np.abs(ratios)
    inside: Bools = (ratios >= shapes.lowest - rounding) & (ratios <= shapes.highest + rounding)
    return np.asarray(inside & (table[:, :1] != 0))


def _to_an_end(shapes: WeightShapes, ratios: Floats) -> Floats:
    """How far each ratio is from the nearer end of its range; 0 outside it."""
    gaps: Floats = np.maximum(np.minimum(ratios - shapes.lowest, shapes.highest - ratios), 0)
    return gaps


def within_limits(shapes: WeightShapes, proposed: Floats, corrected: Floats) -> Floats:
    """The variations of a table that a calibration has `corrected` by adding.

    What it adds suits a variation that is like the nominal weight. It would drown the small
    values of a steep one, which therefore only keeps its ratios.
    """
    nominal, ratios = corrected[:, :1], ratios_of(proposed)
    in_range = _is_in_range(shapes, proposed, ratios)
    plain = np.where(in_range, nominal * ratios, proposed[:, 1:])
    shares = np.minimum(shapes.likeness / VARYING.like_nominal, 1) ** 2
    shares[shapes.stiff] = 0
    most = VARYING.largest_change * np.abs(plain)
    # A limit on one side only would bias the ratios. Some room stays for the exact sums.
    to_an_end = _to_an_end(shapes, ratios)
    most = np.where(in_range, np.minimum(most, 0.9 * np.abs(nominal) * to_an_end), most)
    moved: Floats = plain + np.clip(shares * (corrected[:, 1:] - plain), -most, most)
    return moved


@dataclass(frozen=True)
class _Job:
    basis: Basis
    weights: Weights
    before: Weights
    keeps_range: bool

    def load(self, segment: Segment) -> tuple[Rows, Floats, Floats]:
        """The rows of the exact sums, the table, and how far each variation may move."""
        shapes, table = self.basis.shapes, table_of(self.weights, segment)
        offsets, columns, shares = self.basis.exact_entries(segment, with_stiff=False)
        room = np.abs(table[:, 1:]) * ~self.basis.spared(segment)[:, None]
        if self.keeps_range:
            ratios = ratios_of(table)
            to_an_end = _to_an_end(shapes, ratios)
            limited = np.minimum(room, np.abs(table[:, :1]) * to_an_end)
            room = np.where(_is_in_range(shapes, table, ratios), limited, room)
        return Rows.of([], offsets, columns - self.basis.smooth, shares), table, room


@dataclass(frozen=True)
class _Gaps(Additive):
    gaps: Floats  # (exact sums, variations)
    sizes: Floats


def restore_exact_sums(stream: Stream, basis: Basis, weights: Weights, before: Weights) -> Weights:
    """The nominal weights have theirs already, and with them the totals of stiff variations."""
    if not stream.sample.follows:
        return weights
    unmet = _unmet(stream, "first", _Job(basis, weights, before, keeps_range=True))
    for number, keeps_range in enumerate(_ROUNDS):
        unmet[:, basis.shapes.stiff] = 0
        if not unmet.any():
            return weights
        job, due = _Job(basis, weights, before, keeps_range), np.flatnonzero(unmet.any(axis=0))
        coefficients, at_once = np.zeros_like(unmet), max(_MOST_ELEMENTS // len(unmet) ** 2, 1)
        for chosen in np.split(due, range(at_once, len(due), at_once)):
            step = f"room{number}-{chosen[0]}"
            halves = total(
                stream.map(step, partial(_add_room, job, chosen), most_tasks=_MOST_TASKS)
            )
            for column, half in zip(chosen, halves, strict=True):
                coefficients[:, [column]], _ = Equations(half + half.T, 0).solve(unmet[:, [column]])
        stored = replace(stream.within(f"exact{number}").new_weights(), origins_from=before)
        stream.map(f"move{number}", partial(_move, job, coefficients, stored))
        weights, unmet = stored, _unmet(stream, str(number), replace(job, weights=stored))
    unmet[:, basis.shapes.stiff] = 0
    if count := np.count_nonzero(unmet.any(axis=0)):
        stream.runner.warn(
            f"in {count} variations, the sums of some kept bins, classes or files are only nearly "
            "exact: too few of the events that are left have such a weight"
        )
    return weights


def _unmet(stream: Stream, step: str, job: _Job) -> Floats:
    """The gaps of the variations that have any beyond rounding."""
    found = total(stream.map(f"gaps-{step}", partial(_add_gaps, job), most_tasks=_MOST_TASKS))
    gaps: Floats = found.gaps * (np.abs(found.gaps) > EXACT * np.abs(found.sizes)).any(axis=0)
    return gaps


def _add_gaps(job: _Job, segments: Sequence[Segment]) -> _Gaps:
    basis = job.basis
    found = _Gaps(*np.zeros((2, basis.size - basis.smooth, len(basis.shapes.lowest))))
    for segment in segments:
        offsets, columns, shares = basis.exact_entries(segment, with_stiff=False)
        rows = Rows.of([], offsets, columns - basis.smooth, shares)
        old, new = job.before.variations(segment).T, job.weights.variations(segment).T
        rows.add_sums(old - new, found.gaps)
        rows._replace(shares=np.abs(shares)).add_sums(np.abs(old) + np.abs(new), found.sizes)
    return found


def _add_room(job: _Job, chosen: Ints, segments: Sequence[Segment]) -> Floats:
    size = job.basis.size - job.basis.smooth
    halves = np.zeros((len(chosen), size, size))
    for segment in segments:
        rows, _, room = job.load(segment)
        for half, scales in zip(halves, np.ascontiguousarray(room.T[chosen]), strict=True):
            rows.add_products(scales, half)
    return halves


def _move(
    job: _Job, coefficients: Floats, stored: StoredWeights, segments: Sequence[Segment]
) -> None:
    for segment in segments:
        rows, table, room = job.load(segment)
        shares = rows.combined(np.ones(len(table)), coefficients)
        # A value may grow without end once the range is given up, but never changes its sign.
        signs = np.sign(table[:, 1:])
        growth = np.clip(shares * signs, -0.9, 0.9 if job.keeps_range else np.inf)
        moved = table[:, 1:] + room * growth * signs
        stored.save(segment, table[:, 0], moved.T)
