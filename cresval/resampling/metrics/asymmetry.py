"""Whether a sample visibly lacks the symmetries that a symmetric metric relies on."""

import math

import numpy as np

from cresval.errors import CresvalError
from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.numerics.jit import inline, kernel
from cresval.objects.definitions import Objects
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.metrics.space import ABSOLUTE, HAS_AZIMUTH, Space

_MOMENTS = ("cos φ", "sin φ", "cos 2φ", "sin 2φ", "the sign of y")
_OF_AZIMUTH = 4  # so many of these vanish by the turn alone
# The sums: with weights, and its variance; over events without weights; their number and weight.
_SUMS = 5
_WEIGHTED, _VARIANCE, _PLAIN, _EVENTS, _WEIGHT = range(_SUMS)
_SIGMAS = 5
# Generators may sample unevenly and make up for it in the weights, but not this unevenly.
_UNEVEN = 0.25
_VISIBLE = 0.1


def asymmetry_sums(space: Space, weights: Floats, event_starts: Bools) -> Floats:
    """Of moments that vanish by symmetry, for each type's hardest object.

    The shape is (sums, types, moments).
    """
    sums = np.zeros((_SUMS, space.counts.shape[1], len(_MOMENTS)))
    _add_moments(space, weights, event_starts, np.zeros(sums.shape[1:]), sums)
    return sums


@kernel
def _add_moments(
    space: Space, weights: Floats, event_starts: Bools, event: Floats, sums: Floats
) -> None:
    for record in range(len(weights)):
        row, weight = np.int64(space.starts[record]), weights[record]
        for column in range(len(event)):
            if space.counts[record, column] == 0:
                continue
            moments = _moments(space, column, int(row))
            row += space.counts[record, column]
            for k in range(len(moments)):
                event[column, k] += weight * moments[k]
                sums[_WEIGHT, column, k] += weight
                if event_starts[record]:
                    sums[_PLAIN, column, k] += moments[k]
                    sums[_EVENTS, column, k] += 1
        if record + 1 == len(weights) or event_starts[record + 1]:
            for column in range(len(event)):
                for k in range(event.shape[1]):
                    sums[_WEIGHTED, column, k] += event[column, k]
                    sums[_VARIANCE, column, k] += event[column, k] ** 2
                    event[column, k] = 0


@inline
def _moments(space: Space, column: int, row: int) -> tuple[float, float, float, float, float]:
    a, b, c = space.coordinates[row, 0], space.coordinates[row, 1], space.coordinates[row, 2]
    cos = sin = 0.0
    if space.kind == ABSOLUTE:
        along, pt = c, math.sqrt(a * a + b * b)
        if pt > 1e-3:
            cos, sin = a / pt, b / pt
    else:
        along = b
        if space.scales[column, HAS_AZIMUTH]:
            cos, sin = math.cos(c), math.sin(c)
    return cos, sin, cos * cos - sin * sin, 2 * cos * sin, float(np.sign(along))


def check_symmetry(sums: Floats, metric: Metric, types: Ints, objects: Objects, where: str) -> str:
    """Refuse a sample that visibly lacks it; for a slight lack, return a warning."""
    if metric.symmetric == "turn":
        sums = sums[..., :_OF_AZIMUTH]
    weighted, plain = sums[_WEIGHTED], sums[_PLAIN]
    events, totals = sums[_EVENTS], sums[_WEIGHT]
    uneven = np.abs(plain) > _UNEVEN * events
    sigmas = np.maximum(
        np.abs(weighted) / np.sqrt(np.maximum(sums[_VARIANCE], 1e-300)),
        np.where(uneven, np.abs(plain) / np.sqrt(np.maximum(events, 1)), 0),
    )
    if sigmas.max(initial=0) <= _SIGMAS:
        return ""
    visible = (sigmas > _SIGMAS) & (uneven | (np.abs(weighted) > _VISIBLE * np.abs(totals)))
    shown = np.where(visible, sigmas, 0) if visible.any() else sigmas
    turn_holds = shown[:, :_OF_AZIMUTH].max() <= _SIGMAS
    shown = shown if turn_holds else shown[:, :_OF_AZIMUTH]
    column, moment = np.unravel_index(np.argmax(shown), shown.shape)
    name = {code: name for name, code in objects.codes.items()}.get(int(types[column]), "object")
    found = f"the mean of {_MOMENTS[moment]} of the hardest {name} is"
    significance = f"{shown.max():.0f} errors from zero"
    instead = "leave `symmetric` out"
    if turn_holds:
        instead = "`symmetric: turn` (--symmetric-turn) needs only the turn"
    if visible.any():
        raise CresvalError(
            f"{where} lacks the symmetry that `symmetric` relies on: {found} {significance}; "
            + instead
        )
    return (
        f"{where} is not quite symmetric: {found} "
        f"{weighted[column, moment] / totals[column, moment]:.2g}, {significance}. Cells will even "
        f"out some of that; if it matters, {instead}"
    )
