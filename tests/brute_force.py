"""The definitions of the distances and of a cell, as slowly and plainly as they can be put."""

import itertools
import math

import numpy as np


def absolute(p, q, tau):
    return math.hypot(*(p[:3] - q[:3]), tau * (math.hypot(*p[:2]) - math.hypot(*q[:2])))


def relative(p, q, alpha, beta):
    y_p, y_q = [0.5 * math.log((k[3] + k[2]) / (k[3] - k[2])) for k in (p, q)]
    turn = math.remainder(math.atan2(p[1], p[0]) - math.atan2(q[1], q[0]), 2 * math.pi)
    return alpha * abs(math.log(math.hypot(*p[:2]) / math.hypot(*q[:2]))) + beta * math.hypot(
        y_p - y_q, turn
    )


def distance(a, b, metric):
    """Records are {type name: [four-momenta]}."""
    is_relative = metric["distance"] == "relative"
    norm = float(metric.get("p", "inf")) if is_relative else 1
    parts = []
    for name in {*a, *b}:
        of_a, of_b = a.get(name, []), b.get(name, [])
        if len(of_a) != len(of_b) and metric.get("split", True):
            return math.inf
        size = max(len(of_a), len(of_b))
        of_a, of_b = ([*side, *[np.zeros(4)] * (size - len(side))] for side in (of_a, of_b))
        scales = [metric.get(key, {}).get(name, 1) for key in ("alpha", "beta")]
        costs = np.array(
            [
                [
                    relative(p, q, *scales) if is_relative else absolute(p, q, metric["tau"])
                    for q in of_b
                ]
                for p in of_a
            ]
        )
        if size:
            pairings = np.array(list(itertools.permutations(range(size))))
            parts.append(np.linalg.norm(costs[np.arange(size), pairings], norm, axis=1).min())
    return np.linalg.norm(parts, norm) if parts else 0.0


def resample(weights, distances, limit, order="input", skip_crowds=False):
    weights = np.array(weights, float)
    seeds = np.flatnonzero(weights < 0)
    if order != "input":
        seeds = sorted(seeds, key=lambda i: weights[i] * (1 if order == "largest" else -1))
    had_their_turn = set()
    for seed in seeds:
        if weights[seed] >= 0 or seed in had_their_turn:
            continue
        from_seed = distances[seed]
        near = [
            i
            for i in range(len(weights))
            if i != seed and from_seed[i] <= limit and from_seed[i] < math.inf
        ]
        cell, total = [seed], weights[seed]
        for i in sorted(near, key=lambda i: (math.floor(from_seed[i] * 2**30), i)):
            if total >= 0:
                break
            cell.append(i)
            total += weights[i]
        weights[cell] = total / len(cell)
        if skip_crowds and total < 0 and len(cell) >= 12:
            had_their_turn.update(cell[: len(cell) // 2])
    return weights


def moved(momenta, angle, side):
    """Turned about the beam; for `side` −1, with the beams exchanged."""
    x, y, z, energy = np.moveaxis(np.asarray(momenta) * [1, side, side, 1], -1, 0)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack(np.broadcast_arrays(cos * x - sin * y, sin * x + cos * y, z, energy), axis=-1)


def _at_angles(a, b, metric, angles, side):
    """`distance` for many turns of `b` at once."""
    is_relative, parts = metric["distance"] == "relative", []
    norm = float(metric.get("p", "inf")) if is_relative else 1
    for name in a:
        size = max(len(a[name]), len(b[name]))
        of_a, of_b = (np.array([*s[name], *[np.zeros(4)] * (size - len(s[name]))]) for s in (a, b))
        p, q = of_a[:, None], moved(of_b, angles[:, None, None], side)
        pt_p, pt_q = [np.hypot(k[..., 0], k[..., 1]) for k in (p, q)]
        if is_relative:
            y_p, y_q = [np.arctanh(k[..., 2] / k[..., 3]) for k in (p, q)]
            turn = np.angle((p[..., 0] + 1j * p[..., 1]) / (q[..., 0] + 1j * q[..., 1]))
            beta = metric.get("beta", {}).get(name, 1)
            costs = abs(np.log(pt_p / pt_q)) + beta * np.hypot(y_p - y_q, turn)
        else:
            costs = np.hypot(
                np.linalg.norm((p - q)[..., :3], axis=-1), metric["tau"] * (pt_p - pt_q)
            )
        pairings = np.array(list(itertools.permutations(range(size))))
        parts.append(np.linalg.norm(costs[:, np.arange(size), pairings], norm, axis=2).min(axis=1))
    return np.linalg.norm(parts, norm, axis=0)


def symmetric_distance(a, b, metric):
    """The least distance on a grid of turns, refined around each of its lowest minima."""
    best = math.inf
    for side in (1,) if metric["symmetric"] == "turn" else (1, -1):
        grid = np.linspace(0, 2 * np.pi, 720, endpoint=False)
        values = _at_angles(a, b, metric, grid, side)
        dips = np.flatnonzero((values <= np.roll(values, 1)) & (values <= np.roll(values, -1)))
        for centre in grid[dips[np.argsort(values[dips])[:3]]]:
            for width in 0.01 / 20.0 ** np.arange(7):
                angles = centre + np.linspace(-width, width, 41)
                refined = _at_angles(a, b, metric, angles, side)
                centre, best = angles[refined.argmin()], min(best, refined.min())
    return best
