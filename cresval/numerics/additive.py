"""Sums that add up over pieces of a sample, and refuse to if they do not belong together."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

T = TypeVar("T")


@dataclass(frozen=True)
class Additive:
    """Its fields are numbers, arrays, other sums, or dictionaries of those."""

    labels: ClassVar[tuple[str, ...]] = ()  # the fields that say what was summed; they must agree

    def __add__(self, other: Self) -> Self:
        added = {}
        for one in fields(self):
            mine, theirs = getattr(self, one.name), getattr(other, one.name)
            if one.name in self.labels:
                fits = mine == theirs
            else:
                fits = np.shape(mine) == np.shape(theirs) and (mine is None) == (theirs is None)
            if not fits:
                raise ValueError(f"two {type(self).__name__} that differ in {one.name} do not add")
            if one.name not in self.labels and mine is not None:
                added[one.name] = _by_key(mine, theirs) if isinstance(mine, dict) else mine + theirs
        return replace(self, **added)


def _by_key(first: dict[Any, Any], second: dict[Any, Any]) -> dict[Any, Any]:
    return first | {
        key: first[key] + more if key in first else more for key, more in second.items()
    }


def total(pieces: Iterable[T]) -> T:
    """Of at least one, added in order."""
    return reduce(operator.add, pieces)
