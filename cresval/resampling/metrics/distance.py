"""The distance between two records (Andersen, Cole and Maier, section 2)."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from cresval.numerics.arrays import Floats
from cresval.numerics.jit import inline, kernel
from cresval.resampling.metrics.pairing import best_pairing, combine
from cresval.resampling.metrics.space import (
    ALPHA,
    BETA,
    FUNCTION,
    MAXIMUM_NORM,
    RELATIVE,
    TAU,
    PairingSpace,
    Space,
)
from cresval.resampling.metrics.symmetric import symmetric_distance


def _call_address(_context: Any, address: Any, a: Any, a_rows: Any, b: Any, b_rows: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.float64(*[types.int64] * 5), generate


_call: Any = intrinsic(_call_address)


@inline
def users_distance(function: int, a: Floats, b: Floats) -> float:
    return float(_call(function, a.ctypes.data, len(a), b.ctypes.data, len(b)))


@inline
def _absolute(points: Floats, i: int, j: int, tau: float) -> float:
    """An index of −1 is the zero momentum that pads the smaller set."""
    x, y, z = (points[i, 0], points[i, 1], points[i, 2]) if i >= 0 else (0.0, 0.0, 0.0)
    u, v, w = (points[j, 0], points[j, 1], points[j, 2]) if j >= 0 else (0.0, 0.0, 0.0)
    transverse = tau * (math.sqrt(x * x + y * y) - math.sqrt(u * u + v * v))
    return math.sqrt((x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2 + transverse**2)


@inline
def _relative(points: Floats, i: int, j: int, alpha: float, beta: float) -> float:
    turn = abs(points[i, 2] - points[j, 2])
    angle = math.sqrt((points[i, 1] - points[j, 1]) ** 2 + min(turn, 2 * math.pi - turn) ** 2)
    return float(alpha * abs(points[i, 0] - points[j, 0]) + beta * angle)


@inline
def distance(space: Space, work: PairingSpace, a: int, b: int, limit: float) -> float:
    """The distance of records `a` and `b`; may be given as ∞ if it is above `limit`."""
    return _distance(space, work, work.arcs, a, b, limit)


@kernel
def _distance(
    space: Space, work: PairingSpace, arcs: Floats | None, a: int, b: int, limit: float
) -> float:
    # numba drops the other branch only where None is an argument.
    if arcs is not None:
        return symmetric_distance(space, work, arcs, a, b, limit)
    points, costs = space.coordinates, work.costs
    i, j = np.int64(space.starts[a]), np.int64(space.starts[b])
    if space.kind == FUNCTION:
        a_objects, b_objects = points[i : space.starts[a + 1]], points[j : space.starts[b + 1]]
        value = users_distance(space.function, a_objects, b_objects)
        if not value >= 0:
            raise ArithmeticError("the distance function failed, or gave NaN or less than 0")
        return value
    bottleneck = space.norm == MAXIMUM_NORM
    # With this margin, rounding in partial results decides nothing.
    room = (limit * limit if space.norm == 2 else limit) * (1 + 1e-9)
    total = 0.0
    for column in range(space.counts.shape[1]):
        a_count, b_count = np.int64(space.counts[a, column]), np.int64(space.counts[b, column])
        if space.kind == RELATIVE and a_count != b_count:
            return math.inf
        n = int(max(a_count, b_count))
        if n == 0:
            continue
        tau = space.scales[column, TAU]
        alpha, beta = space.scales[column, ALPHA], space.scales[column, BETA]
        # Whatever the pairing, each object costs at least what its cheapest partner does.
        at_least = total
        for row in range(n):
            cheapest = math.inf
            for k in range(n):
                if space.kind == RELATIVE:
                    cost = _relative(points, int(i + row), int(j + k), alpha, beta)
                    if space.norm == 2:
                        cost *= cost
                else:
                    a_row = int(i + row) if row < a_count else -1
                    b_row = int(j + k) if k < b_count else -1
                    cost = _absolute(points, a_row, b_row, tau)
                costs[row * n + k] = cost
                cheapest = min(cheapest, cost)
            at_least = combine(at_least, cheapest, bottleneck)
            if at_least > room:
                return math.inf
        best = costs[0]
        if n > 1:
            left = room if bottleneck else room - total
            best = best_pairing(costs, n, bottleneck, left, work.reals, work.marks)
        total = combine(total, best, bottleneck)
        if total > room:
            return math.inf
        i += a_count
        j += b_count
    return math.sqrt(total) if space.norm == 2 else total
