"""Which histograms a report shows, in what order, and which of them get a full figure."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from cresval.stats.comparison import Comparison, Side
from cresval.stats.finalised import as_shown
from cresval.stats.histogram import Filled
from cresval.stats.tolerances import matches

# A figure takes half a second. Up to this many are all drawn, and of more only the worst.
FEW, WORST = 40, 8
JUDGED_BY = {
    "itself": "Judged itself.",
    "sums": "Judged through its sums before finalize().",
    "sums_only": "Judged and shown as its sums before finalize().",
    "other_histograms": "Judged through the histograms of its analysis that it is made from.",
}


def badness(comparison: Comparison, variant: str, path: str) -> tuple[bool, bool, float]:
    """Sorts misses above all else, and what is kept or could not be judged below."""
    verdict, change = comparison.verdicts[variant], comparison.changes[variant].get(path)
    if change is None:
        return False, False, 0.0
    test = change.bias_tests.get("bias")
    size = test.estimate if test else change.measures["chi2_per_dof"]
    is_missed = any(miss.histogram == path for miss in verdict.misses)
    is_telling = path not in verdict.unjudged and bool(change.shifts.any())
    return is_missed, is_telling, 0.0 if math.isnan(size) else size


def _has_steady_bins(versions: Sequence[Filled]) -> bool:
    return len({tuple(axis.size for axis in version.axes) for version in versions}) == 1


@dataclass(frozen=True)
class Group:
    """The histograms of one analysis, the worst first."""

    analysis: str
    paths: list[str]
    missed: int
    empty: int  # further ones, which no event fills
    left_out: dict[str, str]  # with the reason


@dataclass(frozen=True)
class Gallery:
    judged: Comparison

    @cached_property
    def indirect(self) -> set[str]:
        """Rivet's objects that are judged through the histograms behind them."""
        sides = self.judged.sides.values()
        return {path for side in sides if side.finalised for path in side.finalised.indirect}

    @cached_property
    def shown(self) -> Comparison:
        """With Rivet's objects as it makes them, and with the data of its analyses."""
        judged, finalised = self.judged, self.judged.original.finalised
        if finalised is None:
            return judged
        sides = [side.finalised for side in judged.sides.values() if side.finalised]
        # An object that finalize() makes for only some of the variants cannot be compared.
        paths = {path for path in self.indirect if all(path in side.objects for side in sides)}
        paths = {path for path in paths if _has_steady_bins([side.objects[path] for side in sides])}

        def finished(side: Side) -> Side:
            return replace(side, histograms=as_shown(side.histograms, side.finalised, paths))

        original = finished(judged.original)
        variants = {name: finished(side) for name, side in judged.variants.items()}
        shown = replace(judged, original=original, variants=variants)
        filled = set(shown.filled_paths)
        data = {path: points for path, points in finalised.data.items() if path in filled}
        return replace(shown, data=data | dict(judged.data))

    @property
    def _worst_drawn(self) -> int:
        wanted: int | None = self.judged.provenance["settings"].get("worst_figures")
        if wanted is not None:
            return wanted
        return WORST if len(self.shown.filled_paths) > FEW else FEW

    @property
    def is_large(self) -> bool:
        """Whether there are more histograms than are drawn in full."""
        return len(self.shown.filled_paths) > self._worst_drawn

    @cached_property
    def worst_first(self) -> list[str]:
        def worst(path: str) -> tuple[bool, bool, float]:
            return max(badness(self.judged, name, path) for name in self.judged.variants)

        return sorted(self.shown.filled_paths, key=worst, reverse=True)

    @cached_property
    def drawn(self) -> list[str]:
        if not self.is_large:
            return self.shown.filled_paths
        wanted = self.judged.provenance["settings"].get("figures", ())
        return [
            path
            for rank, path in enumerate(self.worst_first)
            if rank < self._worst_drawn or any(matches(pattern, path) for pattern in wanted)
        ]

    @cached_property
    def missed(self) -> set[str | None]:
        verdicts = self.judged.verdicts.values()
        return {miss.histogram for verdict in verdicts for miss in verdict.misses}

    @cached_property
    def groups(self) -> list[Group]:
        """The analysis with the worst histogram comes first."""
        finalised, filled = self.judged.original.finalised, set(self.worst_first)
        left_out = finalised.left_out if finalised else {}
        members = defaultdict(list)
        for path in dict.fromkeys([*self.worst_first, *self.shown.original.histograms, *left_out]):
            members[path.strip("/").partition("/")[0]].append(path)
        return [
            Group(
                analysis,
                [path for path in paths if path in filled],
                len(self.missed.intersection(paths)),
                len(set(paths) - filled - left_out.keys()),
                {path: left_out[path] for path in paths if path in left_out},
            )
            for analysis, paths in members.items()
        ]

    def title(self, path: str) -> str:
        finalised = self.judged.original.finalised
        return finalised.titles.get(path, "") if finalised else ""

    def judged_by(self, path: str) -> str:
        """A key of `JUDGED_BY` for Rivet's objects. Ours are always judged themselves."""
        finalised = self.judged.original.finalised
        if finalised is None or path not in finalised.titles:
            return ""
        if path not in self.judged.original.histograms:
            return "other_histograms"
        if path not in finalised.objects:
            return "sums_only"
        if path not in self.indirect:
            return "itself"
        is_replaced = (
            self.shown.original.histograms[path] is not self.judged.original.histograms[path]
        )
        return "sums" if is_replaced else "sums_only"

    def how_judged(self, path: str) -> str:
        return JUDGED_BY.get(self.judged_by(path), "")

    def rivet_results(self) -> dict[str, Any] | None:
        """For results.json, whose other histograms are those that the verdict rests on."""
        finalised, sides = self.judged.original.finalised, self.shown.sides
        if finalised is None:
            return None
        objects: dict[str, Any] = {}
        for path, original in self.shown.original.histograms.items():
            if judged_by := self.judged_by(path):
                objects[path] = {"judged_by": judged_by}
            if judged_by in ("sums", "other_histograms"):
                inner, widths = original.inner, original.widths
                objects[path]["edges"] = [axis.edges for axis in original.axes]
                objects[path]["values"] = {
                    name: side.histograms[path].sumw[inner] / widths for name, side in sides.items()
                }
        return {"objects": objects, "left_out": dict(finalised.left_out)}

    def outcome(self, path: str) -> str:
        """What the worst variant did to it."""
        judged = self.judged
        if path not in judged.original.histograms:
            return ""
        name = max(judged.variants, key=lambda name: badness(judged, name, path))
        change, verdict = judged.changes[name][path], judged.verdicts[name]
        label = judged.variants[name].label
        if miss := next((miss for miss in verdict.misses if miss.histogram == path), None):
            return f"MISS in {label}: {str(miss).removeprefix(path + ': ')}."
        if path in verdict.unjudged:
            return f"No verdict: {verdict.unjudged[path]}."
        if not change.shifts.any():
            return "No bin has changed."
        measure = "bias" if change.bias_tests else "χ²/dof"
        *_, size = badness(judged, name, path)
        if len(judged.variants) == 1:
            return f"Its {measure} is {size:.2f}."
        return f"The largest {measure} is {size:.2f}, in {label}."
