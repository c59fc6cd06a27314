"""The interface of resamplers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from cresval.arrays import Bools, Floats, Ints
from cresval.formats.batch import Particles
from cresval.resampling.points import Points
from cresval.settings import Settings
from cresval.stats.diagnostics import CellCounts

if TYPE_CHECKING:
    from cresval.analysis.events import Events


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


class Resampler(Settings):
    """Subclass this. The fields of the class are the keys that a variant can set."""

    name: ClassVar[str] = ""

    def describe(self, events: "Events") -> Floats | Points | None:
        """What `resample` needs to know about some records: an array (records, k), or nothing."""
        return None

    def resample(self, records: Records) -> Resampled:
        raise NotImplementedError

    @property
    def needs_history(self) -> bool:
        """Whether `describe` asks which particles are prompt."""
        return True

    @property
    def boundaries(self) -> tuple[tuple[str, ...], bool]:
        """What makes `Records.classes`: the bins of these histograms, and whether processes do."""
        return (), True

    @property
    def description_key(self) -> object:
        """Equal for resamplers whose `describe` is the same, which then runs only once."""
        return self
