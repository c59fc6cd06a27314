"""The positive resampler of Andersen, Gütschow, Maier and Prestel (arXiv:2005.09375)."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cresval.analysis.booking import Booking
from cresval.analysis.events import Events
from cresval.analysis.histograms import Histogram
from cresval.errors import CresvalError, suggest
from cresval.numerics.arrays import Floats, quotients
from cresval.objects.definitions import Objects
from cresval.plugins import find_plugin
from cresval.resampling.plugin import Records, Resampled, Resampler
from cresval.resampling.presets import PRESETS
from cresval.settings import Number, SettingError, Settings


def _name_as_block(value: Any) -> Any:
    return {"histogram": value} if isinstance(value, str) else value


class Observable(Settings):
    histogram: str
    """The name of a histogram of the resampler's analysis."""
    edges: Annotated[list[Number], Field(min_length=1)] | None = None
    """Bin edges in place of that histogram's."""

    @field_validator("edges")
    @classmethod
    def _rise(cls, edges: list[float] | None) -> list[float] | None:
        if edges and np.any(np.diff(edges) <= 0):
            raise ValueError("the edges must rise")
        return edges


class BinnedResampler(Resampler):
    """In each bin of some observables, replaces w by abs(w) · Σw / Σ abs(w).

    Underflow, overflow and "has no value" are bins too. Of a list of values, the first counts.
    """

    name: ClassVar[str] = "binned"

    analysis: Any = Field(default="GENERIC", validate_default=True)
    """The analysis that has the observables."""
    observables: Annotated[
        list[Annotated[Observable, BeforeValidator(_name_as_block, str | Observable)]],
        Field(min_length=1),
    ]
    """Histograms, whose bins are multiplied."""
    objects: Objects = Field(default=PRESETS["absolute"]["objects"], validate_default=True)
    """The objects of `GENERIC`; by default those of the preset `absolute`."""

    @field_validator("analysis")
    @classmethod
    def _find_analysis(cls, reference: Any, info: ValidationInfo) -> Any:
        if isinstance(reference, type):
            return reference
        return find_plugin("analysis", str(reference), info.context)

    @model_validator(mode="after")
    def _observables_are_booked(self) -> Self:
        for index, observable in enumerate(self.observables):
            if observable.histogram not in self._paths:
                hint = suggest(observable.histogram, self._paths)
                message = f"the analysis has no histogram '{observable.histogram}'. {hint}"
                raise SettingError(message, "observables", index)
        return self

    @cached_property
    def _booking(self) -> Booking:
        return Booking([self.analysis(self.objects)])

    @cached_property
    def _paths(self) -> dict[str, str]:
        """By the histogram's name, which follows that of the analysis."""
        return {path.split("/", 2)[-1]: path for path in self._booking.histograms}

    def describe(self, events: Events) -> Floats:
        entries = self._booking.observe(events)
        records = entries.records
        bins = np.full((len(events), len(self.observables)), -1.0)
        for column, observable in enumerate(self.observables):
            booked = self._booking.histograms[self._paths[observable.histogram]]
            in_histogram = np.flatnonzero(
                (entries.bins >= booked.bins.start) & (entries.bins < booked.bins.stop)
            )
            _, first_of_record = np.unique(records[in_histogram], return_index=True)
            first = in_histogram[first_of_record]
            if not isinstance(booked.histogram, Histogram):
                raise CresvalError(f"'{observable.histogram}' is no histogram of one variable")
            edges = observable.edges or booked.axes[0].edges
            bins[records[first], column] = np.searchsorted(edges, entries.values[first], "right")
        return bins

    def resample(self, records: Records) -> Resampled:
        bins = np.zeros(len(records.weights), np.int64)
        if records.classes is not None:
            _, bins = np.unique(records.classes, return_inverse=True)
        for column in records.values.T.astype(np.int64) + 1:
            _, bins = np.unique(bins * (column.max() + 1) + column, return_inverse=True)

        def average(weights: Floats) -> Floats:
            total, absolute = np.bincount(bins, weights), np.bincount(bins, np.abs(weights))
            averaged: Floats = np.abs(weights) * quotients(total, absolute)[bins]
            return averaged

        return Resampled(average(records.weights), average)
