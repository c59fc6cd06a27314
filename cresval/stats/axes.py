"""The axis of a histogram."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Axis:
    """A flow bin lies beyond each end. Integers and categories have bins of width 1."""

    edges: Floats
    label: str = ""
    log: bool = False
    is_integer: bool = False
    categories: tuple[str, ...] = ()  # at 0, 1, ...; any other is in the underflow

    @classmethod
    def of_integers(cls, first: int, last: int, label: str = "") -> "Axis":
        return cls(np.arange(first - 0.5, last + 1, dtype=float), label, is_integer=True)

    @classmethod
    def of_categories(cls, names: Sequence[str], label: str = "") -> "Axis":
        return cls(np.arange(-0.5, len(names), dtype=float), label, categories=tuple(names))

    @property
    def size(self) -> int:
        return len(self.edges) + 1

    def words(self, number: int) -> str:
        """For a bin between the edges, counted from 0."""
        low, high = self.edges[number : number + 2]
        if self.categories:
            return f"'{self.categories[number]}'"
        return f"at {low + 0.5:g}" if self.is_integer else f"[{low:g}, {high:g})"

    def is_like(self, other: "Axis") -> bool:
        """Files print edges with few digits."""
        if (self.size, self.categories) != (other.size, other.categories):
            return False
        if np.array_equal(self.edges, other.edges):  # which is much quicker to tell
            return True
        return np.allclose(
            self.edges, other.edges, rtol=1e-6, atol=1e-3 * np.diff(self.edges).min()
        )


def inner_bins(axes: Sequence[Axis]) -> Ints:
    """Those between the edges, among all bins with the last axis running fastest."""
    grid = np.arange(math.prod(axis.size for axis in axes)).reshape([axis.size for axis in axes])
    return grid[(slice(1, -1),) * len(axes)].ravel()


def volumes(axes: Sequence[Axis]) -> Floats:
    """Of the bins between the edges."""
    sizes: Floats = functools.reduce(
        np.multiply.outer, [np.diff(axis.edges) for axis in axes]
    ).ravel()
    return sizes
