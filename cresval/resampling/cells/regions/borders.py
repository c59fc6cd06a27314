"""Cutting phase space into regions that each fit in memory."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.objects.points import Points, record_bytes
from cresval.resampling.cells.maker import CellMaker
from cresval.resampling.neighbours.projections import PIVOTS, Embedding

# A region is planned on a sample of the records, so leave room for its noise.
_FILL = 0.85
_BYTES_AT_ONCE = 2**23
_REGION = -1  # in place of a column, at a node that is not cut


class _Cut(NamedTuple):
    column: int
    value: float


@dataclass(frozen=True)
class Borders:
    """A binary tree of cuts. A cut is on a multiplicity, on a projection, or on nothing physical.

    Columns are numbered in that order. Only a cut on a projection separates near records, and
    since a projection moves no faster than its record, it tells how far the border is.
    """

    columns: Ints  # (nodes,): what is cut on, or _REGION
    values: Floats  # (nodes,): a record goes to the first child if it is below
    children: Ints  # (nodes,): the first of two, or the region's number
    embedding: Embedding

    @property
    def regions(self) -> int:
        return int(np.count_nonzero(self.columns == _REGION))

    def locate(self, maker: CellMaker, points: Points, first: int) -> tuple[Ints, Array]:
        """The region of each record, and a lower bound on its distance to any other region."""
        space = maker.metric.space(points, maker.objects)
        regions, reach = np.empty(len(points), np.int32), np.full(len(points), np.inf)
        step = _BYTES_AT_ONCE // (8 * self.embedding.size(space) + 8) + 1
        for start in range(0, len(points), step):
            rows = np.arange(start, min(start + step, len(points)), dtype=np.int32)
            table = _table(maker, self.embedding, points, rows, first + rows.astype(np.int64))
            nodes = np.zeros(len(rows), np.int64)
            while len(moving := np.flatnonzero(self.columns[nodes] != _REGION)):
                at = nodes[moving]
                beyond = table[moving, self.columns[at]] - self.values[at]
                is_projection = (self.columns[at] >= len(points.types)) & (
                    self.columns[at] < table.shape[1] - 1
                )
                gaps = np.where(is_projection, np.abs(beyond), np.inf)
                reach[rows[moving]] = np.minimum(reach[rows[moving]], gaps)
                nodes[moving] = self.children[at] + np.where(beyond >= 0, 1, 0)
            regions[rows] = self.children[nodes]
        return regions, (np.where(reach > 1e37, np.inf, reach) * (1 - 1e-6)).astype(np.float32)


def _table(
    maker: CellMaker, embedding: Embedding, points: Points, rows: Ints, positions: Ints
) -> Floats:
    """What can be cut on, as (rows, columns)."""
    projections = embedding.projections(maker.metric.space(points, maker.objects), rows)
    # Identical records can only be told apart by their position; neighbours stay together.
    return np.column_stack([points.counts[rows], projections, positions])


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
    contents: list[Ints] = [rows]  # by node; the loop appends the children of those that it cuts
    cuts: list[_Cut] = []
    children: list[int] = []
    regions = 0
    for inside in contents:
        pieces = math.ceil(costs[inside].sum() / (_FILL * capacity))
        if pieces <= 1 or len(inside) < 2:
            cuts.append(_Cut(_REGION, 0.0))
            children.append(regions)
            regions += 1
            continue
        cut = _multiplicity_cut(table[inside, :types]) if maker.metric.split else None
        if cut is None:
            cut = _projection_cut(table[inside], types, pending[inside], pieces, maker.limit)
        cuts.append(cut)
        children.append(len(contents))
        below = table[inside, cut.column] < cut.value
        contents += [inside[below], inside[~below]]
    columns, values = np.array([cut.column for cut in cuts]), np.array([cut.value for cut in cuts])
    return Borders(columns, values, np.array(children), embedding)


def _multiplicity_cut(counts: Floats) -> _Cut | None:
    """The most even cut between classes; a region can hold the rare ones besides."""
    options = [
        (abs(np.mean(column <= count) - 0.5), _Cut(number, count + 0.5))
        for number, column in enumerate(counts.T)
        for count in np.unique(column)[:-1]
    ]
    if not options:
        return None
    unevenness, cut = min(options)
    return cut if unevenness < 0.48 else None


def _projection_cut(table: Floats, types: int, pending: Bools, pieces: int, limit: float) -> _Cut:
    """The even cut with the fewest seeds within `limit`, and then with the seeds farthest."""
    half = pieces // 2
    shares = sorted({half / pieces, 1 - half / pieces})
    options = []
    for column in range(types, table.shape[1] - 1):
        values = table[:, column]
        for share, value in zip(shares, np.quantile(values, shares), strict=True):
            if abs(np.mean(values < value) - share) < 0.05 and values.min() < value:
                gaps = np.abs(values[pending] - value)
                typical_gap = float(np.median(gaps)) if len(gaps) else 0.0
                near_seeds = np.count_nonzero(gaps <= limit)
                options.append((near_seeds, -typical_gap, _Cut(column, value)))
    if options:
        _, _, cut = min(options)
        return cut
    # No projection parts these records, so their position must.
    return _Cut(table.shape[1] - 1, float(np.quantile(table[:, -1], min(shares))))
