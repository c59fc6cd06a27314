"""Bringing rows with equal keys together, from pieces that no one process could hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cresval.arrays import Array, Ints, offsets_of
from cresval.pipeline.execution import store
from cresval.pipeline.execution.store import Stored


@dataclass(frozen=True)
class Shuffle:
    """Each piece writes its rows sorted by share; each share reads its slice of every piece."""

    folder: Path
    pieces: int
    shares: int

    def arrange(self, keys: Ints) -> tuple[Ints, Ints]:
        """The order in which to write rows, and where each share starts in it."""
        if self.shares == 1:
            return np.arange(len(keys)), np.array([0, len(keys)])
        shares = (keys * 0x2545F4914F6CDD1D >> 33) % self.shares
        order = np.argsort(shares.astype(np.min_scalar_type(self.shares)), kind="stable")
        return order, offsets_of(np.bincount(shares, minlength=self.shares))

    def write(self, piece: int, columns: Mapping[str, tuple[Array, Ints]]) -> None:
        """Each column comes in the arranged order, with where its shares start."""
        with store.create(self.folder / str(piece)) as writer:
            for name, (values, starts) in columns.items():
                writer.add({name: values, f"{name}.starts": starts})

    def read(self, share: int, *names: str) -> list[list[Array]]:
        """For each name, the slices of all pieces."""
        files = [Stored(self.folder / str(piece)) for piece in range(self.pieces)]
        return [
            [
                file.read(name, *file.read(f"{name}.starts", share, share + 2).tolist())
                for file in files
            ]
            for name in names
        ]
