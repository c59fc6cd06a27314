"""The interface of resamplers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

from cresval.errors import CresvalError
from cresval.numerics.arrays import Floats
from cresval.objects.definitions import Objects
from cresval.objects.points import Points, record_bytes
from cresval.resampling.records import Records, Resampled
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import StoredSample, Stream
from cresval.resampling.whole import resample_whole
from cresval.settings import Settings

if TYPE_CHECKING:
    from cresval.analysis.events import Events

__all__ = ["Dial", "Records", "Resampled", "Resampler"]

_TYPICAL_CELL_SIZE = 50.0


@dataclass(frozen=True)
class Dial:
    """The key of a resampler that a scan varies. More of it means more gain and more bias."""

    key: str
    words: str
    start: float
    largest: float | None = None


class Resampler(Settings):
    """The base class of resamplers.

    A subclass defines `resample` or, for samples beyond memory, `resample_stream`. Its annotated
    fields are the keys that a variant can set.

    Examples
    --------
    >>> import numpy as np
    >>> import cresval
    >>> class TowardsMean(Resampler):
    ...     share: float = 1.0
    ...
    ...     def resample(self, records):
    ...         def mixed(column):
    ...             return column + self.share * (np.mean(column) - column)
    ...
    ...         return Resampled(mixed(records.weights), replay=mixed)
    >>> jets = [[50, 0, 0, 50], [51, 0, 0, 51]]
    >>> result = cresval.resample_arrays(
    ...     [-1, 3], [1, 1], [21, 21], jets, resampler=TowardsMean, share=0.5
    ... )
    >>> result.weights.tolist()
    [0.0, 2.0]
    """

    name: ClassVar[str] = ""

    def describe(self, events: "Events") -> Floats | Points | None:
        """What `resample` needs to know about some records: an array (records, k), or nothing."""
        return None

    def resample(self, records: Records) -> Resampled:
        """New weights for a sample that is in memory as a whole."""
        raise NotImplementedError

    def bytes_needed(self, sample: StoredSample) -> float:
        """The memory that `resample` takes."""
        shape = sample.shape
        return float(
            record_bytes(shape.objects, sample.sums.records, len(shape.types), shape.width)
        )

    def resample_stream(self, stream: Stream) -> ResampledStream:
        """Override this to work in passes, on a sample of any size. It calls `resample`."""
        label, needed = self.name or type(self).__name__, self.bytes_needed(stream.sample)
        if needed > stream.runner.budget:
            raise CresvalError(
                f"the resampler '{label}' works on the whole sample, which needs "
                f"--memory {needed / 1e6 + 1:.0f}MB or more"
            )
        return resample_whole(stream, self, label)

    def doubts_about(self, records: Records) -> list[str]:
        """Warnings about the sample that `resample` is about to get."""
        return []

    @property
    def scan_dial(self) -> Dial | None:
        """The key that a scan varies; by default `max_cell_size`, if there is one."""
        if "max_cell_size" not in type(self).model_fields:
            return None
        size = getattr(self, "max_cell_size", None)
        return Dial("max_cell_size", "cell size", size or _TYPICAL_CELL_SIZE)

    @property
    def shown_objects(self) -> Objects | None:
        """The objects that a study shows, if it names none itself."""
        return None

    @property
    def needs_description(self) -> bool:
        """Whether `resample_stream` uses the description of the events."""
        return False

    @property
    def without_keep(self) -> Self:
        """The same resampler with no histogram kept exact. The verdict takes the bias from it."""
        return self

    @property
    def needs_history(self) -> bool:
        """Whether `describe` asks which particles are prompt."""
        return True

    @property
    def boundaries(self) -> tuple[tuple[str, ...], bool]:
        """What weight must not cross: the bins of some histograms, and the processes.

        The pair has the patterns of those histograms, and whether processes are kept apart.
        """
        return (), True

    @property
    def kept_patterns(self) -> tuple[str, ...]:
        """The histograms that stay exact, as the user has named them."""
        patterns, _ = self.boundaries
        return patterns

    @property
    def description_key(self) -> object:
        """Equal for resamplers whose `describe` is the same, which then runs only once."""
        return self
