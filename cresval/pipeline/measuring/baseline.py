"""From sums that have been collected to the sides of a comparison. No event is read here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cresval.analysis.booking import Booking
from cresval.analysis.finishing import change_covariance, finalise, finish, nominal_factor
from cresval.numerics.arrays import Ints
from cresval.pipeline.measuring.battery import BinnedBattery
from cresval.pipeline.measuring.noise import Noise
from cresval.pipeline.measuring.ratios import JudgedWeights
from cresval.pipeline.measuring.tally import Tally
from cresval.stats.axes import inner_bins
from cresval.stats.battery import BatteryChanges
from cresval.stats.gain import Unweighting, added_variance
from cresval.stats.pooling import overlap
from cresval.stats.side import Side
from cresval.stats.variations import RatioChanges, WeightProducts
from cresval.stats.verdict import Evidence
from cresval.stats.window_search import Views, ViewSums, WindowSearch, WindowSums


@dataclass(frozen=True)
class Baseline:
    """The sums of the original, against which those of any other weights are set."""

    booking: Booking
    scale_variations: Sequence[str]
    unit: str
    min_events: int
    views: Views
    original: Tally
    known_bins: Mapping[str, Ints]
    weights: tuple[JudgedWeights, WeightProducts] | None
    battery: tuple[BinnedBattery, ViewSums] | None

    def side(self, found: Tally, label: str, colour: str) -> Side:
        assert found.sizes
        added, bins, variations = {}, found.bins, found.variations
        for path, booked in self.booking.histograms.items():
            scale = found.sizes.unit * nominal_factor(booked, bins)
            moments = found.sizes.moments[:, booked.bins]
            added[path] = added_variance(moments)[inner_bins(booked.axes)] * scale**2
        scales = tuple(name for name in variations if name in self.scale_variations)
        histograms = finish(self.booking, bins, variations, scales, self.unit)
        # Resampling adds no information, so Rivet's files get the original's errors.
        old_errors = replace(bins, variance=self.original.bins.variance)
        finalised = finalise(self.booking, old_errors, found.sums.events, histograms, variations)
        weights = found.sums, found.spread, Unweighting(found.sizes, added), found.moves
        return Side(label, colour, histograms, found.sums.total, *weights, finalised=finalised)

    def changed_side(
        self, found: Tally, noise: Noise, products: WeightProducts | None, label: str, colour: str
    ) -> Side:
        side = self.side(found, label, colour)
        histograms = {
            path: replace(
                one, noise=change_covariance(self.booking, path, found.bins, noise.products)
            )
            for path, one in side.histograms.items()
        }
        return replace(side, histograms=histograms, evidence=self._evidence(found, noise, products))

    def _evidence(self, found: Tally, noise: Noise, products: WeightProducts | None) -> Evidence:
        before, changes = self.original, self.views.windows(noise.windows)
        assert before.sizes
        assert found.sizes
        evidence = Evidence(
            WindowSearch(self.views, self._windows, changes, self.min_events),
            thinning=before.sizes.records_with_weight / max(found.sizes.records_with_weight, 1),
        )
        if self.battery and noise.battery:
            binned, sums = self.battery
            changed_battery = BatteryChanges(binned.views, sums, noise.battery, self.min_events)
            evidence = replace(evidence, battery=changed_battery)
        if not (noise.replicas.size and self.known_bins):
            return evidence
        errors = np.sqrt(before.bins.variance[0])[:, None]
        replicas = [noise.replicas[bins] / errors[bins] for bins in self.known_bins.values()]
        evidence = replace(evidence, overlap=overlap(replicas))
        if not (self.weights and products and noise.weights):
            return evidence
        (judged, old), typical = (
            self.weights,
            float(np.median((np.vstack(replicas) ** 2).mean(axis=1))),
        )
        return replace(
            evidence, ratios=RatioChanges(judged.bins, old, products, noise.weights, typical)
        )

    @cached_property
    def _windows(self) -> WindowSums:
        assert self.original.windows
        return self.views.windows(self.original.windows)
