"""The passes over a sample that collect the sums of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cresval.analysis.booking import Booking
from cresval.description.battery import Battery
from cresval.errors import CresvalError
from cresval.formats.weights import SCALE
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.measuring.baseline import Baseline
from cresval.pipeline.measuring.battery import bin_battery
from cresval.pipeline.measuring.learned_search import learned_search
from cresval.pipeline.measuring.noise import Noise, NoiseWanted, Reweighting, Terms, measure_noise
from cresval.pipeline.measuring.pairing import pair_up
from cresval.pipeline.measuring.ratios import Ratios, ratio_variances
from cresval.pipeline.measuring.tally import Tally, tally
from cresval.resampling.calibration.noise import RemovedNoise
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.comparison import ORIGINAL, Comparison
from cresval.stats.histogram import BIAS_MEASURES
from cresval.stats.side import Side
from cresval.stats.steering import JUDGING
from cresval.stats.tolerances import Tolerances
from cresval.stats.window_search import Views

Sources = Sequence[tuple[Dataset, Terms]]


@dataclass(frozen=True)
class Measurer:
    session: Session
    dataset: Dataset  # the original
    booking: Booking
    variations: tuple[str, ...]  # those to fill
    headers: Headers
    tolerances: Tolerances | None

    @property
    def limits_bias(self) -> bool:
        return bool(self.tolerances and self.tolerances.limited_measures & BIAS_MEASURES.keys())

    @cached_property
    def baseline(self) -> Baseline:
        dataset, kinematics, ratios = self.dataset, self.dataset.extraction.kinematics, None
        assert kinematics
        views = Views.for_counts(kinematics.variables, _with_events(dataset).code_counts)
        found = self._tally(dataset.name, dataset, OriginalWeights(), views)
        if self.limits_bias and self.variations:
            values = Ratios.of(dataset, self.variations, found.bins)
            ratios = values, ratio_variances(self.session, dataset, values)
        scales, unit = self.headers.names.having(SCALE), "pb" if dataset.in_pb else "weight"
        min_events = (self.tolerances or Tolerances()).min_events
        battery = None
        if self.tolerances and self.tolerances.searches and dataset.description:
            chosen = Battery(dataset.description.stage, self.tolerances.ignore)
            battery = bin_battery(self.session, dataset, chosen)
        return Baseline(self.booking, scales, unit, min_events, views, found, ratios, battery)

    @cached_property
    def original(self) -> Side:
        return self.baseline.side(replace(self.baseline.original, moves=None), ORIGINAL, "black")

    def comparison(
        self, title: str, variants: dict[str, Side], label: str = ORIGINAL
    ) -> Comparison:
        description, factors = self.dataset.description, {one.factor for one in self.dataset.files}
        return Comparison(
            title,
            replace(self.original, label=label),
            variants,
            self.tolerances,
            self.baseline.unit,
            file_unit=factors.pop() if len(factors) == 1 else None,
            stage=description.stage if description else None,
            stage_in_words=description.stage_in_words if description else "",
            warnings=self.session.warnings,
        )

    def reweighted(
        self,
        step: str,
        weights: Weights,
        label: str,
        colour: str,
        removed: RemovedNoise | None = None,
        *,
        searches: bool = True,
    ) -> Side:
        """New weights for the same records. `removed` is what their calibration took away."""
        found, sources = (
            self._tally(step, self.dataset, weights),
            [(self.dataset, Reweighting(weights))],
        )
        noise = self._noise(step, sources, searches=searches)
        noise = noise.less(self.booking.blocks, removed) if removed else noise
        side = self.baseline.changed_side(found, noise, label, colour)
        return self._with_search(side, step, sources) if searches else side

    def rewritten(self, after: Dataset, label: str, colour: str) -> tuple[Side, str]:
        """Another tool's output, and why its bias cannot be tested, if that is so."""
        records = _with_events(after).sums.records
        found = replace(self._tally(after.name, after, OriginalWeights()), moves=None)
        sources, unpaired = pair_up(self.session, self.dataset, after)
        if unpaired > JUDGING.most_unpaired * records:
            why = f"{unpaired:,} of the {records:,} records after have momenta that none had before"
            return self.baseline.side(found, label, colour), why
        side = self.baseline.changed_side(found, self._noise(after.name, sources), label, colour)
        return self._with_search(side, after.name, sources), ""

    def _tally(
        self, step: str, dataset: Dataset, weights: Weights, views: Views | None = None
    ) -> Tally:
        return tally(
            self.session, step, dataset, weights, self.variations, self.dataset.sums, views
        )

    def _noise(self, step: str, sources: Sources, *, searches: bool = True) -> Noise:
        views, (ratios, _) = self.baseline.views, self.baseline.ratios or (None, None)
        battery = self.baseline.battery[0] if searches and self.baseline.battery else None
        wanted = NoiseWanted(self.booking.blocks, views, self.limits_bias, ratios, battery)
        return measure_noise(self.session, step, sources, wanted)

    def _with_search(self, side: Side, step: str, sources: Sources) -> Side:
        if not (self.tolerances and self.tolerances.searches and side.evidence.windows is not None):
            return side
        noise = side.evidence.windows.typical_noise
        found = learned_search(self.session, step, sources, self.tolerances.ignore, noise)
        return replace(side, evidence=replace(side.evidence, learned=found))


def _with_events(dataset: Dataset) -> Dataset:
    if not dataset.sums.records:
        raise CresvalError(f"{dataset.sample.files[0]}: the sample has no events")
    return dataset
