"""The passes over a sample that collect the sums of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property

from cresval.analysis.booking import Booking
from cresval.description.battery import Battery
from cresval.errors import CresvalError
from cresval.formats.weights import NOMINAL, SCALE
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.fingerprints import EVENT_NUMBER
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.measuring.baseline import Baseline
from cresval.pipeline.measuring.battery import bin_battery
from cresval.pipeline.measuring.checking import (
    CheckTerms,
    CheckWeights,
    total_noise,
    with_errors_of,
)
from cresval.pipeline.measuring.learned_search import learned_search
from cresval.pipeline.measuring.noise import NoiseWanted, Reweighting, Terms, measure_noise
from cresval.pipeline.measuring.pairing import Pairing
from cresval.pipeline.measuring.ratios import JudgedWeights, weight_products, well_known_bins
from cresval.pipeline.measuring.tally import Tally, tally
from cresval.resampling.calibration.noise import RemovedNoise
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.comparison import AFTER_COLOUR, ORIGINAL, Comparison
from cresval.stats.histogram import BIAS_MEASURES
from cresval.stats.side import Side
from cresval.stats.tolerances import Tolerances
from cresval.stats.verdict import Evidence
from cresval.stats.window_search import Views

Sources = Sequence[tuple[Dataset, Terms]]


class Looks(Flag):
    """The costly tests, of which each is made only where it sees best."""

    AT_VARIATIONS = auto()
    FOR_UNBOOKED_BIAS = auto()
    EVERYWHERE = AT_VARIATIONS | FOR_UNBOOKED_BIAS


@dataclass(frozen=True)
class Measurer:
    session: Session
    dataset: Dataset  # the original
    booking: Booking
    variations: tuple[str, ...]  # those to fill; all that are stored are judged
    headers: Headers
    tolerances: Tolerances | None

    @property
    def limits_bias(self) -> bool:
        return bool(self.tolerances and self.tolerances.limited_measures & BIAS_MEASURES.keys())

    @cached_property
    def baseline(self) -> Baseline:
        dataset, kinematics, weights = self.dataset, self.dataset.extraction.kinematics, None
        assert kinematics
        views = Views.for_counts(kinematics.variables, _with_events(dataset).code_counts)
        found = self._tally(dataset.name, dataset, OriginalWeights(), views)
        min_events = (self.tolerances or Tolerances()).min_events
        known = well_known_bins(self.booking, found.bins, min_events)
        if self.limits_bias and known and dataset.extraction.variations:
            judged = JudgedWeights.of(dataset.extraction.variations, known, self.booking.bins)
            weights = (
                judged,
                weight_products(self.session, dataset.name, dataset, OriginalWeights(), judged),
            )
        scales, unit = self.headers.names.having(SCALE), "pb" if dataset.in_pb else "weight"
        battery = None
        if self.tolerances and self.tolerances.searches and dataset.description:
            chosen = Battery(dataset.description.stage, self.tolerances.ignore)
            battery = bin_battery(self.session, dataset, chosen)
        return Baseline(
            self.booking, scales, unit, min_events, views, found, known, weights, battery
        )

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
        looks: Looks = Looks.EVERYWHERE,
    ) -> Side:
        """New weights for the same records. `removed` is what their calibration took away."""
        sources = [(self.dataset, Reweighting(weights))]
        found = self._tally(step, self.dataset, weights)
        return self._changed(
            step, self.dataset, weights, found, sources, (label, colour), removed, looks
        )

    def rewritten(self, after: Dataset, pairing: Pairing, label: str, colour: str) -> Side:
        """Another tool's output. If the pairing has failed, the noise of its change is unknown."""
        weights = OriginalWeights()
        found = replace(self._tally(after.name, after, weights), moves=None)
        if pairing.failure:
            side = self.baseline.side(found, label, colour)
            before = self.baseline.original.sizes
            assert before
            assert found.sizes
            thinning = before.records_with_weight / max(found.sizes.records_with_weight, 1)
            return replace(side, evidence=Evidence(thinning=thinning))
        side = self._changed(after.name, after, weights, found, pairing.sources, (label, colour))
        evidence = replace(side.evidence, is_redrawn=pairing.kind == EVENT_NUMBER)
        return replace(side, evidence=evidence)

    def closure(self, title: str) -> Comparison:
        """The nominal weights against the check weights, which are the dataset's one variation."""
        dataset, baseline = self.dataset, self.baseline
        nominal = self._changed(
            "closure",
            dataset,
            OriginalWeights(),
            baseline.original,
            [(dataset, CheckTerms())],
            (NOMINAL, AFTER_COLOUR),
            looks=Looks.FOR_UNBOOKED_BIAS,
        )
        check = baseline.side(
            self._tally("check", dataset, CheckWeights()), "check weight", "black"
        )
        histograms = {
            path: with_errors_of(filled, nominal.histograms[path])
            for path, filled in check.histograms.items()
        }
        evidence = replace(nominal.evidence, is_against_check=True)
        # No gain can be counted without the events that were dropped.
        nominal = replace(nominal, evidence=evidence, unweighting=None, moves=None)
        return replace(
            self.comparison(title, {NOMINAL: nominal}),
            original=replace(check, histograms=histograms, unweighting=None, moves=None),
            is_closure=True,
            total_noise=total_noise(self.session, dataset),
        )

    def _tally(
        self, step: str, dataset: Dataset, weights: Weights, views: Views | None = None
    ) -> Tally:
        return tally(
            self.session, step, dataset, weights, self.variations, self.dataset.sums, views
        )

    def _changed(
        self,
        step: str,
        dataset: Dataset,
        weights: Weights,
        found: Tally,
        sources: Sources,
        style: tuple[str, str],
        removed: RemovedNoise | None = None,
        looks: Looks = Looks.EVERYWHERE,
    ) -> Side:
        baseline, blocks = self.baseline, self.booking.blocks
        judged = baseline.weights[0] if baseline.weights and Looks.AT_VARIATIONS in looks else None
        battery = (
            baseline.battery[0] if baseline.battery and Looks.FOR_UNBOOKED_BIAS in looks else None
        )
        wanted = NoiseWanted(blocks, baseline.views, self.limits_bias, judged, battery)
        noise = measure_noise(self.session, step, sources, wanted)
        products = weight_products(self.session, step, dataset, weights, judged) if judged else None
        side = baseline.changed_side(
            found, noise.less(blocks, removed) if removed else noise, products, *style
        )
        if not (battery and self.tolerances and side.evidence.windows is not None):
            return side
        typical = side.evidence.windows.typical_noise
        learned = learned_search(self.session, step, sources, self.tolerances.ignore, typical)
        return replace(side, evidence=replace(side.evidence, learned=learned))


def _with_events(dataset: Dataset) -> Dataset:
    if not dataset.sums.records:
        raise CresvalError(f"{dataset.sample.files[0]}: the sample has no events")
    return dataset
