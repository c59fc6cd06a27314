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
    """The base class of analyses in Python. A subclass defines `book` and `analyse`.

    Its histograms go by the path `/<name>/<histogram>`.

    Parameters
    ----------
    objects
        The study's definitions of jets, leptons and so on. cresval passes them, and
        `events.objects(self.objects, "jet")` uses them.

    Examples
    --------
    >>> from cresval import Analysis, Histogram
    >>> from cresval.objects.definitions import Objects
    >>> class MY_JETS(Analysis):
    ...     def book(self):
    ...         return {"pt": Histogram([30, 50, 100], "p_T", "GeV")}
    ...
    ...     def analyse(self, events, fill):
    ...         fill("pt", events.jets(min_pt=30).pt)
    >>> analysis = MY_JETS(Objects(jets={"min_pt": 30}))
    >>> analysis.name, list(analysis.book())
    ('MY_JETS', ['pt'])
    """

    name = ""  # by default, the name of the class

    def __init__(self, objects: Objects) -> None:
        self.objects = objects  # the study's, for `events.objects`
        self.name = self.name or type(self).__name__

    def book(self) -> Mapping[str, Bookable]:
        """The histograms, by the names under which `analyse` fills them."""
        raise NotImplementedError

    def analyse(self, events: "Events", fill: Fill) -> None:
        """Called on thousands of records at a time, from several threads. It sees no weights."""
        raise NotImplementedError
