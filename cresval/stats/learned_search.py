"""What the learned search has found: where in the description of the events weight has moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Floats, quotients


@dataclass(frozen=True)
class Moved:
    """The change of some sums, of bins say, with what it is measured against."""

    before: Floats
    variance: Floats  # of `before`
    change: Floats
    noise: Floats  # the variance of `change`

    def __getitem__(self, bins: slice) -> "Moved":
        return Moved(self.before[bins], self.variance[bins], self.change[bins], self.noise[bins])

    @property
    def pulls(self) -> Floats:
        return quotients(self.change, np.sqrt(self.variance))

    @property
    def pull_errors(self) -> Floats:
        return np.sqrt(quotients(self.noise, self.variance))

    @property
    def percent(self) -> Floats:
        return 100 * quotients(self.change, np.abs(self.before))

    @property
    def significances(self) -> Floats:
        return quotients(self.change, np.sqrt(self.noise))


@dataclass(frozen=True)
class Profile:
    """The change along one feature, in the whole sample."""

    name: str
    words: str
    unit: str
    share: float  # in what the search has learnt
    edges: Floats  # between the bins, each of which includes its upper edge
    moved: Moved  # its last bin has the records that lack the feature

    def bin_in_words(self, number: int) -> str:
        if number > len(self.edges):
            return "none"
        edges = [f"{float(f'{edge:.3g}'):g}" for edge in self.edges]
        if not edges:
            return "any"
        if number == 0:
            return f"up to {edges[0]}"
        return (
            f"above {edges[-1]}"
            if number == len(edges)
            else " to ".join(edges[number - 1 : number + 1])
        )

    def __str__(self) -> str:
        worst = int(np.argmax(np.abs(self.moved.significances)))
        where = f"where that is {self.bin_in_words(worst)} {self.unit}".rstrip()
        if worst > len(self.edges):
            where = "in events that have none"
        size = f"{self.moved.pulls[worst]:+.1f} errors, or {self.moved.percent[worst]:+.2g} %"
        return f"{where}, the change is {size}"


@dataclass(frozen=True)
class LearnedSearch:
    """Trees fit the change of weight on some of the events, and the others test what they found.

    The trees' output g is an observable like any other. Its sum, Σ g w, is tested.
    """

    features: int  # how many it could use
    ignored: Sequence[str]
    bias: float  # of that sum in the whole sample, in units of its error
    error: float
    fifths: Moved  # of the tested events, by rising g
    profiles: Sequence[Profile]  # of the features that count most

    @property
    def z(self) -> float:
        return self.bias / self.error if self.error else 0.0

    def p_value(self, allowed: float = 0.0) -> float:
        """The chance of so large a change, if the bias were the one allowed."""
        if not self.error:
            return 1.0
        return 0.5 * math.erfc((self.bias - allowed) / self.error / math.sqrt(2))

    def __str__(self) -> str:
        lowest, *_, highest = self.fifths.percent
        said = (
            f"a bias of {self.bias:.1f} ± {self.error:.1f} errors ({self.z:.1f}σ). One fifth of "
            f"the events moves by {highest:+.2g} %, and another by {lowest:+.2g} %"
        )
        if not self.profiles:
            return said
        first, *others = self.profiles
        said += f". It goes most with {first.words}: {first}"
        if others:
            said += ". It also goes with " + " and ".join(profile.words for profile in others)
        return said
