"""Judging the battery: a histogram of each of its observables, some also in slices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.stats.bias import BiasTest
from cresval.stats.learned_search import Moved
from cresval.stats.steering import SEARCHING
from cresval.stats.window_search import ABSENT, Cuts, Variable, Views, ViewSums


def battery_views(variables: Sequence[Variable], slicers: int, counts: Ints) -> Views:
    """`counts` (variables, codes) are those of a fair sample. The `slicers` are the last ones."""
    axes, first_slicer = list[Cuts](), len(variables) - slicers
    for column, below in enumerate(np.cumsum(counts[:, :ABSENT], axis=1)):
        shares = SEARCHING.battery_bins if column < first_slicer else SEARCHING.battery_slices
        if (
            below[-1] >= SEARCHING.fewest_trained
            and len((cuts := Cuts.at(column, below, shares)).edges) > 2
        ):
            axes.append(cuts)
    plain = [number for number, axis in enumerate(axes) if axis.column < first_slicer]
    pairs = [(number, len(axes)) for number in plain]
    for slicer in range(len(plain), len(axes)):
        pairs += [(number, slicer) for number in plain if variables[axes[number].column].in_pairs]
    return Views(variables, axes, np.array(pairs, np.int64).reshape(-1, 2))


@dataclass(frozen=True)
class Observed:
    """The change of one observable, in all events or in one slice of them."""

    variable: Variable
    edges: Ints  # its codes
    slice_in_words: str
    moved: Moved
    test: BiasTest

    @property
    def words(self) -> str:
        return ", where ".join(filter(None, [self.variable.words, self.slice_in_words]))

    def bin_in_words(self, number: int) -> str:
        low, high = (self.variable.edge(code) for code in self.edges[number : number + 2].tolist())
        if number == 0:
            return f"up to {high}"
        return f"above {low}" if number == len(self.edges) - 2 else f"{low} to {high}"

    def __str__(self) -> str:
        worst = self.moved.worst
        return (
            f"{self.words}, with a bias of {self.test.estimate:.1f} errors. Its bin "
            f"{self.bin_in_words(worst)}{self.variable.unit} moves by {self.moved.in_words(worst)}"
        )


@dataclass(frozen=True)
class BatteryChanges:
    views: Views
    before: ViewSums
    change: ViewSums
    min_events: int
    floor: float = 0.0  # no error counts as less than this share of its bin

    @cached_property
    def observed(self) -> list[Observed]:
        """Those that have a bin to judge."""
        views, found = self.views, []
        for view, (first, second) in enumerate(views.pairs.tolist()):
            bins, axis = slice(*views.blocks.starts[view : view + 2]), views.axes[first]
            (before,), (noise,) = (
                views.blocks.matrices(one.products, bins) for one in (self.before, self.change)
            )
            contents, events = self.before.sums[:, bins]
            variances = np.where(events >= self.min_events, before.diagonal(), 0)
            moved = Moved(
                contents, variances, self.change.sums[0, bins], noise.diagonal(), self.floor
            )
            slices = len(contents) // (len(axis.edges) - 1)
            for number in range(slices):
                part, words = slice(number, None, slices), ""
                if second < len(views.axes):
                    slicer = views.axes[second]
                    words = views.variables[slicer.column].between(
                        *slicer.edges[number : number + 2]
                    )
                test = BiasTest.of(moved.change[part], [noise[part, part]], moved.errors[part])
                if test.bins:
                    found.append(
                        Observed(views.variables[axis.column], axis.edges, words, moved[part], test)
                    )
        return found

    def chances(self, allowed: float = 0.0) -> Floats:
        """For each, the chance that any has so large a change if all have the `allowed` bias."""
        return np.array([len(self.observed) * one.test.p_value(allowed) for one in self.observed])

    def worst(self, count: int, allowed: float = 0.0) -> list[tuple[Observed, float]]:
        """The most surely biased, with their `chances`; each observable comes once."""
        chances, found = self.chances(allowed), dict[str, tuple[Observed, float]]()
        for number in np.lexsort(
            np.array([[-one.test.estimate for one in self.observed], chances])
        ):
            one = self.observed[number]
            found.setdefault(one.variable.words, (one, min(float(chances[number]), 1)))
        return list(found.values())[:count]
