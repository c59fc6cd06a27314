"""What the rest of cresval knows of any event format: batches out, new weights in."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.codes import FINAL_STATE, HISTORY
from cresval.formats.compression import Compression
from cresval.formats.marks import Mark
from cresval.formats.summary import Run
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from cresval.formats.columnar.mapping import ColumnMapping

R = TypeVar("R")
Contents = Literal["showered", "partons"]


def are_equal_beams(beams: Sequence[Sequence[float]]) -> bool | None:
    """From the PDG id and energy of each; None unless they are two, and no partons."""
    if len(beams) != 2 or any(abs(pid) <= 6 or pid == 21 for pid, _ in beams):
        return None
    (pid, energy), (other_pid, other_energy) = beams
    return pid == other_pid and math.isclose(energy, other_energy, rel_tol=1e-4)


@dataclass(frozen=True)
class ReadOptions:
    allow_truncated: bool = False
    independent_records: bool = False  # whether to ignore event numbers and <eventgroup>
    nominal: str | None = None  # the name of the nominal weight, in place of our choice
    columns: "ColumnMapping | None" = None  # how to read a table
    weight_names: tuple[str, ...] = ()  # for Delphes, which stores none: those of its input
    eager: bool = False  # whether to go on with what a pipe has, and not wait for a whole chunk
    chunk_bytes: int = 2**23  # parsed at a time; less would make Python's share felt


@dataclass(frozen=True)
class NewWeights:
    """For one batch, in the file's own units."""

    names: Sequence[str]  # as in `WeightNames.keys`
    values: Floats  # (records, names); NaN leaves a weight as it is
    keep: Bools  # (records,)
    dropped_events: Ints  # (records,): how many of the file's earlier events are left out
    check: Floats | None = None  # (records,): the `CHECK_WEIGHT`, if the copy gets one


@dataclass(frozen=True)
class Copy:
    """A file to write."""

    path: Path
    shown: Path  # the name that it will have, for messages
    compression: Compression
    weights: Iterator[NewWeights]  # for each batch that reading gives
    plan: Any  # from `plan_copies`
    drops_records: bool  # whether it may leave some out
    mark: Mark
    appends_check: bool = False  # whether it gets the `CHECK_WEIGHT`


class EventSource(ABC):
    """An open event file, which can be read or copied once. `open_events` makes one."""

    format_name: str
    names: WeightNames
    has_records: bool
    holds: Contents | None = None  # if the format alone tells
    was_truncated = False
    is_text = False  # whether a copy can be compressed
    drops_records = True  # whether a copy can leave some out
    equal_beams: bool | None = None  # None if the file does not say
    beams: Sequence[Sequence[float]] = ()  # the PDG id and energy of each, if a header has them
    part = ""  # files that differ in this are added, and not averaged
    unwritable = ""  # why there can be no copy with new weights

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.remarks: list[str] = []  # for the user
        self._used_variations: set[str] | None = None

    def choose_nominal(self, name: str) -> None:
        self.names = self.names.with_nominal(name, self.path)

    def use_only(self, variations: Sequence[str]) -> None:
        """Promise to use no other variations. A table may then have NaN for faults in those."""
        self._used_variations = set(variations)

    @property
    def why_no_check_weight(self) -> str:
        """Why a copy cannot get the `CHECK_WEIGHT`, in words that follow the name of the file."""
        return "has a check weight already" if self.names.check is not None else ""

    @property
    @abstractmethod
    def bytes_read(self) -> int:
        """How far into the file, as stored, reading has come."""

    @abstractmethod
    def map(self, function: Callable[[Batch], R], detail: int, threads: int = 1) -> Iterator[R]:
        """Yield `function(batch)` in file order; `function` runs on the threads."""

    def batches(self, *, history: bool = True) -> Iterator[Batch]:
        return self.map(lambda batch: batch, HISTORY if history else FINAL_STATE)

    def conclude(self, totals: FileTotals) -> None:
        """Add to the totals of all batches what only the whole file tells."""
        totals.format_name, totals.was_truncated = self.format_name, self.was_truncated
        totals.equal_beams = self.equal_beams

    def plan_copies(self, runs: Sequence[Run]) -> Sequence[Any]:
        """What each file of one part needs to know before it is copied.

        This is asked only about files whose totals name a `described_weight`.
        """
        raise NotImplementedError

    def write(self, copy: Copy, threads: int) -> list[str]:
        """Write the file again with new weights; return what the user should be told."""
        raise CresvalError(f"{self.path} {self.unwritable}")
