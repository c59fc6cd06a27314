"""What an analysis is."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

from cresval.analysis.histograms import Bookable
from cresval.objects.definitions import Objects

if TYPE_CHECKING:
    from cresval.analysis.events import Events


class Fill(Protocol):
    """The function `fill` that `Analysis.analyse` is given.

    Examples
    --------
    >>> import cresval
    >>> class LEADING_JET(cresval.Analysis):
    ...     def book(self):
    ...         return {"pt": cresval.Histogram([30, 60, 1000])}
    ...
    ...     def analyse(self, events, fill: Fill):
    ...         fill("pt", events.jets(min_pt=30).pt[:, :1])
    >>> list(cresval.analyse("reference/samples/wjj-lowpt", analyses=[LEADING_JET]))
    ['/LEADING_JET/pt']
    """

    def __call__(
        self, name: str, values: Any, where: Any = None, *, y: Any = None, weight: Any = None
    ) -> None:
        """Enter values into a histogram. None and NaN enter nothing.

        Parameters
        ----------
        name
            The histogram's name in `Analysis.book`.
        values
            One value, or a list of values, for each record.
        where
            Only what is true here is entered.
        y
            The second value, for a profile or a two-dimensional histogram.
        weight
            A factor on the record's weight, which is applied in any case.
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
