"""What an analysis is."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from cresval.analysis.histograms import Bookable
from cresval.objects.definitions import Objects

if TYPE_CHECKING:
    from cresval.analysis.events import Events


class Fill(Protocol):
    def __call__(
        self, name: str, values: Any, where: Any = None, *, y: Any = None, weight: Any = None
    ) -> None:
        """Enter one value, or a list of values, per record; only `where` that is true.

        `y` is the second value for a profile or a two-dimensional histogram. `weight` multiplies
        the record's own weight, which is applied in any case. None and NaN enter nothing.
        """


class Analysis:
    """Subclass this. Its histograms go by `/<name>/<histogram>`."""

    name = ""  # by default, the name of the class

    def __init__(self, objects: Objects) -> None:
        self.objects = objects  # the study's, for `events.objects`
        self.name = self.name or type(self).__name__

    def book(self) -> Mapping[str, Bookable]:
        raise NotImplementedError

    def analyse(self, events: "Events", fill: Fill) -> None:
        """Called on thousands of records at a time, from several threads. It sees no weights."""
        raise NotImplementedError
