"""Rivet's objects before finalize(), and where their numbers lie when Rivet serialises them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.rivet.yoda_text import RAW, blocks_of, histograms_of, kind_of
from cresval.stats.axes import Axis


def spans_in(numbers: Floats, paths: Sequence[str]) -> dict[str, slice]:
    """The beams come first. Then each object has its length, and its contents."""
    spans, position = {}, 1 + int(numbers[0])
    for path in paths:
        length = int(numbers[position])
        spans[path.removeprefix(RAW)] = slice(position + 1, position + 1 + length)
        position += 1 + length
    return spans


@dataclass(frozen=True)
class RawObject:
    """A counter, a histogram or a profile: something that events fill.

    Each bin has a row of numbers: Σw and Σwx for each variable, then Σw² and Σwx² for each,
    then Σwxy for each pair, and last the number of fills.
    """

    path: str
    is_profile: bool
    axes: tuple[Axis, ...] | None  # None for bins that we cannot show, as in three dimensions
    size: int  # Rivet's number of bins, with its flow bins
    width: int  # of a row
    first_slot: int  # among the bins of all objects

    @property
    def variables(self) -> int:
        return next(n for n in range(self.width) if 2 * n + 3 + n * (n - 1) // 2 == self.width)

    @property
    def variance_column(self) -> int:
        return self.variables + 1

    @property
    def moment_columns(self) -> list[int]:
        """Those that are linear in the weights, besides Σw itself."""
        return [column for column in range(1, self.width - 1) if column != self.variance_column]

    @property
    def mean_columns(self) -> list[int]:
        """Σwy and Σwy² of a profile."""
        return [self.variables, 2 * self.variables + 1] if self.is_profile else []

    @property
    def our_bins(self) -> Ints:
        """For each of Rivet's bins. There the first axis runs fastest, and a discrete axis has
        one flow bin, at its start.
        """
        assert self.axes
        if self.size == 1:
            return np.array([1])
        sizes = [axis.size for axis in self.axes]
        grid = np.arange(math.prod(sizes)).reshape(sizes)
        theirs = tuple(slice(-1 if _is_discrete(axis) else None) for axis in self.axes)
        return grid[theirs].T.ravel()

    def rows(self, sums: Floats, variances: Floats, entries: Floats) -> Floats:
        """As if every fill had been at the centre of its bin, and a profile's y had been 0."""
        centres = np.zeros((self.variables, self.size))
        if self.axes and self.size > 1:
            places = np.unravel_index(self.our_bins, [axis.size for axis in self.axes])
            for number, (axis, place) in enumerate(zip(self.axes, places, strict=True)):
                middles = (axis.edges[:-1] + axis.edges[1:]) / 2
                centres[number] = np.hstack([axis.edges[0], middles, axis.edges[-1]])[place]
        mixed = [sums * x * y for x, y in combinations(centres, 2)]
        return np.column_stack(
            [sums, *sums * centres, variances, *sums * centres**2, *mixed, entries]
        )


def _is_discrete(axis: Axis) -> bool:
    return axis.is_integer or bool(axis.categories)


@dataclass(frozen=True)
class RawState:
    """All objects of a run, empty."""

    paths: list[str]  # as Rivet lists them
    numbers: Floats
    objects: dict[str, RawObject]

    @classmethod
    def of(
        cls, paths: list[str], numbers: Floats, text: bytes, layout: Sequence[tuple[str, int]]
    ) -> "RawState":
        """`layout` has the number of bins that events can fill in each object."""
        blocks, spans = blocks_of(text), spans_in(numbers, paths)
        filled = {path: blocks[RAW + path] for path, size in layout if size}
        histograms = histograms_of(filled.values())
        objects, first_slot = {}, 0
        for path, size in layout:
            if size:
                histogram = histograms.get(RAW + path, "")
                axes = None if isinstance(histogram, str) else histogram.axes
                width = (spans[path].stop - spans[path].start) // size
                is_profile = "PROFILE" in kind_of(filled[path])
                objects[path] = RawObject(path, is_profile, axes, size, width, first_slot)
                first_slot += size
        return cls(paths, numbers, objects)

    @property
    def bins(self) -> int:
        return sum(raw.size for raw in self.objects.values())

    def rows_in(self, numbers: Floats) -> dict[str, Floats]:
        spans = spans_in(numbers, self.paths)
        return {
            path: numbers[spans[path]].reshape(raw.size, -1) for path, raw in self.objects.items()
        }

    def holding(
        self, rows: Mapping[str, Floats], total: float, variance: float, events: float
    ) -> Floats:
        """The numbers of a run whose weights add up to its cross section, `total`."""
        numbers, spans = self.numbers.copy(), spans_in(self.numbers, self.paths)
        for path, table in rows.items():
            numbers[spans[path]] = table.ravel()
        numbers[spans["/_EVTCOUNT"]] = total, variance, events
        # The cross section is the last object, and its length varies with its errors.
        error = math.sqrt(variance)
        return np.hstack([numbers[: spans["/_XSEC"].start - 1], [4, total, 1, -error, error]])
