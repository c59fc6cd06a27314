"""Copying a TTree with new numbers in a few branches, and the others still compressed.

uproot can only write a tree anew, which takes several times as long. Here every basket is moved
as it is or gets its new numbers, and the tree's description is told where they now are.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.columnar.libraries import library, reading
from cresval.formats.columnar.root_output import fast_zlib
from cresval.formats.columnar.root_records import Record, file_start, text_record
from cresval.formats.columnar.rows import Lists
from cresval.formats.columnar.tables import Container, RootTable
from cresval.numerics.arrays import Array, Ints
from cresval.system.atomic import output_file
from cresval.system.threads import ordered_map

_BYTES_AT_ONCE = 2**21


class UnusualTreeError(CresvalError):
    """The tree may be sound, but must be written anew."""


@dataclass(frozen=True)
class _Branch:
    """Its arrays are views of the copy's description of the tree."""

    original: Any
    sizes: Ints  # of its baskets
    positions: Ints
    totals: Ints  # its size unpacked, and as stored


@dataclass(frozen=True)
class _Basket:
    branch: _Branch
    number: int
    record: Record
    unpacked: Array | None = None  # the content, if that is new


class _Numbers:
    """Hands out the numbers of columns that come in pieces of rows."""

    def __init__(self, pieces: Iterator[Mapping[str, Array | Lists]]) -> None:
        self._pieces, self._held = pieces, dict[str, Array]()

    def take(self, name: str, count: int) -> Array:
        while name not in self._held or len(self._held[name]) < count:
            for key, column in next(self._pieces).items():
                values = (column.values if isinstance(column, Lists) else column).ravel()
                self._held[key] = np.append(self._held.get(key, values[:0]), values)
        taken, self._held[name] = np.split(self._held[name], [count])
        return taken


class TreeCopy:
    def __init__(self, file: Container, table: RootTable, changed: Sequence[str]) -> None:
        """Raises `UnusualTreeError` for a tree that cannot be copied like this."""
        self._file, self._tree, self._uproot = file, table.tree, library("uproot", file.path)
        if table.kind != "TTree" or "/" in table.name or not table.length:
            raise UnusualTreeError
        with reading(file.path):
            key = self._key(table.name)
            self._record = Record.read(file.stream, key.fSeekKey, key.fNbytes)
            self._description = bytearray(key.get_uncompressed_chunk_cursor()[0].raw_data)
            if b"TBranchRef" in self._description:  # whose baskets uproot does not list
                raise UnusualTreeError
            self._types = {name: self._number_type(self._tree[name]) for name in changed}
            self._branches = [
                self._branch(branch)
                for branch in self._tree.itervalues()
                if branch.member("fWriteBasket")
            ]
            self._unflushed = {
                name: self._unflushed_numbers(basket, self._types[name])
                for name in changed
                for basket in self._tree[name].embedded_baskets
            }
        totals = _totals(self._tree)
        self._totals = self._view(totals, self._description.find(totals.tobytes()))
        # Left unpacked, it has its final size before its numbers are known.
        self._record.replace_content(self._description, len(self._description))

    def write(
        self,
        path: Path,
        shown: Path,
        pieces: Iterator[Mapping[str, Array | Lists]],
        notes: Mapping[str, str],
        threads: int,
    ) -> None:
        """`pieces` have the changed columns; `notes` are texts to store beside the tree."""
        source, compression = self._file, fast_zlib(self._uproot)
        assert source.directory is not None
        about = source.directory.file
        with reading(source.path):
            streamers = Record.read(source.stream, about.fSeekInfo, about.fNbytesInfo)
        objects = [self._record, *(text_record(*note, self._record) for note in notes.items())]

        def pack(baskets: list[_Basket]) -> list[_Basket]:
            for basket in baskets:
                if basket.unpacked is not None:
                    packed = self._uproot.compression.compress(basket.unpacked.data, compression)
                    basket.record.replace_content(packed, len(basket.unpacked))
            return baskets

        with output_file(path, shown) as out:
            out.write(file_start(about, streamers, objects, 0))
            numbers = _Numbers(pieces)
            for baskets in ordered_map(pack, self._baskets(numbers), threads):
                for basket in baskets:
                    self._place(basket, out.tell())
                    out.write(basket.record.key + basket.record.content)
            for name, stored in self._unflushed.items():
                stored[:] = numbers.take(name, len(stored))
            start = file_start(about, streamers, objects, out.tell())
            out.seek(0)
            out.write(start)

    def _key(self, name: str) -> Any:
        assert self._file.directory is not None
        return self._file.directory.key(name)

    def _number_type(self, branch: Any) -> np.dtype[Any]:
        stored = branch.interpretation
        if isinstance(stored, self._uproot.AsJagged) and not stored.header_bytes:
            stored = stored.content
        if type(stored) is not self._uproot.AsDtype:
            raise UnusualTreeError
        number_type: np.dtype[Any] = stored.from_dtype.base
        return number_type

    def _view(self, values: Array, start: int) -> Ints:
        """The description's own copy of `values`."""
        if start < 0 or not self._description.startswith(values.tobytes(), start):
            raise UnusualTreeError
        return np.frombuffer(self._description, values.dtype, len(values), start)

    def _unflushed_numbers(self, basket: Any, kind: np.dtype[Any]) -> Array:
        """`AutoSave` leaves a branch's last basket in the description, and this is a view of it."""
        # Its key stands there twice. Between the two is the list of where each entry starts.
        start = basket.cursor.index + 2 * basket.member("fKeylen")
        if basket.byte_offsets is not None:
            start += 4 * (1 + basket.num_entries)
        return self._view(np.asarray(basket.data), start).view(kind)

    def _branch(self, branch: Any) -> _Branch:
        """Its baskets' sizes, first entries and positions follow each other, a byte apart."""
        count, totals = branch.member("fWriteBasket"), _totals(branch)
        sizes = np.asarray(branch.member("fBasketBytes"), ">i4")
        positions = np.asarray(branch.member("fBasketSeek"), ">i8")
        start = self._description.find(b"\1" + positions.tobytes()) + 1
        first = positions[0], sizes[0]
        if not positions[:count].all() or not Record.read(self._file.stream, *first).is_wide:
            raise UnusualTreeError
        return _Branch(
            branch,
            self._view(sizes, start - 12 * len(sizes) - 2)[:count],
            self._view(positions, start)[:count],
            self._view(totals, self._description.rfind(totals.tobytes(), 0, start)),
        )

    def _baskets(self, numbers: _Numbers) -> Iterator[list[_Basket]]:
        """By their first entries, so that readers find an entry's branches near each other."""
        order = sorted(
            (entry, index, number)
            for index, branch in enumerate(self._branches)
            for number, entry in enumerate(branch.original.entry_offsets[: len(branch.sizes)])
        )
        held, size = list[_Basket](), 0
        for entry, index, number in order:
            with reading(self._file.path, f", from entry {entry}"):
                held.append(self._basket(self._branches[index], number, numbers))
            size += len(held[-1].record)
            if size >= _BYTES_AT_ONCE:
                yield held
                held, size = [], 0
        yield held

    def _basket(self, branch: _Branch, number: int, numbers: _Numbers) -> _Basket:
        record = Record.read(self._file.stream, branch.positions[number], branch.sizes[number])
        name = branch.original.name
        if not branch.original.top_level or (kind := self._types.get(name)) is None:
            return _Basket(branch, number, record)
        values = numbers.take(name, record.basket_data_size // kind.itemsize)
        unpacked = values.astype(kind).view(np.uint8)
        if len(unpacked) < record.unpacked_size:  # where each entry starts
            unpacked = np.append(unpacked, branch.original.basket(number).raw_data[len(unpacked) :])
        return _Basket(branch, number, record, unpacked)

    def _place(self, basket: _Basket, position: int) -> None:
        branch, number, size = basket.branch, basket.number, len(basket.record)
        basket.record.move_to(position)
        for totals in (branch.totals, self._totals):
            totals[_COMPRESSED] += size - branch.sizes[number]
        branch.positions[number], branch.sizes[number] = position, size


_COMPRESSED = 1  # the place of fZipBytes in `_totals`


def _totals(owner: Any) -> Ints:
    return np.array([owner.member("fTotBytes"), owner.member("fZipBytes")], ">i8")
