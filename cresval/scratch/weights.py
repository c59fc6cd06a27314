"""Sets of weights for a sample, in pb, which are loaded segment by segment."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from cresval.numerics.arrays import Array, Floats, Ints
from cresval.scratch import store
from cresval.scratch.segment import Segment
from cresval.scratch.store import Stored


class Weights(Protocol):
    def nominal(self, segment: Segment) -> Floats: ...

    def variations(self, segment: Segment) -> Floats:
        """Shape (variations, records)."""

    def origins(self, segment: Segment) -> Ints:
        """The event whose weight each record mostly took, as the number of its first record.

        The changes of records that differ in this count as independent.
        """


def table_of(weights: Weights, segment: Segment) -> Floats:
    """(records, 1 + variations)."""
    return np.column_stack([weights.nominal(segment), weights.variations(segment).T])


@dataclass(frozen=True)
class OriginalWeights:
    def nominal(self, segment: Segment) -> Floats:
        return segment.weights() * segment.factor

    def variations(self, segment: Segment) -> Floats:
        return segment.variations() * segment.factor

    def origins(self, segment: Segment) -> Ints:
        return segment.events()


@dataclass(frozen=True)
class StoredWeights:
    """New weights in a file for each segment."""

    folder: Path
    origins_from: Weights = OriginalWeights()

    def save(self, segment: Segment, nominal: Floats, variations: Floats) -> None:
        store.save(
            self.folder / str(segment.number), {"weights": nominal, "variations": variations}
        )

    def nominal(self, segment: Segment) -> Floats:
        return Stored(self.folder / str(segment.number)).read("weights")

    def variations(self, segment: Segment) -> Floats:
        return Stored(self.folder / str(segment.number)).read("variations")

    def origins(self, segment: Segment) -> Ints:
        return self.origins_from.origins(segment)


@dataclass(frozen=True)
class MeanSigns:
    """A learned mean sign for each record."""

    folder: Path

    def save(self, segment: Segment, signs: Array) -> None:
        store.save(self.folder / str(segment.number), {"signs": signs})

    def load(self, segment: Segment) -> Array:
        return Stored(self.folder / str(segment.number)).read("signs")


def sums_by_process(pieces: Iterable[tuple[Segment, Floats]]) -> dict[int, float]:
    sums: defaultdict[int, float] = defaultdict(float)
    for segment, weights in pieces:
        codes, rows = np.unique(segment.processes(), return_inverse=True)
        for code, total in zip(codes.tolist(), np.bincount(rows, weights).tolist(), strict=True):
            sums[code] += total
    return sums
