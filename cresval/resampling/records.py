"""What a resampler that works on the whole sample at once gets, and what it returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from cresval.arrays import Bools, Floats, Ints
from cresval.formats.batch import Particles
from cresval.objects.points import Points
from cresval.resampling.stream import Scanning
from cresval.stats.diagnostics import CellCounts


@dataclass(frozen=True)
class Records:
    """A sample, as a resampler gets it."""

    weights: Floats  # (records,), in pb and in file order
    points: Points
    particles: Callable[[], Iterator[Particles]]  # reads the final states again, in order
    threads: int = 1
    scratch: Path | None = None  # a folder for temporary files
    has_variations: bool = False
    event_starts: Bools | None = None  # whether each record is the first of its event
    classes: Ints | None = None  # records that differ in this must not exchange weight
    wants_origins: bool = False  # whether `Resampled.origins` will be used
    scanning: Scanning | None = None

    @property
    def values(self) -> Floats:
        """What `Resampler.describe` gave, for all records."""
        return self.points.coordinates


@dataclass(frozen=True)
class Resampled:
    weights: Floats  # (records,)
    # Does to a column of variation weights what was done to the nominal ones.
    # Without it, a record's variations are scaled like its nominal weight.
    replay: Callable[[Floats], Floats] | None = None
    cells: CellCounts | None = None
    # For each record, the one that its change of weight mostly came from. The bias test takes
    # the changes of different origins as independent; without origins, those of different events.
    origins: Ints | None = None
