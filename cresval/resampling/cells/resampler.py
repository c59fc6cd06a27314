"""Cell resampling (Andersen and Maier, arXiv:2109.07851), the first resampler plugin."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cresval import progress
from cresval.arrays import Array, Bools, Floats, Ints
from cresval.errors import CresvalError, suggest
from cresval.objects.definitions import Objects
from cresval.resampling.cells.forming import State, form_cells
from cresval.resampling.cells.log import CellLog
from cresval.resampling.metrics.axioms import violations
from cresval.resampling.metrics.distance import FUNCTION
from cresval.resampling.metrics.metric import Metric
from cresval.resampling.neighbours.tree import Twins, build_tree
from cresval.resampling.plugin import Records, Resampled, Resampler
from cresval.resampling.points import Points
from cresval.resampling.presets import PRESETS, overlay
from cresval.settings import Limit, SettingError

if TYPE_CHECKING:
    from cresval.analysis.events import Events


class CellResampler(Resampler):
    """Averages each negative weight with its nearest neighbours."""

    name: ClassVar[str] = "cells"

    preset: str | None = Field(default=None, json_schema_extra={"enum": [*PRESETS, None]})
    objects: Objects
    metric: Metric = Field(default_factory=Metric)
    max_cell_size: Limit = None
    seeds: Literal["input", "largest", "smallest"] = "input"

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
    def limit(self) -> float:
        return math.inf if self.max_cell_size is None else float(self.max_cell_size)

    def describe(self, events: "Events") -> Points:
        return self.metric.points(events.collection(self.objects))

    def resample(self, records: Records) -> Resampled:
        weights = np.array(records.weights, float)
        log = self.resample_region(records, weights, weights < 0, np.empty(0, np.float32))
        return Resampled(weights, log.replay, log.counts)

    def resample_region(
        self, records: Records, weights: Floats, pending: Bools, reach: Array
    ) -> CellLog:
        """Change `weights` in place, with the `pending` records as seeds.

        A seed whose cell would pass its `reach` stays pending; an empty `reach` sets no bound.
        """
        points, count = records.points, len(weights)
        space = self.metric.space(points, self.objects)
        log = CellLog(keep_members=records.has_variations, scratch=records.scratch)
        twins = Twins.for_records(count)
        has_objects = points.starts[1:] > points.starts[:-1]
        log.counts.negative_without_objects = int(np.count_nonzero(pending & ~has_objects))
        pending &= has_objects
        groups = points.classes() if self.metric.split else [_rows(has_objects)]
        state = None
        with progress.task("forming cells", int(pending.sum())) as advance:
            for rows in sorted(groups, key=len, reverse=True):
                if not pending[rows].any():
                    continue
                if self.metric.kind == FUNCTION and (found := violations(space, rows, 200)):
                    raise CresvalError(f"{self.metric.label} is not a metric: {found[0]}")
                tree = build_tree(space, points, rows, twins, records.threads)
                # Made only now, so as not to add to the memory that the largest tree needs.
                state = state or State(
                    weights,
                    weights.copy() if records.threads > 1 else np.empty(0),
                    reach,
                    pending,
                    np.full(count, -1, np.int32),
                    np.zeros(count, bool),
                )
                seeds = self._in_order(rows[pending[rows]], weights)
                rounds = form_cells(
                    space, tree, twins, state, seeds, len(rows), self.limit, records.threads
                )
                try:
                    for cells, turns in rounds:
                        log.add(cells)
                        advance(turns)
                except ArithmeticError as error:
                    raise CresvalError(f"{self.metric.label}: {error}") from error
        return log

    def _in_order(self, seeds: Ints, weights: Floats) -> Ints:
        if self.seeds == "input":
            return seeds
        sign = 1 if self.seeds == "largest" else -1
        return seeds[np.argsort(sign * weights[seeds], kind="stable")]


def _rows(chosen: Bools) -> Ints:
    return np.flatnonzero(chosen).astype(np.int32)
