"""The turn about the beam that brings paired objects closest.

Both functions find the global minimum, to a relative 10⁻¹⁰. They may give any value above
`limit` if the minimum is above it.
"""

import math

from cresval.numerics.arrays import Floats
from cresval.numerics.jit import inline, kernel
from cresval.resampling.metrics.space import MAXIMUM_NORM

# An absolute term is √(FLOOR + RADII · abs(z − (X, Y))²), with the turn z as a unit vector.
FLOOR, RADII, X, Y = range(4)
# A relative term is OFFSET + BETA · √(RISE2 + (θ − ANGLE)²). ANGLE is NaN if no turn matters.
OFFSET, BETA, RISE2, ANGLE, _UNWRAPPED = range(5)
# An end of an arc has the direction (U, V), and there the sum has this gradient.
_U, _V, _GRADIENT_U, _GRADIENT_V = range(4)
_TOLERANCE = 1e-10


@inline
def _absolute_at(terms: Floats, n: int, x: float, y: float) -> tuple[float, float, float, float]:
    """The sum, its two derivatives, and the curvature of a parabola that lies above it."""
    value = slope = bend = stiffness = 0.0
    for k in range(n):
        chord2 = (x - terms[k, X]) ** 2 + (y - terms[k, Y]) ** 2
        term = math.sqrt(terms[k, FLOOR] + terms[k, RADII] * chord2)
        inverse = 1 / max(term, 1e-100)
        rise = terms[k, RADII] * (terms[k, X] * y - terms[k, Y] * x) * inverse
        value, slope = value + term, slope + rise
        bend += (terms[k, RADII] * (1 - chord2 / 2) - rise * rise) * inverse
        stiffness += terms[k, RADII] * inverse
    return value, slope, bend, stiffness


@inline
def _turned(x: float, y: float, half_tangent: float) -> tuple[float, float]:
    t = half_tangent
    cos, sin = (1 - t * t) / (1 + t * t), 2 * t / (1 + t * t)
    return x * cos - y * sin, x * sin + y * cos


@kernel
def best_absolute_turn(terms: Floats, n: int, limit: float, arcs: Floats) -> float:
    """Newton's method finds a minimum, and a bound shows that no other turn does better."""
    x = y = floors = radii = 0.0
    for k in range(n):
        x, y = x + terms[k, RADII] * terms[k, X], y + terms[k, RADII] * terms[k, Y]
        floors, radii = floors + math.sqrt(terms[k, FLOOR]), radii + terms[k, RADII]
    length = math.sqrt(x * x + y * y)
    if radii == 0:
        return floors
    # Minkowski's inequality, with the turn that is best for the sum of squares.
    if floors * floors + 2 * (radii * (1 - 1e-12) - length) > limit * limit:
        return math.inf
    x, y = (x / length, y / length) if length > 1e-9 * radii else (1.0, 0.0)

    best, clear = math.inf, 1.0
    for _ in range(8):
        value, slope, bend, stiffness = _absolute_at(terms, n, x, y)
        best = min(best, value)
        if bend > 0 and slope * slope <= 1e-13 * value * bend:
            # In the half angle each term is a norm. Their curvatures rule out a lower value
            # for any turn δ from here with cos(δ/2) ≥ `clear`.
            roots = 0.0
            for k in range(n):
                chord2 = (x - terms[k, X]) ** 2 + (y - terms[k, Y]) ** 2
                square = max(terms[k, FLOOR] + terms[k, RADII] * chord2, 1e-200)
                roots += math.sqrt(
                    terms[k, FLOOR] * (terms[k, FLOOR] + 4 * terms[k, RADII]) / square
                )
            clear = 1.01 * (value / roots) ** 2 if roots > 1.01 * value else 1.0
            break
        x, y = _turned(x, y, -slope / max(bend, stiffness / 4) / 2)
    return _search_arcs(
        terms, n, x, y, clear, best, limit, _TOLERANCE * math.sqrt(radii) / 100, arcs
    )


@inline
def _support(
    terms: Floats, n: int, x: float, y: float, u: float, v: float
) -> tuple[float, float, float]:
    """The sum at the half angle (u, v) from the turn (x, y), and its gradient as a norm."""
    cos, sin = u * u - v * v, 2 * u * v
    value, slope, _, _ = _absolute_at(terms, n, x * cos - y * sin, x * sin + y * cos)
    return value, value * u - 2 * slope * v, value * v + 2 * slope * u


@inline
def _search_arcs(
    terms: Floats,
    n: int,
    x: float,
    y: float,
    clear: float,
    best: float,
    limit: float,
    slack: float,
    arcs: Floats,
) -> float:
    """Branch and bound over the half angles whose cosine is below `clear`.

    A norm lies above its tangents, so on an arc it is no lower than where those of its two ends
    cross. `arcs` is a stack of ends, and each two that follow each other bound an arc.
    """
    sine = math.sqrt(1 - clear * clear)
    for end in range(3):
        u, v = (end - 1) * clear, 1.0 if end == 1 else sine
        value, arcs[end, _GRADIENT_U], arcs[end, _GRADIENT_V] = _support(terms, n, x, y, u, v)
        arcs[end, _U], arcs[end, _V], best = u, v, min(best, value)
    top = 2
    for _ in range(10_000):
        if top == 0:
            break
        u = arcs[top - 1, _GRADIENT_V] - arcs[top, _GRADIENT_V]
        v = arcs[top, _GRADIENT_U] - arcs[top - 1, _GRADIENT_U]
        length = max(math.sqrt(u * u + v * v), 1e-300)
        u, v = u / length, v / length
        lowest = u * arcs[top, _GRADIENT_U] + v * arcs[top, _GRADIENT_V]
        inside = min(
            arcs[top, _U] * v - arcs[top, _V] * u, u * arcs[top - 1, _V] - v * arcs[top - 1, _U]
        )
        if (
            lowest >= min(best * (1 - _TOLERANCE) - slack, limit)
            or inside < 1e-14
            or top + 1 == len(arcs)
        ):
            top -= 1
            continue
        for column in range(4):
            arcs[top + 1, column] = arcs[top, column]
        value, arcs[top, _GRADIENT_U], arcs[top, _GRADIENT_V] = _support(terms, n, x, y, u, v)
        arcs[top, _U], arcs[top, _V], best = u, v, min(best, value)
        top += 1
    return best


@inline
def _relative_at(terms: Floats, n: int, norm: int, angle: float) -> tuple[float, float]:
    """The norm, or for p = 2 its square, and the slope of that."""
    value = slope = 0.0
    for k in range(n):
        turn = 0.0 if math.isnan(terms[k, ANGLE]) else angle - terms[k, _UNWRAPPED]
        separation = math.sqrt(terms[k, RISE2] + turn * turn)
        term = terms[k, OFFSET] + terms[k, BETA] * separation
        if norm != MAXIMUM_NORM:
            rise = terms[k, BETA] * turn / max(separation, 1e-100)
            value += term * term if norm == 2 else term
            slope += 2 * term * rise if norm == 2 else rise
        elif term > value:
            value, slope = term, terms[k, BETA] * turn / max(separation, 1e-100)
    return value, slope


@kernel
def best_relative_turn(terms: Floats, n: int, norm: int, limit: float) -> float:
    """With the circle cut open before any one angle the norm is convex; one such cut is right."""
    best, cuts = math.inf, 0
    for first in range(n):
        if math.isnan(terms[first, ANGLE]):
            continue
        cuts += 1
        span, beta, start, highest = 0.0, math.inf, 0.0, -1.0
        for k in range(n):
            if not math.isnan(terms[k, ANGLE]):
                angle = terms[k, ANGLE] - terms[first, ANGLE]
                if angle < 0:
                    angle += 2 * math.pi
                terms[k, _UNWRAPPED] = angle
                span, beta = max(span, angle), min(beta, terms[k, BETA])
                least = terms[k, OFFSET] + terms[k, BETA] * math.sqrt(terms[k, RISE2])
                if least > highest:
                    start, highest = angle, least
        room = min(best, limit)
        if (beta * span / 2) ** (2 if norm == 2 else 1) <= room:
            best = min(best, _convex_minimum(terms, n, norm, start, span, room))
    if cuts == 0:
        best, _ = _relative_at(terms, n, norm, 0.0)  # no turn matters
    return best


@inline
def _convex_minimum(
    terms: Floats, n: int, norm: int, angle: float, span: float, limit: float
) -> float:
    """Kelley's cutting planes on [0, `span`], from `angle`."""
    best = math.inf
    low = low_value = low_slope = high = high_value = high_slope = 0.0
    for _ in range(100):
        value, slope = _relative_at(terms, n, norm, angle)
        best = min(best, value)
        if slope == 0:
            break
        if slope < 0:
            low, low_value, low_slope = angle, value, slope
        else:
            high, high_value, high_slope = angle, value, slope
        if low_slope == 0 or high_slope == 0:
            angle = span if high_slope == 0 else 0.0
            continue
        angle = low + (low_value - high_value + high_slope * (high - low)) / (
            high_slope - low_slope
        )
        lowest = low_value + low_slope * (angle - low)
        if lowest > limit or lowest >= best * (1 - _TOLERANCE) or not low < angle < high:
            break
    return best
