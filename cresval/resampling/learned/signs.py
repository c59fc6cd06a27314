"""Learning the mean sign. Each fold of the records is predicted by trees from the other folds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.description.description import Description
from cresval.numerics.arrays import Array, Bytes, Floats, Ints
from cresval.numerics.boosting import Growth, Levels, Trees
from cresval.numerics.chance import Purpose, uniform
from cresval.resampling.calibration.census import Census
from cresval.resampling.model import Learners
from cresval.resampling.steering import CALIBRATING, LEARNING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns, OriginalWeights

_BYTES_PER_FEATURE, _BYTES_PER_RECORD = 3, 100
_SMALLEST_BLOCK = 20_000
_SIZE_GROWTH = Growth(trees=20, leaves=8, rate=0.3, least_gain=10, least_leaf=100, feature_share=1)


@dataclass(frozen=True)
class LearnedSigns:
    mean_signs: MeanSigns
    drawn: Array  # their values for a fair sample
    importances: Floats  # each feature's share in what the trees have learnt
    learners: Learners  # of the first block
    blocks: int


@dataclass(frozen=True)
class _Fit:
    description: Description
    levels: Levels
    block: Sequence[Segment]
    fold: int
    folds: int
    seed: int

    def folds_of(self, segment: Segment) -> Ints:
        numbers = uniform(self.seed, Purpose.FOLDS, segment.first_record, segment.records)
        return (numbers * self.folds).astype(np.int64)


def learn_signs(stream: Stream, census: Census) -> LearnedSigns:
    """A sample beyond the memory budget is learnt in blocks, each on its own."""
    sample, description = stream.sample, census.description
    record_bytes = _BYTES_PER_FEATURE * len(description.features) + _BYTES_PER_RECORD
    blocks = _blocks(sample.segments, max(stream.runner.budget // record_bytes, _SMALLEST_BLOCK))
    folds = 3 if sample.sums.records / len(blocks) <= LEARNING.most_for_three_folds else 2
    mean_signs, levels = MeanSigns(stream.folder / "signs"), Levels.of(census.drawn)
    fits = [
        _Fit(description, levels, block, fold, folds, sample.seed)
        for block in blocks
        for fold in range(folds)
    ]
    fold_bytes = record_bytes * sample.sums.records / len(blocks) * (1 - 1 / folds)
    at_once = max(int(stream.runner.budget / fold_bytes), 1)
    saved, gains = zip(*stream.run("fit", _fit, fits, at_once, "learning"), strict=True)
    learners = [Learners(levels, saved[at : at + folds]) for at in range(0, len(fits), folds)]
    items = [
        (fit, of_block, mean_signs, segment, CALIBRATING.drawn / sample.sums.records)
        for fit, of_block in zip(fits[::folds], learners, strict=True)
        for segment in fit.block
    ]
    drawn, summed = np.concatenate(stream.run("predict", _predict, items, 4)), np.sum(gains, axis=0)
    return LearnedSigns(mean_signs, drawn, summed / (summed.sum() or 1), learners[0], len(blocks))


def _blocks(segments: Sequence[Segment], most_records: int) -> list[Sequence[Segment]]:
    """Runs of segments with about equal numbers of records."""
    total = sum(segment.records for segment in segments)
    count = math.ceil(total / most_records)
    blocks: list[list[Segment]] = [[] for _ in range(count)]
    for segment in segments:
        blocks[(segment.first_record + segment.records // 2) * count // total].append(segment)
    return [block for block in blocks if block]


def _growth(records: int) -> Growth:
    """Errors shrink as a sample grows, so the trees must follow the sign ever more closely."""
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


def _fit(fit: _Fit, _threads: int) -> tuple[bytes | None, Floats]:
    """The trees of one fold, and what each feature has gained."""
    levels, weights = _training_records(fit)
    if not len(weights):
        return None, np.zeros(len(fit.description.features))
    emphasis = _emphasis(levels, np.abs(weights), fit.seed)
    trees = Trees.fitted(levels, weights > 0, emphasis, _growth(len(weights)), fit.seed)
    return trees.saved(), trees.gains


def _training_records(fit: _Fit) -> tuple[Bytes, Floats]:
    chosen = [
        np.flatnonzero((fit.folds_of(segment) != fit.fold) & (segment.weights() != 0))
        for segment in fit.block
    ]
    count, start = sum(map(len, chosen)), 0
    levels, weights = np.empty((count, len(fit.description.features)), np.uint8), np.empty(count)
    for segment, rows in zip(fit.block, chosen, strict=True):
        place = slice(start, start + len(rows))
        levels[place] = fit.levels.of_values(segment.features(fit.description).take(rows, axis=1))
        weights[place], start = OriginalWeights().nominal(segment)[rows], place.stop
    return levels, weights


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


def _predict(item: tuple[_Fit, Learners, MeanSigns, Segment, float], _threads: int) -> Array:
    """Stores the mean signs of a segment, and returns a share of them."""
    fit, learners, mean_signs, segment, share = item
    features = segment.features(fit.description)
    signs = learners.mean_signs(features, fit.folds_of(segment), segment.weights())
    mean_signs.save(segment, signs)
    return signs[uniform(0, Purpose.DRAWING, segment.first_record, segment.records) < share]
