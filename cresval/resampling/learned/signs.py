"""Learning the mean sign. Each fold of the records is predicted by trees from the other folds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.description.description import Description
from cresval.numerics.arrays import Array, Bytes, Floats, Ints
from cresval.numerics.boosting import Growth, Levels, Trees
from cresval.numerics.chance import Purpose, uniform
from cresval.resampling.calibration.census import Census
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import MeanSigns, OriginalWeights

# Three folds train on more of a small sample. Two cost half as much.
_MOST_FOR_THREE_FOLDS = 100_000
_BYTES_PER_FEATURE, _BYTES_PER_RECORD = 3, 100
_SMALLEST_BLOCK = 20_000
_DRAWN = 100_000
# Of ln abs(w), beyond which the weights count as spread out.
_WIDE_SPREAD = 0.5
_SIZE_GROWTH = Growth(trees=20, leaves=8, rate=0.3, least_gain=10, least_leaf=100, feature_share=1)


@dataclass(frozen=True)
class LearnedSigns:
    mean_signs: MeanSigns
    drawn: Array  # their values for a fair sample
    importances: Floats  # each feature's share in what the trees have learnt
    levels: Levels
    blocks: int


@dataclass(frozen=True)
class _Fit:
    description: Description
    levels: Levels
    block: Sequence[Segment]
    fold: int
    mean_signs: MeanSigns
    seed: int

    def folds_of(self, segment: Segment) -> Ints:
        numbers = uniform(self.seed, Purpose.FOLDS, segment.first_record, segment.records)
        return (numbers * self.mean_signs.folds).astype(np.int64)


def learn_signs(stream: Stream, census: Census) -> LearnedSigns:
    """A sample beyond the memory budget is learnt in blocks, each on its own."""
    sample, description = stream.sample, census.description
    record_bytes = _BYTES_PER_FEATURE * len(description.features) + _BYTES_PER_RECORD
    blocks = _blocks(sample.segments, max(stream.runner.budget // record_bytes, _SMALLEST_BLOCK))
    folds = 3 if sample.sums.records / len(blocks) <= _MOST_FOR_THREE_FOLDS else 2
    mean_signs, levels = MeanSigns(stream.folder / "signs", folds), Levels.of(census.drawn)
    fits = [
        _Fit(description, levels, block, fold, mean_signs, sample.seed)
        for block in blocks
        for fold in range(folds)
    ]
    fold_bytes = record_bytes * sample.sums.records / len(blocks) * (1 - 1 / folds)
    at_once = max(int(stream.runner.budget / fold_bytes), 1)
    gains = np.sum(stream.run("fit", _fit, fits, at_once, "learning"), axis=0)
    drawn = stream.map("draw", partial(_draw, mean_signs, _DRAWN / sample.sums.records))
    importances = gains / (gains.sum() or 1)
    return LearnedSigns(mean_signs, np.concatenate(drawn), importances, levels, len(blocks))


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


def _fit(fit: _Fit, _threads: int) -> Floats:
    """Stores the mean signs of one fold; returns what each feature has gained."""
    levels, weights = _training_records(fit)
    trees = None
    if len(weights):
        emphasis = _emphasis(levels, np.abs(weights), fit.seed)
        trees = Trees.fitted(levels, weights > 0, emphasis, _growth(len(weights)), fit.seed)
    del levels
    for segment in fit.block:
        rows = np.flatnonzero(fit.folds_of(segment) == fit.fold)
        if trees:
            values = segment.features(fit.description).take(rows, axis=1)
            signs = 2 * trees.predict(fit.levels.of_values(values)) - 1
        else:
            signs = np.sign(segment.weights()[rows])
        fit.mean_signs.save(segment, fit.fold, rows, signs)
    return trees.gains if trees else np.zeros(len(fit.description.features))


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
    if logarithms.std() > _WIDE_SPREAD:
        logarithms -= Trees.fitted(levels, logarithms, None, _SIZE_GROWTH, seed).predict(levels)
    relative = np.exp(logarithms)
    emphasis: Floats = relative * (relative.sum() / (relative**2).sum())
    return emphasis


def _draw(mean_signs: MeanSigns, share: float, segments: Sequence[Segment]) -> Array:
    drawn = [
        mean_signs.load(one)[uniform(0, Purpose.DRAWING, one.first_record, one.records) < share]
        for one in segments
    ]
    return np.concatenate(drawn)
