"""Finding each record of another tool's output in its input, by one kind of fingerprint."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.fingerprints import EVENT_NUMBER, KINDS
from cresval.pipeline.measuring.noise import Terms, shares_for
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.shuffle import Shuffle
from cresval.scratch.weights import OriginalWeights
from cresval.stats.steering import JUDGING

_UNPAIRED = -1
# Jobs repeat their event numbers. Events of one number make one group, which only blurs the
# estimate of the noise as long as there are so many groups.
_FEWEST_NUMBERS = 500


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


@dataclass(frozen=True)
class Pairing:
    kind: str
    sources: list[tuple[Dataset, Terms]]  # both sides
    failure: str  # why it cannot be used; empty if it can


def pair_up(session: Session, before: Dataset, after: Dataset, kind: str) -> Pairing:
    """`kind` is one of the `KINDS`."""
    segments, first, step = before.segments + after.segments, len(before.segments), f"by-{kind}"
    shares = shares_for(session, (before.sums.records + after.sums.records) // 5 + 1)
    prints = Shuffle(_Prints, session.scratch / step / "prints", len(segments), shares)
    answers = Shuffle(_Answers, session.scratch / step / "answers", shares, len(segments))
    items = [(prints, KINDS.index(kind), group) for group in groups_of(list(enumerate(segments)))]
    session.run("pairing", f"{step}/scatter", _scatter, items, at_once=4)
    jobs = [(prints, answers, first, share) for share in range(shares)]
    counts = session.run("pairing", f"{step}/match", _match, jobs, at_once=4)
    unpaired, unknown, different = map(sum, zip(*counts, strict=True))
    records, failure = after.sums.records, ""
    if unpaired > JUDGING.most_unpaired * records:
        what = "event numbers" if kind == EVENT_NUMBER else kind
        failure = f"{unpaired:,} of the {records:,} records after have {what} that none had before"
    if kind == EVENT_NUMBER and unknown:
        failure = "the files do not all have event numbers"
    elif kind == EVENT_NUMBER and different < min(_FEWEST_NUMBERS, before.sums.events / 2):
        failure = f"the events before have only {different:,} different numbers"
    sources: list[tuple[Dataset, Terms]] = [
        (before, PairedTerms(prints, answers, 0, -1, 0)),
        (after, PairedTerms(prints, answers, first, 1, before.sums.records)),
    ]
    return Pairing(kind, sources, failure)


def _scatter(
    item: tuple[Shuffle[_Prints], int, Sequence[tuple[int, Segment]]], _threads: int
) -> None:
    shuffle, row, pieces = item
    for piece, segment in pieces:
        prints = segment.fingerprints()[row]
        order, starts = shuffle.arrange(prints)
        shuffle.write(piece, _Prints(prints[order], segment.events()[order], order), starts)


def _match(item: tuple[Shuffle[_Prints], Shuffle[_Answers], int, int], _threads: int) -> list[int]:
    """Records that are the same, on either side, all go with the first event that has one.

    Counts the records that are new, those without a fingerprint, and the fingerprints before.
    """
    shuffle, answers, pieces_before, share = item
    records, starts = shuffle.read(share)
    values, first, kinds = np.unique(records.prints, return_index=True, return_inverse=True)
    found = np.where(first < starts[pieces_before], records.events[first], _UNPAIRED)[kinds]
    answers.write(share, _Answers(found), starts)
    is_known = values[kinds] != 0
    counted = (found == _UNPAIRED) & is_known, ~is_known, first < starts[pieces_before]
    return [int(np.count_nonzero(one)) for one in counted]
