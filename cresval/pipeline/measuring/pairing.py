"""Finding each record of another tool's output in its input, by the record's momenta."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.arrays import Floats, Ints, offsets_of
from cresval.formats.batch import Particles
from cresval.jit import kernel
from cresval.pipeline.execution.session import Session
from cresval.pipeline.execution.shuffle import Shuffle
from cresval.pipeline.execution.store import Stored
from cresval.pipeline.inputs.dataset import Dataset, OriginalWeights, Segment, groups_of
from cresval.pipeline.measuring.noise import Terms, shares_for

_UNPAIRED = -1
_MULTIPLIER = 0x2545F4914F6CDD1D


def fingerprints(particles: Particles) -> Ints:
    """A number per record that survives another format, order of particles or precision."""
    sums = np.zeros((len(particles), 6))
    _sums(particles.offsets, particles.momenta, sums)
    # Rounded to 13 bits, which seven printed digits change in one record of some hundreds.
    prints = np.diff(particles.offsets).astype(np.int64)
    for column in (sums.view(np.int64) >> 39).T:
        prints = (prints ^ column ^ (prints >> 29)) * _MULTIPLIER
    return prints


@kernel
def _sums(offsets: Ints, momenta: Floats, sums: Floats) -> None:
    for record in range(len(sums)):
        for i in range(offsets[record], offsets[record + 1]):
            x, y, z = momenta[i, 0], momenta[i, 1], momenta[i, 2]
            terms = (
                abs(x),
                abs(y),
                max(z, 0.0),
                max(-z, 0.0),
                (x + 0.7 * y) ** 2,
                abs(y * (x + 0.3 * z)),
            )
            for k in range(6):
                sums[record, k] += terms[k]


@dataclass(frozen=True)
class PairedTerms:
    """The records of one side as terms of the change, grouped by the event that they were in."""

    prints: Shuffle
    answers: Shuffle
    first_piece: int
    sign: int
    strangers: int  # where the numbers of groups start for events that the input does not have

    def terms(self, segment: Segment) -> tuple[Ints, Floats]:
        piece = self.first_piece + segment.number
        groups = np.empty(segment.records, np.int64)
        order = Stored(self.prints.folder / str(piece)).read("order")
        groups[order] = np.concatenate(self.answers.read(piece, "events")[0])
        events = OriginalWeights().origins(segment)
        starts = np.flatnonzero(np.diff(events, prepend=-1))
        of_event = np.repeat(
            np.maximum.reduceat(groups, starts), np.diff(starts, append=len(events))
        )
        of_event = np.where(of_event == _UNPAIRED, self.strangers + events, of_event)
        groups = np.where(groups == _UNPAIRED, of_event, groups)
        return groups, self.sign * OriginalWeights().nominal(segment)


def pair_up(
    session: Session, before: Dataset, after: Dataset
) -> tuple[list[tuple[Dataset, Terms]], int]:
    """The terms of both sides, and how many records of `after` are not in `before`."""
    segments, first = before.segments + after.segments, len(before.segments)
    shares = shares_for(session, (before.sums.records + after.sums.records) // 5 + 1)
    prints = Shuffle(session.scratch / "pairing/prints", len(segments), shares)
    answers = Shuffle(session.scratch / "pairing/answers", shares, len(segments))
    items = [(prints, group) for group in groups_of(list(enumerate(segments)))]
    session.run("pairing", "pairing/scatter", _scatter, items, at_once=4)
    jobs = [(prints, answers, first, share) for share in range(shares)]
    unpaired = sum(session.run("pairing", "pairing/match", _match, jobs, at_once=4))
    return [
        (before, PairedTerms(prints, answers, 0, -1, 0)),
        (after, PairedTerms(prints, answers, first, 1, before.sums.records)),
    ], unpaired


def _scatter(item: tuple[Shuffle, Sequence[tuple[int, Segment]]], _threads: int) -> None:
    shuffle, pieces = item
    for piece, segment in pieces:
        prints = Stored(segment.path).read("fingerprints")
        order, starts = shuffle.arrange(prints)
        columns = {"prints": prints[order], "events": OriginalWeights().origins(segment)[order]}
        shuffle.write(
            piece, {name: (own, starts) for name, own in (columns | {"order": order}).items()}
        )


def _match(item: tuple[Shuffle, Shuffle, int, int], _threads: int) -> int:
    """Records that are the same, on either side, all go with the first event that has one."""
    shuffle, answers, pieces_before, share = item
    prints, events = shuffle.read(share, "prints", "events")
    starts = offsets_of(np.array([len(piece) for piece in prints]))
    values, first, kinds = np.unique(np.concatenate(prints), return_index=True, return_inverse=True)
    found = np.where(first < starts[pieces_before], np.concatenate(events)[first], _UNPAIRED)[kinds]
    answers.write(share, {"events": (found, starts)})
    # Records without particles have the fingerprint 0.
    return int(np.count_nonzero((found == _UNPAIRED) & (values[kinds] != 0)))
