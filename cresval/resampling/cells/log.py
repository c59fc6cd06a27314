"""What is kept of the cells: their statistics and, for variation weights, their members."""

import tempfile
from pathlib import Path

import numpy as np

from cresval.arrays import Floats, Ints
from cresval.jit import kernel
from cresval.resampling.cells.forming import Cells
from cresval.stats.diagnostics import CellCounts


class CellLog:
    def __init__(self, *, keep_members: bool, scratch: Path | None) -> None:
        self.counts = CellCounts()
        self._lengths: list[tuple[int, int]] = []
        self._file = None
        if keep_members:
            # Large cells can have many times more members than there are records.
            self._file = tempfile.SpooledTemporaryFile(2**23, dir=str(scratch) if scratch else None)  # noqa: SIM115

    def add(self, cells: Cells) -> None:
        self.counts.add_cells(cells.radii, cells.sizes, cells.means)
        if self._file:
            self._lengths.append((len(cells.sizes), len(cells.members)))
            self._file.write(cells.sizes.data)
            self._file.write(cells.members.data)

    def replay(self, weights: Floats) -> Floats:
        """Another column of weights, averaged over the same cells in the same order."""
        if self._file is None:
            raise ValueError("the members of the cells were not kept")
        averaged = np.array(weights, float)
        self._file.seek(0)
        for cells, members in self._lengths:
            block = np.frombuffer(self._file.read(4 * (cells + members)), np.int32)
            _replay(block[:cells], block[cells:], averaged)
        return averaged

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
