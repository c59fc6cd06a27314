"""A segment: some whole events of one file, with all that reading has stored of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cresval.analysis.booking import Entries
from cresval.description.description import Description
from cresval.description.outline import Outline
from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.objects.points import Points, Shape, widen
from cresval.scratch import store
from cresval.scratch.store import Stored

T = TypeVar("T")


class Drawn(NamedTuple):
    """What a campaign's filter has decided."""

    chances: Floats
    stays: Bools
    factors: Floats  # on all weights of a record, which make the provisional ones
    numbers: Ints  # of the events


@dataclass
class Columns:
    """What is stored of consecutive records. What is None was not asked for, or is not there."""

    weights: Floats  # (records,), in the file's units
    variations: Floats  # (variations, records)
    event_starts: Bools
    processes: Ints | None = None
    trials: Floats | None = None
    fingerprints: Ints | None = None
    kinematics: Array | None = None  # (variables, records)
    chances: Floats | None = None  # to stay, if a filter has thinned the records already
    stays: Bools | None = None
    factors_of_filter: Floats | None = None
    event_numbers: Ints | None = None
    outline: Array | None = None  # (rows, records)
    entries: Entries | None = None
    points: dict[str, Points] = field(default_factory=dict)
    features: dict[str, Array] = field(default_factory=dict)  # those that any of the records has

    def arrays(self) -> dict[str, Array]:
        """Those whose last axis runs over the records."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    @property
    def size(self) -> int:
        """In bytes."""
        arrays = [*self.arrays().values(), *(points.coordinates for points in self.points.values())]
        arrays += self.features.values()
        if self.entries:
            arrays += _entry_arrays(self.entries).values()
        return sum(array.nbytes for array in arrays)


def joined_columns(batches: Sequence[Columns]) -> Columns:
    by_batch, first = [batch.arrays() for batch in batches], batches[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([one[name] for one in by_batch], axis=-1) for name in by_batch[0]
    }
    joined = Columns(**arrays)
    if first.entries:
        joined.entries = _joined([batch.entries for batch in batches if batch.entries])
    if names := sorted({name for batch in batches for name in batch.features}):
        table = np.hstack([_feature_table(batch, names) for batch in batches])
        joined.features = dict(zip(names, table, strict=True))
    joined.points = {
        name: Points.concatenate([one.points[name] for one in batches]) for name in first.points
    }
    return joined


def write_segment(path: Path, batches: Sequence[Columns | None]) -> dict[str, Shape]:
    """None stands for a batch without records. Returns the size of each set of points."""
    columns = joined_columns([batch for batch in batches if batch is not None])
    lengths = [0 if batch is None else len(batch.weights) for batch in batches]
    with store.create(path) as writer:
        writer.add({"chunks": np.array(lengths)} | columns.arrays())
        if columns.entries:
            writer.add(_entry_arrays(columns.entries))
        if features := columns.features:
            writer.add(
                {"feature_names": np.array([*features]), "features": np.array([*features.values()])}
            )
        for name, points in columns.points.items():
            writer.add(point_arrays(name, points))
    return {name: points.shape for name, points in columns.points.items()}


def _feature_table(batch: Columns, names: Sequence[str]) -> Array:
    absent = np.full(len(batch.weights), np.nan, np.float32)
    return np.array([batch.features.get(name, absent) for name in names])


def _entry_arrays(entries: Entries) -> dict[str, Array]:
    return {
        "entry_counts": entries.counts,
        "bins": entries.bins,
        "values": entries.values,
        "y_values": entries.y_values,
        "factors": entries.factors,
    }


def _joined(batches: Sequence[Entries]) -> Entries:
    def optional(columns: Sequence[Floats], usual: float) -> Floats:
        """A column that only some batches may have."""
        if not any(map(len, columns)):
            return np.empty(0)
        whole = [
            column if len(column) else np.full(len(batch.bins), usual)
            for column, batch in zip(columns, batches, strict=True)
        ]
        return np.concatenate(whole)

    return Entries(
        np.concatenate([batch.counts for batch in batches]),
        np.concatenate([batch.bins for batch in batches]),
        optional([batch.values for batch in batches], 0.0),
        optional([batch.y_values for batch in batches], 0.0),
        optional([batch.factors for batch in batches], 1.0),
    )


@dataclass(frozen=True)
class Segment:
    """Its methods read the `Columns`, with the weights in the file's own units."""

    path: Path
    number: int
    first_record: int  # within the sample
    records: int
    factor: float  # from the file's units to pb

    @property
    def _stored(self) -> Stored:
        return Stored(self.path)

    def batch_lengths(self) -> Ints:
        """The records in each batch that reading gave."""
        return self._stored.read("chunks")

    def weights(self) -> Floats:
        return self._stored.read("weights")

    def variations(self) -> Floats:
        return self._stored.read("variations")

    def variation(self, row: int) -> Floats:
        return self._stored.read("variations", row, row + 1).ravel()

    def event_starts(self) -> Bools:
        return self._stored.read("event_starts")

    def events(self) -> Ints:
        """Each record's event, as the number of its first record within the sample."""
        starts = self.event_starts()
        return self.first_record + np.maximum.accumulate(starts * np.arange(len(starts)))

    @property
    def has_processes(self) -> bool:
        return "processes" in self._stored

    def processes(self) -> Ints:
        """The classes of a merged sample; all 0 if the file has none."""
        if self.has_processes:
            return self._stored.read("processes")
        return np.zeros(self.records, np.int64)

    def trials(self) -> Floats | None:
        stored = self._stored
        return stored.read("trials") if "trials" in stored else None

    def drawn(self) -> Drawn | None:
        stored, names = self._stored, ("chances", "stays", "factors_of_filter", "event_numbers")
        return Drawn(*map(stored.read, names)) if "chances" in stored else None

    def fingerprints(self) -> Ints:
        return self._stored.read("fingerprints")

    def kinematics(self) -> Array:
        return self._stored.read("kinematics")

    @property
    def entry_count(self) -> int:
        (count,) = self._stored.shape("bins")
        return count

    def entries(self) -> Entries:
        names = ("entry_counts", "bins", "values", "y_values", "factors")
        return Entries(*map(self._stored.read, names))

    def features(self, description: Description) -> Array:
        stored = self._stored
        by_name = zip(stored.read("feature_names").tolist(), stored.read("features"), strict=True)
        return description.table(dict(by_name), self.records)

    def outline(self) -> Outline:
        return Outline(self._stored.read("outline"))

    def points(self, name: str, types: Ints | None = None) -> Points:
        return read_points(self._stored, name, types)


def point_arrays(name: str, points: Points) -> dict[str, Array]:
    return {
        f"{name}.types": points.types,
        f"{name}.counts": points.counts,
        f"{name}.coordinates": points.coordinates,
    }


def read_counts(
    stored: Stored, name: str, types: Ints, start: int = 0, stop: int | None = None
) -> Array:
    """The multiplicities of stored points, with a column for each of `types`."""
    return widen(stored.read(f"{name}.counts", start, stop), stored.read(f"{name}.types"), types)


def read_points(stored: Stored, name: str, types: Ints | None = None) -> Points:
    types = stored.read(f"{name}.types") if types is None else types
    return Points(types, read_counts(stored, name, types), stored.read(f"{name}.coordinates"))


def merged_shapes(segments: Sequence[Mapping[str, Shape]]) -> dict[str, Shape]:
    names = segments[0] if segments else ()
    return {name: Shape.of_all([shapes[name] for shapes in segments]) for name in names}


def groups_of(segments: Sequence[T], most: int | None = None) -> list[Sequence[T]]:
    """Runs of segments, few enough for their results to be gathered in one place."""
    size = min(16, len(segments) // 16 + 1)
    if most:
        size = max(size, math.ceil(len(segments) / most))
    return [segments[start : start + size] for start in range(0, len(segments), size)]
