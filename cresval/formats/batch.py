"""Records as flat arrays."""

from dataclasses import dataclass

from cresval.arrays import Bools, Bytes, Floats, Ints

# A cross section and its error, in pb.
Stated = tuple[float, float]


@dataclass(frozen=True)
class Particles:
    """The final states of consecutive records."""

    offsets: Ints  # (records + 1,)
    pids: Ints  # (particles,)
    momenta: Floats  # (particles, 4): px, py, pz, E in GeV
    ancestry: Bytes  # (particles,): what decayed among the ancestors, see `codes.FROM_HADRON`

    def __len__(self) -> int:
        return len(self.offsets) - 1


@dataclass(frozen=True)
class Batch:
    """Whole events from one piece of a file, with weights in the file's own units."""

    particles: Particles
    weights: Floats  # (records, weights); one column of ones if the file has none
    event_starts: Bools  # (records,): whether the record is the first of its event
    cross_sections: Floats  # (records, 2): value and error in pb, NaN if absent
    had_long_run: bool  # whether a run of one event number was too long to be an event
    # Where a file begins, also one joined on: the next record, and what its header states.
    file_starts: list[tuple[int, Stated | None]]
    # Positions in the text, for writing back.
    record_spans: Ints  # (records, 2)
    weight_spans: Ints  # (records, weights, 2), if asked for

    def __len__(self) -> int:
        return len(self.weights)
