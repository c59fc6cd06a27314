"""Judging a change whose noise is unknown, as between two YODA files, by the most it can be."""

import math
from collections.abc import Iterator

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.stats.bias import sigmas_for
from cresval.stats.histogram import BIAS_MEASURES, Change
from cresval.stats.misses import TOO_LARGE, Judged, Miss
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import LIMITS


def largest_noise(change: Change) -> Floats:
    """By bin, that of two independent samples. Events that both have only lower it."""
    before, after = (
        np.where(change.counted, side.variance[side.inner], 0)
        for side in (change.before, change.after)
    )
    # A bin that has lost most of its events by chance has lost its error with them.
    both = (before > 0) & (after > 0)
    growth = float(np.median(after[both] / before[both])) if both.any() else 1.0
    noise: Floats = np.sqrt(before + np.maximum(after, growth * before))
    return noise


def _units(change: Change, measure: str) -> Floats:
    """What a limit on the bias is counted in, by bin; 0 where it does not apply."""
    contents, errors = np.abs(change.before.sumw), np.sqrt(change.before.variance)
    units = np.maximum(errors, change.floor * contents)
    if measure == "bias_percent":
        units = np.where(contents > JUDGING.known_bin * errors, contents / 100, 0)
    return np.where(change.counted, units[change.before.inner], 0)


def _limited(judged: Judged) -> Iterator[tuple[str, Change, str, float]]:
    for path, (change, limits) in judged.items():
        if change.after.noise is None:
            yield from ((path, change, key, limits[key]) for key in BIAS_MEASURES if key in limits)


def misses(judged: Judged) -> Iterator[Miss]:
    """Bin by bin, which holds however the bins of a histogram are correlated."""
    limited = list(_limited(judged))
    if not limited:
        return
    sigmas = sigmas_for(JUDGING.share, sum(int(one.counted.sum()) for _, one, *_ in limited))
    for path, change, measure, limit in limited:
        units = _units(change, measure)
        # A mean of one event has no error, and says nothing.
        has_error = change.before.is_sum | (change.after.variance[change.after.inner] > 0)
        allowed = JUDGING.worst_over_typical * limit * units + sigmas * largest_noise(change)
        excess = np.abs(change.shifts) / np.where((units > 0) & has_error, allowed, np.inf)
        if excess[worst := int(np.argmax(excess))] > 1:
            (edges, place), pull = change.before.locate(worst), abs(float(change.pulls[worst]))
            yield Miss(path, TOO_LARGE, pull, pull / excess[worst], worst + 1, edges, place=place)


def doubts(judged: Judged) -> Iterator[str]:
    """Only a whole change within the limit shows that the bias is."""
    beyond: dict[tuple[str, float], float] = {}
    for _, change, measure, limit in _limited(judged):
        units = _units(change, measure)
        if len(sizes := change.shifts[units > 0] / units[units > 0]):
            whole = math.sqrt(np.mean(sizes**2))
            beyond[measure, limit] = max(whole, beyond.get((measure, limit), 0))
    for (measure, limit), whole in beyond.items():
        if whole > limit:
            yield (
                f"the {LIMITS[measure]} could be the whole change, up to {whole:.2f}, and "
                f"{limit:g} is allowed"
            )
