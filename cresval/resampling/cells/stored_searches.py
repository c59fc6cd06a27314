"""Trees and surveys that serve for several cell sizes, as a scan tries them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from cresval.numerics.arrays import Array, Ints
from cresval.resampling.cells.look_ahead import SMALL_TREE
from cresval.resampling.cells.survey import Survey
from cresval.resampling.neighbours.projections import Recipe
from cresval.resampling.neighbours.tree import Tree, Twins, aligned
from cresval.resampling.stream import Scanning


@dataclass(frozen=True)
class StoredSearches:
    """For one sample and one resampler, of any size. A class goes by the first of its `rows`."""

    scanning: Scanning | None

    def tree(self, rows: Ints, twins: Twins, build: Callable[[], Tree]) -> Tree:
        """Also fills in `twins`, as `build` does."""
        if self.scanning is None or len(rows) < SMALL_TREE:
            return build()
        name = f"tree{rows[0]}"
        if stored := self.scanning.shelf.get(name):
            twins.following[rows], twins.places[rows] = stored["following"], stored["places"]
            return _tree_of(stored)
        tree = build()
        of_twins = {"following": twins.following[rows], "places": twins.places[rows]}
        self.scanning.shelf.put(name, _arrays_of(tree) | of_twins)
        return tree

    def survey(
        self, rows: Ints, entries: Ints, limit: float, make: Callable[[float], Survey]
    ) -> Survey:
        """One that goes at least to `limit`. Also fills in `entries`, as `make` does."""
        if self.scanning is None or len(rows) < SMALL_TREE:
            return make(limit)
        name = f"survey{rows[0]}"
        stored = self.scanning.shelf.get(name)
        if stored and stored["limit"].item() >= limit:
            entries[rows] = stored["entries"]
            return Survey(entries, stored["members"], stored["distances"], stored["limit"].item())
        del stored  # to make room for the new one
        # The sizes up to the first share one survey.
        survey = make(max(limit, self.scanning.first_setting))
        arrays: dict[str, Array] = {
            "entries": entries[rows],
            "members": survey.members,
            "distances": survey.distances,
            "limit": np.array([survey.limit], float),
        }
        self.scanning.shelf.put(name, arrays)
        return survey


def _arrays_of(tree: Tree) -> dict[str, Array]:
    return {
        "corners": tree.corners,
        "leaves": np.array([tree.leaves]),
        "first_child": tree.first_child,
        "heads": tree.heads,
        "ranks": tree.recipe.ranks,
        "modes": tree.recipe.modes,
        "norm": np.array([tree.recipe.norm]),
        "has_relations": np.array([tree.recipe.has_relations]),
        "step": np.array([tree.step]),
    }


def _tree_of(arrays: Mapping[str, Array]) -> Tree:
    corners = aligned(arrays["corners"].shape)
    corners[...] = arrays["corners"]
    recipe = Recipe(
        arrays["ranks"], arrays["modes"], arrays["norm"].item(), arrays["has_relations"].item()
    )
    return Tree(
        corners=corners,
        leaves=arrays["leaves"].item(),
        first_child=arrays["first_child"],
        heads=arrays["heads"],
        recipe=recipe,
        step=arrays["step"].item(),
    )
