"""An original sample and its resampled variants: all that a report shows."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import Field

from cresval.arrays import Floats
from cresval.settings import Number, Positive, Settings
from cresval.stats.diagnostics import CellCounts
from cresval.stats.histogram import Change, Filled
from cresval.stats.verdict import (
    FAILED,
    INCONCLUSIVE,
    NOT_JUDGED,
    PASSED,
    Miss,
    Tolerances,
    Verdict,
    judge,
)
from cresval.stats.weights import WeightSums

ORIGINAL = "original"


class PaperSample(Settings):
    negative_fraction: Number | None = None
    ess_fraction: Number | None = None
    histograms: dict[str, dict[str, Number]] = Field(default={})


class Paper(Settings):
    """Published figures, to be shown beside ours."""

    format: Literal[1]
    source: str
    records: Positive
    samples: Annotated[dict[str, PaperSample], Field(description="`original` and the variants")]


@dataclass(frozen=True)
class Side:
    """One set of weights. Histogram files have no `sums` and nothing after them."""

    label: str
    colour: str
    histograms: dict[str, Filled]
    cross_section: float
    sums: WeightSums | None = None
    spectrum: Floats | None = None  # (2, LOG_BINS): Σw of negative and of positive weights
    classes: dict[str, Floats] = field(default_factory=dict)  # records, Σw, Σ abs(w)
    moves: Floats | None = None  # (LOG_BINS,): records by abs(Δw) / ⟨w⟩
    moved: float | None = None  # Σ abs(Δw)
    cells: CellCounts | None = None
    max_cell_size: float | None = None
    regions: int = 1
    border_seeds: int = 0


@dataclass(frozen=True)
class Comparison:
    title: str
    original: Side
    variants: dict[str, Side]
    tolerances: Tolerances | None
    unit: str = "pb"
    paper: Paper | None = None
    not_compared: dict[str, str] = field(default_factory=dict)  # object → why
    spoilt: list[Miss] = field(default_factory=list)  # histograms too broken to measure
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def sides(self) -> dict[str, Side]:
        return {ORIGINAL: self.original} | self.variants

    @cached_property
    def changes(self) -> dict[str, dict[str, Change]]:
        """By variant, then by histogram."""
        return {
            name: {
                path: Change(before, side.histograms[path])
                for path, before in self.original.histograms.items()
            }
            for name, side in self.variants.items()
        }

    @cached_property
    def filled_paths(self) -> list[str]:
        """The histograms that have anything to show."""
        return [
            path
            for path in self.original.histograms
            if any(side.histograms[path].sumw[1:-1].any() for side in self.sides.values())
            or self.original.histograms[path].variance[1:-1].any()
        ]

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        before, sums = self.original.cross_section, self.original.sums
        # Text files round: YODA to seven digits, and sums of huge weights cancel.
        rounding = max(1e-9 * abs(before), 1e-13 * sums.absolute) if sums else 2e-6 * abs(before)
        return {
            name: judge(
                self.changes[name],
                (before, side.cross_section),
                self.tolerances,
                rounding,
                self.spoilt,
            )
            for name, side in self.variants.items()
        }

    @property
    def status(self) -> str:
        found = {verdict.status for verdict in self.verdicts.values()}
        return next((s for s in (FAILED, INCONCLUSIVE, PASSED) if s in found), NOT_JUDGED)

    def worst(self, variant: str, measure: str) -> float:
        """The largest value of a measure among the histograms with enough entries."""
        unjudged = self.verdicts[variant].unjudged
        changes = self.changes[variant].items()
        return max(
            (c.measures[measure] for path, c in changes if path not in unjudged), default=math.nan
        )
