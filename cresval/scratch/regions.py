"""Records that are loaded together, the whole sample or a region of it, and their new weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cresval.numerics.arrays import Array, Bools, Floats, Ints, offsets_of
from cresval.objects.points import Points, Shape
from cresval.scratch import store
from cresval.scratch.segment import Segment, point_arrays, read_counts
from cresval.scratch.store import Stored
from cresval.system.threads import for_each

_SPILLED_POINTS = "points"


def load_points(segments: Sequence[Segment], name: str, shape: Shape, threads: int) -> Points:
    """Those of the whole sample."""
    files = [Stored(segment.path) for segment in segments]
    slices = [
        _Slice(file, range(segment.records), range(file.shape(f"{name}.coordinates")[0]))
        for file, segment in zip(files, segments, strict=True)
    ]
    return _joined_points(slices, name, shape, threads)


@dataclass(frozen=True)
class _Slice:
    file: Stored
    records: range
    objects: range


def _joined_points(slices: Sequence[_Slice], name: str, shape: Shape, threads: int) -> Points:
    starts = offsets_of(np.array([len(piece.records) for piece in slices]))
    object_starts = offsets_of(np.array([len(piece.objects) for piece in slices]))
    counts = np.empty((starts[-1], len(shape.types)), np.uint16)
    coordinates = np.empty((object_starts[-1], shape.width))

    def load(i: int) -> None:
        file, records, objects = slices[i].file, slices[i].records, slices[i].objects
        counts[starts[i] : starts[i + 1]] = read_counts(
            file, name, shape.types, records.start, records.stop
        )
        rows = coordinates[object_starts[i] : object_starts[i + 1]]
        file.read_into(rows, f"{name}.coordinates", objects.start * shape.width)

    for_each(load, range(len(slices)), threads)
    return Points(shape.types, counts, coordinates)


@dataclass
class Carried:
    """What the records of a segment take along to their regions."""

    weights: Floats
    variations: Floats
    pending: Bools
    origins: Ints | None
    classes: Ints | None
    reach: Array | None = None


def spilled_folder(folder: Path) -> Path:
    """What only the pass in `folder` needs."""
    return folder / "spilled"


def spill(
    folder: Path, segment: Segment, points: Points, carried: Carried, regions: Ints, count: int
) -> None:
    """Write a segment again, sorted by its records' `regions`, of which there are `count`."""
    small = regions.astype(np.min_scalar_type(count))
    order: Ints = np.argsort(small, kind="stable").astype(np.int32)
    store.save(folder / "order" / str(segment.number), {"order": order})
    points = points.take(order)
    starts = offsets_of(np.bincount(regions, minlength=count))
    with store.create(spilled_folder(folder) / str(segment.number)) as writer:
        writer.add(point_arrays(_SPILLED_POINTS, points))
        writer.add({"starts": starts, "object_starts": points.starts[starts]})
        for name, values in vars(carried).items():
            if values is not None:
                writer.add({name: values[..., order]})


class SpilledRegion:
    """Reads one region's slice of every spilled segment."""

    def __init__(self, folder: Path, segments: Sequence[Segment], region: int) -> None:
        def span(file: Stored, name: str) -> range:
            return range(*file.read(name, region, region + 2).tolist())

        files = [Stored(spilled_folder(folder) / str(segment.number)) for segment in segments]
        self._segments = segments
        self._slices = [
            _Slice(file, span(file, "starts"), span(file, "object_starts")) for file in files
        ]
        self.starts = offsets_of(np.array([len(piece.records) for piece in self._slices]))

    def _column(self, name: str, dtype: type, row: int = 0) -> Array:
        out: Array = np.empty(self.starts[-1], dtype)
        for i, (piece, segment) in enumerate(zip(self._slices, self._segments, strict=True)):
            rows = out[self.starts[i] : self.starts[i + 1]]
            piece.file.read_into(rows, name, row * segment.records + piece.records.start)
        return out

    def weights(self) -> Floats:
        return self._column("weights", float)

    def variation(self, row: int) -> Floats:
        return self._column("variations", float, row)

    def pending(self) -> Bools:
        return self._column("pending", bool)

    def reach(self) -> Array:
        return self._column("reach", np.float32)

    def origins(self) -> Ints:
        return self._column("origins", np.int64)

    def classes(self) -> Ints:
        return self._column("classes", np.int64)

    def points(self, shape: Shape, threads: int) -> Points:
        return _joined_points(self._slices, _SPILLED_POINTS, shape, threads)


@dataclass(frozen=True)
class RegionResult:
    """In the order in which the records were loaded."""

    starts: Ints  # where each segment's records begin
    weights: Floats
    variation_count: int
    variations: Iterable[Floats]  # made one at a time
    origins: Ints | None
    pending: Bools | None = None


@dataclass(frozen=True)
class RegionWeights:
    """The weights that the regions of one pass wrote, put back in file order."""

    folder: Path
    regions: int = 1
    is_split: bool = False

    def save(self, region: int, result: RegionResult) -> None:
        with store.create(self.folder / f"region{region}") as writer:
            for name, values in vars(result).items():
                if isinstance(values, np.ndarray):
                    writer.add({name: values})
            shape = result.variation_count, len(result.weights)
            writer.add_rows("variations", shape, result.variations)

    def nominal(self, segment: Segment) -> Floats:
        return self._gather(segment, "weights")

    def variations(self, segment: Segment) -> Floats:
        return self._gather(segment, "variations")

    def origins(self, segment: Segment) -> Ints:
        return self._gather(segment, "origins")

    def pending(self, segment: Segment) -> Bools:
        return self._gather(segment, "pending")

    def _gather(self, segment: Segment, name: str) -> Array:
        pieces = []
        for region in range(self.regions):
            stored = Stored(self.folder / f"region{region}")
            start, stop = stored.read("starts", segment.number, segment.number + 2).tolist()
            read = stored.read_columns if name == "variations" else stored.read
            pieces.append(read(name, start, stop))
        if not self.is_split:
            return pieces[0]
        by_region = np.concatenate(pieces, axis=-1)
        in_order = np.empty_like(by_region)
        in_order[..., Stored(self.folder / "order" / str(segment.number)).read("order")] = by_region
        return in_order
