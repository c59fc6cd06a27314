"""Boosted trees, from XGBoost. A fit takes one thread, so the cores do not change its bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cresval.arrays import Array, Bytes, Floats

_LEVELS = 64
_ABSENT = 0


def tail_heavy_shares(steps: int) -> Floats:
    """From 0 to 1, in steps that are finer at both ends, where spectra are steep."""
    even = np.linspace(0, 1, steps + 1)
    shares: Floats = 0.5 * even + 0.25 * (1 - np.cos(np.pi * even))
    return shares


@dataclass(frozen=True)
class Levels:
    """Turns features into small numbers that keep their order, which is all that trees need."""

    edges: Sequence[Array]  # by feature

    @classmethod
    def of(cls, drawn: Array) -> "Levels":
        """`drawn` (features, records) is a fair sample."""
        shares, edges = tail_heavy_shares(_LEVELS - 2)[1:-1], []
        for row in drawn:
            present = row[~np.isnan(row)]
            found = np.quantile(present, shares, method="lower") if len(present) else present
            edges.append(np.unique(found))
        return cls(edges)

    def of_values(self, values: Array) -> Bytes:
        """(records, features) from (features, records)."""
        levels = np.empty(values.shape, np.uint8)
        for out, row, edges in zip(levels, values, self.edges, strict=True):
            out[:] = np.where(np.isnan(row), _ABSENT, np.searchsorted(edges, row) + 1)
        return np.ascontiguousarray(levels.T)


@dataclass(frozen=True)
class Growth:
    """How far the trees go."""

    trees: int
    leaves: int
    rate: float
    least_gain: float  # of a split, as a χ²
    least_leaf: float  # its sum of curvatures: of weights, or of weights times p (1 − p)
    feature_share: float = 0.5  # that each tree may use


class Trees:
    """They predict a mean or, if the targets are booleans, a chance."""

    def __init__(
        self, levels: Bytes, targets: Array, weights: Floats | None, growth: Growth, seed: int = 0
    ) -> None:
        import xgboost

        is_chance, mean = targets.dtype == bool, float(np.average(targets, weights=weights))
        settings: dict[str, Any] = {
            "objective": "binary:logistic" if is_chance else "reg:squarederror",
            "base_score": min(max(mean, 1e-6), 1 - 1e-6) if is_chance else mean,
            "eta": growth.rate,
            "grow_policy": "lossguide",
            "max_depth": 0,
            "max_leaves": growth.leaves,
            "gamma": growth.least_gain,
            "min_child_weight": growth.least_leaf,
            "lambda": growth.least_leaf,
            "colsample_bytree": growth.feature_share,
            "max_bin": _LEVELS,
            "nthread": 1,
            "seed": seed % 2**31,
            "seed_per_iteration": True,
            "verbosity": 0,
        }
        self._features = levels.shape[1]
        # Given every level, XGBoost need not look for quantiles of its own.
        every_level = np.repeat(np.arange(_LEVELS, dtype=np.uint8)[:, None], self._features, axis=1)
        common: dict[str, Any] = {"max_bin": _LEVELS, "nthread": 1}
        grid = xgboost.QuantileDMatrix(every_level, **common)
        data = xgboost.QuantileDMatrix(levels, targets, weight=weights, ref=grid, **common)
        self._booster = xgboost.train(settings, data, growth.trees)

    def predict(self, levels: Bytes) -> Floats:
        if not len(levels):
            return np.empty(0)
        return np.asarray(self._booster.inplace_predict(levels), float)

    @property
    def gains(self) -> Floats:
        """By feature, the χ² that its splits have won."""
        gains = np.zeros(self._features)
        for name, gain in self._booster.get_score(importance_type="total_gain").items():
            gains[int(name.removeprefix("f"))] = gain
        return gains
