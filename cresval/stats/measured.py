"""Measured points on the bins of one of our histograms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Floats, Ints
from cresval.stats.axes import Axis
from cresval.stats.histogram import Filled


@dataclass(frozen=True)
class Measured:
    """As published: per bin width where the histogram is a sum. NaN where a bin has no point."""

    values: Floats
    errors: Floats

    @classmethod
    def on_bins_of(cls, axes: Sequence[Axis], points: Filled) -> "Measured | None":
        """None unless each point has the edges of one of the bins."""
        if len(axes) != len(points.axes):
            return None
        places = np.meshgrid(*map(_same_bins, axes, points.axes), indexing="ij")
        values = points.sumw[points.inner] / points.widths
        errors = np.sqrt(points.variance[points.inner]) / points.widths
        given = np.isfinite(values) & ((values != 0) | (errors > 0))
        if not given.any() or any(np.any(place.ravel()[given] < 0) for place in places):
            return None
        shape = [axis.size - 2 for axis in axes]
        table = np.full((2, *shape), np.nan)
        table[:, *(place.ravel()[given] for place in places)] = (
            values[given],
            np.nan_to_num(errors[given]),
        )
        return cls(*table.reshape(2, -1))

    def chi2_per_dof(self, prediction: Filled, original: Filled) -> float:
        """With the errors of the data and of the original, and without correlations."""
        inner, widths = original.inner, original.widths
        variances = self.errors**2 + original.variance[inner] / widths**2
        # An empty histogram, as for a lepton flavour that was not generated, predicts nothing.
        counted = (variances > 0) & original.variance.any()
        squares = (prediction.sumw[inner] / widths - self.values)[counted] ** 2
        return float(np.mean(squares / variances[counted])) if counted.any() else math.nan


def _same_bins(ours: Axis, theirs: Axis) -> Ints:
    """For each of their bins, ours or −1."""
    if ours.categories and theirs.categories:
        return np.array(
            [ours.categories.index(n) if n in ours.categories else -1 for n in theirs.categories]
        )
    if ours.categories or theirs.categories:  # whose edges mean nothing
        return np.full(theirs.size - 2, -1)
    same = np.abs(theirs.edges[:, None] - ours.edges) <= 1e-3 * np.diff(
        ours.edges
    ).min() + 1e-6 * np.abs(ours.edges)
    both = same[:-1, :-1] & same[1:, 1:]
    return np.where(both.any(axis=1), both.argmax(axis=1), -1)
