"""The search for bias in windows that nobody booked.

A view is a histogram of one variable, or of two. Its windows are all its runs of bins or its
rectangles, whose errors follow from the covariance of its bins.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from cresval.numerics.additive import Additive
from cresval.numerics.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.numerics.jit import kernel
from cresval.stats.bias import pull_beyond_noise
from cresval.stats.covariance import Blocks

CODES = 256
ABSENT = CODES - 1
_FINE = (0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.998)
_COARSE = (0.2, 0.55, 0.88)
_FEWEST_RECORDS = 25


@dataclass(frozen=True)
class Variable:
    """A quantity that each record has as a code from 0 to 254, on an even grid."""

    words: str
    unit: str
    first: float
    step: float
    logarithmic: bool = False
    in_pairs: bool = False  # whether it is also searched together with others

    def codes(self, values: Floats) -> Array:
        even = np.log10(np.maximum(values, 1e-9)) if self.logarithmic else values
        steps = np.clip((even - self.first) / self.step, 0, ABSENT - 1)
        return np.where(np.isnan(steps), ABSENT, steps).astype(np.uint8)

    def edge(self, code: int) -> str:
        even = self.first + code * self.step
        return f"{float(f'{10**even if self.logarithmic else even:.3g}'):g}"

    def between(self, low: int, high: int) -> str:
        def edge(code: int) -> str:
            return self.edge(code) + self.unit

        if low == 0:
            return f"{self.words} " + (
                "has any value" if high == ABSENT else f"is below {edge(high)}"
            )
        if high == ABSENT:
            return f"{self.words} is above {edge(low)}"
        return f"{self.words} is between {edge(low)} and {edge(high)}"


@dataclass(frozen=True)
class Cuts:
    column: int  # of the variable
    edges: Ints  # codes

    @classmethod
    def at(cls, column: int, below: Ints, shares: Sequence[float]) -> "Cuts":
        """`below` has the number of records up to each code."""
        # A cut may leave only a sliver of the lowest step, which therefore is no bin.
        lowest = np.flatnonzero(below)[0] + 1
        inner = np.searchsorted(below, np.multiply(shares, below[-1]))
        inner = np.unique(np.maximum(inner, lowest) + 1)
        inner = inner[inner < ABSENT]
        return cls(column, np.array([0, *inner[below[inner - 1] < below[-1]], ABSENT]))


@dataclass(frozen=True)
class Window:
    """A change and its error, in units of the original's error there."""

    words: str
    pull: float
    error: float
    relative_change: float
    events: float

    def __str__(self) -> str:
        share = ""
        if abs(self.relative_change) < 10:
            share = f", or {float(f'{100 * self.relative_change:.2g}'):+g} %"
        return (
            f"where {self.words}, the change is {self.pull:+.2f} ± {self.error:.2f} errors{share}"
        )


@dataclass(frozen=True)
class ViewSums(Additive):
    """By bin of the views."""

    labels = ("cuts",)
    cuts: list[list[int]]
    sums: Floats  # (2, bins): of the weights, and roughly how many groups have entries there
    products: Floats  # as `Blocks` lays them out


@dataclass(frozen=True)
class WindowSums:
    """By window."""

    sums: Floats
    groups: Floats  # roughly how many have entries there
    variances: Floats


@dataclass(frozen=True)
class Views:
    """Bins follow the density of records, whatever their weights."""

    variables: Sequence[Variable]
    axes: list[Cuts]
    pairs: Ints  # (views, 2): axes; a view of one variable has the last axis, of one bin

    @classmethod
    def for_counts(cls, variables: Sequence[Variable], counts: Ints) -> "Views":
        """`counts` (variables, codes) are those of the whole sample."""
        fine, coarse = list[Cuts](), list[Cuts]()
        for column, variable in enumerate(variables):
            below = np.cumsum(counts[column, :ABSENT])
            if below[-1] < _FEWEST_RECORDS:
                continue
            grids = [(fine, _FINE), (coarse, _COARSE)] if variable.in_pairs else [(fine, _FINE)]
            for axes, shares in grids:
                axes.append(Cuts.at(column, below, shares))
        count = len(fine) + len(coarse)
        pairs = [*((i, count) for i in range(len(fine))), *combinations(range(len(fine), count), 2)]
        return cls(variables, fine + coarse, np.array(pairs, np.int64).reshape(-1, 2))

    @cached_property
    def _lengths(self) -> Ints:
        return np.array([len(axis.edges) - 1 for axis in self.axes] + [1])

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of_sizes(self._lengths[self.pairs].prod(axis=1))

    def bins(self, codes: Array) -> Array:
        """(records, axes + 1) from codes (variables, records); ABSENT stays."""
        bins = np.zeros((len(self.axes) + 1, codes.shape[1]), np.uint8)
        for out, axis in zip(bins, self.axes, strict=False):
            table = np.searchsorted(axis.edges, np.arange(CODES), "right") - 1
            table[ABSENT] = ABSENT
            table.astype(np.uint8).take(codes[axis.column], out=out)
        return np.ascontiguousarray(bins.T)

    def fill(self, groups: Ints, order: Ints, bins: Array, weights: Floats) -> ViewSums:
        """Sums, groups and products of the bins; `order` lists the records group by group."""
        blocks = self.blocks
        sums, products = np.zeros((2, len(blocks.of_bin))), np.zeros(blocks.offsets[-1])
        ends = np.flatnonzero(np.diff(groups[order], prepend=-1, append=-1))
        largest = int(np.diff(blocks.starts).max(initial=0))
        work = np.zeros(largest), np.empty(largest, np.int64), np.empty(len(self._lengths), bool)
        _fill(self.pairs, self._lengths, blocks, ends, order, bins, weights, *work, sums, products)
        return ViewSums([[axis.column, *axis.edges.tolist()] for axis in self.axes], sums, products)

    @cached_property
    def _windows(self) -> list[tuple[Floats, Ints]]:
        """For each view, the bins of each window as a row of 0 and 1, and its four edges."""
        return [_rectangles(*self._lengths[pair].tolist()) for pair in self.pairs]

    def windows(self, filled: ViewSums) -> WindowSums:
        found = [np.empty((3, 0))]
        for view, (members, _) in enumerate(self._windows):
            bins = slice(*self.blocks.starts[view : view + 2])
            (matrix,) = self.blocks.matrices(filled.products, bins)
            variances = np.maximum(((members @ matrix) * members).sum(axis=1), 0)
            found.append(np.vstack([filled.sums[:, bins] @ members.T, variances]))
        return WindowSums(*np.hstack(found))

    def words(self, window: int) -> str:
        starts = offsets_of(np.array([len(edges) for _, edges in self._windows]))
        view = int(np.searchsorted(starts, window, "right")) - 1
        ranges = self._windows[view][1][window - starts[view]].reshape(2, 2)
        axes = [self.axes[number] for number in self.pairs[view] if number < len(self.axes)]
        return " and ".join(
            self.variables[axis.column].between(*axis.edges[ends])
            for axis, ends in zip(axes, ranges, strict=False)
        )


@functools.cache
def _rectangles(rows: int, columns: int) -> tuple[Floats, Ints]:
    heights, widths = (list(combinations(range(length + 1), 2)) for length in (rows, columns))
    edges = np.array([(*height, *width) for height in heights for width in widths])
    members = np.zeros((len(edges), rows, columns))
    for covered, (top, bottom, left, right) in zip(members, edges, strict=True):
        covered[top:bottom, left:right] = 1
    return members.reshape(len(edges), -1), edges


@kernel
def _fill(
    pairs: Ints,
    lengths: Ints,
    blocks: Blocks,
    ends: Ints,
    order: Ints,
    bins: Array,
    weights: Floats,
    open_sums: Floats,
    touched: Ints,
    alike: Bools,
    sums: Floats,
    products: Floats,
) -> None:
    for group in range(len(ends) - 1):
        members = order[ends[group] : ends[group + 1]]
        first, total = members[0], 0.0
        for axis in range(len(alike)):
            alike[axis] = True
        for member in members:
            total += weights[member]
            for axis in range(len(alike)):
                alike[axis] &= bins[member, axis] == bins[first, axis]
        for view in range(len(pairs)):
            one, other, count = pairs[view, 0], pairs[view, 1], 0
            # Most groups lie in one bin of most views.
            whole = alike[one] and alike[other]
            for member in members[:1] if whole else members:
                if bins[member, one] != ABSENT and bins[member, other] != ABSENT:
                    place, k = bins[member, one] * lengths[other] + bins[member, other], 0
                    while k < count and touched[k] != place:
                        k += 1
                    if k == count:
                        touched[k], open_sums[k], count = place, 0.0, count + 1
                    open_sums[k] += total if whole else weights[member]
            start, size = blocks.starts[view], lengths[one] * lengths[other]
            for a in range(count):
                sums[0, start + touched[a]] += open_sums[a]
                sums[1, start + touched[a]] += open_sums[a] != 0
                for b in range(a + 1):
                    place = blocks.offsets[view] + touched[a] * size + touched[b]
                    products[place] += open_sums[a] * open_sums[b]


@dataclass(frozen=True)
class WindowSearch:
    """The changes of all windows. Those of fewer than `min_events` events are not searched."""

    views: Views
    before: WindowSums
    change: WindowSums
    min_events: int = _FEWEST_RECORDS
    floor: float = 0.0  # no error counts as less than this share of its window

    @cached_property
    def _searched(self) -> Ints:
        return np.flatnonzero((self.before.groups >= self.min_events) & (self.before.variances > 0))

    def __len__(self) -> int:
        return len(self._searched)

    @cached_property
    def _pulls(self) -> tuple[Floats, Floats]:
        errors = np.sqrt(self.before.variances[self._searched])
        errors = np.maximum(errors, self.floor * np.abs(self.before.sums[self._searched]))
        shifts, variances = self.change.sums[self._searched], self.change.variances[self._searched]
        # The floor keeps the rounding of sums from being significant.
        return shifts / errors, np.maximum(np.sqrt(variances) / errors, 1e-6)

    @property
    def typical_noise(self) -> float:
        """The variance of a window's change, over that of the original."""
        shares = self.change.variances[self._searched] / self.before.variances[self._searched]
        return float(np.median(np.maximum(shares, 1e-12))) if len(shares) else 1.0

    def _window(self, number: int) -> Window:
        (pulls, errors), window = self._pulls, int(self._searched[number])
        content, events = self.before.sums[window], self.before.groups[window]
        share = self.change.sums[window] / abs(content) if content else math.inf
        return Window(
            self.views.words(window), *map(float, (pulls[number], errors[number], share, events))
        )

    def worst(self, allowed: float = 0.0) -> tuple[Window, float]:
        """The window most surely biased beyond `allowed` errors, and the chance of finding one
        like it anywhere if none is. That chance is Bonferroni's bound.
        """
        from scipy.special import ndtr

        pulls, errors = self._pulls
        excess = (np.abs(pulls) - allowed) / errors
        worst = int(np.argmax(excess))
        return self._window(worst), float(min(2 * len(self) * ndtr(-excess[worst]), 1))

    def largest(self, noise_scale: float) -> tuple[Window, float]:
        """The window that changed most, and its `pull_beyond_noise`.

        A change may be up to `noise_scale` times as noisy as the original.
        """
        pulls, errors = self._pulls
        scales = np.clip(errors, 1, noise_scale)
        sizes = pull_beyond_noise(pulls / scales, self.before.groups[self._searched] / scales**2)
        return self._window(int(np.argmax(sizes))), float(sizes.max())
