"""Learning the mean sign. Each fold of records is predicted by learners from the other folds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.numerics.arrays import Array, Bytes, Floats, Ints
from cresval.numerics.boosting import Growth, Levels, Trees
from cresval.numerics.chance import Purpose, uniform
from cresval.numerics.network import Network, Sets, Training
from cresval.resampling.calibration.census import Census
from cresval.resampling.learned.inputs import MEMBER_INPUTS, MOST_MEMBERS, Ranks
from cresval.resampling.learned.learners import Encoding, Learner, Learners
from cresval.resampling.steering import CALIBRATING, LEARNING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns, OriginalWeights

_BYTES_PER_FEATURE, _BYTES_PER_RECORD = 3, 100 + 2 * MOST_MEMBERS * MEMBER_INPUTS
_SIZE_GROWTH = Growth(trees=20, leaves=8, rate=0.3, least_gain=10, least_leaf=100, feature_share=1)


@dataclass(frozen=True)
class LearnedSigns:
    mean_signs: MeanSigns
    drawn: Array  # their values for a fair sample
    importances: Floats  # each feature's share in what the trees have learnt
    learners: Learners
    is_cramped: bool  # whether more memory would have let them learn from more records


@dataclass(frozen=True)
class _Plan:
    encoding: Encoding
    segments: Sequence[Segment]
    folds: int
    seed: int
    trained_share: float  # of the other folds
    blended_share: float  # of the fold itself

    def folds_of(self, segment: Segment) -> tuple[Ints, Floats]:
        """Each record's fold, and a number between 0 and 1 that is independent of it."""
        numbers = uniform(self.seed, Purpose.FOLDS, segment.first_record, segment.records)
        rest, folds = np.modf(numbers * self.folds)
        return folds.astype(np.int64), rest


@dataclass(frozen=True)
class _Fitted:
    learner: Learner | None
    products: Floats  # (3, 3): of the departures of network, trees and sign, on unseen records


def learn_signs(stream: Stream, census: Census) -> LearnedSigns:
    sample, records = stream.sample, stream.sample.sums.records
    folds = 3 if records <= LEARNING.most_for_three_folds else 2
    record_bytes = _BYTES_PER_FEATURE * len(census.drawn) + _BYTES_PER_RECORD
    others = records * (1 - 1 / folds)
    wanted = min(others, LEARNING.most_trained)
    trained = min(wanted, max(stream.runner.budget / record_bytes, LEARNING.least_trained))
    encoding = Encoding(census.description, Levels.of(census.drawn), Ranks.of(census.drawn))
    drawn_share = CALIBRATING.drawn / records
    plan = _Plan(encoding, sample.segments, folds, sample.seed, trained / others, drawn_share)
    at_once = max(int(stream.runner.budget / (record_bytes * trained)), 1)
    fits = stream.run("fit", _fit, [(plan, fold) for fold in range(folds)], at_once, "learning")
    blend = _blend(np.sum([fit.products for fit in fits], axis=0))
    learners = Learners(encoding, [fit.learner for fit in fits], blend)
    mean_signs = MeanSigns(stream.folder / "signs")
    drawn = stream.map("predict", partial(_predict, plan, learners, mean_signs), "learning")
    gains = sum((one.trees.gains for one in learners.by_fold if one), np.zeros(len(census.drawn)))
    importances = gains / (gains.sum() or 1)
    return LearnedSigns(mean_signs, np.concatenate(drawn), importances, learners, trained < wanted)


def _blend(products: Floats) -> Floats:
    """The shares that fit the signs best. Together they are at most 1, and neither is negative."""
    steps = np.linspace(0, 1, 21)
    shares = np.array([(one, other, -1) for one in steps for other in steps if one + other < 1.01])
    best: Floats = shares[np.einsum("si,ij,sj->s", shares, products, shares).argmin(), :2]
    return best


# Errors shrink as a sample grows, so both learners must follow the sign ever more closely. Their
# settings are those with the least loss on unseen events; see `benchmarks/learners.py`.
def growth_for(records: int) -> Growth:
    scale = max(records / 27_000, 1)
    return Growth(
        trees=100,
        leaves=min(round(8 * scale**0.4), 64),
        rate=min(0.12 * scale**0.15, 0.25),
        least_gain=4,
        least_leaf=20,
        # About the χ² of the best of a thousand splits of pure noise.
        noise_gain=10,
    )


def training_for(records: int) -> Training:
    scale = max(records / 27_000, 0.1)
    return Training(
        member_width=8 * round(3 * scale**0.17),
        width=16 * round(3 * scale**0.2),
        passes=6 if scale > 2 else 5,
        batch=min(round(160 * scale**0.4), 1024),
        rate=4e-3,
        decay=0.3 * scale**-0.6,
        sparsity=0.05 * scale**-0.45,
    )


def _fit(item: tuple[_Plan, int], _threads: int) -> _Fitted:
    plan, fold = item
    levels, sets, weights = _records(plan, fold, is_unseen=False)
    if not len(weights):
        return _Fitted(None, np.zeros((3, 3)))
    emphasis, is_positive = _emphasis(levels, np.abs(weights), plan.seed), weights > 0
    network = Network.fitted(
        sets, is_positive, emphasis, training_for(len(weights)), plan.seed + fold
    )
    del sets
    some = slice(None, None, -(-len(weights) // LEARNING.most_for_trees))
    levels = np.ascontiguousarray(levels[some])
    trees = Trees.fitted(
        levels, is_positive[some], emphasis[some], growth_for(len(levels)), plan.seed
    )
    learner = Learner(network, trees, float(np.average(np.sign(weights), weights=emphasis)))
    levels, sets, weights = _records(plan, fold, is_unseen=True)
    if not len(weights):
        return _Fitted(learner, np.zeros((3, 3)))
    table = np.vstack([learner.departures(levels, sets), np.sign(weights) - learner.mean_sign])
    emphasis = _emphasis(levels, np.abs(weights), plan.seed)
    return _Fitted(learner, np.einsum("ir,jr,r->ij", table, table, emphasis))


def _records(plan: _Plan, fold: int, *, is_unseen: bool) -> tuple[Bytes, Sets, Floats]:
    """Those to train the fold's learner on, or some of those that it will predict."""
    share, chosen = plan.blended_share if is_unseen else plan.trained_share, []
    for segment in plan.segments:
        folds, rest = plan.folds_of(segment)
        is_wanted = ((folds == fold) == is_unseen) & (rest < share) & (segment.weights() != 0)
        chosen.append(np.flatnonzero(is_wanted))
    description, count, start = plan.encoding.description, sum(map(len, chosen)), 0
    shape = count, len(description.features)
    levels, features, weights = (
        np.empty(shape, np.uint8),
        np.empty(shape, np.int16),
        np.empty(count),
    )
    # Only the pages that get filled take memory.
    members = np.empty((count * MOST_MEMBERS, MEMBER_INPUTS), np.int16)
    offsets = np.zeros(count + 1, np.int64)
    for segment, rows in zip(plan.segments, chosen, strict=True):
        place, values = slice(start, start + len(rows)), segment.features(description)
        levels[place], sets = plan.encoding.inputs(
            values.take(rows, axis=1), segment.outline().take(rows)
        )
        offsets[start : place.stop + 1] = offsets[start] + sets.offsets
        features[place], members[offsets[start] : offsets[place.stop]] = sets.features, sets.members
        weights[place], start = OriginalWeights().nominal(segment)[rows], place.stop
    return levels, Sets(features, members[: offsets[-1]], offsets), weights


def _emphasis(levels: Bytes, sizes: Floats, seed: int) -> Floats:
    """What each record counts for in the fit, in units of an effective record.

    The mean sign is Σw / Σ abs(w), so this is abs(w). It may be divided by any function of the
    features, and is divided by the typical size there: light tails need learning too.
    """
    logarithms = np.log(sizes / sizes.mean())
    if logarithms.std() > LEARNING.wide_spread:
        logarithms -= Trees.fitted(levels, logarithms, None, _SIZE_GROWTH, seed).predict(levels)
    relative = np.exp(logarithms)
    emphasis: Floats = relative * (relative.sum() / (relative**2).sum())
    return emphasis


def _predict(
    plan: _Plan, learners: Learners, mean_signs: MeanSigns, segments: Sequence[Segment]
) -> Array:
    """Stores the mean signs, and returns a fair share of them."""
    drawn = []
    for segment in segments:
        features, (folds, _) = segment.features(plan.encoding.description), plan.folds_of(segment)
        signs = learners.mean_signs(features, segment.outline(), segment.weights(), folds)
        mean_signs.save(segment, signs)
        numbers = uniform(0, Purpose.DRAWING, segment.first_record, segment.records)
        drawn.append(signs[numbers < plan.blended_share])
    return np.concatenate(drawn)
