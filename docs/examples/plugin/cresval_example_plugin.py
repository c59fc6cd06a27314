"""One plugin of each kind. Install the folder with pip, or name this file in a study."""

import math

import awkward as ak
import numba
import numpy as np

from cresval import Analysis, Histogram, Resampled, Resampler


class LEPTON_PT(Analysis):
    """The pT of every lepton."""

    def book(self):
        return {"pt": Histogram([20, 30, 40, 60, 100, 300], r"p_T^\ell", "GeV")}

    def analyse(self, events, fill):
        fill("pt", events.leptons().pt)


@numba.njit
def transverse(a, b):
    """The largest shift in the transverse plane between objects of equal rank."""
    if len(a) != len(b):
        return math.inf
    largest = 0.0
    for i in range(len(a)):
        largest = max(largest, math.hypot(a[i, 0] - b[i, 0], a[i, 1] - b[i, 1]))
    return largest


class LeptonBins(Resampler):
    """Gives every record the mean weight of its bin in the sum of lepton pT."""

    name = "lepton-bins"

    width: float = 10.0

    def describe(self, events):
        return ak.sum(events.leptons().pt, axis=1)

    def resample(self, records):
        _, bins = np.unique(records.values[:, 0] // self.width, return_inverse=True)

        def average(weights):
            return (np.bincount(bins, weights) / np.bincount(bins))[bins]

        return Resampled(average(records.weights), replay=average)
