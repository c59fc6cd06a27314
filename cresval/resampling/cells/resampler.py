"""Cell resampling (Andersen and Maier, arXiv:2109.07851), the first resampler plugin."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cresval.errors import suggest
from cresval.objects.definitions import Objects
from cresval.objects.points import Points
from cresval.resampling.cells.maker import CellMaker
from cresval.resampling.cells.regions.passes import resample_in_regions
from cresval.resampling.cells.symmetry import fit_symmetry
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.plugin import Dial, Records, Resampled, Resampler
from cresval.resampling.presets import PRESETS, overlay
from cresval.resampling.resampled_stream import ResampledStream
from cresval.resampling.stream import Stream
from cresval.resampling.whole import resample_whole
from cresval.settings import Limit, SettingError, Texts

if TYPE_CHECKING:
    from cresval.analysis.events import Events

# Records and objects of a region are counted in 32 bits.
_LARGEST_REGION = 10**11
_TYPICAL_SIZES = {"absolute": 50.0, "relative": 0.2}


class CellResampler(Resampler):
    """Averages each negative weight with its nearest neighbours."""

    name: ClassVar[str] = "cells"

    preset: str | None = Field(default=None, json_schema_extra={"enum": [*PRESETS, None]})
    """Fills in the other keys; `cresval list` has the names."""
    objects: Objects
    """What the distance is measured on. Required if there is no preset."""
    metric: Metric = Field(default_factory=Metric)
    """The distance between two records."""
    max_cell_size: Limit = None
    """The largest distance of a member from its cell's seed."""
    seeds: Literal["input", "largest", "smallest"] = "input"
    """The order in which negative records get their cells."""
    own_event_first: bool = False
    """Let weights cancel inside each event before any cell joins two events."""
    skip_crowds: bool = False
    """Where a large cell stays negative, its inner members start no cells. This saves time."""
    keep: Texts = Field(default=[])
    """Histograms that stay exact: names, paths or patterns."""
    cross_processes: bool = False
    """Let cells join the classes of a merged sample."""

    @model_validator(mode="before")
    @classmethod
    def _expand_preset(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        preset = keys.get("preset")
        if preset is None:
            if "objects" not in keys and set(keys) <= set(cls.model_fields):
                raise SettingError(f"give `objects` or a `preset`. {suggest('', PRESETS)}")
            return keys
        if not isinstance(preset, str) or preset not in PRESETS:
            raise SettingError(f"unknown preset '{preset}'. {suggest(preset, PRESETS)}", "preset")
        return overlay(PRESETS[preset], keys)

    @model_validator(mode="after")
    def _scales_name_known_types(self) -> Self:
        known = ["default", *self.objects.codes, *self.objects.families]
        for key, setting in (("alpha", self.metric.alpha), ("beta", self.metric.beta)):
            for name in setting if isinstance(setting, dict) else ():
                if name not in known:
                    message = f"no object type '{name}'. {suggest(name, known)}"
                    raise SettingError(message, "metric", key, name)
        return self

    @property
    def needs_history(self) -> bool:
        return self.objects.needs_history

    @property
    def description_key(self) -> object:
        return self.objects, self.metric.kind

    @property
    def boundaries(self) -> tuple[tuple[str, ...], bool]:
        return tuple(self.keep), not self.cross_processes

    @property
    def scan_dial(self) -> Dial:
        start = self.max_cell_size or _TYPICAL_SIZES.get(self.metric.label, 1.0)
        return Dial("max_cell_size", "cell size", start)

    @property
    def shown_objects(self) -> Objects:
        return self.objects

    @property
    def warmup_job(self) -> str:
        options = {"symmetric": self.metric.symmetric, "own_event": self.own_event_first}
        return " ".join(["cells", *(name for name, is_set in options.items() if is_set)])

    @property
    def _maker(self) -> CellMaker:
        limit = math.inf if self.max_cell_size is None else float(self.max_cell_size)
        return CellMaker(
            self.objects, self.metric, limit, self.seeds, self.own_event_first, self.skip_crowds
        )

    def describe(self, events: "Events") -> Points:
        return self.metric.points(events.collection(self.objects))

    def resample(self, records: Records) -> Resampled:
        weights = np.array(records.weights, float)
        log = self._maker.make_cells(records, weights, weights < 0, np.empty(0, np.float32))
        origins = log.origins(records.weights) if records.wants_origins else None
        return Resampled(weights, log.replay, log.counts, origins)

    def resample_stream(self, stream: Stream) -> ResampledStream:
        """On the whole sample if that fits the budget, else region by region."""
        fitted = self
        if self.metric.symmetric:
            metric = fit_symmetry(stream, self.metric, self.objects)
            fitted = self.model_copy(update={"metric": metric})
        needed = self.bytes_needed(stream.sample)
        capacity = min(stream.runner.budget, _LARGEST_REGION)
        if needed > capacity:
            resampled = resample_in_regions(stream, fitted._maker, needed, capacity)
        else:
            resampled = resample_whole(stream, fitted, self.name)
        if resampled.cells and (count := resampled.cells.negative_without_objects):
            warning = f"{count:,} negative records have no objects, and stay as they are"
            return replace(resampled, warnings=(warning,))
        return resampled
