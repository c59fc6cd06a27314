"""The two learners of the mean sign, a network and trees, and their blend."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.description.description import Description
from cresval.description.outline import Outline
from cresval.numerics.arrays import Array, Floats, Ints
from cresval.numerics.boosting import Levels, Trees
from cresval.numerics.network import Network, Sets
from cresval.resampling.learned.inputs import Ranks, network_inputs


@dataclass(frozen=True)
class Encoding:
    """How the description of an event becomes the learners' inputs."""

    description: Description
    levels: Levels
    ranks: Ranks

    def inputs(self, features: Array, outline: Outline) -> tuple[Array, Sets]:
        sets = network_inputs(self.description, self.ranks, features, outline)
        return self.levels.of_values(features), sets


@dataclass(frozen=True)
class Learner:
    """The network follows the objects, and the trees follow steps and small samples better."""

    network: Network
    trees: Trees
    mean_sign: float  # of what they were trained on

    def departures(self, levels: Array, sets: Sets) -> Floats:
        """(2, records): how far each of the two puts a record from the mean sign of all."""
        chances = np.array([self.network.predict(sets), self.trees.predict(levels)])
        departures: Floats = 2 * chances - 1 - self.mean_sign
        return departures


@dataclass(frozen=True)
class Learners:
    encoding: Encoding
    by_fold: Sequence[Learner | None]  # each trained on the other folds, if they had any records
    blend: Floats  # the shares of the network and of the trees

    def mean_signs(
        self, features: Array, outline: Outline, weights: Floats, folds: Ints | None = None
    ) -> Array:
        """Events that are in none of the `folds` get the mean of all learners."""
        levels, sets = self.encoding.inputs(features, outline)
        sums, counts = np.zeros((2, len(weights)))
        for fold, learner in enumerate(self.by_fold):
            rows = np.arange(len(weights)) if folds is None else np.flatnonzero(folds == fold)
            if learner and len(rows):
                departures = learner.departures(levels[rows], sets.take(rows))
                sums[rows] += learner.mean_sign + (self.blend[:, None] * departures).sum(axis=0)
                counts[rows] += 1
        signs = np.divide(sums, counts, out=np.sign(weights), where=counts > 0)
        return np.clip(signs, -1, 1).astype(np.float32)
