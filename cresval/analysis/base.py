"""What an analysis is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from numpy.typing import ArrayLike

from cresval.objects.definitions import Objects

if TYPE_CHECKING:
    from cresval.analysis.events import Events


@dataclass(frozen=True)
class Histogram:
    """A histogram to book. It is in pb or, if `normalised`, sums to 1 with its flow bins."""

    edges: ArrayLike
    symbol: str = "x"  # in matplotlib's math notation, without dollar signs
    unit: str = ""
    normalised: bool = False
    log_x: bool = False
    log_y: bool = True


class Fill(Protocol):
    def __call__(self, name: str, values: Any, where: Any = None) -> None:
        """Enter one value, or a list of values, per record; only `where` that is true.

        None and NaN enter nothing.
        """


class Analysis:
    """Subclass this. Its histograms go by `/<name>/<histogram>`."""

    name = ""  # by default, the name of the class

    def __init__(self, objects: Objects) -> None:
        self.objects = objects  # the study's, for `events.objects`
        self.name = self.name or type(self).__name__

    def book(self) -> Mapping[str, Histogram]:
        raise NotImplementedError

    def analyse(self, events: "Events", fill: Fill) -> None:
        """Called on thousands of records at a time, from several threads. It sees no weights."""
        raise NotImplementedError
