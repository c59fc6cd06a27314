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
    """In place of edges: a bin for each integer from `first` to `last`."""

    first: int
    last: int


@dataclass(frozen=True)
class Categories:
    """In place of edges: a bin for each name. Fill with a name, or with its position."""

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
    """Mistakes show when one is made, where the traceback still has the user's line."""

    def __post_init__(self) -> None:
        self.axes()

    def axes(self) -> tuple[Axis, ...]:
        return ()


@dataclass(frozen=True)
class Histogram(Bookable):
    """It is in pb or, if `normalised`, sums to 1 with its flow bins."""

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
    """Fill it with `fill(name, x, y=y)`."""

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
    """The weighted mean of y in each bin of x. Fill it with `fill(name, x, y=y)`."""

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
    """a / b, of two booked histograms with the same bins. It is not filled itself."""

    a: str
    b: str
    symbol: str = r"\mathrm{ratio}"

    # What each entry of a and of b adds above and below the line.
    shares: ClassVar[tuple[tuple[int, int], ...]] = ((1, 0), (0, 1))


@dataclass(frozen=True)
class Efficiency(Ratio):
    """a / b, where a has those entries of b that pass a cut."""

    symbol: str = r"\epsilon"


@dataclass(frozen=True)
class Asymmetry(Ratio):
    """(a − b) / (a + b)."""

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
