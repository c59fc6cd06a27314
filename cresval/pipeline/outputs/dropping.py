"""Leaving out records without weight, but nothing that the normalisation needs."""

import numpy as np

from cresval.numerics.arrays import Bools, Floats
from cresval.pipeline.inputs.dataset import SourceFile
from cresval.scratch.segment import Segment
from cresval.scratch.weights import Weights


class Dropper:
    """Takes a file's segments in order."""

    def __init__(self, file: SourceFile, check: Weights | None) -> None:
        self._file, self._check = file, check
        # An LHE file of ours has a tiny weight for 0.
        is_lhe = file.totals.strategy is not None
        self._weightless = 1e-24 * file.totals.sums.mean_size * file.factor if is_lhe else 0.0
        self._kept_any = False

    def trials(self, segment: Segment) -> Floats | None:
        return None if self._file.totals.has_false_trials else segment.trials()

    def choose(self, segment: Segment, nominal: Floats, variations: Floats) -> Bools:
        """Which records to keep."""
        totals = self._file.totals
        keep: Bools = (np.abs(nominal) > self._weightless) | variations.any(axis=0)
        if self._check:
            keep |= self._check.nominal(segment) != 0
        if totals.cross_section_record is not None:
            row = totals.cross_section_record + self._file.segments[0].first_record
            if 0 <= row - segment.first_record < len(keep):
                keep[row - segment.first_record] = True
        self._kept_any |= bool(keep.any())
        if segment == self._file.segments[-1]:
            # Someone has to carry the trials of the last events, or the only cross section.
            last_event = np.flatnonzero(segment.event_starts())[-1]
            needs_carrier = self.trials(segment) is not None and not keep[last_event:].any()
            keep[-1] |= needs_carrier or not self._kept_any
        return keep
