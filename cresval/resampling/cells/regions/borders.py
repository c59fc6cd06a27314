"""Cutting phase space into regions that each fit in memory."""

import math
from dataclasses import dataclass

import numpy as np

from cresval.arrays import Array, Bools, Floats, Ints
from cresval.objects.points import Points, record_bytes
from cresval.resampling.cells.maker import CellMaker
from cresval.resampling.neighbours.features import PIVOTS, Embedding

# A region is planned on a sample of the records, so leave room for its noise.
_FILL = 0.85
_BYTES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Borders:
    """A binary tree of cuts. A cut is on a multiplicity, on a feature, or on nothing physical.

    Columns are numbered in that order. Only a cut on a feature separates near records, and
    since a feature moves no faster than its record, it tells how far the border is.
    """

    columns: Ints  # (nodes,): −1 for a region
    values: Floats  # (nodes,): a record goes to the first child if it is below
    children: Ints  # (nodes,): the first of two, or the region's number
    embedding: Embedding

    @property
    def regions(self) -> int:
        return int(np.count_nonzero(self.columns < 0))

    def locate(self, maker: CellMaker, points: Points, first: int) -> tuple[Ints, Array]:
        """The region of each record, and a lower bound on its distance to any other region."""
        space = maker.metric.space(points, maker.objects)
        regions, reach = np.empty(len(points), np.int32), np.full(len(points), np.inf)
        step = _BYTES_AT_ONCE // (8 * self.embedding.size(space) + 8) + 1
        for start in range(0, len(points), step):
            rows = np.arange(start, min(start + step, len(points)), dtype=np.int32)
            table = _table(maker, self.embedding, points, rows, first + rows.astype(np.int64))
            nodes = np.zeros(len(rows), np.int64)
            while len(moving := np.flatnonzero(self.columns[nodes] >= 0)):
                at = nodes[moving]
                beyond = table[moving, self.columns[at]] - self.values[at]
                is_feature = (self.columns[at] >= len(points.types)) & (
                    self.columns[at] < table.shape[1] - 1
                )
                gaps = np.where(is_feature, np.abs(beyond), np.inf)
                reach[rows[moving]] = np.minimum(reach[rows[moving]], gaps)
                nodes[moving] = self.children[at] + (beyond >= 0)
            regions[rows] = self.children[nodes]
        return regions, (np.where(reach > 1e37, np.inf, reach) * (1 - 1e-6)).astype(np.float32)


def _table(
    maker: CellMaker, embedding: Embedding, points: Points, rows: Ints, positions: Ints
) -> Floats:
    features = embedding.features(maker.metric.space(points, maker.objects), rows)
    # Identical records can only be told apart by their position; neighbours stay together.
    return np.column_stack([points.counts[rows], features, positions])


def plan_borders(
    maker: CellMaker,
    sample: Points,
    positions: Ints,
    pending: Bools,
    widths: Ints,
    capacity: float,
) -> Borders:
    """Cut until a region's share of the `sample` needs less than `capacity` bytes.

    Each cut is the one with the fewest `pending` seeds near it. On a second pass those are the
    seeds near the first borders, so the borders move away from there.
    """
    rows = np.arange(len(sample), dtype=np.int32)
    embedding = Embedding(widths, sample.take(rows[:: len(rows) // PIVOTS + 1]))
    table = _table(maker, embedding, sample, rows, positions)
    types, objects = len(sample.types), np.diff(sample.starts).astype(float)
    costs = np.asarray(record_bytes(objects, 1, types, sample.coordinates.shape[1]))
    members: list[Ints] = [rows]
    nodes: list[tuple[int, float, int]] = []
    regions = 0
    for inside in members:
        pieces = math.ceil(costs[inside].sum() / (_FILL * capacity))
        if pieces <= 1 or len(inside) < 2:
            nodes.append((-1, 0.0, regions))
            regions += 1
            continue
        cut = _multiplicity_cut(table[inside, :types]) if maker.metric.split else None
        cut = cut or _feature_cut(table[inside], types, pending[inside], pieces, maker.limit)
        nodes.append((*cut, len(members)))
        below = table[inside, cut[0]] < cut[1]
        members += [inside[below], inside[~below]]
    columns, values, children = map(np.array, zip(*nodes, strict=True))
    return Borders(columns, values, children, embedding)


def _multiplicity_cut(counts: Floats) -> tuple[int, float] | None:
    """The most even cut between classes; a region can hold the rare ones besides."""
    options = [
        (abs(np.mean(column <= count) - 0.5), number, count + 0.5)
        for number, column in enumerate(counts.T)
        for count in np.unique(column)[:-1]
    ]
    return min(options)[1:] if options and min(options)[0] < 0.48 else None


def _feature_cut(
    table: Floats, types: int, pending: Bools, pieces: int, limit: float
) -> tuple[int, float]:
    half = pieces // 2
    shares = sorted({half / pieces, 1 - half / pieces})
    options = []
    for column in range(types, table.shape[1] - 1):
        values = table[:, column]
        for share, value in zip(shares, np.quantile(values, shares), strict=True):
            if abs(np.mean(values < value) - share) < 0.05 and values.min() < value:
                gaps = np.abs(values[pending] - value)
                typical_gap = float(np.median(gaps)) if len(gaps) else 0.0
                options.append((np.count_nonzero(gaps <= limit), -typical_gap, column, value))
    if options:
        return min(options)[2:]
    return table.shape[1] - 1, float(np.quantile(table[:, -1], shares[0]))
