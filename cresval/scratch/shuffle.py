"""Bringing rows with equal keys together, from pieces that no one process could hold."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from cresval.numerics.arrays import Ints, offsets_of
from cresval.scratch import store
from cresval.scratch.store import Stored

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Rows = TypeVar("Rows", bound="DataclassInstance")


@dataclass(frozen=True)
class Shuffle(Generic[Rows]):
    """Each piece writes its rows sorted by share; each share reads its slice of every piece."""

    kind: type[Rows]  # a dataclass of arrays that are equally long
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

    def write(self, piece: int, rows: Rows, starts: Ints) -> None:
        """The rows come in the arranged order, with where their shares start."""
        store.save(self.folder / str(piece), vars(rows) | {".starts": starts})

    def read_piece(self, piece: int) -> Rows:
        file = Stored(self.folder / str(piece))
        return self.kind(*(file.read(column.name) for column in fields(self.kind)))

    def read(self, share: int) -> tuple[Rows, Ints]:
        """The rows of a share, and where those of each piece start."""
        files = [Stored(self.folder / str(piece)) for piece in range(self.pieces)]
        spans = [file.read(".starts", share, share + 2).tolist() for file in files]
        columns = (
            np.concatenate(
                [file.read(column.name, *s) for file, s in zip(files, spans, strict=True)]
            )
            for column in fields(self.kind)
        )
        return self.kind(*columns), offsets_of(np.diff(spans).ravel())
