"""Records as flat arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cresval.formats import limits
from cresval.formats.graph import DECAYED, FINAL, Graph, Resonances
from cresval.formats.marks import Mark
from cresval.numerics.arrays import Array, Bools, Bytes, Floats, Ints, offsets_of


class Stated(NamedTuple):
    """A cross section, in pb."""

    value: float
    error: float = 0.0


@dataclass(frozen=True)
class Listing:
    """Records as a text file has them."""

    format_name: str
    text: bytearray
    spans: Ints  # (records, 2): where each starts and ends


@dataclass(frozen=True)
class Particles:
    """The final states of consecutive records."""

    offsets: Ints  # (records + 1,)
    pids: Ints  # (particles,)
    momenta: Floats  # (particles, 4): px, py, pz, E in GeV
    ancestry: Bytes  # (particles,): what decayed among the ancestors, see `codes.FROM_HADRON`
    graph: Callable[[], Graph] | None = None  # made on demand; None if the format has no history
    missing: Floats | None = None  # (records, 2): px and py, where the file lacks soft particles
    resonances: Resonances | None = None  # None if the format has no history, or it was not read
    listing: Listing | None = None
    event_numbers: Ints | None = None  # (records,), in 64 bits, if the format has them
    # Where `objects.jets` leaves what it has clustered, by algorithm and radius.
    clusterings: dict[Any, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of_graph(cls, graph: Graph) -> "Particles":
        final = graph.statuses == FINAL
        if np.any((graph.statuses == DECAYED) & ~graph.is_resonance):
            ancestry = graph.ancestry
        else:
            ancestry = np.zeros(len(final), np.uint8)
        return cls(
            offsets_of(final)[graph.offsets],
            graph.pids[final].astype(np.int32),
            graph.momenta[final],
            ancestry[final],
            graph=lambda: graph,
            resonances=graph.resonances(ancestry),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1


@dataclass(frozen=True)
class Batch:
    """Whole events from one piece of a file, with weights in the file's own units."""

    particles: Particles
    weights: Floats  # (records, weights); one column of ones if the file has none
    event_starts: Bools  # (records,): whether the record is the first of its event
    had_long_run: bool = False  # whether a run of one event number was too long to be an event
    cross_sections: Floats = field(default_factory=lambda: np.empty((0, 2)))  # by record, or NaN
    # Where a file begins, also one joined on: the next record, and what its header states.
    file_starts: Sequence[tuple[int, Stated | None]] = ()
    # Positions in the text: (records, 2) and, if asked for, (records, weights, 2).
    record_spans: Ints = field(default_factory=lambda: np.empty(0, int))
    weight_spans: Ints = field(default_factory=lambda: np.empty(0, int))
    # (records,): where the numbers of a record's cross section start in the text, or −1.
    statements: Ints = field(default_factory=lambda: np.empty(0, int))
    processes: Ints | None = None  # (records,): see `codes.PROCESS_SHIFT`, if the format has them
    marks: Sequence[Mark] = ()  # those between its records

    @property
    def event_numbers(self) -> Ints | None:
        return self.particles.event_numbers

    def __len__(self) -> int:
        return len(self.weights)


def event_starts_of(
    numbers: Array, opens: Bools | bool = False, long_numbers: Sequence[int] = ()
) -> tuple[Bools, bool]:
    """Which records start an event, and whether a run of one number was too long to be one.

    A record that `opens` one does so whatever its number. Runs of the `long_numbers` go on in the
    neighbouring batches.
    """
    starts = np.zeros(len(numbers), bool) | opens
    starts[:1] = True
    starts[1:] |= numbers[1:] != numbers[:-1]
    first = np.flatnonzero(starts)
    lengths = np.diff(first, append=len(starts))
    too_long = lengths > limits.MAX_RECORDS_PER_EVENT
    if long_numbers and len(first):
        too_long[[0, -1]] |= np.isin(numbers[first[[0, -1]]], long_numbers)
    if not too_long.any():
        return starts, False
    return starts | np.repeat(too_long, lengths), True
