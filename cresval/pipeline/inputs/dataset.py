"""A sample that has been read: segments of whole events in the scratch folder."""

from dataclasses import dataclass
from pathlib import Path

from cresval.analysis.booking import Booking
from cresval.analysis.kinematics import Kinematics
from cresval.description.description import Describing, Description
from cresval.formats.totals import FileTotals
from cresval.numerics.arrays import Ints
from cresval.objects.points import Shape
from cresval.pipeline.inputs.sample import Sample
from cresval.resampling.plugin import Resampler
from cresval.scratch.segment import Segment
from cresval.stats.weights import WeightSums


@dataclass(frozen=True)
class Extraction:
    """What to keep of each record besides its nominal weight."""

    resamplers: tuple[Resampler, ...] = ()
    variations: tuple[str, ...] = ()
    booking: Booking | None = None
    kinematics: Kinematics | None = None  # its objects also make the multiplicity classes
    fingerprints: bool = False
    moments: bool = False  # the values behind the histograms' entries
    checksums: bool = False
    describing: Describing | None = None

    def prefix(self, resampler: Resampler) -> str:
        """The name under which a resampler's points are stored."""
        keys = [other.description_key for other in self.resamplers]
        return f"points{keys.index(resampler.description_key)}"


@dataclass(frozen=True)
class SourceFile:
    path: Path
    totals: FileTotals
    factor: float
    segments: list[Segment]
    state: list[int]  # size and time of change, when it was read
    sha256: str | None


@dataclass(frozen=True)
class Dataset:
    name: str  # of its folder in the scratch folder
    sample: Sample
    extraction: Extraction
    files: list[SourceFile]
    shapes: dict[str, Shape]
    in_pb: bool
    code_counts: Ints  # (variables, codes): the records by their kinematics
    description: Description | None = None

    @property
    def segments(self) -> list[Segment]:
        return [segment for file in self.files for segment in file.segments]

    @property
    def sums(self) -> WeightSums:
        return sum((file.totals.sums.scaled(file.factor) for file in self.files), WeightSums())
