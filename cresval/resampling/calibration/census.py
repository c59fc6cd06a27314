"""A first pass over the sample: how its features are distributed, and which records are rare."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.description.description import Description
from cresval.numerics.arrays import Array, Bools, Ints
from cresval.numerics.chance import Purpose, uniform
from cresval.resampling.steering import CALIBRATING
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment

_TAIL = CALIBRATING.rare_per_feature


@dataclass(frozen=True)
class RareCuts:
    """The rare events, which searches want, have one of these values or more."""

    values: Array  # by feature; ∞ for one that has no tail
    last_records: Ints  # of the sample that was counted, those that tie with a cut and pass it

    def passed_by(self, features: Array, records: Ints | int = 0) -> Bools:
        cuts, passes_a_tie = self.values[:, None], records <= self.last_records[:, None]
        return np.asarray(((features > cuts) | ((features == cuts) & passes_a_tie)).any(axis=0))


@dataclass(frozen=True)
class _Tails:
    """The largest values of each feature, falling, and the records that have them."""

    values: Array  # (features, _TAIL), padded with −∞
    records: Ints

    def joined(self, other: "_Tails") -> "_Tails":
        values = np.hstack([self.values, other.values])
        records = np.hstack([self.records, other.records])
        order = np.lexsort((records, -values))[:, :_TAIL]
        return _Tails(np.take_along_axis(values, order, 1), np.take_along_axis(records, order, 1))


@dataclass(frozen=True)
class _Counted:
    drawn: Array
    tails: _Tails
    processes: Counter[int]


@dataclass(frozen=True)
class Census:
    description: Description
    drawn: Array  # (features, records): a fair sample
    rare: RareCuts
    processes: dict[int, int]  # the records of each class of a merged sample


def take_census(stream: Stream, description: Description) -> Census:
    records = stream.sample.sums.records
    first, *others = stream.map("census", partial(_count, description, CALIBRATING.drawn / records))
    tails, processes = first.tails, Counter(first.processes)
    for counted in others:
        tails = tails.joined(counted.tails)
        processes.update(counted.processes)
    drawn = np.hstack([counted.drawn for counted in (first, *others)])
    has_tail = np.array([feature.has_tail for feature in description.features], bool)
    rare = _cuts(tails, has_tail, int(CALIBRATING.rare_share * records))
    return Census(description, drawn, rare, dict(sorted(processes.items())))


def _count(description: Description, share: float, segments: Sequence[Segment]) -> _Counted:
    has_tail = np.array([feature.has_tail for feature in description.features], bool)
    shape = np.count_nonzero(has_tail), _TAIL
    tails = _Tails(np.full(shape, -np.inf), np.zeros(shape, np.int64))
    drawn, processes = [], Counter[int]()
    for segment in segments:
        values = segment.features(description)
        drawn.append(
            values[:, uniform(0, Purpose.DRAWING, segment.first_record, segment.records) < share]
        )
        sizes = np.nan_to_num(values[has_tail], nan=-np.inf)
        rows = np.argpartition(-sizes, min(_TAIL, segment.records) - 1, axis=1)[:, :_TAIL]
        tails = tails.joined(
            _Tails(np.take_along_axis(sizes, rows, 1), rows + segment.first_record)
        )
        codes, counts = np.unique(segment.processes(), return_counts=True)
        processes.update(dict(zip(codes.tolist(), counts.tolist(), strict=True)))
    return _Counted(np.hstack(drawn), tails, processes)


def _cuts(tails: _Tails, has_tail: Bools, most: int) -> RareCuts:
    """They take the largest of each feature first, then the second largest, and so on."""
    # Values that tie with the last are no tail; so it is with a feature that is constant.
    ranks, features = np.nonzero((tails.values > tails.values[:, -1:]).T)
    _, firsts = np.unique(tails.records[features, ranks], return_index=True)
    cuts = RareCuts(np.full(len(has_tail), np.inf, np.float32), np.zeros(len(has_tail), np.int64))
    for place in np.sort(firsts)[:most]:
        at, row = (features[place], ranks[place]), np.flatnonzero(has_tail)[features[place]]
        cuts.values[row], cuts.last_records[row] = tails.values[at], tails.records[at]
    return cuts
