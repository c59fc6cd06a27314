"""Dropping records at random, until the errors are back at the original's.

A record that is lighter than its threshold T stays with the chance abs(w) / T, and then weighs T.
"""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cresval.numerics.arrays import Floats, quotients
from cresval.numerics.chance import Purpose, uniform
from cresval.resampling.calibration.basis import Basis, plan_basis
from cresval.resampling.calibration.calibrate import calibrate
from cresval.resampling.calibration.census import take_census
from cresval.resampling.calibration.noise import Calibrated
from cresval.resampling.calibration.squares import understated_errors
from cresval.resampling.model import LightThresholds, guarded_sizes, lightness
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.steering import THINNING, VARYING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, table_of
from cresval.stats.gain import deciding_sizes

# In units of an event's root mean square weight.
_THRESHOLDS = 2.0 ** (np.arange(-36, 9) / 2)


@dataclass(frozen=True)
class _Thinning:
    resampled: ResampledStream
    seed: int
    guarded: Basis  # the sums whose variance must not grow
    by_column: Floats | None = None  # the threshold that each of them allows

    def chances(self, segment: Segment, basis: Basis, table: Floats) -> tuple[Floats, Floats]:
        """Each record's chance to stay, and its size if it does."""
        sizes = deciding_sizes(table[:, 0], table[:, 1:].T)
        thresholds = np.zeros(segment.records)
        if self.resampled.thresholds:
            thresholds = self.resampled.thresholds(segment)
            sizes = guarded_sizes(sizes, OriginalWeights().nominal(segment), thresholds)
        if (drawn := segment.drawn()) is not None:
            return drawn.chances, quotients(sizes, drawn.chances)
        if self.by_column is not None:
            light = self.guarded.rows(segment).least(self.by_column)
            thresholds = np.maximum(thresholds, light * lightness(basis.shapes, table))
        thresholds[basis.spared(segment)] = 0
        grown = np.maximum(sizes, thresholds)
        return quotients(sizes, grown), grown

    def factors(self, segment: Segment, chances: Floats) -> Floats:
        """One over its chance for a record that stays, and 0 for the others."""
        if (drawn := segment.drawn()) is not None:
            return quotients(drawn.stays, chances)
        numbers = uniform(self.seed, Purpose.THINNING, segment.first_record, segment.records)
        return quotients(numbers < chances, chances)

    def propose(self, segment: Segment, basis: Basis, before: Floats) -> tuple[Floats, Floats]:
        chances, grown = self.chances(segment, basis, before)
        factors = self.factors(segment, chances)
        # Those that carry the noise of the thinning also carry its correction.
        moving = np.minimum(grown, np.median(grown[chances < 1]) if np.any(chances < 1) else 0)
        freedom = np.where(chances < 1, grown, moving) ** 2 * (1 - chances + THINNING.least_freedom)
        is_free = (factors > 0) & ~(basis.spared(segment) & (chances == 1))
        return before * factors[:, None], np.where(is_free, freedom, 0)


@dataclass(frozen=True)
class _CheckWeights(OriginalWeights):
    """The original weights over the chances to stay, which is unbiased for any observable."""

    thinning: _Thinning
    basis: Basis

    def nominal(self, segment: Segment) -> Floats:
        table = table_of(self.thinning.resampled.weights, segment)
        chances, _ = self.thinning.chances(segment, self.basis, table)
        # A record whose new weights are all 0 had no chance, and must stay for this one.
        return super().nominal(segment) * np.where(
            chances > 0, self.thinning.factors(segment, chances), 1
        )


def thin(stream: Stream, resampled: ResampledStream) -> ResampledStream:
    """Where a campaign's filter has drawn the records already, only the weights are left to do."""
    sample, model = stream.sample, resampled.model
    assert sample.description
    calibrated = resampled.calibrated or Calibrated(
        plan_basis(stream, take_census(stream, sample.description)), resampled.weights
    )
    # A generator may fill a tail with many light records, which one wide sum would not notice.
    guarded, costly = calibrated.basis.with_fine_tails(), ""
    thinning = _Thinning(resampled, sample.seed, guarded)
    if sample.segments[0].drawn() is None:
        grid = _THRESHOLDS * np.sqrt(sample.sums.event_squares / sample.sums.events)
        sums = np.sum(stream.map("room", partial(_room, thinning, grid)), axis=0)
        by_column = _Room.of(sums).thresholds(grid)
        thinning = replace(thinning, by_column=by_column)
        knots, overall = (
            guarded.knots[: len(guarded.description.features)],
            by_column[guarded.smooth :].min(),
        )
        light = LightThresholds(knots, np.append(by_column[: sum(map(len, knots))], overall))
        model, costly = model and replace(model, light=light), _costly_variation(stream, thinning)
    weights, basis = calibrate(stream, calibrated.basis, thinning, resampled.weights)
    warnings = *resampled.warnings, costly, understated_errors(stream, basis, weights)
    return replace(
        resampled,
        weights=weights,
        warnings=tuple(filter(None, warnings)),
        calibrated=replace(calibrated, basis=basis),
        before_thinning=resampled,
        model=model,
        replay=None,
        check=_CheckWeights(thinning, basis),
    )


def _costly_variation(stream: Stream, thinning: _Thinning) -> str:
    """A warning about the variation that keeps most records in the sample, if it keeps many."""
    if not thinning.guarded.shapes.scales.any():
        return ""
    *kept, left = np.sum(stream.map("costs", partial(_costs, thinning)), axis=0)
    worst, records = int(np.argmax(kept)), stream.sample.sums.records
    if kept[worst] < VARYING.costly_share * left:
        return ""
    name = stream.sample.variations[worst]
    return (
        f"the weight '{name}' needs about {kept[worst]:,.0f} records for its errors; "
        f"without it the gain would be about {records / (left - kept[worst]):.2f}, not "
        f"{records / left:.2f}. If you do not need it, say --neglect-weights {shlex.quote(name)}"
    )


def _costs(thinning: _Thinning, segments: Sequence[Segment]) -> Floats:
    """The records that stay for the sake of each variation, and then all that stay."""
    basis, shapes = thinning.guarded, thinning.guarded.shapes
    costs, heedless = (
        np.zeros(len(shapes.scales) + 1),
        replace(basis, shapes=replace(shapes, scales=0 * shapes.scales)),
    )
    for segment in segments:
        table = table_of(thinning.resampled.weights, segment)
        (chances, _), (without, _) = (
            thinning.chances(segment, one, table) for one in (basis, heedless)
        )
        costs[:-1] += np.bincount(
            shapes.sizes(table).argmax(axis=1), chances - without, len(costs) - 1
        )
        costs[-1] += chances.sum()
    return costs


@dataclass(frozen=True)
class _Room:
    """What there is to thin, with a row for each guarded sum."""

    events: Floats
    before: Floats  # the original's variance
    now: Floats  # the variance with the resampler's thresholds
    added: Floats  # (sums, grid): the variance that each threshold would add to that
    left: Floats  # (sums, grid): the records that it would leave

    @classmethod
    def of(cls, table: Floats) -> "_Room":
        """Its parts are views of the table."""
        return cls(*table[:, :3].T, *np.hsplit(table[:, 3:], 2))

    def thresholds(self, grid: Floats) -> Floats:
        found = np.full(len(self.events), np.inf)
        for column in np.flatnonzero(self.events).tolist():
            found[column] = self._threshold(column, grid)
        return found

    def _threshold(self, column: int, grid: Floats) -> float:
        before, left = self.before[column], self.left[column]
        # Where nothing is added the curve is flat, and the largest threshold is wanted.
        rising = np.append(0, self.added[column]) + 1e-12 * before * np.arange(len(grid) + 1)
        free, allowed = np.interp(
            [before - self.now[column], THINNING.allowance * before], rising, [0, *grid]
        )
        # Beyond the typical weight, fewer events are paid for by as much variance.
        typical = np.sqrt(before / self.events[column])
        leaving_enough = grid[left >= min(THINNING.fewest_left, left.max() / 2)].max(initial=0)
        return float(min(max(free, min(allowed, typical)), leaving_enough))


def _room(thinning: _Thinning, grid: Floats, segments: Sequence[Segment]) -> Floats:
    """The table of a `_Room`."""
    basis, weights = thinning.guarded, thinning.resampled.weights
    sums = np.zeros((basis.size, 3 + 2 * len(grid)))
    for segment in segments:
        nominal, starts = weights.nominal(segment), np.flatnonzero(segment.event_starts())
        chances, grown = thinning.chances(segment, basis, nominal[:, None])
        amounts = np.zeros((segment.records, sums.shape[1]))
        room = _Room.of(amounts)
        room.events[starts] = 1
        room.before[starts] = np.add.reduceat(OriginalWeights().nominal(segment), starts) ** 2
        room.now[starts] = np.add.reduceat(nominal, starts) ** 2
        room.now[:] += np.abs(nominal) * grown * (1 - chances)
        room.added[:] = np.abs(nominal)[:, None] * np.maximum(grid - grown[:, None], 0)
        room.left[:] = chances[:, None] * np.minimum(grown[:, None] / grid, 1)
        rows = basis.rows(segment)
        rows._replace(shares=np.abs(rows.shares)).add_sums(amounts, sums)
    return sums
