"""What the events that stay must make up for, where others are left out."""

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints


def starts_among(event_starts: Bools, keep: Bools) -> Bools:
    """Which of the records that are written start an event."""
    starts: Bools = np.diff(np.cumsum(event_starts)[keep], prepend=0) > 0
    return starts


def _by_event(event_starts: Bools, keep: Bools) -> tuple[Ints, Ints, Bools]:
    """Each event's first record, its number of records, and whether any of them stays."""
    starts = np.flatnonzero(event_starts)
    return starts, np.diff(starts, append=len(keep)), np.logical_or.reduceat(keep, starts)


class Gaps:
    """Each method takes the records of one file in order, in whole events and once each."""

    def __init__(self) -> None:
        self._trials = 0.0
        self._dropped_events = 0
        self._last_number = 0
        self._last_written: int | None = None

    def trials(self, trials: Floats, event_starts: Bools, keep: Bools) -> Floats:
        """With those of the events that are left out given to the next that stays."""
        if not len(keep):
            return trials
        starts, lengths, stays = _by_event(event_starts, keep)
        lost_so_far = self._trials + np.cumsum(np.where(stays, 0, trials[starts]))
        inherited = np.zeros(len(starts))
        inherited[stays] = np.diff(lost_so_far[stays], prepend=0)
        self._trials = float(lost_so_far[-1] - inherited.sum())
        return trials + np.repeat(inherited, lengths)

    def dropped_events(self, event_starts: Bools, keep: Bools) -> Ints:
        """For each record that stays, how many whole events are left out before it."""
        if keep.all():
            return np.full(len(keep), self._dropped_events)
        _, lengths, stays = _by_event(event_starts, keep)
        counts = self._dropped_events + np.cumsum(~stays)
        self._dropped_events = int(counts[-1])
        return np.repeat(counts, lengths)

    def numbers(self, numbers: Ints, event_starts: Bools, keep: Bools) -> Ints:
        """With another number for each event that would otherwise join the one before it."""
        if not len(keep):
            return numbers
        starts, lengths, stays = _by_event(event_starts, keep)
        old, kept = numbers[starts], np.flatnonzero(stays)
        new = old.copy()
        if len(kept) and (old[kept[0]] == self._last_written or not np.diff(old[kept]).all()):
            for event in kept.tolist():
                if old[event] == self._last_written:
                    # That of the event left out before it, which is likely to be free.
                    spare = old[event - 1] if event else self._last_number
                    new[event] = old[event] + 1 if spare == old[event] else spare
                self._last_written = int(new[event])
        elif len(kept):
            self._last_written = int(old[kept[-1]])
        self._last_number = int(old[-1])
        return np.repeat(new, lengths)
