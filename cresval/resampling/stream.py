"""A sample in the scratch folder, over which a resampler can make several passes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, TypeVar

from cresval.description.description import Description
from cresval.formats.batch import Particles
from cresval.numerics.arrays import Ints
from cresval.objects.points import Shape
from cresval.scratch.digest import digest
from cresval.scratch.segment import Segment, groups_of
from cresval.scratch.store import Shelf
from cresval.scratch.weights import StoredWeights
from cresval.stats.weights import WeightSums

T = TypeVar("T")
R = TypeVar("R")


class Runner(Protocol):
    """Runs tasks on threads or on Dask, and remembers which are done."""

    scratch: Path
    budget: int

    def warn(self, message: str) -> None: ...

    def run(
        self,
        phase: str,
        step: str,
        function: Callable[[T, int], R],
        items: Sequence[T],
        at_once: int = 1,
    ) -> list[R]: ...


@dataclass(frozen=True)
class Scanning:
    """What a scan offers to a resampler that it runs with one setting after another."""

    shelf: Shelf  # keeps arrays from one setting to the next
    first_setting: float


@dataclass(frozen=True)
class StoredSample:
    """What a task needs to know of the sample. It travels to Dask workers."""

    label: str  # for messages
    segments: Sequence[Segment]
    sums: WeightSums
    equal_beams: frozenset[bool | None]  # what its files say; None where one says nothing
    particles: Callable[[], Iterator[Particles]]  # reads the final states again
    points: str  # the name, in each segment, of what `describe` gave
    shape: Shape  # of those points
    classes: Callable[[Segment], Ints] | None  # `Records.classes`, if there are any
    variations: Sequence[str]  # that are stored
    follows: Sequence[bool]  # which of them are to be resampled
    guarded: Sequence[bool]  # and which of them may keep records from being thinned
    traced: bool  # whether the new weights must know their origins
    description: Description | None  # if the resampler needs it
    kept_bins: Ints  # those of the histograms under `keep`
    strata: Sequence[int]  # by segment: files, or parts, whose sums of weights are to stay
    seed: int
    scanning: Scanning | None = None
    is_in_memory: bool = False  # whether it came as arrays, whose variations come later


@dataclass(frozen=True)
class Stream:
    """Each step has a name. One that has been done under that name is not done again."""

    runner: Runner
    name: str  # of its folder within the scratch folder
    sample: StoredSample

    @property
    def folder(self) -> Path:
        return self.runner.scratch / self.name

    def new_weights(self) -> StoredWeights:
        """A place for the new weights, in pb, which tasks fill segment by segment."""
        return StoredWeights(self.folder / "weights")

    def within(self, name: str) -> "Stream":
        """The same sample, with steps and files of its own."""
        return replace(self, name=f"{self.name}/{name}")

    def shared(self, purpose: str, *settings: Any) -> "Stream":
        """The same sample, with steps and files that all who have these `settings` share."""
        return replace(self, name=f"{self.name.partition('/')[0]}/{purpose}-{digest(*settings)}")

    def run(
        self,
        step: str,
        function: Callable[[T, int], R],
        items: Sequence[T],
        at_once: int = 1,
        phase: str = "resampling",
    ) -> list[R]:
        """`function(item, threads)` for each item."""
        return self.runner.run(phase, f"{self.name}/{step}", function, items, at_once)

    def map(
        self,
        step: str,
        function: Callable[[Sequence[Segment]], R],
        phase: str = "resampling",
        most_tasks: int | None = None,
    ) -> list[R]:
        """One pass: `function(segments)` for runs of segments that cover the sample, in order."""
        items = [(function, group) for group in groups_of(self.sample.segments, most_tasks)]
        results: list[R] = self.run(step, _apply, items, 4, phase)
        return results


def _apply(
    item: tuple[Callable[[Sequence[Segment]], Any], Sequence[Segment]], _threads: int
) -> Any:
    function, segments = item
    return function(segments)
