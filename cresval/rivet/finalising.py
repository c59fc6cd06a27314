"""What Rivet's finalize() makes of the sums of one set of weights."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from cresval.errors import CresvalError
from cresval.formats import compression
from cresval.formats.yoda.paths import NORMALISED, SUM_OF_WEIGHTS
from cresval.numerics.arrays import Array
from cresval.rivet.forms import rounding_of, same_bins
from cresval.rivet.labels import Labels, without_options
from cresval.rivet.layout import Layout
from cresval.rivet.probing import finalized
from cresval.rivet.process import RivetError, Setup, borrowed
from cresval.rivet.yoda_text import (
    RAW,
    analysis_of,
    annotated,
    blocks_of,
    histograms_of,
    with_suffix,
    yoda_suffixes,
)
from cresval.stats.histogram import Filled
from cresval.stats.measured import Measured


@dataclass(frozen=True)
class Showing:
    """What is known of the finished objects before there are any sums."""

    labels: Mapping[str, Labels]  # by path, for every object that is booked or shown
    shown: Sequence[str]
    left_out: Mapping[str, str]  # why an object is neither shown nor judged
    unfinished: frozenset[str]  # objects that finalize() cannot make from our sums
    data_files: Sequence[str]
    warned_of: set[str] = field(default_factory=set)  # analyses without any result


@dataclass(frozen=True)
class RivetOutput:
    """A `Finalised`. Rivet is asked only when something is wanted, which in a scan is seldom."""

    setup: Setup
    layout: Layout
    showing: Showing
    sums: Mapping[str, Array]
    events: int
    judged: Mapping[str, Filled]
    variations: Sequence[str]
    _with_variations: dict[str, Filled] = field(default_factory=dict)  # those made so far

    @property
    def left_out(self) -> Mapping[str, str]:
        return self.showing.left_out

    @cached_property
    def titles(self) -> dict[str, str]:
        return {path: labels.title for path, labels in self.showing.labels.items()}

    def _blocks(self, column: int) -> dict[str, str]:
        sums, variances = self.sums["sumw"][column], self.sums["variance"][column]
        rows = self.layout.rows(sums, variances, self.sums["bin_events"])
        total, variance = self.sums["totals"][column]
        numbers = self.layout.state.holding(rows, total, variance, self.events)
        try:
            with borrowed(self.setup) as process:
                blocks = finalized(process, numbers)
        except RivetError as error:
            names = ", ".join(self.setup.analyses)
            raise CresvalError(f"in finalize() of {names}: {error}") from None
        blocks[SUM_OF_WEIGHTS] = annotated(blocks[SUM_OF_WEIGHTS], NORMALISED)
        wrong = {*self.showing.unfinished, *self.left_out}
        wrong |= {RAW + path for path in self.left_out}
        return {path: block for path, block in blocks.items() if path not in wrong}

    @cached_property
    def _columns(self) -> list[dict[str, str]]:
        return [self._blocks(column) for column in range(1 + len(self.variations))]

    def yoda_text(self) -> str:
        nominal, *varied = self._columns
        blocks = list(nominal.values())
        for suffix, column in zip(yoda_suffixes(self.variations), varied, strict=True):
            blocks += [
                with_suffix(block, suffix)
                for path, block in column.items()
                if analysis_of(path) != "TMP"  # the beams, which no weight changes
            ]
        return "\n".join(blocks) + "\n"

    @cached_property
    def objects(self) -> dict[str, Filled]:
        objects = {}
        finished = _histograms(self._columns[0], self.showing.shown)
        self._warn_of_no_results(finished)
        for path, histogram in finished.items():
            labels = self.showing.labels[path]
            objects[path] = replace(
                histogram,
                axes=labels.on(histogram.axes),
                sumw=_finite(histogram.sumw),
                variance=_finite(histogram.variance),
                y_label=labels.of_values(histogram.axes),
                log_y=labels.log_y,
            )
        return objects

    def _warn_of_no_results(self, finished: Mapping[str, Filled]) -> None:
        values = {path: one.sumw[one.inner] for path, one in finished.items()}
        spoilt = {analysis_of(path) for path, one in values.items() if np.isnan(one).all()}
        sound = {analysis_of(path) for path, one in values.items() if _finite(one).any()}
        for name in sorted(spoilt - sound - self.showing.warned_of):
            self.showing.warned_of.add(name)
            logging.getLogger("cresval").warning(
                f"{name} has no results but NaN or 0. Either no event passes its cuts, or it needs "
                "a preloaded calibration, which cresval cannot give it"
            )

    def with_variations(self, paths: Collection[str]) -> dict[str, Filled]:
        scales = next((histogram.scale_variations for histogram in self.judged.values()), ())
        wanted, made = [path for path in self.objects if path in paths], self._with_variations
        due = [path for path in wanted if path not in made]
        varied = [_histograms(blocks, due) for blocks in self._columns[1:]]
        for path in due:
            nominal = self.objects[path]
            variations = {
                name: _finite(column[path].sumw)
                for name, column in zip(self.variations, varied, strict=True)
                if path in column and same_bins(column[path].axes, nominal.axes)
            }
            band = scales if variations.keys() >= set(scales) else ()
            made[path] = replace(nominal, variations=variations, scale_variations=band)
        return {path: made[path] for path in wanted}

    @cached_property
    def indirect(self) -> set[str]:
        differing = {
            path
            for path, finished in self.objects.items()
            if path not in self.judged or not _agree(self.judged[path], finished)
        }
        return differing | (self.showing.unfinished & self.judged.keys())

    @cached_property
    def data(self) -> dict[str, Measured]:
        wanted = {"/REF" + without_options(path) for path in self.objects}
        blocks: dict[str, str] = {}
        for name in self.showing.data_files:
            with Path(name).open("rb") as file, compression.decompressed(file) as stream:
                blocks |= blocks_of(stream.read())
        published = histograms_of(blocks[path] for path in wanted & blocks.keys())
        data = {}
        for path, finished in self.objects.items():
            points = published.get("/REF" + without_options(path))
            if isinstance(points, Filled) and (found := Measured.on_bins_of(finished.axes, points)):
                data[path] = found
        return data


def _histograms(blocks: Mapping[str, str], paths: Collection[str]) -> dict[str, Filled]:
    found = histograms_of(blocks[path] for path in paths if path in blocks)
    return {path: one for path, one in found.items() if isinstance(one, Filled)}


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _agree(ours: Filled, theirs: Filled) -> bool:
    if not same_bins(ours.axes, theirs.axes):
        return False
    mine, rivets = (one.sumw[one.inner] / one.widths for one in (ours, theirs))
    rounding = rounding_of(ours.axes)
    return np.allclose(mine, rivets, rounding, 1e-12 * np.abs(mine).max(initial=0))
