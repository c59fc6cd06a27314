"""Dropping records at random, until the errors are back at the original's.

A record that is lighter than its threshold T stays with the chance abs(w) / T, and then weighs T.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cresval.arrays import Floats
from cresval.chance import Purpose, uniform
from cresval.resampling.calibration.basis import Basis, plan_basis
from cresval.resampling.calibration.calibrate import calibrate
from cresval.resampling.calibration.census import take_census
from cresval.resampling.calibration.noise import Calibrated
from cresval.resampling.calibration.squares import understated_errors
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights
from cresval.stats.gain import deciding_sizes

# In units of an event's root mean square weight.
_THRESHOLDS = 2.0 ** (np.arange(-36, 9) / 2)
# Records far lighter than the rest cost a simulation and tell next to nothing. Dropping them may
# add this share to the variance anywhere, about half of which the calibration takes back.
_ALLOWANCE = 0.05
# A weight that has nearly cancelled may have variations that have not.
_LEAST_CHANCE = 0.05
# Records that are sure to stay take this little part in the calibration.
_LEAST_FREEDOM = 0.02


@dataclass(frozen=True)
class _Thinning:
    resampled: ResampledStream
    seed: int
    by_column: Floats | None = None  # the thresholds that each sum's variance allows

    def chances(self, segment: Segment, basis: Basis, table: Floats) -> tuple[Floats, Floats]:
        """Each record's chance to stay, and its size if it does."""
        sizes = deciding_sizes(table[:, 0], table[:, 1:].T)
        thresholds = np.zeros(segment.records)
        if self.resampled.thresholds:
            thresholds = self.resampled.thresholds(segment)
            squares = OriginalWeights().nominal(segment) ** 2
            usual = np.divide(squares, thresholds, out=np.zeros_like(sizes), where=thresholds > 0)
            sizes = np.maximum(sizes, np.minimum(usual, _LEAST_CHANCE * thresholds))
        if self.by_column is not None:
            thresholds = np.maximum(thresholds, basis.rows(segment).least(self.by_column))
        thresholds[basis.spared(segment)] = 0
        grown = np.maximum(sizes, thresholds)
        return np.divide(sizes, grown, out=np.zeros_like(sizes), where=sizes > 0), grown

    def propose(self, segment: Segment, basis: Basis, before: Floats) -> tuple[Floats, Floats]:
        chances, grown = self.chances(segment, basis, before)
        stays = (
            uniform(self.seed, Purpose.THINNING, segment.first_record, segment.records) < chances
        )
        factors = np.divide(1, chances, out=np.zeros_like(chances), where=stays)
        # Those that carry the noise of the thinning also carry its correction.
        moving = np.minimum(grown, np.median(grown[chances < 1]) if np.any(chances < 1) else 0)
        freedom = np.where(chances < 1, grown, moving) ** 2 * (1 - chances + _LEAST_FREEDOM)
        return before * factors[:, None], np.where(stays & ~basis.spared(segment), freedom, 0)


def thin(stream: Stream, resampled: ResampledStream) -> ResampledStream:
    sample = stream.sample
    assert sample.description
    calibrated = resampled.calibrated or Calibrated(
        plan_basis(stream, take_census(stream, sample.description)), resampled.weights
    )
    basis, thinning = calibrated.basis, _Thinning(resampled, sample.seed)
    grid = _THRESHOLDS * np.sqrt(sample.sums.event_squares / sample.sums.events)
    sums = np.sum(stream.map("room", partial(_room, thinning, basis, grid)), axis=0)
    thinning = replace(thinning, by_column=_thresholds(sums, grid))
    weights, basis = calibrate(stream, basis, thinning, resampled.weights)
    warnings = *resampled.warnings, understated_errors(stream, basis, weights)
    return replace(
        resampled,
        weights=weights,
        warnings=tuple(filter(None, warnings)),
        calibrated=replace(calibrated, basis=basis),
        before_thinning=resampled,
    )


def _room(thinning: _Thinning, basis: Basis, grid: Floats, segments: Sequence[Segment]) -> Floats:
    """By sum: its events, its variance before and now, and what each threshold would add."""
    sums, weights = np.zeros((basis.size, 3 + len(grid))), thinning.resampled.weights
    for segment in segments:
        nominal, starts = weights.nominal(segment), np.flatnonzero(segment.event_starts())
        chances, grown = thinning.chances(segment, basis, nominal[:, None])
        amounts = np.zeros((segment.records, sums.shape[1]))
        events, before, now = amounts[:, :3].T
        events[starts] = 1
        before[starts] = np.add.reduceat(OriginalWeights().nominal(segment), starts) ** 2
        now[starts] = np.add.reduceat(nominal, starts) ** 2
        now += np.abs(nominal) * grown * (1 - chances)
        amounts[:, 3:] = np.abs(nominal)[:, None] * np.maximum(grid - grown[:, None], 0)
        rows = basis.rows(segment)
        rows._replace(shares=np.abs(rows.shares)).add_sums(amounts, sums)
    return sums


def _thresholds(sums: Floats, grid: Floats) -> Floats:
    found = np.full(len(sums), np.inf)
    for column, (events, before, now, *added) in enumerate(sums):
        if events:
            # Where nothing is added the curve is flat, and the largest threshold is wanted.
            rising = np.array([0, *added]) + 1e-12 * before * np.arange(len(grid) + 1)
            free, allowed = np.interp([before - now, _ALLOWANCE * before], rising, [0, *grid])
            # Beyond the typical weight, fewer events are paid for by as much variance.
            found[column] = max(free, min(allowed, np.sqrt(before / events)))
    return found
