"""What an analysis can book. Symbols are in matplotlib's math notation, without dollar signs."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cresval.errors import CresvalError
from cresval.stats.axes import Axis


@dataclass(frozen=True)
class Integers:
    """In place of edges: a bin for each integer.

    Parameters
    ----------
    first, last
        The integers of the first and the last bin.

    Examples
    --------
    >>> (axis,) = Histogram(Integers(0, 2), "N").axes()
    >>> axis.edges.tolist()
    [-0.5, 0.5, 1.5, 2.5]
    """

    first: int
    last: int


@dataclass(frozen=True)
class Categories:
    """In place of edges: a bin for each name. Fill it with a name, or with its position.

    Parameters
    ----------
    names
        One for each bin. Any other name goes to a flow bin.

    Examples
    --------
    >>> (axis,) = Histogram(Categories(["e", "mu"])).axes()
    >>> axis.categories
    ('e', 'mu')
    """

    names: Sequence[str]


Bins = ArrayLike | Integers | Categories


def label(symbol: str, unit: str) -> str:
    formula = f"${symbol}$" if symbol else ""
    return f"{formula} [{unit}]" if unit else formula


def _axis(bins: Bins, symbol: str, unit: str, *, log: bool = False) -> Axis:
    text = label(symbol, unit)
    if isinstance(bins, Integers):
        if not (bins.first % 1 == bins.last % 1 == 0 and bins.first <= bins.last):
            raise CresvalError("Integers needs the first and the last, as in Integers(0, 5)")
        return Axis.of_integers(int(bins.first), int(bins.last), text)
    if isinstance(bins, Categories):
        names = list(map(str, bins.names))
        if isinstance(bins.names, str) or not 0 < len(names) == len(set(names)):
            raise CresvalError(
                'Categories needs a list of different names, as in Categories(["e", "mu"])'
            )
        return Axis.of_categories(names, text)
    edges = np.empty(0)
    with contextlib.suppress(TypeError, ValueError):
        edges = np.array(bins, float)
    if not (
        edges.ndim == 1
        and len(edges) > 1
        and np.isfinite(edges).all()
        and np.all(np.diff(edges) > 0)
    ):
        raise CresvalError(
            "the edges must be two or more finite, rising numbers; for 20 equal bins from 0 to "
            "100 write np.linspace(0, 100, 21)"
        )
    return Axis(edges, text, log)


class Bookable:
    """The base class of all that `Analysis.book` can return. It is for type annotations.

    Examples
    --------
    >>> booked: dict[str, Bookable] = {"pt": Histogram([0, 50, 100])}
    >>> isinstance(booked["pt"], Bookable)
    True
    """

    def __post_init__(self) -> None:
        # Mistakes show here, where the traceback still has the user's line.
        self.axes()

    def axes(self) -> tuple[Axis, ...]:
        return ()


@dataclass(frozen=True)
class Histogram(Bookable):
    """The cross section in bins of one variable, in pb. Fill it with `fill(name, x)`.

    Parameters
    ----------
    edges
        The edges of the bins, rising; or `Integers` or `Categories`.
    symbol, unit
        Of the variable, for the labels.
    normalised
        Whether it is scaled to a sum of 1, its flow bins included.
    log_x, log_y
        Whether its figure may have a logarithmic axis.

    Examples
    --------
    >>> (axis,) = Histogram([30, 50, 100], "p_T", "GeV").axes()
    >>> axis.label
    '$p_T$ [GeV]'
    """

    edges: Bins
    symbol: str = "x"
    unit: str = ""
    normalised: bool = False
    log_x: bool = False
    log_y: bool = True

    def axes(self) -> tuple[Axis, ...]:
        return (_axis(self.edges, self.symbol, self.unit, log=self.log_x),)


@dataclass(frozen=True)
class Histogram2D(Bookable):
    """The cross section in bins of two variables, in pb. Fill it with `fill(name, x, y=y)`.

    Parameters
    ----------
    x_edges, y_edges
        The edges of the bins, rising; or `Integers` or `Categories`.
    symbols, units
        Two of each, for the labels.
    normalised
        Whether it is scaled to a sum of 1, its flow bins included.

    Examples
    --------
    >>> histogram = Histogram2D([30, 50, 100], [0, 1, 2], ("p_T", "y"), ("GeV", ""))
    >>> [axis.label for axis in histogram.axes()]
    ['$p_T$ [GeV]', '$y$']
    """

    x_edges: Bins
    y_edges: Bins
    symbols: tuple[str, str] = ("x", "y")
    units: tuple[str, str] = ("", "")
    normalised: bool = False

    def axes(self) -> tuple[Axis, ...]:
        if any(isinstance(pair, str) or len(pair) != 2 for pair in (self.symbols, self.units)):
            raise CresvalError(
                'Histogram2D takes two symbols and two units, as in ("p_T", "y"), ("GeV", "")'
            )
        return tuple(map(_axis, (self.x_edges, self.y_edges), self.symbols, self.units))


@dataclass(frozen=True)
class Profile(Bookable):
    """The weighted mean of y in each bin of x. Fill it with `fill(name, x, y=y)`.

    Parameters
    ----------
    edges
        The edges of the bins, rising; or `Integers` or `Categories`.
    symbol, unit
        Of x, for the labels.
    y_symbol, y_unit
        The same of y.
    log_x
        Whether its figure has a logarithmic x axis.

    Examples
    --------
    >>> (axis,) = Profile([30, 50, 100], "p_T", "GeV", y_symbol="N").axes()
    >>> axis.edges.tolist()
    [30.0, 50.0, 100.0]
    """

    edges: Bins
    symbol: str = "x"
    unit: str = ""
    y_symbol: str = "y"
    y_unit: str = ""
    log_x: bool = False

    def axes(self) -> tuple[Axis, ...]:
        return (_axis(self.edges, self.symbol, self.unit, log=self.log_x),)


@dataclass(frozen=True)
class Ratio(Bookable):
    """a / b, bin by bin. It is not filled itself, and its error has the correlation of a and b.

    Parameters
    ----------
    a, b
        The names of two booked histograms with the same bins, neither of them normalised.
    symbol
        For the label of its values.

    Examples
    --------
    >>> booked = {"plus": Histogram([0, 1, 2]), "minus": Histogram([0, 1, 2])}
    >>> booked["charge_ratio"] = Ratio("plus", "minus", "R")
    >>> booked["charge_ratio"]
    Ratio(a='plus', b='minus', symbol='R')
    """

    a: str
    b: str
    symbol: str = r"\mathrm{ratio}"

    # What each entry of a and of b adds above and below the line.
    shares: ClassVar[tuple[tuple[int, int], ...]] = ((1, 0), (0, 1))


@dataclass(frozen=True)
class Efficiency(Ratio):
    """a / b, where a has those entries of b that pass a cut. See `Ratio`.

    Parameters
    ----------
    a, b
        The names of the histograms of the entries that pass, and of all.
    symbol
        For the label of its values.

    Examples
    --------
    >>> Efficiency("tagged_pt", "pt").b
    'pt'
    """

    symbol: str = r"\epsilon"


@dataclass(frozen=True)
class Asymmetry(Ratio):
    """(a − b) / (a + b), bin by bin. See `Ratio`.

    Parameters
    ----------
    a, b
        The names of two booked histograms with the same bins.
    symbol
        For the label of its values.

    Examples
    --------
    >>> Asymmetry("forward", "backward")
    Asymmetry(a='forward', b='backward', symbol='A')
    """

    symbol: str = "A"

    shares = ((1, 1), (-1, 1))


@dataclass(frozen=True)
class Prepared(Bookable):
    """A histogram that another program has booked and labelled.

    Its values are multiplied by `scale`, after they are `normalised` or divided.
    """

    given_axes: tuple[Axis, ...]
    value_label: str = ""
    scale: float = 1.0
    normalised: bool = False
    is_quotient: bool = False  # with a sum above the line and one below
    is_mean: bool = False  # a quotient whose entries above the line are multiplied by their y
    log_y: bool = True

    def axes(self) -> tuple[Axis, ...]:
        return self.given_axes
