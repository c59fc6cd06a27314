"""From a dataset and a set of weights to one side of a comparison."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cresval.analysis.booking import Booking
from cresval.analysis.finishing import change_covariance, finalise, finish, normalisation
from cresval.arrays import Floats
from cresval.errors import CresvalError
from cresval.formats.weights import SCALE
from cresval.pipeline.execution.session import Session
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.measuring.noise import Reweighting, Terms, measure_noise
from cresval.pipeline.measuring.pairing import pair_up
from cresval.pipeline.measuring.tally import Tally, tally
from cresval.pipeline.resampling import resample, stream_for
from cresval.resampling.keeping import kept_paths
from cresval.resampling.method import Method
from cresval.resampling.outcome import Outcome
from cresval.resampling.stream import Scanning, Stream
from cresval.scratch.weights import OriginalWeights, Weights
from cresval.stats.axes import inner_bins
from cresval.stats.comparison import ORIGINAL, Side
from cresval.stats.gain import Unweighting, added_variance
from cresval.stats.region_search import RegionSearch, Views


@dataclass(frozen=True)
class Measurer:
    session: Session
    dataset: Dataset  # the original
    booking: Booking
    variations: tuple[str, ...]  # those to fill
    headers: Headers
    min_events: int

    @property
    def unit(self) -> str:
        return "pb" if self.dataset.in_pb else "weight"

    @property
    def file_unit(self) -> float | None:
        factors = {file.factor for file in self.dataset.files}
        return factors.pop() if len(factors) == 1 else None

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
    def _regions(self) -> Floats:
        return self._views.regions(self._original.arrays)

    @cached_property
    def _original_side(self) -> Side:
        return replace(self._side(self._original, ORIGINAL, "black"), moves=None, moved=None)

    def original(self, label: str = ORIGINAL) -> Side:
        return replace(self._original_side, label=label)

    def resampled(
        self, method: Method, label: str, colour: str, scanning: Scanning | None = None
    ) -> tuple[Side, Outcome]:
        dataset, resampler, stream = self.dataset, method.resampler, self.stream(method, scanning)
        outcome = resample(stream, method, " pb" if dataset.in_pb else "")
        side = self.reweighted(stream.name, outcome.weights, label, colour)
        unchanged = kept_paths(resampler.boundaries[0], self.booking)
        # Groups that share a cell change a kept bin by amounts that cancel exactly.
        exact = {
            path: replace(own, kept=True, noise=[0 * block for block in own.noise or ()])
            for path, own in side.histograms.items()
            if path in unchanged
        }
        side = replace(
            side,
            histograms=side.histograms | exact,
            cells=outcome.cells,
            processes=side.processes if resampler.boundaries[1] else {},
            max_cell_size=getattr(resampler, "max_cell_size", None),
            regions=outcome.regions,
            border_seeds=outcome.border_seeds,
            has_objects=bool(dataset.shapes[dataset.extraction.prefix(resampler)].objects),
        )
        return side, outcome

    def reweighted(self, step: str, weights: Weights, label: str, colour: str) -> Side:
        found = tally(self.session, step, self.dataset, weights, self.variations)
        side = self._side(found, label, colour)
        return self._with_noise(side, found, step, [(self.dataset, Reweighting(weights))])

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
        return self._with_noise(side, found, after.name, sources), ""

    def stream(self, method: Method, scanning: Scanning | None = None) -> Stream:
        averaged = self.dataset.extraction.variations
        return stream_for(
            self.session, self.dataset, method, averaged, traced=True, scanning=scanning
        )

    def discard(self, method: Method) -> None:
        """Free the disk of weights that are measured; the measurement stays, to resume from."""
        shutil.rmtree(self.stream(method).folder, ignore_errors=True)

    def _with_noise(
        self, side: Side, found: Tally, step: str, sources: Sequence[tuple[Dataset, Terms]]
    ) -> Side:
        noise = measure_noise(self.session, step, sources, self.booking.blocks, self._views)
        histograms = {
            path: replace(
                own, noise=change_covariance(self.booking, path, found.arrays, noise["products"])
            )
            for path, own in side.histograms.items()
        }
        search = RegionSearch(
            self._views, self._regions, self._views.regions(noise), self.min_events
        )
        return replace(side, histograms=histograms, search=search)

    def _side(self, found: Tally, label: str, colour: str) -> Side:
        scales = tuple(name for name in self.variations if name in self.headers.names.having(SCALE))
        unit, added = self.dataset.sums.mean_size, {}
        for path, booked in self.booking.histograms.items():
            scale = unit * normalisation(booked, found.arrays)[0]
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
                unit, found.arrays["records_left"], found.arrays["events_left"], added
            ),
        )


# Fewer digits in the output move a few records' fingerprints, which only adds to the noise.
_MOST_UNPAIRED = 0.05
