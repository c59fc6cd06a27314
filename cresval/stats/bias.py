"""Telling the bias of a change from its noise. docs/statistics.md derives the test."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cresval.numerics.arrays import Floats, offsets_of
from cresval.stats.steering import JUDGING


@dataclass(frozen=True)
class NoiseMoments:
    """What the test needs of the covariance C of the noise."""

    trace: float
    trace_of_square: float
    trace_of_cube: float
    # C and C² in the direction of Δ, which is taken as that of the bias.
    along: float
    along_of_square: float


@dataclass(frozen=True)
class BiasTest:
    """The distribution of Q = Σ (Δ / scale)² over a histogram's bins, where Δ = bias + noise.

    Q is a quadratic form of normal variables with the covariance C of the noise. A χ² with the
    same first three cumulants stands in for it (Pearson, Biometrika 46 (1959) 364).
    """

    bins: int
    observed: float
    noise: NoiseMoments

    @classmethod
    def of(cls, shifts: Floats, covariance: Sequence[Floats], scales: Floats) -> "BiasTest":
        """`covariance` has the blocks on the diagonal. Bins whose scale is 0 do not count."""
        inverse = np.divide(1, scales, out=np.zeros(len(scales)), where=scales > 0)
        scaled, sums = shifts * inverse, np.zeros(5)
        ends = offsets_of(np.array([len(block) for block in covariance]))
        for block, bins in zip(covariance, map(slice, ends[:-1], ends[1:]), strict=True):
            matrix = block * np.outer(inverse[bins], inverse[bins])
            square, image = matrix @ matrix, matrix @ scaled[bins]
            traces = matrix.trace(), square.trace(), (square * matrix).sum()
            sums += (*traces, scaled[bins] @ image, image @ image)
        observed = float(scaled @ scaled)
        trace, trace_of_square, trace_of_cube, along, along_of_square = sums
        noise = NoiseMoments(
            max(trace, 0),
            trace_of_square,
            max(trace_of_cube, 0),
            max(along / (observed or 1), 0),
            along_of_square / (observed or 1),
        )
        return cls(int(np.count_nonzero(inverse)), observed, noise)

    @classmethod
    def of_independent(cls, shifts: Floats, variances: Floats) -> "BiasTest":
        """For bins without covariance, in units of their scales."""
        squares, observed = shifts**2, float((shifts**2).sum())
        traces = [float((variances**power).sum()) for power in (1, 2, 3)]
        along = [float((squares * variances**power).sum()) / (observed or 1) for power in (1, 2)]
        return cls(len(shifts), observed, NoiseMoments(*traces, *along))

    @property
    def without_excess(self) -> "BiasTest":
        """The same, had the change been just what the noise makes on average."""
        return replace(self, observed=self.noise.trace)

    @property
    def estimate(self) -> float:
        """The root mean square of the bins' biases."""
        if not self.bins:
            return math.nan
        return math.sqrt(max(self.observed - self.noise.trace, 0) / self.bins)

    def p_value(self, bias: float = 0.0) -> float:
        """The chance of so large a change, if `bias` were the true one."""
        return self._above(self.observed, bias) if self.bins else math.nan

    @property
    def upper(self) -> float:
        """The upper limit. Less change than the noise alone would make does not tighten it."""
        from scipy.optimize import brentq

        level = max(self.observed, self.noise.trace)
        if not (self.bins and self.noise.trace_of_cube):
            return self.estimate
        reach = 10 * math.sqrt(level / self.bins)
        return float(
            brentq(
                lambda b: self._above(level, b) - JUDGING.confidence, 0, reach, xtol=1e-6 * reach
            )
        )

    def _above(self, level: float, bias: float) -> float:
        from scipy.special import chdtrc

        shift = self.bins * bias**2
        excess = level - self.noise.trace - shift
        variance = 2 * (self.noise.trace_of_square + 2 * shift * self.noise.along)
        skew = 8 * (self.noise.trace_of_cube + 3 * shift * self.noise.along_of_square)
        if not skew > 0:
            return float(excess <= 0)
        freedom = 8 * variance * (variance / skew) ** 2
        return float(chdtrc(freedom, max(freedom + excess * math.sqrt(2 * freedom / variance), 0)))


def rounded_up(limit: float) -> str:
    """So that a limit just above a tolerance does not read as equal to it."""
    return f"{math.ceil(100 * limit - 1e-6) / 100:.2f}" if math.isfinite(limit) else "–"


def sigmas_for(chance: float, tries: int) -> float:
    """How many standard deviations, either way, one of so many tries passes with this chance."""
    from scipy.special import ndtri

    return float(-ndtri(chance / (2 * max(tries, 1))))


def pull_beyond_noise(pulls: Floats, events: Floats) -> Floats:
    """abs(pull), lessened for a bin of few events, which may have fluctuated down with its error.

    This is the score of a Poisson count: the variance is that of the bin after the change.
    """
    sizes = np.abs(pulls)
    lessened: Floats = sizes / np.sqrt(1 + sizes / np.sqrt(np.maximum(events, 1)))
    return lessened
