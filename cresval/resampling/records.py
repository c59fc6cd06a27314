"""What a resampler that works on the whole sample at once gets, and what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.objects.points import Points
from cresval.resampling.stream import Scanning
from cresval.stats.diagnostics import CellCounts


@dataclass(frozen=True)
class Records:
    """A whole sample, as `Resampler.resample` gets it. cresval makes it.

    Attributes
    ----------
    weights
        The nominal weights in pb, in the order of the files.
    points
        What `Resampler.describe` gave; `values` has it as an array.
    particles
        Reads the final states again, piece by piece and in order.
    threads
        How many the resampler may use.
    scratch
        A folder for temporary files.
    has_variations
        Whether `Resampled.replay` will be used.
    event_starts
        Whether each record is the first of its event.
    classes
        Records that differ in this number must not exchange weight.
    wants_origins
        Whether `Resampled.origins` will be used.
    scanning
        In a scan, a place to store arrays from one setting to the next.

    Examples
    --------
    >>> import cresval
    >>> class Counting(cresval.Resampler):
    ...     def resample(self, records):
    ...         print(len(records.weights), "records in", records.event_starts.sum(), "event")
    ...         return Resampled(records.weights)
    >>> jets = [[50, 0, 0, 50], [51, 0, 0, 51]]
    >>> _ = cresval.resample_arrays(
    ...     [-1, 3], [1, 1], [21, 21], jets, event_numbers=[7, 7], resampler=Counting
    ... )
    2 records in 1 event
    """

    weights: Floats
    points: Points
    particles: Callable[[], Iterator[Particles]]
    threads: int = 1
    scratch: Path | None = None
    has_variations: bool = False
    event_starts: Bools | None = None
    classes: Ints | None = None
    wants_origins: bool = False
    scanning: Scanning | None = None

    @property
    def values(self) -> Floats:
        """What `Resampler.describe` gave, for all records."""
        return self.points.coordinates


@dataclass(frozen=True)
class Resampled:
    """The new weights that a resampler has made.

    Attributes
    ----------
    weights
        One for each record.
    replay
        Does to a column of variation weights what was done to the nominal ones.
        Without it, a record's variations are scaled like its nominal weight.
    cells
        Their numbers and sizes, for the report, if the resampler makes cells.
    origins
        For each record, the number of the record that most of its change came from.
        The bias test takes changes of different origins as independent; without origins,
        it does so for different events.

    Examples
    --------
    >>> import numpy as np
    >>> def averaged(column):
    ...     return np.full(len(column), np.mean(column))
    >>> result = Resampled(averaged([-1, 3]), replay=averaged)
    >>> result.weights.tolist(), result.replay([-2, 6]).tolist()
    ([1.0, 1.0], [2.0, 2.0])
    """

    weights: Floats
    replay: Callable[[Floats], Floats] | None = None
    cells: CellCounts | None = None
    origins: Ints | None = None
