"""One side of a comparison: a set of weights, with all that was measured of it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from cresval.stats.diagnostics import CellCounts
from cresval.stats.finalised import Finalised
from cresval.stats.gain import Unweighting
from cresval.stats.histogram import Filled
from cresval.stats.verdict import Evidence
from cresval.stats.weights import ClassSums, Moves, Spread, WeightSums


@dataclass(frozen=True)
class MethodFacts:
    """What is known of how the weights were made; of another tool's, nothing."""

    cells: CellCounts | None = None
    max_cell_size: float | None = None
    regions: int = 1
    border_seeds: int = 0
    strength: float | None = None
    is_thinned: bool = False
    sign_features: Mapping[str, tuple[str, float]] = field(default_factory=dict)  # words, share
    ignored_features: Collection[str] = ()  # those that the resampler was told not to use
    has_objects: bool = True  # whether the resampler found any in any record
    keeps_processes_apart: bool = True

    @property
    def setting_in_words(self) -> str:
        if self.max_cell_size:
            return f" at size {self.max_cell_size:g}"
        return "" if self.strength in (None, 1) else f" at strength {self.strength:g}"


@dataclass(frozen=True)
class Side:
    """Histogram files have no `sums` and nothing after them."""

    label: str
    colour: str
    histograms: dict[str, Filled]
    cross_section: float
    sums: WeightSums | None = None
    spread: Spread | None = None
    unweighting: Unweighting | None = None
    moves: Moves | None = None
    method: MethodFacts = field(default_factory=MethodFacts)
    evidence: Evidence = field(default_factory=Evidence)
    finalised: Finalised | None = None  # what Rivet makes of its analyses' histograms

    @property
    def classes(self) -> Mapping[str, ClassSums]:
        return self.spread.classes if self.spread else {}

    @property
    def processes(self) -> Mapping[str, float]:
        return self.spread.processes if self.spread and self.method.keeps_processes_apart else {}
