"""A network over sets (Zaheer et al., arXiv:1703.06114), in numpy.

Two layers turn each member of a set into a vector. The sum and the maximum of those, with the
features of the whole record, go through two more layers to the odds of a yes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Array, Bools, Floats, Ints, offsets_of, ragged_indices
from cresval.numerics.blas import on_one_thread
from cresval.numerics.jit import kernel

# Inputs are held as 16-bit multiples of this, which halves the memory of a training set.
_STEP = np.float32(2**-12)
_AT_ONCE = 1024
# The sum over a set is scaled to about the size of the features.
_SUM_SCALE = np.float32(0.25)
_MEMBER_LAYERS = 2


def packed(inputs: Array) -> Array:
    """Inputs should be of the order of 1. NaN counts as 0."""
    steps = np.nan_to_num(inputs / _STEP, copy=False)
    return np.clip(steps, -(2**15), 2**15 - 1, out=steps).astype(np.int16)


@dataclass(frozen=True)
class Sets:
    """The `packed` inputs of some records. Each has at least one member."""

    features: Array  # (records, features)
    members: Array  # (members, inputs)
    offsets: Ints  # (records + 1,)

    def take(self, rows: Ints) -> "Sets":
        starts = self.offsets[rows]
        counts = self.offsets[rows + 1] - starts
        members = self.members.take(ragged_indices(starts, counts), axis=0)
        return Sets(self.features.take(rows, axis=0), members, offsets_of(counts))


@dataclass(frozen=True)
class Training:
    member_width: int
    width: int
    passes: int
    batch: int
    rate: float
    decay: float  # of the parameters, as in AdamW
    sparsity: float  # the pull to 0 on all parameters of a feature together, as in a group lasso


@dataclass(frozen=True)
class Network:
    layers: Sequence[Array]  # (inputs + 1, outputs), with the constant last

    @classmethod
    def fitted(
        cls, sets: Sets, targets: Bools, weights: Floats, training: Training, seed: int
    ) -> "Network":
        random, narrow, wide = np.random.default_rng(seed), training.member_width, training.width
        shapes = [(sets.members.shape[1], narrow), (narrow, narrow)]
        shapes += [(2 * narrow + sets.features.shape[1], wide), (wide, wide // 2), (wide // 2, 1)]
        ends = offsets_of(np.array([(rows + 1) * columns for rows, columns in shapes]))
        parameters, slopes, mean, square = np.zeros((4, ends[-1]), np.float32)

        def as_layers(flat: Array) -> list[Array]:
            pieces = zip(np.split(flat, ends[1:-1]), shapes, strict=True)
            return [piece.reshape(-1, columns) for piece, (_, columns) in pieces]

        network, slope_layers = cls(as_layers(parameters)), as_layers(slopes)
        for layer in network.layers[:-1]:
            layer[:-1] = random.normal(0, 1 / math.sqrt(len(layer)), layer[:-1].shape)
        of_features = network.layers[_MEMBER_LAYERS][2 * narrow : -1]
        of_features *= 0.1
        share = np.clip(np.average(targets, weights=weights), 1e-4, 1 - 1e-4)
        prior = network.layers[-1][-1] = math.log(share / (1 - share))
        scaled, count = (weights / weights.mean() / training.batch).astype(np.float32), len(targets)
        steps, step = training.passes * math.ceil(count / training.batch), 0
        with on_one_thread():
            for _ in range(training.passes):
                for rows in np.split(
                    random.permutation(count), range(training.batch, count, training.batch)
                ):
                    network.find_slopes(sets.take(rows), targets[rows], scaled[rows], slope_layers)
                    step += 1
                    rate = training.rate * min(20 * step / steps, 1 - step / (steps + 1))
                    mean += 0.1 * (slopes - mean)
                    # The constant keeps tiny numbers, which are slow, out of the running means.
                    square += 0.005 * (slopes * slopes - square) + 1e-20
                    mean += 1e-20
                    unbiased = math.sqrt(1 - 0.995**step) / (1 - 0.9**step)
                    parameters[-1] -= prior
                    parameters *= 1 - rate * training.decay
                    parameters[-1] += prior
                    parameters -= rate * unbiased * mean / (np.sqrt(square) + 1e-8)
                    sizes = np.sqrt(np.einsum("ij,ij->i", of_features, of_features) / wide) + 1e-12
                    of_features *= np.maximum(1 - rate * training.sparsity / sizes, 0)[:, None]
        return network

    def predict(self, sets: Sets) -> Floats:
        count = len(sets.features)
        with on_one_thread():
            pieces = np.split(np.arange(count), range(_AT_ONCE, count, _AT_ONCE))
            scores = np.concatenate([self._forward(sets.take(rows))[-1][:, 0] for rows in pieces])
        return _chances(scores).astype(float)

    def _forward(self, sets: Sets) -> list[Array]:
        """What goes into each layer, then what the members give, and then the scores."""
        inputs, flowing = [], sets.members * _STEP
        for number, layer in enumerate(self.layers):
            if number == _MEMBER_LAYERS:
                of_members, shape = flowing, (len(sets.features), len(layer) - 1)
                flowing = np.empty(shape, np.float32)
                _pool(of_members, sets.offsets, flowing)
                np.multiply(sets.features, _STEP, out=flowing[:, 2 * of_members.shape[1] :])
            inputs.append(flowing)
            flowing = flowing @ layer[:-1]
            flowing += layer[-1]
            if layer is not self.layers[-1]:
                np.maximum(flowing, np.zeros(flowing.shape[1], np.float32), out=flowing)
        return [*inputs, of_members, flowing]

    def find_slopes(
        self, sets: Sets, targets: Bools, weights: Array, slopes: Sequence[Array]
    ) -> None:
        """Of the weighted cross entropy, with respect to each layer."""
        *inputs, of_members, scores = self._forward(sets)
        back = ((_chances(scores[:, 0]) - targets) * weights)[:, None]
        for number in reversed(range(len(self.layers))):
            np.matmul(inputs[number].T, back, out=slopes[number][:-1])
            np.matmul(np.ones(len(back), np.float32), back, out=slopes[number][-1])
            if number == _MEMBER_LAYERS:
                pooled = back @ self.layers[number][: 2 * of_members.shape[1]].T
                back = np.empty_like(of_members)
                _unpool(of_members, sets.offsets, inputs[number], pooled, back)
            elif number:
                back = back @ self.layers[number][:-1].T
                back *= inputs[number] > 0


@kernel
def _pool(vectors: Array, offsets: Ints, out: Array) -> None:
    """Fills the first columns with each set's sum, and then its maximum. Nothing is negative."""
    width = vectors.shape[1]
    for record in range(len(out)):
        sums, largest = out[record, :width], out[record, width : 2 * width]
        for k in range(width):
            sums[k] = largest[k] = 0
        for member in range(offsets[record], offsets[record + 1]):
            vector = vectors[member]
            for k in range(width):
                sums[k] += _SUM_SCALE * vector[k]
            for k in range(width):
                largest[k] = largest[k] if largest[k] > vector[k] else vector[k]


@kernel
def _unpool(vectors: Array, offsets: Ints, pooled: Array, slopes: Array, out: Array) -> None:
    """From the slopes of what was `pooled` to those of the vectors before their rectifier."""
    width, zero = vectors.shape[1], np.float32(0)
    for record in range(len(slopes)):
        largest, of_sum, of_largest = pooled[record, width:], slopes[record], slopes[record, width:]
        for member in range(offsets[record], offsets[record + 1]):
            vector, back = vectors[member], out[member]
            for k in range(width):
                slope = _SUM_SCALE * of_sum[k] + (
                    of_largest[k] if vector[k] == largest[k] else zero
                )
                back[k] = slope if vector[k] > 0 else zero


def _chances(scores: Array) -> Array:
    chances: Array = 0.5 + 0.5 * np.tanh(scores / 2)
    return chances
