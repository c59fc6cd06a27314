"""Boosted trees, from XGBoost. A fit takes one thread, so the cores do not change its bits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cresval.numerics.arrays import Array, Bytes, Floats
from cresval.numerics.jit import kernel

_LEVELS = 64
_ROUND = 10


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
    def of(cls, drawn: Array, shares: Floats | None = None) -> "Levels":
        """`drawn` (features, records) is a fair sample; `shares` of it lie below the edges."""
        edges, shares = [], tail_heavy_shares(_LEVELS - 2)[1:-1] if shares is None else shares
        for row in drawn:
            present = row[~np.isnan(row)]
            found = np.quantile(present, shares, method="lower") if len(present) else present
            edges.append(np.unique(found))
        return cls(edges)

    def of_values(self, values: Array) -> Bytes:
        """(records, features) from (features, records)."""
        return np.ascontiguousarray(self.by_feature(values).T)

    def by_feature(self, values: Array) -> Bytes:
        """(features, records), like the `values`."""
        levels = np.empty(values.shape, np.uint8)
        for out, row, edges in zip(levels, values, self.edges, strict=True):
            _count_edges(np.ascontiguousarray(row, np.float32), edges.astype(np.float32), out)
        return levels


@kernel
def _count_edges(values: Array, edges: Array, out: Bytes) -> None:
    """0 for NaN, and otherwise one more than the edges below. In vectors this beats a search."""
    for record in range(len(values)):
        out[record] = 1 if values[record] == values[record] else 0
    for edge in edges:
        for record in range(len(values)):
            out[record] += np.uint8(1) if values[record] > edge else np.uint8(0)


@dataclass(frozen=True)
class Growth:
    """How far the trees go."""

    trees: int  # at most
    leaves: int
    rate: float
    least_gain: float  # of a split, as a χ²
    least_leaf: float  # its sum of curvatures: of weights, or of weights times p (1 − p)
    feature_share: float = 0.5  # that each tree may use
    noise_gain: float = 0.0  # a fit ends when a round of trees has splits that gain no more


def _gain_of_a_split(booster: Any) -> float:
    splits, gain = (
        sum(booster.get_score(importance_type=kind).values()) for kind in ("weight", "total_gain")
    )
    return float(gain / max(splits, 1))


@dataclass(frozen=True)
class Trees:
    """They predict a mean or, if the targets are booleans, a chance."""

    _booster: Any

    @classmethod
    def fitted(
        cls,
        levels: Bytes,
        targets: Array,
        weights: Floats | None,
        growth: Growth,
        seed: int = 0,
        start: float | None = None,
    ) -> "Trees":
        """They correct the prediction `start`, by default the mean."""
        import xgboost

        is_chance = targets.dtype == bool
        mean = float(np.average(targets, weights=weights)) if start is None else start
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
        # Given every level, XGBoost need not look for quantiles of its own.
        every_level = np.repeat(
            np.arange(_LEVELS, dtype=np.uint8)[:, None], levels.shape[1], axis=1
        )
        common: dict[str, Any] = {"max_bin": _LEVELS, "nthread": 1}
        grid = xgboost.QuantileDMatrix(every_level, **common)
        data = xgboost.QuantileDMatrix(levels, targets, weight=weights, ref=grid, **common)
        booster = xgboost.Booster(settings, [data])
        for number in range(1, growth.trees + 1):
            booster.update(data, number - 1)
            if (
                number % _ROUND == 0
                and _gain_of_a_split(booster[number - _ROUND : number]) <= growth.noise_gain
            ):
                break
        # A slice holds on to none of the training data.
        return cls(booster[: booster.num_boosted_rounds()])

    @classmethod
    def loaded(cls, saved: bytes) -> "Trees":
        import xgboost

        return cls(xgboost.Booster({"nthread": 1}, model_file=bytearray(saved)))

    def saved(self) -> bytes:
        return bytes(self._booster.save_raw())

    def predict(self, levels: Bytes) -> Floats:
        if not len(levels):
            return np.empty(0)
        return np.asarray(self._booster.inplace_predict(levels), float)

    @property
    def gains(self) -> Floats:
        """By feature, the χ² that its splits have won."""
        gains = np.zeros(self._booster.num_features())
        for name, gain in self._booster.get_score(importance_type="total_gain").items():
            gains[int(name.removeprefix("f"))] = gain
        return gains
