"""Whether a sample visibly lacks the symmetries that a symmetric metric relies on."""

import math

import numpy as np

from cresval.arrays import Bools, Floats, Ints
from cresval.errors import CresvalError
from cresval.jit import inline, kernel
from cresval.objects.definitions import Objects
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.metrics.space import ABSOLUTE, Space

_MOMENTS = ("cos φ", "sin φ", "cos 2φ", "sin 2φ", "the sign of y")
_SIGMAS = 5
# Generators may sample unevenly and make up for it in the weights, but not this unevenly.
_UNEVEN = 0.25
_VISIBLE = 0.1


def asymmetry_sums(space: Space, weights: Floats, event_starts: Bools) -> Floats:
    """Of moments that vanish by symmetry, for each type's hardest object: (5, types, moments).

    They are the weighted sum, its variance, the plain sum over events, their number and weight.
    """
    sums = np.zeros((5, space.counts.shape[1], len(_MOMENTS)))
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
                sums[2, column, k] += moments[k] * event_starts[record]
                sums[3, column, k] += event_starts[record]
                sums[4, column, k] += weight
        if record + 1 == len(weights) or event_starts[record + 1]:
            for column in range(len(event)):
                for k in range(event.shape[1]):
                    sums[0, column, k] += event[column, k]
                    sums[1, column, k] += event[column, k] ** 2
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
        if space.scales[column, 2]:
            cos, sin = math.cos(c), math.sin(c)
    return cos, sin, cos * cos - sin * sin, 2 * cos * sin, 1.0 * (along > 0) - (along < 0)


def check_symmetry(sums: Floats, metric: Metric, types: Ints, objects: Objects, where: str) -> str:
    """Refuse a sample that visibly lacks it; for a slight lack, return a warning."""
    weighted, variances, plain, events, totals = sums[..., : 4 if metric.symmetric == "turn" else 5]
    uneven = np.abs(plain) > _UNEVEN * events
    sigmas = np.maximum(
        np.abs(weighted) / np.sqrt(np.maximum(variances, 1e-300)),
        uneven * np.abs(plain) / np.sqrt(np.maximum(events, 1)),
    )
    if sigmas.max(initial=0) <= _SIGMAS:
        return ""
    visible = (sigmas > _SIGMAS) & (uneven | (np.abs(weighted) > _VISIBLE * np.abs(totals)))
    shown = sigmas * visible if visible.any() else sigmas
    is_turned = shown[:, :4].max() <= _SIGMAS
    shown = shown if is_turned else shown[:, :4]
    column, moment = np.unravel_index(np.argmax(shown), shown.shape)
    name = {code: name for name, code in objects.codes.items()}.get(int(types[column]), "object")
    found = f"the mean of {_MOMENTS[moment]} of the hardest {name} is"
    significance = f"{shown.max():.0f} errors from zero"
    instead = "leave `symmetric` out"
    if is_turned:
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
