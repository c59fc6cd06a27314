"""A sample that has been read: segments of whole events in the scratch folder."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from cresval.analysis.booking import Booking
from cresval.analysis.kinematics import Kinematics
from cresval.arrays import Array, Bools, Floats, Ints
from cresval.formats.totals import FileTotals
from cresval.pipeline.execution.store import Stored
from cresval.pipeline.inputs.sample import Sample
from cresval.resampling.plugin import Resampler
from cresval.resampling.points import Points, widen
from cresval.stats.weights import WeightSums

T = TypeVar("T")


@dataclass(frozen=True)
class Extraction:
    """What to keep of each record besides its nominal weight."""

    resamplers: tuple[Resampler, ...] = ()
    variations: tuple[str, ...] = ()
    booking: Booking | None = None
    kinematics: Kinematics | None = None  # its objects also make the multiplicity classes
    fingerprints: bool = False
    fills: bool = True  # or the booking only tells the bins that cells keep
    moments: bool = False  # the values behind the histograms' entries
    checksums: bool = False

    def prefix(self, resampler: Resampler) -> str:
        """The name under which a resampler's points are stored."""
        keys = [other.description_key for other in self.resamplers]
        return f"points{keys.index(resampler.description_key)}"

    def classes_name(self, resampler: Resampler) -> str:
        """The name under which its `Records.classes` are stored, if it has any."""
        return (
            f"classes{[other.boundaries for other in self.resamplers].index(resampler.boundaries)}"
        )


@dataclass(frozen=True)
class Segment:
    path: Path
    number: int
    first_record: int  # within the sample
    records: int
    factor: float  # from the file's units to pb


@dataclass(frozen=True)
class SourceFile:
    path: Path
    totals: FileTotals
    factor: float
    segments: list[Segment]
    state: list[int]  # size and time of change, when it was read
    sha256: str | None


@dataclass(frozen=True)
class Shape:
    """How large a set of points is."""

    types: Ints
    widths: Ints  # the most objects of each type in a record
    objects: int
    width: int  # coordinates per object


@dataclass(frozen=True)
class Dataset:
    name: str  # of its folder in the scratch folder
    sample: Sample
    extraction: Extraction
    files: list[SourceFile]
    shapes: dict[str, Shape]
    in_pb: bool
    code_counts: Ints  # (variables, codes): the records by their kinematics

    @property
    def segments(self) -> list[Segment]:
        return [segment for file in self.files for segment in file.segments]

    @property
    def sums(self) -> WeightSums:
        return sum((file.totals.sums.scaled(file.factor) for file in self.files), WeightSums())


class Weights(Protocol):
    """One set of weights for a dataset, in pb, to be loaded segment by segment."""

    def nominal(self, segment: Segment) -> Floats: ...

    def variations(self, segment: Segment) -> Floats:
        """Shape (variations, records)."""

    def origins(self, segment: Segment) -> Ints:
        """The event whose weight each record mostly took, as the number of its first record."""


@dataclass(frozen=True)
class OriginalWeights:
    def nominal(self, segment: Segment) -> Floats:
        return Stored(segment.path).read("weights") * segment.factor

    def variations(self, segment: Segment) -> Floats:
        return Stored(segment.path).read("variations") * segment.factor

    def origins(self, segment: Segment) -> Ints:
        starts = Stored(segment.path).read("event_starts")
        return segment.first_record + np.maximum.accumulate(np.arange(len(starts)) * starts)

    def pending(self, segment: Segment) -> Bools:
        return self.nominal(segment) < 0


def point_arrays(prefix: str, points: Points) -> dict[str, Array]:
    return {
        f"{prefix}.{name}": getattr(points, name) for name in ("types", "counts", "coordinates")
    }


def load_counts(
    stored: Stored, prefix: str, types: Ints, start: int = 0, stop: int | None = None
) -> Array:
    """The multiplicities of stored points, with a column for each of `types`."""
    counts = stored.read(f"{prefix}.counts", start, stop)
    return widen(counts, stored.read(f"{prefix}.types"), types)


def load_classes(segment: Segment, name: str) -> Ints:
    stored = Stored(segment.path)
    return stored.read(name) if name in stored else np.zeros(segment.records, np.int64)


def sums_by_process(pieces: Iterable[tuple[Segment, Floats]]) -> dict[int, float]:
    sums: defaultdict[int, float] = defaultdict(float)
    for segment, weights in pieces:
        codes, rows = np.unique(load_classes(segment, "processes"), return_inverse=True)
        for code, total in zip(codes.tolist(), np.bincount(rows, weights).tolist(), strict=True):
            sums[code] += total
    return sums


def load_points(stored: Stored, prefix: str, types: Ints | None = None) -> Points:
    types = stored.read(f"{prefix}.types") if types is None else types
    return Points(types, load_counts(stored, prefix, types), stored.read(f"{prefix}.coordinates"))


def groups_of(segments: Sequence[T], size: int = 16) -> list[Sequence[T]]:
    """Runs of segments, few enough for their results to be gathered in one place."""
    size = min(size, len(segments) // 16 + 1)
    return [segments[start : start + size] for start in range(0, len(segments), size)]
