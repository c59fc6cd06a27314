"""The histograms under `keep`: their paths, their bins, and the classes of records they make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.analysis.booking import Booking, Entries
from cresval.errors import suggest
from cresval.numerics.arrays import Ints, offsets_of
from cresval.scratch.segment import Segment
from cresval.settings import SettingError
from cresval.stats.tolerances import matches


def kept_paths(patterns: Sequence[str], booking: Booking) -> list[str]:
    """The histograms that a variant's `keep` means: paths, patterns, or names without analysis."""
    paths = booking.histograms
    found = []
    for index, pattern in enumerate(patterns):
        meant = [path for path in paths if matches(pattern, path) or matches(f"*/{pattern}", path)]
        if not meant:
            message = f"no histogram '{pattern}' to keep. {suggest(pattern, paths)}"
            raise SettingError(message, index)
        if profiles := [path for path in meant if paths[path].is_mean]:
            raise SettingError(
                f"{profiles[0]} is a profile, which no class of records keeps exact", index
            )
        found += meant
    return list(dict.fromkeys(found))


def kept_bins(patterns: Sequence[str], booking: Booking | None) -> Ints:
    """Rising."""
    if booking is None:
        return np.empty(0, np.int64)
    is_kept = np.zeros(booking.bins, bool)
    for path in kept_paths(patterns, booking):
        is_kept[booking.histograms[path].bins] = True
    return np.flatnonzero(is_kept)


@dataclass(frozen=True)
class Classes:
    """Numbers the records so that those which may exchange weight have equal numbers."""

    marks: Ints  # by booked bin: random where the bin is kept, else 0
    by_process: bool

    @classmethod
    def of(cls, bins: Ints, booking: Booking | None, *, by_process: bool) -> "Classes":
        """`bins` are those to keep."""
        marks = np.zeros(booking.bins if booking and len(bins) else 0, np.int64)
        marks[bins] = np.random.default_rng(0).integers(-(2**63), 2**63, len(marks))[bins]
        return cls(marks, by_process)

    def __call__(self, segment: Segment) -> Ints:
        classes = segment.processes() if self.by_process else np.zeros(segment.records, np.int64)
        return classes + self._of_entries(segment.entries()) if len(self.marks) else classes

    def _of_entries(self, entries: Entries) -> Ints:
        """Equal for records that enter the same kept bins, with the same factors."""
        marks = self.marks[entries.bins]
        if len(entries.factors):
            bits = entries.factors.view(np.int64) ^ np.float64(1).view(np.int64)
            marks *= 2 * (bits ^ (bits >> 32)) + 1
        return np.diff(offsets_of(marks)[offsets_of(entries.counts)])
