"""Whether Σw² of thinned weights is still the error that a later program should take.

It falls short where the weights cancel almost wholly, or where a few heavy events carry the sum.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.resampling.calibration.basis import Basis
from cresval.resampling.stream import Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights

# A shortfall is told of if it is this large, and this many times its noise.
_LEAST_SHARE, _SIGMAS = 0.7, 5


def understated_errors(stream: Stream, basis: Basis, weights: Weights) -> str:
    """A warning about the worst place along any feature; empty if there is none."""
    pieces = stream.map("squares", partial(_add_up, basis, weights))
    places = [
        (feature, knot)
        for feature, knots in zip(basis.description.features, basis.knots, strict=False)
        for knot in knots
    ]
    before, after, noise = np.sum(pieces, axis=0)[: len(places)].T
    is_short = (after < _LEAST_SHARE * before) & (before - after > _SIGMAS * np.sqrt(noise))
    if not is_short.any():
        return ""
    worst = min(np.flatnonzero(is_short), key=lambda column: after[column] / before[column])
    feature, knot = places[worst]
    return (
        f"where {feature.words} is about {f'{knot:.3g} {feature.unit}'.strip()}, √Σw² of the "
        f"thinned events is only {np.sqrt(after[worst] / before[worst]):.2f} of the true error, "
        "which is still the original's. The weights cancel too far there, or few events carry them"
    )


def _add_up(basis: Basis, weights: Weights, segments: Sequence[Segment]) -> Floats:
    """By column: Σw² of the events before and after, and the variance of their difference."""
    sums = np.zeros((basis.size, 3))
    for segment in segments:
        starts = np.flatnonzero(segment.event_starts())
        before, after = (
            np.add.reduceat(one.nominal(segment), starts) ** 2
            for one in (OriginalWeights(), weights)
        )
        amounts = np.zeros((segment.records, 3))
        amounts[starts] = np.column_stack([before, after, (after - before) ** 2])
        basis.rows(segment).add_sums(amounts, sums)
    return sums
