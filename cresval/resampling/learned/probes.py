"""How large a bias the learned weights leave in histograms like those that users will make.

A probe is a histogram of a sum of three features' ranks. No calibrated sum is like it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cresval.analysis.booking import Entries
from cresval.description.description import Description
from cresval.numerics.arrays import Floats, Ints
from cresval.numerics.boosting import Levels
from cresval.resampling.calibration.census import Census
from cresval.resampling.calibration.noise import Calibrated, removed_noise
from cresval.resampling.learned.signs import LearnedSigns
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights

_PROBES, _BINS, _TERMS = 32, 8, 3
_RECORDS_FOR_NOISE = 40_000


@dataclass(frozen=True)
class _Probes:
    description: Description
    levels: Levels
    features: Ints  # (probes, terms)
    slopes: Floats  # the same
    edges: Floats  # (probes, bins − 1)

    def values(self, features: Floats) -> Floats:
        levels = self.levels.by_feature(features)
        pairs = zip(self.features, self.slopes, strict=True)
        return np.array(
            [(levels[chosen] * slopes[:, None]).sum(axis=0) for chosen, slopes in pairs]
        )

    def entries(self, segment: Segment) -> Entries:
        values = self.values(segment.features(self.description))
        bins = np.array([np.searchsorted(*pair) for pair in zip(self.edges, values, strict=True)])
        bins += _BINS * np.arange(_PROBES)[:, None]
        nothing = np.empty(0)
        return Entries(np.full(segment.records, _PROBES), bins.T.ravel(), nothing, nothing, nothing)


def probed_bias(
    stream: Stream, census: Census, signs: LearnedSigns, calibrated: Calibrated, weights: Weights
) -> tuple[float, float]:
    """The mean bias² of the probes' bins, in units of the original's variance, and its error."""
    probes = _probes(census, signs)
    changes, noise, variances = np.sum(
        stream.map("probes", partial(_fill, probes, weights)), axis=0
    )
    removed = removed_noise(
        stream,
        calibrated,
        weights,
        probes.entries,
        _PROBES * _BINS,
        with_replicas=False,
        stride=max(stream.sample.sums.records // _RECORDS_FOR_NOISE, 1),
    )
    noise = removed.factor * np.maximum(noise - (removed.bins**2).sum(axis=1), 0)
    squares = np.divide(
        changes**2 - noise, variances, out=np.zeros_like(noise), where=variances > 0
    )
    shares = np.divide(noise, variances, out=np.zeros_like(noise), where=variances > 0)
    # The probes overlap, which is allowed for by counting half of them.
    return float(squares.mean()), float(np.sqrt(4 * (shares**2).sum()) / len(shares))


def _probes(census: Census, signs: LearnedSigns) -> _Probes:
    random, steps = np.random.default_rng(0), np.array([len(e) for e in signs.levels.edges])
    # Features that decide the sign are more often chosen, since that is where a bias would be.
    chances = np.sqrt(signs.importances) + np.where(steps > 1, 0.02, 0) + 1e-9
    features = random.choice(len(chances), (_PROBES, _TERMS), p=chances / chances.sum())
    slopes = random.choice([-1, 1], features.shape) * random.uniform(0.7, 1.3, features.shape)
    slopes /= steps[features] + 1
    unbinned = _Probes(census.description, signs.levels, features, slopes, np.empty(0))
    edges = np.quantile(unbinned.values(census.drawn), np.arange(1, _BINS) / _BINS, axis=1).T
    return _Probes(census.description, signs.levels, features, slopes, edges)


def _fill(probes: _Probes, weights: Weights, segments: Sequence[Segment]) -> Floats:
    """By bin: the change, the sum of the squares of its terms, and the original's variance."""
    sums = np.zeros((3, _PROBES * _BINS))
    for segment in segments:
        entries, before = probes.entries(segment), OriginalWeights().nominal(segment)
        changes = weights.nominal(segment) - before
        for row, terms in zip(sums, (changes, changes**2, before**2), strict=True):
            row += np.bincount(entries.bins, entries.weights(terms), len(row))
    return sums
