"""A filled histogram, and how much it changed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cresval.numerics.arrays import Bools, Floats, Ints
from cresval.stats.axes import Axis, inner_bins, volumes
from cresval.stats.bias import BiasTest
from cresval.stats.steering import JUDGING


@dataclass(frozen=True)
class Filled:
    """The arrays have all bins, flow bins too, with the last axis running fastest."""

    axes: tuple[Axis, ...]
    sumw: Floats
    variance: Floats  # Σ over events of (the event's weight in the bin)²
    events: float  # how many fall between the edges; NaN if unknown
    y_label: str = ""  # of the values
    is_sum: bool = True  # and shown per bin width; or a mean or a ratio
    log_y: bool = True
    sum_absolute: Floats | None = None  # Σ abs(w), on the scale of `sumw`
    variations: dict[str, Floats] = field(default_factory=dict)
    scale_variations: tuple[str, ...] = ()  # those of them that make the scale band
    bin_events: Floats | None = None
    # The covariance of its change from the original, as blocks on the diagonal, if that is known.
    noise: Sequence[Floats] | None = None
    kept: bool = False  # whether the resampler had to leave it exactly as it was
    # The same from weights that were neither thinned nor told to keep it, if they differ.
    bare: "Filled | None" = None
    # Quotients whose denominator is too uncertain for their errors to mean anything.
    thin_bins: Bools | None = None

    @property
    def edges(self) -> Floats:
        return self.axes[0].edges

    @cached_property
    def inner(self) -> Ints:
        return inner_bins(self.axes)

    @property
    def widths(self) -> Floats:
        """What each value between the edges is divided by to be shown."""
        return volumes(self.axes) if self.is_sum else np.ones(len(self.inner))

    def locate(self, number: int) -> tuple[tuple[float, ...], str]:
        """The edges of a bin between the edges, counted from 0, and words for it."""
        places = list(
            zip(
                self.axes,
                np.unravel_index(number, [axis.size - 2 for axis in self.axes]),
                strict=True,
            )
        )
        edges = tuple(float(edge) for axis, i in places for edge in axis.edges[i : i + 2])
        return edges, f"bin {number + 1} " + " × ".join(axis.words(int(i)) for axis, i in places)

    @property
    def negative_fractions(self) -> Floats:
        """r₋ of each bin between the edges; NaN where it is empty or unknown."""
        unknown = np.full(len(self.sumw), np.nan)
        absolute = unknown if self.sum_absolute is None else self.sum_absolute
        shares: Floats = np.divide(self.sumw, absolute, out=unknown.copy(), where=absolute != 0)
        return np.clip((1 - shares[self.inner]) / 2, 0, 1)

    @property
    def scale_band(self) -> tuple[Floats, Floats] | None:
        """The envelope of the nominal histogram and its scale variations, without flow bins."""
        if not self.scale_variations:
            return None
        curves = np.array([self.sumw, *(self.variations[name] for name in self.scale_variations)])
        return curves.min(axis=0)[self.inner], curves.max(axis=0)[self.inner]


@dataclass(frozen=True)
class Change:
    """After against before, in units of the error before.

    Flow bins, thin bins and bins without variance do not count; with no bin left, every
    figure is NaN.
    """

    before: Filled
    after: Filled
    floor: float = 0.0  # in the bias test, no error counts as less than this share of its bin

    @cached_property
    def counted(self) -> Bools:
        return self._errors_before > 0

    @cached_property
    def thin(self) -> Bools:
        thin = self.before.thin_bins
        return np.zeros(len(self.before.inner), bool) if thin is None else thin[self.before.inner]

    @cached_property
    def shifts(self) -> Floats:
        """Zero where only the rounding of the sums differs."""
        shifts, absolute = self.after.sumw - self.before.sumw, self.before.sum_absolute
        is_exact = self.before.is_sum and not self.after.kept
        rounding = (1e-13 if is_exact else 1e-10) * np.abs(
            self.before.sumw if absolute is None else absolute
        )
        return np.where(np.abs(shifts) <= rounding, 0, shifts)[self.before.inner]

    @cached_property
    def pulls(self) -> Floats:
        """Per bin, (after − before) / σ(before)."""
        return self._ratio(self.shifts, self._errors_before)

    @cached_property
    def cumulative_pulls(self) -> Floats:
        """The same on running sums from the first bin, variances added."""
        errors = np.sqrt(np.cumsum(self._errors_before**2))
        return self._ratio(np.cumsum(np.where(self.thin, 0, self.shifts)), errors)

    @cached_property
    def relative_changes(self) -> Floats:
        return self._ratio(self.shifts, np.abs(self.before.sumw[self.before.inner]))

    @cached_property
    def errors(self) -> Floats:
        """Of the shifts themselves; NaN if unknown."""
        if self.after.noise is None:
            return np.full(len(self.shifts), np.nan)
        variances = np.concatenate([block.diagonal() for block in self.after.noise])
        errors: Floats = np.sqrt(np.maximum(variances, 0))
        return errors[self.before.inner]

    @cached_property
    def pull_errors(self) -> Floats:
        return self._ratio(self.errors, self._errors_before)

    @cached_property
    def sharpest(self) -> "Change":
        """The one that shows the method's bias best: thinning adds noise, and keeping hides it."""
        return Change(self.before, self.after.bare, self.floor) if self.after.bare else self

    @property
    def is_only_kept(self) -> bool:
        """Whether it says nothing about the method."""
        return all(view.after.kept and not view.shifts.any() for view in (self, self.sharpest))

    @property
    def views(self) -> list["Change"]:
        """Those in which a bias could show."""
        if self.sharpest is self or (self.after.kept and not self.shifts.any()):
            return [self.sharpest]
        return [self, self.sharpest]

    @cached_property
    def _scales(self) -> Floats:
        least = self.floor * np.abs(self.before.sumw[self.before.inner]) * self.counted
        scales: Floats = np.maximum(self._errors_before, np.nan_to_num(least))
        return scales

    def relative_errors(self, min_events: int) -> Floats:
        """As the bias test counts them, of the bins that have so many events."""
        contents, events = np.abs(self.before.sumw[self.before.inner]), self.before.bin_events
        enough = True if events is None else events[self.before.inner] >= min_events
        counted = self.counted & enough & (contents > 0)
        return self._scales[counted] / contents[counted]

    def test(self, measure: str, min_events: int = 0) -> BiasTest:
        """Of one of `BIAS_MEASURES`, over the bins that have so many events."""
        assert self.after.noise is not None
        scales = self._scales
        if measure == "bias_percent":
            # A share of a bin that is hardly known would drown the others.
            contents = np.abs(self.before.sumw[self.before.inner])
            is_known = contents > JUDGING.known_bin * self._errors_before
            scales = np.where(self.counted & is_known, contents / 100, 0)
        if self.before.bin_events is not None:
            scales = np.where(self.before.bin_events[self.before.inner] >= min_events, scales, 0)
        shifts = self._with_flows(self.shifts)
        return BiasTest.of(shifts, self.after.noise, self._with_flows(scales))

    @cached_property
    def direct_tests(self) -> dict[str, BiasTest]:
        """By the name of their tolerance; none if the noise is unknown."""
        if self.after.noise is None:
            return {}
        return {measure: self.test(measure) for measure in BIAS_MEASURES}

    @property
    def bias_tests(self) -> dict[str, BiasTest]:
        return self.sharpest.direct_tests

    @cached_property
    def bias_figures(self) -> dict[str, float]:
        figures = {}
        for name in BIAS_MEASURES:
            test = self.bias_tests.get(name)
            figures[name] = test.estimate if test else math.nan
            figures[f"{name}_upper"] = test.upper if test else math.nan
        test = self.bias_tests.get("bias")
        return figures | {"bias_p_value": test.p_value() if test else math.nan}

    @cached_property
    def _errors_before(self) -> Floats:
        return np.sqrt(np.where(self.thin, 0, self.before.variance[self.before.inner]))

    def _with_flows(self, values: Floats) -> Floats:
        padded = np.zeros(len(self.before.sumw))
        padded[self.before.inner] = values
        return padded

    def _ratio(self, above: Floats, below: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.counted, np.where(above == 0, 0.0, above / below), np.nan)

    def per_bin(self, measure: str) -> Floats:
        """The signed values per bin behind one of `measures`."""
        if measure in ("relative_change", "bias_percent"):
            return self.relative_changes
        return self.cumulative_pulls if measure == "cumulative_chi2_per_dof" else self.pulls

    @cached_property
    def measures(self) -> dict[str, float]:
        measures = dict.fromkeys(MEASURES, math.nan)
        if self.counted.any():
            for name in measures:
                values = np.abs(self.per_bin(name)[self.counted])
                measures[name] = float(np.mean(values**2) if "chi2" in name else values.max())
        return measures


BIAS_MEASURES = {"bias": "bias", "bias_percent": "bias in per cent"}
MEASURES = {
    "chi2_per_dof": "χ²/dof",
    "cumulative_chi2_per_dof": "cumulative χ²/dof",
    "max_pull": "max pull",
    "relative_change": "max relative change",
}
