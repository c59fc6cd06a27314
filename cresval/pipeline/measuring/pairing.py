"""Finding each record of another tool's output in its input, by the record's momenta."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.measuring.noise import Terms, shares_for
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.shuffle import Shuffle
from cresval.scratch.weights import OriginalWeights

_UNPAIRED = -1


@dataclass(frozen=True)
class _Prints:
    prints: Ints
    events: Ints
    rows: Ints  # within their segment


@dataclass(frozen=True)
class _Answers:
    events: Ints  # of the input


@dataclass(frozen=True)
class PairedTerms:
    """The records of one side as terms of the change, grouped by the event that they were in."""

    prints: Shuffle[_Prints]
    answers: Shuffle[_Answers]
    first_piece: int
    sign: int
    strangers: int  # where the numbers of groups start for events that the input does not have

    def terms(self, segment: Segment) -> tuple[Ints, Floats]:
        piece = self.first_piece + segment.number
        groups = np.empty(segment.records, np.int64)
        answers, _ = self.answers.read(piece)
        groups[self.prints.read_piece(piece).rows] = answers.events
        events = segment.events()
        starts = np.flatnonzero(np.diff(events, prepend=-1))
        of_event = np.repeat(
            np.maximum.reduceat(groups, starts), np.diff(starts, append=len(events))
        )
        of_event = np.where(of_event == _UNPAIRED, self.strangers + events, of_event)
        groups = np.where(groups == _UNPAIRED, of_event, groups)
        return groups, self.sign * OriginalWeights().nominal(segment)

    def variation_terms(self, segment: Segment) -> Floats:
        return self.sign * OriginalWeights().variations(segment)


def pair_up(
    session: Session, before: Dataset, after: Dataset
) -> tuple[list[tuple[Dataset, Terms]], int]:
    """The terms of both sides, and how many records of `after` are not in `before`."""
    segments, first = before.segments + after.segments, len(before.segments)
    shares = shares_for(session, (before.sums.records + after.sums.records) // 5 + 1)
    prints = Shuffle(_Prints, session.scratch / "pairing/prints", len(segments), shares)
    answers = Shuffle(_Answers, session.scratch / "pairing/answers", shares, len(segments))
    items = [(prints, group) for group in groups_of(list(enumerate(segments)))]
    session.run("pairing", "pairing/scatter", _scatter, items, at_once=4)
    jobs = [(prints, answers, first, share) for share in range(shares)]
    unpaired = sum(session.run("pairing", "pairing/match", _match, jobs, at_once=4))
    return [
        (before, PairedTerms(prints, answers, 0, -1, 0)),
        (after, PairedTerms(prints, answers, first, 1, before.sums.records)),
    ], unpaired


def _scatter(item: tuple[Shuffle[_Prints], Sequence[tuple[int, Segment]]], _threads: int) -> None:
    shuffle, pieces = item
    for piece, segment in pieces:
        prints = segment.fingerprints()
        order, starts = shuffle.arrange(prints)
        shuffle.write(piece, _Prints(prints[order], segment.events()[order], order), starts)


def _match(item: tuple[Shuffle[_Prints], Shuffle[_Answers], int, int], _threads: int) -> int:
    """Records that are the same, on either side, all go with the first event that has one."""
    shuffle, answers, pieces_before, share = item
    records, starts = shuffle.read(share)
    values, first, kinds = np.unique(records.prints, return_index=True, return_inverse=True)
    found = np.where(first < starts[pieces_before], records.events[first], _UNPAIRED)[kinds]
    answers.write(share, _Answers(found), starts)
    # Records without particles have the fingerprint 0.
    return int(np.count_nonzero((found == _UNPAIRED) & (values[kinds] != 0)))
