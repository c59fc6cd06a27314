"""Testing a distance for the axioms of a metric, on which the tree search relies."""

import math

import numpy as np

from cresval.numerics.arrays import Ints
from cresval.resampling.metrics.distance import distance
from cresval.resampling.metrics.space import PairingSpace, Space

_TOLERANCE = 1e-9


def violations(space: Space, rows: Ints, trials: int, seed: int = 0) -> list[str]:
    """The axioms that fail on random triples of `rows`, with one example each.

    Distinct records may be at distance zero: they may differ in what the metric ignores.
    """
    work = PairingSpace.of(space)
    found: dict[str, str] = {}

    def d(a: int, b: int) -> float:
        return distance(space, work, a, b, math.inf)

    triples = np.random.default_rng(seed).choice(rows, (min(trials, len(rows) ** 3), 3))
    for a, b, c in triples.tolist():
        try:
            to_itself, there, back = d(a, a), d(a, b), d(b, a)
            detour = d(a, c) + d(c, b)
        except ArithmeticError as error:
            found.setdefault("non-negativity", f"{error}, on records {a}, {b} and {c}")
            continue
        if to_itself > _TOLERANCE * there:
            found.setdefault("identity", f"d({a}, {a}) = {to_itself:.9g}")
        if not math.isclose(there, back, rel_tol=_TOLERANCE, abs_tol=1e-12):
            found.setdefault("symmetry", f"d({a}, {b}) = {there:.9g}, d({b}, {a}) = {back:.9g}")
        if there > detour * (1 + _TOLERANCE) + 1e-12:
            example = f"d({a}, {b}) = {there:.9g} > d({a}, {c}) + d({c}, {b}) = {detour:.9g}"
            found.setdefault("triangle inequality", example)
    return [f"{axiom}: {example}" for axiom, example in found.items()]
