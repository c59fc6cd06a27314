"""Boosted trees that are plain arrays. docs/learned.md says why they are ours."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Array, Bytes, Floats, Ints
from cresval.numerics.jit import kernel

_LEVELS = 64
_ROUND = 10


def tail_heavy_shares(steps: int) -> Floats:
    """From 0 to 1, in steps that are finer at both ends, where spectra are steep."""
    even = np.linspace(0, 1, steps + 1)
    shares: Floats = 0.5 * even + 0.25 * (1 - np.cos(np.pi * even))
    return shares


@dataclass(frozen=True)
class Levels:
    """Turns features into small numbers that keep their order, which is all that trees need."""

    edges: Sequence[Array]  # by feature

    @classmethod
    def of(cls, drawn: Array, shares: Floats | None = None) -> "Levels":
        """`drawn` (features, records) is a fair sample; `shares` of it lie below the edges."""
        edges, shares = [], tail_heavy_shares(_LEVELS - 2)[1:-1] if shares is None else shares
        for row in drawn:
            present = row[~np.isnan(row)]
            found = np.quantile(present, shares, method="lower") if len(present) else present
            edges.append(np.unique(found))
        return cls(edges)

    def of_values(self, values: Array) -> Bytes:
        """(records, features) from (features, records)."""
        return np.ascontiguousarray(self.by_feature(values).T)

    def by_feature(self, values: Array) -> Bytes:
        """(features, records), like the `values`."""
        levels = np.empty(values.shape, np.uint8)
        for out, row, edges in zip(levels, values, self.edges, strict=True):
            _count_edges(np.ascontiguousarray(row, np.float32), edges.astype(np.float32), out)
        return levels


@kernel
def _count_edges(values: Array, edges: Array, out: Bytes) -> None:
    """0 for NaN, and otherwise one more than the edges below. In vectors this beats a search."""
    for record in range(len(values)):
        out[record] = 1 if values[record] == values[record] else 0
    for edge in edges:
        for record in range(len(values)):
            out[record] += np.uint8(1) if values[record] > edge else np.uint8(0)


@dataclass(frozen=True)
class Growth:
    """How far the trees go."""

    trees: int  # at most
    leaves: int
    rate: float
    least_gain: float  # of a split, as a χ²
    least_leaf: float  # its sum of curvatures: of weights, or of weights times p (1 − p)
    feature_share: float = 0.5  # that each tree may use
    noise_gain: float = 0.0  # a fit ends when a round of trees has splits that gain no more


@dataclass(frozen=True)
class Trees:
    """They predict a mean or, if the targets are booleans, a chance.

    The nodes of all trees follow each other. A record goes to a node's first child if its level
    is at most the node's, and else to the node after that.
    """

    start: float
    is_chance: bool
    roots: Ints
    splits: Ints  # (nodes, 3): the feature, the level and the first child, which a leaf has as 0
    values: Floats  # of the leaves
    gains: Floats  # by feature, the χ² that its splits have won

    @classmethod
    def fitted(
        cls,
        levels: Bytes,
        targets: Array,
        weights: Floats | None,
        growth: Growth,
        seed: int = 0,
        start: float | None = None,
    ) -> "Trees":
        """They correct the prediction `start`, by default the mean."""
        is_chance, (count, width) = bool(targets.dtype == bool), levels.shape
        weights = np.ones(count) if weights is None else weights
        start = float(np.average(targets, weights=weights)) if start is None else start
        if is_chance:
            start = float(np.log(max(start, 1e-6) / max(1 - start, 1e-6)))
        forest, scores = _Forest(levels, growth), np.full(count, start)
        random, used = np.random.default_rng(seed), max(round(growth.feature_share * width), 1)
        earlier_gain, earlier_splits = 0.0, 0
        for number in range(1, growth.trees + 1):
            found = _chances(scores) if is_chance else scores
            curvatures = weights * found * (1 - found) if is_chance else weights
            # As complex numbers, the slope and the curvature are added in one step.
            terms = weights * (targets - found) + 1j * curvatures
            forest.grow(terms, np.sort(random.permutation(width)[:used]), scores)
            if number % _ROUND == 0:
                gain, splits = forest.gains.sum(), (len(forest.values) - number) // 2
                if gain - earlier_gain <= growth.noise_gain * (splits - earlier_splits):
                    break
                earlier_gain, earlier_splits = gain, splits
        nodes = np.array(forest.roots), np.array(forest.splits), np.array(forest.values)
        return cls(start, is_chance, *nodes, forest.gains)

    def predict(self, levels: Bytes) -> Floats:
        scores = np.full(len(levels), self.start)
        _add_leaves(levels, self.roots, self.splits, self.values, scores)
        return _chances(scores) if self.is_chance else scores

    def boxes(self) -> list[dict[int, tuple[int, int]]]:
        """For each node but the roots: by feature, the lowest and highest level that reach it."""
        found: dict[int, dict[int, tuple[int, int]]] = {}
        for node, (feature, level, child) in enumerate(self.splits.tolist()):
            if child:
                box = found.get(node, {})
                low, high = box.get(feature, (0, _LEVELS))
                found[child] = box | {feature: (low, level)}
                found[child + 1] = box | {feature: (level + 1, high)}
        return list(found.values())


def _chances(scores: Floats) -> Floats:
    chances: Floats = 1 / (1 + np.exp(-scores))
    return chances


class _Forest:
    """Trees while they grow, each by splitting the leaf that gains most."""

    def __init__(self, levels: Bytes, growth: Growth) -> None:
        self._levels, self._growth = levels, growth
        self.roots: list[int] = []
        self.splits: list[tuple[int, int, int]] = []
        self.values: list[float] = []
        self.gains = np.zeros(levels.shape[1])

    def grow(self, terms: Array, features: Ints, scores: Floats) -> None:
        """Adds a tree, and its values to the `scores`."""
        growth, leaves = self._growth, dict[int, tuple[Ints, Array]]()
        queue: list[tuple[float, int, int, int]] = []

        def sums_of(rows: Ints) -> Array:
            sums = np.zeros((len(features), _LEVELS), complex)
            _add_by_level(self._levels, rows, features, terms, sums)
            return sums

        def add_leaf(rows: Ints, sums: Array) -> None:
            node, below = len(self.values), np.cumsum(sums, axis=1)
            whole = below[0, -1]
            above = whole - below
            gains = sum(one.real**2 / (one.imag + growth.least_leaf) for one in (below, above))
            gains = np.where(np.minimum(below.imag, above.imag) < growth.least_leaf, 0, gains)
            place, level = divmod(int(gains.argmax()), _LEVELS)
            gain = gains[place, level] - whole.real**2 / (whole.imag + growth.least_leaf)
            if gain > growth.least_gain:
                heapq.heappush(queue, (-gain, node, int(features[place]), level))
            leaves[node] = rows, sums
            self.splits.append((0, 0, 0))
            self.values.append(growth.rate * whole.real / (whole.imag + growth.least_leaf))

        self.roots.append(len(self.values))
        everyone = np.arange(len(terms))
        add_leaf(everyone, sums_of(everyone))
        while queue and len(leaves) < growth.leaves:
            loss, node, feature, level = heapq.heappop(queue)
            rows, sums = leaves.pop(node)
            self.splits[node] = feature, level, len(self.values)
            self.gains[feature] -= loss
            is_low = self._levels[rows, feature] <= level
            low, high = rows.compress(is_low), rows.compress(~is_low)
            of_low = sums_of(low) if len(low) < len(high) else sums - sums_of(high)
            add_leaf(low, of_low)
            add_leaf(high, sums - of_low)
        for node, (rows, _) in leaves.items():
            scores[rows] += self.values[node]


@kernel
def _add_by_level(levels: Bytes, rows: Ints, features: Ints, terms: Array, sums: Array) -> None:
    for row in rows:
        of_row, term = levels[row], terms[row]
        for place in range(len(features)):
            sums[place, of_row[np.uint64(features[place])]] += term


@kernel
def _add_leaves(levels: Bytes, roots: Ints, splits: Ints, values: Floats, scores: Floats) -> None:
    for record in range(len(scores)):
        for node in roots:
            while splits[node, 2]:
                node = splits[node, 2] + (levels[record, splits[node, 0]] > splits[node, 1])
            scores[record] += values[node]
