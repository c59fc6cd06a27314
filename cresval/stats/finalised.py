"""Results that another program makes from the sums of one set of weights."""

from collections.abc import Collection, Mapping
from typing import Protocol

from cresval.stats.histogram import Filled
from cresval.stats.measured import Measured


class Finalised(Protocol):
    """What Rivet's finalize() makes. Everything goes by Rivet's paths."""

    @property
    def objects(self) -> Mapping[str, Filled]:
        """As the program makes them, with its errors."""

    def with_variations(self, paths: Collection[str]) -> Mapping[str, Filled]:
        """Some of the `objects`, each also for the other weights."""

    @property
    def indirect(self) -> Collection[str]:
        """The objects that are judged through the histograms behind them, and not themselves."""

    @property
    def left_out(self) -> Mapping[str, str]:
        """Why an object is neither judged nor shown."""

    @property
    def titles(self) -> Mapping[str, str]:
        """For everything that is judged or shown; most are empty."""

    @property
    def data(self) -> Mapping[str, Measured]: ...

    def yoda_text(self) -> str: ...


def as_shown(
    histograms: Mapping[str, Filled],
    finalised: Finalised | None,
    indirect: Collection[str] | None = None,
) -> dict[str, Filled]:
    """The histograms, with the program's objects for those that are `indirect`."""
    if finalised is None:
        return dict(histograms)
    wanted = finalised.indirect if indirect is None else indirect
    return {**histograms, **finalised.with_variations(wanted)}
