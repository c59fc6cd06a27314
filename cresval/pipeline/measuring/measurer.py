"""From a dataset and a set of weights to one side of a comparison."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cresval.analysis.booking import Booking
from cresval.analysis.finishing import change_covariance, finalise, finish, nominal_factor
from cresval.errors import CresvalError
from cresval.formats.weights import SCALE
from cresval.numerics.arrays import Ints
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.measuring.learned_search import learned_search
from cresval.pipeline.measuring.noise import NoiseWanted, Reweighting, Terms, measure_noise
from cresval.pipeline.measuring.pairing import pair_up
from cresval.pipeline.measuring.ratios import (
    Ratios,
    ratio_changes,
    ratio_variances,
    well_known_bins,
)
from cresval.pipeline.measuring.tally import Tally, tally
from cresval.pipeline.resampling import resample, stream_for
from cresval.resampling.calibration.noise import RemovedNoise, removed_noise
from cresval.resampling.keeping import kept_paths
from cresval.resampling.method import Method
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import Scanning, Stream
from cresval.scratch.segment import Segment
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.axes import inner_bins
from cresval.stats.comparison import ORIGINAL, Comparison, Side
from cresval.stats.gain import Unweighting, added_variance
from cresval.stats.histogram import BIAS_MEASURES
from cresval.stats.pooling import overlap
from cresval.stats.tolerances import Tolerances
from cresval.stats.verdict import Evidence
from cresval.stats.window_search import Views, WindowSearch, WindowSums


@dataclass(frozen=True)
class Measurer:
    session: Session
    dataset: Dataset  # the original
    booking: Booking
    variations: tuple[str, ...]  # those to fill
    headers: Headers
    tolerances: Tolerances | None

    @property
    def unit(self) -> str:
        return "pb" if self.dataset.in_pb else "weight"

    @property
    def file_unit(self) -> float | None:
        factors = {file.factor for file in self.dataset.files}
        return factors.pop() if len(factors) == 1 else None

    def comparison(
        self, title: str, variants: dict[str, Side], label: str = ORIGINAL
    ) -> Comparison:
        description = self.dataset.description
        return Comparison(
            title,
            self.original(label),
            variants,
            self.tolerances,
            self.unit,
            file_unit=self.file_unit,
            stage=description.stage if description else None,
            stage_in_words=description.stage_in_words if description else "",
            warnings=self.session.warnings,
        )

    @cached_property
    def _views(self) -> Views:
        assert self.dataset.extraction.kinematics
        return Views.for_counts(
            self.dataset.extraction.kinematics.variables, self.dataset.code_counts
        )

    @cached_property
    def _original(self) -> Tally:
        if not self.dataset.sums.records:
            raise CresvalError(f"{self.dataset.sample.files[0]}: the sample has no events")
        step, weights = self.dataset.name, OriginalWeights()
        return tally(self.session, step, self.dataset, weights, self.variations, views=self._views)

    @cached_property
    def _windows(self) -> WindowSums:
        return self._views.windows(self._original.arrays)

    @cached_property
    def _original_side(self) -> Side:
        return replace(self._side(self._original, ORIGINAL, "black"), moves=None, moved=None)

    def original(self, label: str = ORIGINAL) -> Side:
        return replace(self._original_side, label=label)

    def resampled(
        self, method: Method, label: str, colour: str, scanning: Scanning | None = None
    ) -> tuple[Side, ResampledStream]:
        dataset, resampler, stream = self.dataset, method.resampler, self.stream(method, scanning)
        unit = " pb" if dataset.in_pb else ""
        resampled = resample(stream, method, unit)
        keep, by_process = resampler.boundaries
        side = self._side_of(stream, resampled, keep, label, colour)
        # The method is judged where neither thinning's noise nor `keep` hides its bias.
        bare, bare_stream, bare_keep = resampled.before_thinning, stream.within("bare"), keep
        if resampler.without_keep != resampler:
            plain = Method(resampler.without_keep, thin=False, seed=method.seed)
            bare, bare_keep = resample(self.stream(plain), plain, unit), ()
        behind = side
        if bare:
            behind = self._side_of(bare_stream, bare, bare_keep, label, colour)
            histograms = {
                path: replace(filled, bare=behind.histograms[path])
                for path, filled in side.histograms.items()
            }
            evidence = replace(side.evidence, overlap=behind.evidence.overlap)
            side = replace(side, histograms=histograms, evidence=evidence)
        searched = [(dataset, Reweighting((bare or resampled).weights))]
        described = (
            {one.name: one for one in dataset.description.features} if dataset.description else {}
        )
        side = replace(
            self._with_search(side, stream.name, searched, behind),
            cells=resampled.cells,
            processes=side.processes if by_process else {},
            max_cell_size=getattr(resampler, "max_cell_size", None),
            regions=resampled.regions,
            border_seeds=resampled.border_seeds,
            has_objects=bool(stream.sample.shape.objects),
            strength=resampled.strength,
            is_thinned=method.thin,
            sign_features={
                name: (described[name].words, share)
                for name, share in resampled.sign_features.items()
            },
            ignored_features=resampled.ignored_features,
        )
        return side, resampled

    def _side_of(
        self,
        stream: Stream,
        resampled: ResampledStream,
        keep: Sequence[str],
        label: str,
        colour: str,
    ) -> Side:
        removed = None
        if resampled.calibrated:
            removed = removed_noise(
                stream,
                resampled.calibrated,
                resampled.weights,
                Segment.entries,
                self.booking.bins,
                with_replicas=self._limits_bias,
            )
        found = tally(self.session, stream.name, self.dataset, resampled.weights, self.variations)
        sources = [(self.dataset, Reweighting(resampled.weights))]
        side = self._with_noise(
            self._side(found, label, colour), found, stream.name, sources, removed
        )
        # The changes of a kept bin cancel exactly.
        exact = {
            path: replace(filled, kept=True, noise=[0 * block for block in filled.noise or ()])
            for path in kept_paths(keep, self.booking)
            for filled in [side.histograms[path]]
        }
        return replace(side, histograms=side.histograms | exact)

    def reweighted(self, step: str, weights: Weights, label: str, colour: str) -> Side:
        found = tally(self.session, step, self.dataset, weights, self.variations)
        sources = [(self.dataset, Reweighting(weights))]
        side = self._with_noise(self._side(found, label, colour), found, step, sources)
        return self._with_search(side, step, sources)

    def rewritten(self, after: Dataset, label: str, colour: str) -> tuple[Side, str]:
        """Another tool's output, and why its bias cannot be tested, if that is so."""
        if not (records := after.sums.records):
            raise CresvalError(f"{after.sample.files[0]}: the sample has no events")
        found = tally(
            self.session, after.name, after, OriginalWeights(), self.variations, self.dataset.sums
        )
        side = replace(self._side(found, label, colour), moves=None, moved=None)
        sources, unpaired = pair_up(self.session, self.dataset, after)
        if unpaired > _MOST_UNPAIRED * records:
            return (
                side,
                f"{unpaired:,} of the {records:,} records after have momenta that none had before",
            )
        side = self._with_noise(side, found, after.name, sources)
        return self._with_search(side, after.name, sources), ""

    def stream(self, method: Method, scanning: Scanning | None = None) -> Stream:
        averaged = self.dataset.extraction.variations
        return stream_for(
            self.session, self.dataset, method, averaged, traced=True, scanning=scanning
        )

    def discard(self, method: Method) -> None:
        """Free the disk of weights that are measured; the measurement stays, to resume from."""
        shutil.rmtree(self.stream(method).folder, ignore_errors=True)

    @property
    def _limits_bias(self) -> bool:
        return bool(self.tolerances and self.tolerances.limited_measures & BIAS_MEASURES.keys())

    @property
    def _min_events(self) -> int:
        return (self.tolerances or Tolerances()).min_events

    @cached_property
    def _known_bins(self) -> dict[str, Ints]:
        return well_known_bins(self.booking, self._original.arrays, self._min_events)

    @cached_property
    def _ratios(self) -> Ratios | None:
        if not (self._limits_bias and self.variations):
            return None
        return Ratios.of(self.dataset, self.variations, self._original.arrays)

    def _with_noise(
        self,
        side: Side,
        found: Tally,
        step: str,
        sources: Sequence[tuple[Dataset, Terms]],
        removed: RemovedNoise | None = None,
    ) -> Side:
        blocks = self.booking.blocks
        wanted = NoiseWanted(blocks, self._views, self._limits_bias, self._ratios)
        noise = measure_noise(self.session, step, sources, wanted)
        if removed:
            noise = noise.less(blocks, removed)
        histograms = {
            path: replace(
                filled, noise=change_covariance(self.booking, path, found.arrays, noise.products)
            )
            for path, filled in side.histograms.items()
        }
        changes = self._views.windows(noise.windows)
        left = max(int(found.arrays["records_with_weight"]), 1)
        evidence = Evidence(
            WindowSearch(self._views, self._windows, changes, self._min_events),
            thinning=int(self._original.arrays["records_with_weight"]) / left,
        )
        if self._limits_bias and self._known_bins:
            errors = np.sqrt(self._original.arrays["variance"][0])[:, None]
            replicas = [noise.replicas[bins] / errors[bins] for bins in self._known_bins.values()]
            evidence = replace(evidence, overlap=overlap(replicas))
            if self._ratios:
                ratios = ratio_changes(
                    self.variations,
                    self._ratios,
                    self._known_bins,
                    self._original.arrays,
                    found.arrays,
                    ratio_variances(self.session, self.dataset, self._ratios),
                    noise.ratios,
                    float(np.median((np.vstack(replicas) ** 2).mean(axis=1))),
                )
                evidence = replace(evidence, ratios=ratios)
        return replace(side, histograms=histograms, evidence=evidence)

    def _with_search(
        self,
        side: Side,
        step: str,
        sources: Sequence[tuple[Dataset, Terms]],
        searched: Side | None = None,
    ) -> Side:
        """The `sources` are those of the side that is `searched`, by default this one."""
        windows = (searched or side).evidence.windows
        if not (self.tolerances and self.tolerances.searches and windows is not None):
            return side
        ignored = self.tolerances.ignore
        found = learned_search(self.session, step, sources, ignored, windows.typical_noise)
        return replace(side, evidence=replace(side.evidence, learned=found))

    def _side(self, found: Tally, label: str, colour: str) -> Side:
        scales = tuple(name for name in self.variations if name in self.headers.names.having(SCALE))
        unit, added = self.dataset.sums.mean_size, {}
        for path, booked in self.booking.histograms.items():
            scale = unit * nominal_factor(booked, found.arrays)
            moments = found.arrays["size_moments"][:, booked.bins]
            added[path] = added_variance(moments)[inner_bins(booked.axes)] * scale**2
        histograms = finish(self.booking, found.arrays, self.variations, scales, self.unit)
        # Resampling adds no information, so Rivet's files get the original's errors.
        with_old_errors = found.arrays | {"variance": self._original.arrays["variance"]}
        return Side(
            label,
            colour,
            histograms,
            found.sums.total,
            found.sums,
            found.arrays["spectrum"],
            found.classes,
            found.arrays["moves"],
            float(found.arrays["moved"]),
            processes=found.processes,
            finalised=finalise(
                self.booking, with_old_errors, found.sums.events, histograms, self.variations
            ),
            unweighting=Unweighting(
                unit,
                found.arrays["records_left"],
                found.arrays["events_left"],
                int(found.arrays["records_with_weight"]),
                int(found.arrays["events_with_weight"]),
                added,
            ),
        )


# Fewer digits in the output move a few records' fingerprints, which only adds to the noise.
_MOST_UNPAIRED = 0.05
