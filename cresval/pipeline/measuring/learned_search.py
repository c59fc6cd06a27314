"""The search for bias over the whole description of the events, whatever the resampler used.

Groups of records whose changes depend on each other go together, to training or to the test.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.description.description import Description
from cresval.description.features import Feature
from cresval.numerics.arrays import Array, Bools, Bytes, Floats, Ints
from cresval.numerics.boosting import Growth, Levels, Trees, tail_heavy_shares
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.measuring.noise import Terms, shares_for
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.shuffle import Shuffle
from cresval.scratch.weights import OriginalWeights
from cresval.stats.learned_search import LearnedSearch, Moved, Profile
from cresval.stats.pooling import group_squares, scrambled
from cresval.stats.steering import SEARCHING

_BYTES_PER_TRAINED_FEATURE = 10
_PROFILES, _PROFILE_BINS, _FIFTHS = 3, 8, 5
# Where the sums lie: those of g and abs(g), the box, the fifths, and each profile with a bin for
# "none".
_SIZE, _BOX, _FIRST_FIFTH = 1, 2, 3
_FIRST_PROFILE, _PER_PROFILE = _FIRST_FIFTH + _FIFTHS, _PROFILE_BINS + 1

# By feature, the lowest and the highest level.
Box = dict[int, tuple[int, int]]
_SUMS = _FIRST_PROFILE + _PROFILES * _PER_PROFILE


@dataclass(frozen=True)
class _Piece:
    segment: Segment
    terms: Terms
    is_original: bool


@dataclass(frozen=True)
class _Plan:
    description: Description
    trained_share: float
    unit: float  # an event's root mean square weight
    noise: float

    def is_trained(self, groups: Ints) -> Bools:
        # Other bits than those that sort the groups into shares.
        chosen: Bools = scrambled(groups + 2**40) % 2**20 < self.trained_share * 2**20
        return chosen


@dataclass(frozen=True)
class _Fitted:
    levels: Levels
    trees: Trees
    box: Box  # where the change is largest
    fifths: Floats  # the values of g between them
    leading: list[int]  # features
    shares: list[float]
    edges: list[Floats]  # for each of the leading features


@dataclass(frozen=True)
class _Tested:
    groups: Ints
    bins: Array  # (records, 4 + profiles)
    amounts: Floats  # the same


def learned_search(
    session: Session,
    step: str,
    sources: Sequence[tuple[Dataset, Terms]],
    ignored: Sequence[str],
    noise: float,
) -> LearnedSearch | None:
    """The first of the `sources` is the original. None if there is nothing to search.

    `noise` is the typical variance of the change, over that of the original.
    """
    original, _ = sources[0]
    assert original.description
    description, sums = original.description.without(ignored), original.sums
    if not (description.features and sums.event_squares):
        return None
    pieces = [
        _Piece(segment, terms, dataset is original)
        for dataset, terms in sources
        for segment in dataset.segments
    ]
    records = sum(piece.segment.records for piece in pieces)
    fitting = session.budget / (_BYTES_PER_TRAINED_FEATURE * len(description.features))
    share = min(0.5, min(SEARCHING.most_trained, max(fitting, 20_000)) / records)
    plan = _Plan(description, share, float(np.sqrt(sums.event_squares / sums.events)), noise)
    (fitted,) = session.run("searching", f"{step}/search-fit", _fit, [(plan, pieces)])
    if fitted is None:
        return None
    folder = session.scratch / step / "search"
    shuffle = Shuffle(_Tested, folder, len(pieces), shares_for(session, records))
    items = [(plan, fitted, shuffle, group) for group in groups_of(list(enumerate(pieces)))]
    found = session.run("searching", f"{step}/search-test", _test, items, at_once=4)
    shares = [(shuffle, number) for number in range(shuffle.shares)]
    squares = session.run("searching", f"{step}/search-noise", _noise, shares, at_once=4)
    shutil.rmtree(folder, ignore_errors=True)
    before, variance, change = np.sum(found, axis=0)
    moved = Moved(before, variance, change, np.sum(squares, axis=0))
    # The tested events stand for the whole sample, whose errors are smaller.
    scale = 1 / (1 - share)
    whole = Moved(
        scale * before[_SIZE:_BOX],
        scale * variance[:1],
        scale * change[:1],
        scale**2 * moved.noise[:1],
    )
    return LearnedSearch(
        len(description.features),
        ignored,
        whole,
        moved[_FIRST_FIFTH:_FIRST_PROFILE],
        _profiles(description, fitted, moved),
        " and ".join(
            _range_in_words(description.features[number], fitted.levels.edges[number], *ends)
            for number, ends in fitted.box.items()
        ),
        moved[_BOX:_FIRST_FIFTH],
    )


def _range_in_words(feature: Feature, edges: Array, low: int, high: int) -> str:
    """Level 0 is for records that lack the feature, and level n ends at the edge n − 1."""

    def edge(level: int) -> str:
        return f"{float(f'{edges[level - 1]:.3g}'):g} {feature.unit}".strip()

    if high == 0:
        return f"{feature.words} does not exist"
    if high > len(edges):
        return f"{feature.words} {f'is above {edge(low - 1)}' if low > 1 else 'exists'}"
    if low > 1:
        return f"{feature.words} is above {edge(low - 1)} and at most {edge(high)}"
    return f"{feature.words} is at most {edge(high)}{'' if low else ', if it exists'}"


def _inside(box: Box, levels: Bytes) -> Bools:
    inside = np.ones(len(levels), bool)
    for feature, (low, high) in box.items():
        inside &= (levels[:, feature] >= low) & (levels[:, feature] <= high)
    return inside


def _profiles(description: Description, fitted: _Fitted, moved: Moved) -> list[Profile]:
    profiles = []
    for place, number in enumerate(fitted.leading):
        feature, edges = description.features[number], fitted.edges[place]
        first = _FIRST_PROFILE + place * _PER_PROFILE
        along = moved[first : first + len(edges) + 2]
        share = fitted.shares[place]
        profiles.append(Profile(feature.name, feature.words, feature.unit, share, edges, along))
    return profiles


def _variance_shares(segment: Segment) -> Floats:
    """Each record's part of the square of its event's weight."""
    starts = np.flatnonzero(segment.event_starts())
    lengths = np.diff(starts, append=segment.records)
    squares = np.add.reduceat(OriginalWeights().nominal(segment), starts) ** 2
    return np.repeat(squares / lengths, lengths)


def _fit(item: tuple[_Plan, Sequence[_Piece]], _threads: int) -> _Fitted | None:
    plan, pieces = item
    columns = []
    for piece in pieces:
        groups, amounts = piece.terms.terms(piece.segment)
        rows = np.flatnonzero(plan.is_trained(groups))
        values = piece.segment.features(plan.description).take(rows, axis=1)
        columns.append((values, amounts[rows], _variance_shares(piece.segment)[rows]))
    values, amounts, variances = (np.hstack(column) for column in zip(*columns, strict=True))
    del columns
    if len(amounts) < SEARCHING.fewest_trained or not amounts.any():
        return None
    # With these weights g is a change over a variance, the observable that shows it best.
    sides = len({piece.is_original for piece in pieces})
    emphasis = np.maximum(variances / plan.unit**2, 0.01) / sides
    drawn = values[:, :: values.shape[1] // 50_000 + 1]
    levels = Levels.of(drawn)
    table = levels.of_values(values)
    least_gain = max(SEARCHING.split_chi2 * plan.noise, SEARCHING.least_gain)
    growth = Growth(
        SEARCHING.trees, SEARCHING.leaves, SEARCHING.rate, least_gain, SEARCHING.least_leaf, 1
    )
    trees = Trees.fitted(table, amounts / plan.unit / emphasis, emphasis, growth, start=0.0)
    gains = trees.gains
    leading = [
        int(number) for number in np.argsort(-gains, kind="stable")[:_PROFILES] if gains[number]
    ]
    fifths = np.quantile(trees.predict(table), np.arange(1, _FIFTHS) / _FIFTHS)
    edges = [_profile_edges(drawn[number]) for number in leading]
    by_column = np.asfortranarray(table)

    def pull(box: Box) -> float:
        inside = _inside(box, by_column)
        return float(abs((amounts * inside).sum()) / np.sqrt((emphasis * inside).sum()))

    box = max(trees.boxes(), key=pull, default=Box())
    shares = [*gains[leading] / (gains.sum() or 1)]
    return _Fitted(levels, trees, box, fifths, leading, shares, edges)


def _profile_edges(values: Array) -> Floats:
    present = values[~np.isnan(values)]
    if not len(present):
        return np.empty(0)
    edges = np.unique(np.quantile(present, tail_heavy_shares(_PROFILE_BINS)[1:-1], method="lower"))
    found: Floats = edges[edges < present.max()].astype(float)
    return found


def _test(
    item: tuple[_Plan, _Fitted, Shuffle[_Tested], Sequence[tuple[int, _Piece]]], _threads: int
) -> Floats:
    """Each sum before, its variance and its change."""
    plan, fitted, shuffle, pieces = item
    sums = np.zeros((3, _SUMS))
    before, variance, change = sums
    for number, piece in pieces:
        segment = piece.segment
        groups, amounts = piece.terms.terms(segment)
        bins, factors = _entries(
            fitted, segment.features(plan.description), ~plan.is_trained(groups)
        )
        entered = factors * amounts[:, None]
        change += np.bincount(bins.ravel(), entered.ravel(), _SUMS)
        if piece.is_original:
            weights = factors * OriginalWeights().nominal(segment)[:, None]
            before += np.bincount(bins.ravel(), weights.ravel(), _SUMS)
            variance += _squares(_Tested(segment.events(), bins, weights))
        rows = np.flatnonzero(amounts)
        order, starts = shuffle.arrange(groups[rows])
        rows = rows[order]
        shuffle.write(number, _Tested(groups[rows], bins[rows], entered[rows]), starts)
    return sums


def _entries(fitted: _Fitted, values: Array, is_tested: Bools) -> tuple[Array, Floats]:
    """The sums that each record enters, and with what factors."""
    levels = fitted.levels.of_values(values)
    g = fitted.trees.predict(levels) * is_tested
    bins = [np.full(len(g), place) for place in range(_FIRST_FIFTH)]
    bins.append(_FIRST_FIFTH + np.searchsorted(fitted.fifths, g))
    for place, (number, edges) in enumerate(zip(fitted.leading, fitted.edges, strict=True)):
        along = np.where(
            np.isnan(values[number]), len(edges) + 1, np.searchsorted(edges, values[number])
        )
        bins.append(_FIRST_PROFILE + place * _PER_PROFILE + along)
    factors = [
        g,
        np.abs(g),
        _inside(fitted.box, levels),
        is_tested,
        *[np.ones(len(g))] * len(fitted.leading),
    ]
    return np.column_stack(bins).astype(np.int32), np.column_stack(factors)


def _noise(item: tuple[Shuffle[_Tested], int], _threads: int) -> Floats:
    shuffle, share = item
    tested, _ = shuffle.read(share)
    return _squares(tested)


def _squares(rows: _Tested) -> Floats:
    records, width = rows.bins.shape
    offsets, order = width * np.arange(records + 1), np.argsort(rows.groups, kind="stable")
    return group_squares(
        _SUMS, rows.groups, order, offsets, rows.bins.ravel(), rows.amounts.ravel()
    )
