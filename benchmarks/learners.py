"""Our network and trees beside JAX and XGBoost: loss on unseen events, time, and the start.

python benchmarks/learners.py FILE...

It needs `pip install jax xgboost`, which cresval itself does not.
"""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cresval.description.description import Describing
from cresval.description.outline import Outline
from cresval.description.stage import SHOWERED, ShowerSigns
from cresval.description.values import describe
from cresval.formats.registry import open_events
from cresval.numerics.arrays import Array, Bools, Floats
from cresval.numerics.boosting import Levels, Trees
from cresval.numerics.network import Network, Sets
from cresval.pipeline.inputs.sample import find_files
from cresval.resampling.learned.inputs import Ranks
from cresval.resampling.learned.learners import Encoding
from cresval.resampling.learned.signs import growth_for, training_for

# From the inputs and signs to learn from, and the inputs of unseen events, to their chances.
Fit = Callable[[Any, Bools, Any], Array]


def read(patterns: Sequence[str]) -> tuple[Array, Sets, Floats]:
    """The trees' inputs, the network's, and the weights."""
    pieces = []
    for path in find_files(patterns):
        with open_events(path) as file:
            pieces += [
                (*describe(batch.particles), batch.weights[:, file.names.nominal])
                for batch in file.batches()
                if len(batch)
            ]
    names = {name for values, _, _ in pieces for name in values}
    description = Describing(SHOWERED).settle(names, ShowerSigns(), None, has_groups=False)
    features = np.hstack([description.table(values, len(w)) for values, _, w in pieces])
    outline = Outline(np.hstack([one.table for _, one, _ in pieces]))
    encoding = Encoding(description, Levels.of(features), Ranks.of(features))
    return *encoding.inputs(features, outline), np.hstack([w for _, _, w in pieces])


def our_trees(levels: Array, signs: Bools, unseen: Array) -> Array:
    return Trees.fitted(levels, signs, None, growth_for(len(signs)), 0).predict(unseen)


def xgboost_trees(levels: Array, signs: Bools, unseen: Array) -> Array:
    import xgboost

    growth = growth_for(len(signs))
    settings = {"objective": "binary:logistic", "grow_policy": "lossguide", "nthread": 1}
    sizes = {"max_leaves": growth.leaves, "eta": growth.rate, "gamma": growth.least_gain}
    data = xgboost.QuantileDMatrix(levels, signs, nthread=1)
    return np.asarray(xgboost.train(settings | sizes, data, growth.trees).inplace_predict(unseen))


def our_network(sets: Sets, signs: Bools, unseen: Sets) -> Array:
    training = training_for(len(signs))
    return Network.fitted(sets, signs, np.ones(len(signs)), training, 0).predict(unseen)


def _padded(sets: Sets, most: int) -> tuple[Array, Array, Array]:
    """JAX compiles for fixed shapes, so every set takes the room of the largest."""
    is_there = np.arange(most) < np.diff(sets.offsets)[:, None]
    members = np.zeros((*is_there.shape, sets.members.shape[1]), np.int16)
    members[is_there] = sets.members
    return sets.features, members, is_there


def jax_network(sets: Sets, signs: Bools, unseen: Sets) -> Array:
    """The same layers, passes and rate, with AdamW alone."""
    import jax
    from jax import numpy as jnp

    training, random = training_for(len(signs)), np.random.default_rng(0)
    narrow, wide = training.member_width, training.width
    shapes = [(sets.members.shape[1], narrow), (narrow, narrow)]
    shapes += [(2 * narrow + sets.features.shape[1], wide), (wide, wide // 2), (wide // 2, 1)]
    layers = [random.normal(0, 0.5 / n**0.5, (n + 1, m)).astype(np.float32) for n, m in shapes]

    def scores(layers: Any, features: Any, members: Any, is_there: Any) -> Any:
        flowing = members / 4096
        for number, layer in enumerate(layers[:-1]):
            if number == 2:
                flowing *= is_there[..., None]
                flowing = jnp.hstack([flowing.sum(1) / 4, flowing.max(1), features / 4096])
            flowing = jax.nn.relu(flowing @ layer[:-1] + layer[-1])
        return (flowing @ layers[-1][:-1] + layers[-1][-1])[:, 0]

    def loss(layers: Any, inputs: Any, targets: Any) -> Any:
        return jax.nn.softplus(jnp.where(targets, -1, 1) * scores(layers, *inputs)).mean()

    def improved(state: Any, inputs: Any, targets: Any, rate: float) -> Any:
        slopes = jax.grad(loss)(state[0], inputs, targets)
        means = jax.tree.map(lambda old, new: 0.9 * old + 0.1 * new, state[1], slopes)
        squares = jax.tree.map(lambda old, new: 0.995 * old + 0.005 * new**2, state[2], slopes)
        layers = [
            one - rate * (training.decay * one + mean / (jnp.sqrt(square) + 1e-8))
            for one, mean, square in zip(state[0], means, squares, strict=True)
        ]
        return layers, means, squares

    most = int(max(np.diff(one.offsets).max() for one in (sets, unseen)))
    inputs, whole = _padded(sets, most), len(signs) // training.batch * training.batch
    order = [random.permutation(len(signs))[:whole] for _ in range(training.passes)]
    batches, zeros = np.reshape(order, (-1, training.batch)), [0 * one for one in layers]
    state, compiled = (layers, zeros, zeros), jax.jit(improved)
    for step, rows in enumerate(batches, 1):
        rate = training.rate * min(20 * step / len(batches), 1 - step / len(batches))
        rate *= (1 - 0.995**step) ** 0.5 / (1 - 0.9**step)
        state = compiled(state, [one[rows] for one in inputs], signs[rows], rate)
    return np.asarray(jax.nn.sigmoid(jax.jit(scores)(state[0], *_padded(unseen, most))))


def main(*patterns: str) -> None:
    levels, sets, weights = read(patterns)
    signs, (seen, unseen) = weights > 0, np.array_split(np.arange(len(weights)), 2)
    for_trees = levels[seen], signs[seen], levels[unseen]
    for_networks = sets.take(seen), signs[seen], sets.take(unseen)
    fits: dict[Fit, Any] = {our_trees: for_trees, xgboost_trees: for_trees}
    fits |= {our_network: for_networks, jax_network: for_networks}
    print(f"  {len(seen):,} events; the loss of a constant is {np.var(2 * signs[unseen]):.4f}")
    for fit, inputs in fits.items():
        started = time.process_time()
        loss = np.mean((2 * fit(*inputs) - 2 * signs[unseen]) ** 2)
        print(f"  {fit.__name__}: loss {loss:.4f}, {time.process_time() - started:.1f} s of CPU")


if __name__ == "__main__":
    main(*sys.argv[1:])
