"""Leaving out records without weight, but nothing that the normalisation needs."""

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.pipeline.inputs.dataset import SourceFile
from cresval.scratch.segment import Segment


def starts_among(event_starts: Bools, keep: Bools) -> Bools:
    """Which of the records that are written start an event."""
    starts: Bools = np.diff(np.cumsum(event_starts)[keep], prepend=0) > 0
    return starts


class Dropper:
    """Takes a file's segments in order."""

    def __init__(self, file: SourceFile) -> None:
        self._file = file
        # An LHE file of ours has a tiny weight for 0.
        is_lhe = file.totals.strategy is not None
        self._weightless = 1e-24 * file.totals.sums.mean_size * file.factor if is_lhe else 0.0
        self._dropped_events = 0
        self._kept_any = False
        self._carried_trials = 0.0

    def choose(
        self, segment: Segment, nominal: Floats, variations: Floats
    ) -> tuple[Bools, Floats | None]:
        """Which records to keep, and their new numbers of trials if the file has those."""
        trials, totals = segment.trials(), self._file.totals
        keep: Bools = (np.abs(nominal) > self._weightless) | variations.any(axis=0)
        is_start = segment.event_starts()
        if totals.strategy is not None:
            # An <eventgroup> says how many events it has, so it keeps them.
            keep |= ~(is_start & np.roll(is_start, -1))
        if totals.cross_section_record is not None:
            row = totals.cross_section_record + self._file.segments[0].first_record
            if 0 <= row - segment.first_record < len(keep):
                keep[row - segment.first_record] = True
        self._kept_any |= bool(keep.any())
        starts = np.flatnonzero(is_start)
        if segment == self._file.segments[-1]:
            # Someone has to carry the trials of the last events, or the only cross section.
            needs_carrier = trials is not None and not keep[starts[-1] :].any()
            keep[-1] |= needs_carrier or not self._kept_any
        if trials is None:
            return keep, None

        survives = np.logical_or.reduceat(keep, starts)
        lost_so_far = self._carried_trials + np.cumsum(np.where(survives, 0, trials[starts]))
        inherited = np.zeros(len(starts))
        inherited[survives] = np.diff(lost_so_far[survives], prepend=0)
        self._carried_trials = float(lost_so_far[-1] - inherited.sum())
        return keep, trials + np.repeat(inherited, np.diff(starts, append=len(keep)))

    def count_dropped(self, segment: Segment, keep: Bools) -> Ints:
        """For each record that stays, how many whole events of the file are left out before it."""
        if keep.all():
            return np.full(len(keep), self._dropped_events)
        starts = np.flatnonzero(segment.event_starts())
        counts = self._dropped_events + np.cumsum(~np.logical_or.reduceat(keep, starts))
        self._dropped_events = int(counts[-1])
        return np.repeat(counts, np.diff(starts, append=len(keep)))
