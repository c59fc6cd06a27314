"""What the learned search has found: where in the description of the events weight has moved."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cresval.numerics.arrays import Floats, quotients


@dataclass(frozen=True)
class Moved:
    """The change of some sums, of bins say, with what it is measured against."""

    before: Floats
    variance: Floats  # of `before`
    change: Floats
    noise: Floats  # the variance of `change`
    floor: float = 0.0  # no error counts as less than this share of its sum

    def __getitem__(self, bins: slice) -> "Moved":
        sums = self.before, self.variance, self.change, self.noise
        before, variance, change, noise = (one[bins] for one in sums)
        return Moved(before, variance, change, noise, self.floor)

    @property
    def errors(self) -> Floats:
        """0 where there is none."""
        least = self.floor * np.abs(self.before) * (self.variance > 0)
        errors: Floats = np.maximum(np.sqrt(self.variance), least)
        return errors

    @property
    def pulls(self) -> Floats:
        return quotients(self.change, self.errors)

    @property
    def pull_errors(self) -> Floats:
        return quotients(np.sqrt(self.noise), self.errors)

    @property
    def percent(self) -> Floats:
        return 100 * quotients(self.change, np.abs(self.before))

    @property
    def worst(self) -> int:
        """The one that has surely moved most."""
        return int(
            np.argmax(np.where(self.variance > 0, np.abs(self.pulls) - self.pull_errors, -np.inf))
        )

    def in_words(self, number: int) -> str:
        return f"{self.pulls[number]:+.1f} errors, or {self.percent[number]:+.2g} %"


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


@dataclass(frozen=True)
class LearnedSearch:
    """Trees fit the change of weight on some of the events, and the others test what they found.

    The trees' output g is an observable like any other. Its sum, Σ g w, is tested.
    """

    features: int  # how many it could use
    ignored: Sequence[str]
    whole: Moved  # that sum, scaled to the whole sample; before it, Σ abs(g) w stands
    fifths: Moved  # of the tested events, by rising g
    profiles: Sequence[Profile]  # of the features that count most
    place_in_words: str  # the range of a few features that has moved most; empty if there is none
    place: Moved

    def with_floor(self, floor: float) -> "LearnedSearch":
        return replace(self, whole=replace(self.whole, floor=floor))

    @property
    def bias(self) -> float:
        """In units of the sum's error."""
        return float(self.whole.pulls[0])

    @property
    def error(self) -> float:
        return float(self.whole.pull_errors[0])

    @property
    def z(self) -> float:
        return self.bias / self.error if self.error else 0.0

    def p_value(self, allowed: float = 0.0) -> float:
        """The chance of so large a change, if the bias were the one allowed."""
        if not self.error:
            return 1.0
        return 0.5 * math.erfc((self.bias - allowed) / self.error / math.sqrt(2))

    def __str__(self) -> str:
        said = f"a bias of {self.bias:.1f} ± {self.error:.1f} errors ({self.z:.1f}σ)"
        if not self.profiles:
            return said
        features = "; ".join(profile.words for profile in self.profiles)
        return (
            f"{said} in a mix of features. Where {self.place_in_words}, the change is "
            f"{self.place.in_words(0)}. The mix has most of: {features}"
        )
