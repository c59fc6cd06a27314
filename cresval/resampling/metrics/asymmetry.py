"""Whether a sample visibly lacks the symmetries that a symmetric metric relies on."""

import numpy as np

from cresval.arrays import Bools, Floats, Ints
from cresval.errors import CresvalError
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
    rows, firsts = space.starts[:-1].astype(np.int64), np.flatnonzero(event_starts)
    for column, counts in enumerate(space.counts.T):
        has = counts > 0
        a, b, c = space.coordinates[rows[has]].T
        phi, along = (np.arctan2(b, a), c) if space.kind == ABSOLUTE else (c, b)
        turns = (np.hypot(a, b) > 1e-3) if space.kind == ABSOLUTE else space.scales[column, 2]
        moments = np.zeros((len(_MOMENTS), len(has)))
        moments[:4, has] = np.array([f(n * phi) for n in (1, 2) for f in (np.cos, np.sin)]) * turns
        moments[4, has] = np.sign(along)
        events = np.add.reduceat(moments * weights, firsts, axis=1)
        sums[:3, column] = (
            events.sum(axis=1),
            (events**2).sum(axis=1),
            moments[:, firsts].sum(axis=1),
        )
        sums[3:, column] = [[has[firsts].sum()], [weights[has].sum()]]
        rows += counts
    return sums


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
