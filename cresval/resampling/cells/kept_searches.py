"""Trees and surveys that serve for several cell sizes, as a scan tries them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cresval.arrays import Array, Ints
from cresval.resampling.cells.look_ahead import SMALL_TREE, Survey
from cresval.resampling.neighbours.features import Recipe
from cresval.resampling.neighbours.tree import Tree, Twins, aligned


class Shelf(Protocol):
    """Named sets of arrays."""

    def get(self, name: str) -> Mapping[str, Array] | None: ...

    def put(self, name: str, arrays: Mapping[str, Array]) -> None: ...


@dataclass(frozen=True)
class KeptSearches:
    """For one sample and one resampler, of any size. A class goes by its first record."""

    shelf: Shelf | None = None
    least_limit: float = 0.0  # so that the sizes up to this share a survey

    def tree(self, rows: Ints, twins: Twins, build: Callable[[], Tree]) -> Tree:
        """Also fills in `twins`, as `build` does."""
        if self.shelf is None or len(rows) < SMALL_TREE:
            return build()
        name = f"tree{rows[0]}"
        if kept := self.shelf.get(name):
            twins.following[rows], twins.places[rows] = kept["following"], kept["places"]
            corners = aligned(kept["corners"].shape)
            corners[...] = kept["corners"]
            leaves, norm, has_relations, step = kept["numbers"].tolist()
            recipe = Recipe(kept["ranks"], kept["modes"], int(norm), bool(has_relations))
            return Tree(corners, int(leaves), kept["first_child"], kept["heads"], recipe, step)
        tree = build()
        ranks, modes, norm, has_relations = tree.recipe
        arrays = {"corners": tree.corners, "first_child": tree.first_child, "heads": tree.heads}
        arrays |= {"following": twins.following[rows], "places": twins.places[rows]}
        numbers = np.array([tree.leaves, norm, has_relations, tree.step])
        self.shelf.put(name, arrays | {"ranks": ranks, "modes": modes, "numbers": numbers})
        return tree

    def survey(
        self, rows: Ints, entries: Ints, limit: float, make: Callable[[float], Survey]
    ) -> Survey:
        """One that goes at least to `limit`. Also fills in `entries`, as `make` does."""
        if self.shelf is None or len(rows) < SMALL_TREE:
            return make(limit)
        name = f"survey{rows[0]}"
        if (kept := self.shelf.get(name)) and kept["limit"][0] >= limit:
            entries[rows] = kept["entries"]
            return Survey(entries, kept["members"], kept["distances"], float(kept["limit"][0]))
        del kept
        survey = make(max(limit, self.least_limit))
        arrays = {"members": survey.members, "distances": survey.distances}
        self.shelf.put(name, arrays | {"entries": entries[rows], "limit": np.array([survey.limit])})
        return survey
