"""Trees and surveys that serve for several cell sizes, as a scan tries them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cresval.arrays import Ints
from cresval.resampling.cells.look_ahead import SMALL_TREE, Survey
from cresval.resampling.neighbours.features import Recipe
from cresval.resampling.neighbours.tree import Tree, Twins, aligned
from cresval.resampling.stream import Scanning


@dataclass(frozen=True)
class KeptSearches:
    """For one sample and one resampler, of any size. A class goes by its first record."""

    scanning: Scanning | None

    def tree(self, rows: Ints, twins: Twins, build: Callable[[], Tree]) -> Tree:
        """Also fills in `twins`, as `build` does."""
        if self.scanning is None or len(rows) < SMALL_TREE:
            return build()
        name = f"tree{rows[0]}"
        if kept := self.scanning.shelf.get(name):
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
        self.scanning.shelf.put(name, arrays | {"ranks": ranks, "modes": modes, "numbers": numbers})
        return tree

    def survey(
        self, rows: Ints, entries: Ints, limit: float, make: Callable[[float], Survey]
    ) -> Survey:
        """One that goes at least to `limit`. Also fills in `entries`, as `make` does."""
        if self.scanning is None or len(rows) < SMALL_TREE:
            return make(limit)
        name = f"survey{rows[0]}"
        if (kept := self.scanning.shelf.get(name)) and kept["limit"][0] >= limit:
            entries[rows] = kept["entries"]
            return Survey(entries, kept["members"], kept["distances"], float(kept["limit"][0]))
        del kept
        # The sizes up to the first share one survey.
        survey = make(max(limit, self.scanning.first_setting))
        arrays = {"members": survey.members, "distances": survey.distances}
        self.scanning.shelf.put(
            name, arrays | {"entries": entries[rows], "limit": np.array([survey.limit])}
        )
        return survey
