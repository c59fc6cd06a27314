"""ROOT trees, RNTuples and Parquet files, read as rows of named columns."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.columnar.libraries import library, reading
from cresval.formats.columnar.rows import Lists, Rows, Strings
from cresval.numerics.arrays import Array


class ColumnTable(ABC):
    path: Path
    name: str  # within its file
    kind: str
    columns: list[str]
    length: int

    def pieces(self, names: Iterable[str], size: int) -> Iterator[Rows]:
        """Of `size` rows or, where the file is stored in larger pieces, more."""
        wanted = list(dict.fromkeys(names))
        arrays, first = self._arrays([self._full_name(name) for name in wanted], size), 0
        while first < self.length:
            with reading(self.path, f", from entry {first}"):
                rows = Rows(
                    first,
                    {
                        name: self._column(name, column)
                        for name, column in zip(wanted, next(arrays), strict=True)
                    },
                )
                if not len(rows) or {len(column) for column in rows.columns.values()} != {
                    len(rows)
                }:
                    raise ValueError("its columns differ in length")
            yield rows
            first += len(rows)

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            self._full_name(name)

    def _full_name(self, name: str) -> str:
        """A nested branch also goes by the end of its path, if no other has that."""
        if name in self.columns:
            return name
        matches = [column for column in self.columns if column.endswith(f"/{name}")]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise CresvalError(
                f"{self.path}: '{name}' may be {' or '.join(matches[:4])}; give its full path"
            )
        ends = [column.rpartition("/")[2] for column in self.columns]
        hint = suggest(name, self.columns if "/" in name else ends)
        raise CresvalError(f"{self.path}: {self.name} has no column '{name}'. {hint}")

    def title(self, name: str) -> str:
        """What the file says about a column."""
        return ""

    @abstractmethod
    def _arrays(self, names: list[str], size: int) -> Iterator[list[Any]]:
        """Awkward arrays."""

    def _column(self, name: str, array: Any) -> Array | Lists:
        import awkward as ak

        layout = ak.to_packed(array, highlevel=False)
        if layout.is_option and not ak.any(ak.is_none(layout)):
            layout = layout.project()
        try:
            if layout.is_list and not layout.is_regular:
                content = ak.to_numpy(ak.without_parameters(layout.content), allow_missing=False)
                offsets = np.asarray(layout.to_ListOffsetArray64(True).offsets)
                return (Strings if layout.parameter("__array__") == "string" else Lists)(
                    offsets, content
                )
            return np.asarray(ak.to_numpy(layout, allow_missing=False))
        except (ValueError, TypeError):
            raise CresvalError(
                f"{self.path}: the column '{name}' holds {array.type.content}; only numbers and "
                "lists of numbers will do, and none may be missing"
            ) from None


class RootTable(ColumnTable):
    def __init__(self, path: Path, directory: Any, name: str) -> None:
        self.path, self.name, self.tree = path, name, directory[name]
        self._is_tree = directory.classname_of(name) != "ROOT::RNTuple"
        self.kind = "TTree" if self._is_tree else "RNTuple"
        self.columns = list(self.tree.keys()) if self._is_tree else _field_names(self.tree)
        self.length = self.tree.num_entries

    def empty(self, name: str) -> Array | Lists:
        return self._column(name, self.tree[name].array(entry_stop=0))

    def title(self, name: str) -> str:
        return str(self.tree[self._full_name(name)].title or "")

    def _arrays(self, names: list[str], size: int) -> Iterator[list[Any]]:
        if not self._is_tree:
            stored = [cluster.num_first_entry for cluster in self.tree.cluster_summaries]
        else:
            # A basket is unpacked whole, so pieces end where those of the first column do.
            stored = self.tree[names[0]].entry_offsets
        start = 0
        for stop in [*stored, self.length]:
            if stop - start >= size or start < stop == self.length:
                span = {"entry_start": start, "entry_stop": stop}
                yield [self.tree[name].array(**span, array_cache=None) for name in names]
                start = stop


def _field_names(ntuple: Any) -> list[str]:
    """uproot's own list takes a time quadratic in the number of fields: seconds, for NanoAOD."""
    paths: list[str] = []
    for number, record in enumerate(ntuple.field_records):
        parent = "" if record.parent_field_id == number else paths[record.parent_field_id]
        is_item = parent and record.field_name == "_0"
        paths.append(parent if is_item else f"{parent}.{record.field_name}".removeprefix("."))
    return list(dict.fromkeys(paths))


class ParquetTable(ColumnTable):
    name, kind = "the table", "Parquet"

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self.file = library("pyarrow.parquet", path).ParquetFile(file, buffer_size=2**20)
        self.columns, self.length = self.file.schema_arrow.names, self.file.metadata.num_rows

    def _arrays(self, names: list[str], size: int) -> Iterator[list[Any]]:
        import awkward as ak

        for batch in self.file.iter_batches(size, columns=names, use_threads=False):
            yield [ak.from_arrow(batch[name]) for name in names]


class Container:
    """A ROOT or Parquet file, with the names of its tables."""

    def __init__(self, path: Path, file: BinaryIO, *, is_root: bool) -> None:
        self.path, self.stream, self.directory, self.names = path, file, None, [""]
        if is_root:
            uproot = library("uproot", path)
            # Twice as fast, with the same bytes. uproot's public switch reaches only the writing.
            if inflater := getattr(uproot.compression, "_decompress_ZLIB", None):
                inflater.library = "isal"
            with reading(path):
                # We read in one thread at a time; uproot's own would only pass each basket on.
                self.directory = uproot.open(file, array_cache=None, use_threads=False)
                if self.directory.file.fEND > (size := os.fstat(file.fileno()).st_size):
                    raise ValueError(f"it has {size:,} of its {self.directory.file.fEND:,} bytes")
                kinds = self.directory.classnames(cycle=False)
            self.names = [
                name
                for name, kind in kinds.items()
                if kind.startswith(("TTree", "TNtuple", "ROOT::RNTuple"))
            ]

    def table(self, name: str) -> ColumnTable:
        with reading(self.path):
            if self.directory is None:
                return ParquetTable(self.path, self.stream)
            return RootTable(self.path, self.directory, name)

    def find(self, *names: str) -> ColumnTable | None:
        """The first of these trees, or Parquet's one table."""
        return next((self.table(name) for name in ("", *names) if name in self.names), None)

    def note(self, key: str) -> str:
        """A text that cresval stored beside the table, or nothing."""
        with reading(self.path):
            if self.directory is not None:
                return str(self.directory[key]) if key in self.directory else ""
            table = self.table("")
            assert isinstance(table, ParquetTable)
            return str((table.file.schema_arrow.metadata or {}).get(key.encode(), b"").decode())
