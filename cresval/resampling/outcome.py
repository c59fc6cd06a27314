"""What a resampler has made of a stream."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cresval.arrays import Floats
from cresval.resampling.calibration.noise import Calibrated
from cresval.scratch.segment import Segment
from cresval.scratch.weights import Weights
from cresval.stats.diagnostics import CellCounts


@dataclass(frozen=True)
class Outcome:
    weights: Weights
    cells: CellCounts | None = None
    regions: int = 1
    border_seeds: int = 0  # whose cells a border may have cut short
    warnings: tuple[str, ...] = ()
    # The size up to which thinning can raise each weight before its variance is the original's.
    thresholds: Callable[[Segment], Floats] | None = None
    calibrated: Calibrated | None = None
    strength: float | None = None  # as used
    sign_features: Mapping[str, float] = field(default_factory=dict)  # their shares, by name
    ignored_features: tuple[str, ...] = ()
    before_thinning: "Outcome | None" = None
