"""What a resampler has made of a stream."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from cresval.numerics.arrays import Floats
from cresval.resampling.calibration.noise import Calibrated
from cresval.resampling.model import Model
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.diagnostics import CellCounts


@dataclass(frozen=True)
class ResampledStream:
    """What `Resampler.resample_stream` returns. A plugin needs only `weights` and `warnings`.

    Attributes
    ----------
    weights
        The result of `stream.new_weights()`, once each segment is saved in it.
    cells
        Their numbers and sizes, if the resampler makes cells.
    regions
        Into how many the memory budget split the sample.
    border_seeds
        The number of seeds whose cells a region's border may have cut short.
    warnings
        Sentences for the user and the report.
    thresholds
        For a segment, the size to which thinning may raise each weight.
    calibrated
        The sums that a calibration has restored.
    strength
        The strength that was used.
    model
        What was fitted, if that can be applied to other events.
    check
        After thinning, the original weights over the chances to stay.
    replay
        For events in memory, what `Resampler.resample` does to a variation.
    sign_features
        By name, each feature's share in deciding the sign.
    ignored_features
        Those that the resampler was told not to use.
    before_thinning
        The same before it was thinned.

    Examples
    --------
    >>> import cresval
    >>> class Doubling(cresval.Resampler):
    ...     def resample_stream(self, stream):
    ...         new_weights = stream.new_weights()
    ...         for segment in stream.sample.segments:
    ...             factor = 2 * segment.factor  # which converts to pb
    ...             nominal, variations = segment.weights(), segment.variations()
    ...             new_weights.save(segment, factor * nominal, factor * variations)
    ...         return ResampledStream(new_weights)
    >>> jet = [[50, 0, 0, 50]]
    >>> cresval.resample_arrays([3], [1], [21], jet, resampler=Doubling).weights.tolist()
    [6.0]
    """

    weights: Weights
    cells: CellCounts | None = None
    regions: int = 1
    border_seeds: int = 0
    warnings: tuple[str, ...] = ()
    thresholds: Callable[[Segment], Floats] | None = None
    calibrated: Calibrated | None = None
    strength: float | None = None
    sign_features: Mapping[str, float] = field(default_factory=dict)
    ignored_features: tuple[str, ...] = ()
    before_thinning: "ResampledStream | None" = None
    model: Model | None = None
    check: Weights = field(default_factory=OriginalWeights)
    replay: Callable[[Floats], Floats] | None = None
