"""How large a bias a verdict would have found."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cresval.stats.bias import BiasTest
from cresval.stats.comparison import Comparison
from cresval.stats.pooling import pooled
from cresval.stats.steering import JUDGING

# A bias also changes the errors and the noise, which costs power. With this much on paper,
# `benchmarks/detector.py reach` finds it 9 times in 10.
_POWER = 0.96


@dataclass(frozen=True)
class LeastFound:
    """The bias of a typical bin that is a miss 9 times in 10, in units of the error."""

    everywhere: float  # if all histograms have it
    in_one: float  # if one has it; that of the median histogram
    histograms: dict[str, float]  # the same for each


def least_found(comparison: Comparison, name: str) -> LeastFound | None:
    """None unless the bias is tested in units of the error."""
    figures, tolerances = comparison.verdicts[name].pooled, comparison.tolerances
    if not (figures and tolerances):
        return None
    judged, tests = comparison.judged(name), {}
    for path, change in judged.items():
        if tolerances.for_histogram(path).bias == figures.limit:
            tests[path] = change.sharpest.test("bias", tolerances.min_events)
    chance = JUDGING.share / (len(judged) + 1)
    each = {path: _least(test, figures.limit, chance) for path, test in tests.items() if test.bins}
    together = pooled(list(tests.values()), comparison.evidence[name].overlap or len(tests))
    return LeastFound(
        _least(together, figures.limit, chance), float(np.median([*each.values()])), each
    )


def _least(test: BiasTest, limit: float, chance: float) -> float:
    from scipy.optimize import brentq

    if not test.noise.trace_of_cube:
        return limit

    def above(level: float, bias: float) -> float:
        return replace(test, observed=level).p_value(bias)

    far = 1000 * (test.noise.trace + test.bins * limit**2)
    missed_from = brentq(lambda level: above(level, limit) - chance, 0, far)
    reach = 10 * math.sqrt(missed_from / test.bins)
    return float(brentq(lambda bias: above(missed_from, bias) - _POWER, 0, reach))
