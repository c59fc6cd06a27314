"""What is recorded of the cells: their statistics and, for variation weights, their members."""

import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.jit import kernel
from cresval.resampling.cells.forming import Cells
from cresval.stats.diagnostics import CellCounts


class CellLog:
    def __init__(self, *, with_members: bool, scratch: Path | None) -> None:
        self.counts = CellCounts()
        self._lengths: list[tuple[int, int]] = []  # of each block: its cells and their members
        self._file, self._lock = None, threading.Lock()
        if with_members:
            # Large cells can have many times more members than there are records.
            self._file = tempfile.SpooledTemporaryFile(2**23, dir=str(scratch) if scratch else None)  # noqa: SIM115

    def add(self, cells: Cells) -> None:
        """Threads may add cells of different classes in any order."""
        with self._lock:
            self.counts.add_cells(cells.radii, cells.sizes, cells.means)
            if self._file:
                self._lengths.append((len(cells.sizes), len(cells.members)))
                self._file.write(cells.sizes.data)
                self._file.write(cells.members.data)

    def replay(self, weights: Floats) -> Floats:
        """Another column of weights, averaged over the same cells in the same order."""
        averaged = np.array(weights, float)
        for sizes, members in self._cells():
            _replay(sizes, members, averaged)
        return averaged

    def origins(self, weights: Floats) -> Ints:
        """For each record, the one whose weight changed it most, from the `weights` before."""
        averaged, origins = np.array(weights, float), np.arange(len(weights), dtype=np.int32)
        moved = np.zeros(len(weights))
        for sizes, members in self._cells():
            _trace(sizes, members, averaged, moved, origins)
        return origins

    def _cells(self) -> Iterator[tuple[Ints, Ints]]:
        if self._file is None:
            raise ValueError("the members of the cells were not recorded")
        self._file.seek(0)
        for cells, members in self._lengths:
            block = np.frombuffer(self._file.read(4 * (cells + members)), np.int32)
            yield block[:cells], block[cells:]

    def __del__(self) -> None:
        if self._file:
            self._file.close()


@kernel
def _replay(sizes: Ints, members: Ints, weights: Floats) -> None:
    start = 0
    for size in sizes:
        total = 0.0
        for member in members[start : start + size]:
            total += weights[member]
        for member in members[start : start + size]:
            weights[member] = total / size
        start += size


@kernel
def _trace(sizes: Ints, members: Ints, weights: Floats, moved: Floats, origins: Ints) -> None:
    """A cell spreads the weight of its heaviest member, which may have it from an earlier one."""
    start = 0
    for size in sizes:
        total, heaviest = 0.0, members[start]
        for member in members[start : start + size]:
            total += weights[member]
            if abs(weights[member]) > abs(weights[heaviest]):
                heaviest = member
        for member in members[start : start + size]:
            change = abs(total / size - weights[member])
            if change > moved[member]:
                moved[member], origins[member] = change, origins[heaviest]
            weights[member] = total / size
        start += size
