"""The histograms of a run's analyses, laid end to end, and what the analyses enter in them."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from cresval.analysis.arguments import flatten
from cresval.analysis.base import Analysis
from cresval.analysis.events import Events
from cresval.analysis.histograms import Bookable, Histogram, Prepared, Profile, Ratio
from cresval.analysis.mistakes import blaming
from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Particles
from cresval.numerics.arrays import Array, Floats, Ints
from cresval.stats.axes import Axis
from cresval.stats.covariance import Blocks
from cresval.stats.finalised import Finalised
from cresval.stats.histogram import Filled

# What a YODA path can hold.
_NAME = re.compile(r"[^\s\[\]]+")
# Bins farther apart than this hardly ever share a cell, and their covariance is not stored.
_LARGEST_BLOCK = 256


@dataclass(frozen=True)
class Booked:
    histogram: Bookable
    axes: tuple[Axis, ...]
    first_bin: int

    @property
    def sums_per_bin(self) -> int:
        """A quotient has a sum above the line and, next to it, one below."""
        if isinstance(self.histogram, Prepared):
            return 2 if self.histogram.is_quotient else 1
        return 2 if isinstance(self.histogram, Profile | Ratio) else 1

    @property
    def is_mean(self) -> bool:
        return isinstance(self.histogram, Profile) or getattr(self.histogram, "is_mean", False)

    @property
    def scale(self) -> float:
        return self.histogram.scale if isinstance(self.histogram, Prepared) else 1.0

    @property
    def bins(self) -> slice:
        count = self.sums_per_bin * math.prod(axis.size for axis in self.axes)
        return slice(self.first_bin, self.first_bin + count)

    @property
    def is_normalised(self) -> bool:
        return getattr(self.histogram, "normalised", False)


@dataclass(frozen=True)
class Entries:
    """Ordered by record. They do not depend on weights, so every variant shares them.

    The last three may be empty.
    """

    counts: Ints  # (records,)
    bins: Ints  # (entries,)
    values: Floats
    y_values: Floats
    factors: Floats  # on the record's weight

    @cached_property
    def records(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def weights(self, of_records: Floats) -> Floats:
        return (
            of_records[self.records] * self.factors
            if len(self.factors)
            else of_records[self.records]
        )


class Source(Protocol):
    """Analyses that another program runs. Its bins are counted from 0."""

    @property
    def histograms(self) -> Mapping[str, Booked]: ...

    @property
    def bins(self) -> int:
        """Those of the histograms, and then any that only `finalised` needs."""

    @property
    def remarks(self) -> Sequence[str]:
        """What the user should be warned of."""

    @property
    def identity(self) -> str:
        """Changes with anything that could change its entries."""

    @property
    def versions(self) -> Mapping[str, str]: ...

    @property
    def code(self) -> Sequence[Path]:
        """The files that hold users' analyses."""

    def observe(self, particles: Particles) -> Entries: ...

    def finalised(
        self,
        sums: Mapping[str, Array],
        events: int,
        histograms: Mapping[str, Filled],
        variations: Sequence[str],
    ) -> Finalised: ...


class _Entered(NamedTuple):
    records: Ints
    bins: Ints
    values: Floats
    y_values: Floats | None
    factors: Floats | None


class Booking:
    """The bins of the `analyses` come first, and then those of the `source`."""

    def __init__(self, analyses: Sequence[Analysis], source: Source | None = None) -> None:
        self.analyses, self.source = list(analyses), source
        self.histograms: dict[str, Booked] = {}
        self.bins = 0
        # For each histogram, the sums that its entries go to: whose, which, and with what sign.
        self._targets: dict[str, list[tuple[Booked, int, int]]] = {}
        for analysis in analyses:
            with blaming(analysis):
                booked = analysis.book()
                if not isinstance(booked, Mapping):
                    raise CresvalError(
                        'book must return a dictionary like {"pt": Histogram([0, 50, 100])}'
                    )
                for name in sorted(booked, key=lambda name: isinstance(booked[name], Ratio)):
                    self._book(f"/{analysis.name}/", name, booked[name])
        self.first_source_bin = self.bins
        if source:
            self._add(source)

    @property
    def remarks(self) -> Sequence[str]:
        return self.source.remarks if self.source else ()

    @property
    def identity(self) -> Any:
        """What the entries depend on, besides the records."""
        analyses = [(type(analysis), analysis.objects) for analysis in self.analyses]
        return analyses, self.source.identity if self.source else None

    @cached_property
    def layout(self) -> str:
        """Equal for bookings whose bins mean the same."""
        edges = {p: [a.edges.tolist() for a in one.axes] for p, one in self.histograms.items()}
        return hashlib.sha256(repr((edges, self.bins)).encode()).hexdigest()

    def _add(self, source: Source) -> None:
        for path, booked in source.histograms.items():
            if path in self.histograms:
                raise CresvalError(
                    f"{path} is booked both by Rivet and by a Python analysis; list only one"
                )
            self.histograms[path] = replace(booked, first_bin=self.bins + booked.first_bin)
        self.bins += source.bins

    def _book(self, prefix: str, name: str, histogram: Bookable) -> None:
        path = f"{prefix}{name}"
        if not _NAME.fullmatch(path):
            raise CresvalError(f"'{path}': a histogram's path can hold no spaces or brackets")
        if path in self.histograms:
            raise CresvalError(f"{path} is booked twice")
        if not isinstance(histogram, Bookable):
            raise CresvalError(f"{path} is a {type(histogram).__name__}; write Histogram(edges)")
        if isinstance(histogram, Ratio):
            operands = [prefix + histogram.a, prefix + histogram.b]
            booked = Booked(histogram, self._common_axes(path, operands), self.bins)
            for operand, signs in zip(operands, histogram.shares, strict=True):
                self._targets[operand] += [
                    (booked, which, sign) for which, sign in enumerate(signs) if sign
                ]
        else:
            booked = Booked(histogram, histogram.axes(), self.bins)
            self._targets[path] = [(booked, which, 1) for which in range(booked.sums_per_bin)]
        self.histograms[path], self.bins = booked, booked.bins.stop

    def _common_axes(self, path: str, operands: Sequence[str]) -> tuple[Axis, ...]:
        for operand in operands:
            if operand not in self.histograms:
                raise CresvalError(
                    f"{path} needs {operand}, which is not booked. "
                    f"{suggest(operand, self.histograms)}"
                )
        a, b = (self.histograms[operand] for operand in operands)
        if any(booked.sums_per_bin > 1 or booked.is_normalised for booked in (a, b)):
            raise CresvalError(f"{path} must be made of plain histograms that are not normalised")
        if len(a.axes) != len(b.axes) or not all(map(Axis.is_like, a.axes, b.axes)):
            raise CresvalError(f"{path}: {' and '.join(operands)} need the same bins")
        return a.axes

    @cached_property
    def blocks(self) -> Blocks:
        lengths = [booked.bins.stop - booked.bins.start for booked in self.histograms.values()]
        step = _LARGEST_BLOCK
        sizes = [min(step, length - at) for length in lengths for at in range(0, length, step)]
        hidden = self.bins - sum(lengths)
        return Blocks.of_sizes(sizes + [1] * hidden)

    def observe(self, events: Events) -> Entries:
        """Run the analyses."""
        found = [_Entered(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), None, None)]
        for analysis in self.analyses if len(events) else ():

            def fill(
                name: str, values: Any, where: Any = None, *, y: Any = None, weight: Any = None
            ) -> None:
                given = {"values": values, "y": y, "weight": weight}
                found.extend(self._entered(f"/{analysis.name}/", name, len(events), where, given))  # noqa: B023

            # NaN marks objects that a record lacks.
            with blaming(analysis), np.errstate(invalid="ignore", divide="ignore"):
                analysis.analyse(events, fill)
        if self.source and len(events):
            told = self.source.observe(events._particles)
            bins, unknown = self.first_source_bin + told.bins, np.full(len(told.bins), np.nan)
            found.append(_Entered(told.records, bins, unknown, None, told.factors))
        return _by_record(found, len(events))

    def _entered(
        self, prefix: str, name: str, count: int, where: Any, given: dict[str, Any]
    ) -> Iterator[_Entered]:
        booked = self.histograms.get(f"{prefix}{name}")
        if booked is None:
            known = [
                path.removeprefix(prefix) for path in self.histograms if path.startswith(prefix)
            ]
            raise CresvalError(f"'{name}' is not booked. {suggest(name, known)}")
        histogram = booked.histogram
        if isinstance(histogram, Ratio):
            raise CresvalError(f"'{name}' is derived; fill '{histogram.a}' and '{histogram.b}'")
        if (given["y"] is None) != isinstance(histogram, Histogram):
            call = (
                f'fill("{name}", x)'
                if isinstance(histogram, Histogram)
                else f'fill("{name}", x, y=y)'
            )
            raise CresvalError(f"'{name}' is a {type(histogram).__name__}; write {call}")
        axes = dict(zip(("values", "y"), booked.axes, strict=False))
        given = {
            key: values for key, values in given.items() if values is not None or key == "values"
        }
        records, flat = flatten(
            count, where, {key: axis.categories for key, axis in axes.items()}, **given
        )
        if any(np.isinf(flat[key]).any() for key in flat.keys() - axes):
            raise CresvalError(f"'{name}' got an infinite weight or y; leave those out with where=")
        bins: Any = 0
        for key, axis in axes.items():
            bins = bins * axis.size + np.searchsorted(axis.edges, flat[key], side="right")
        for target, which, sign in self._targets[f"{prefix}{name}"]:
            factors = flat.get("weight")
            if sign < 0 or (isinstance(histogram, Profile) and which == 0):
                factors = flat.get("weight", np.ones(len(records))) * (
                    sign if sign < 0 else flat["y"]
                )
            places = target.first_bin + bins * target.sums_per_bin + which
            yield _Entered(records, places, flat["values"], flat.get("y"), factors)


def _by_record(found: Sequence[_Entered], count: int) -> Entries:
    records = np.concatenate([entered.records for entered in found])
    order = np.argsort(records, kind="stable")

    def optional(columns: Sequence[Floats | None], default: float) -> Floats:
        if all(column is None for column in columns):
            return np.empty(0)
        whole = [
            np.full(len(entered.bins), default) if column is None else column
            for entered, column in zip(found, columns, strict=True)
        ]
        return np.concatenate(whole)[order]

    return Entries(
        np.bincount(records, minlength=count).astype(np.int32),
        np.concatenate([entered.bins for entered in found])[order].astype(np.int32),
        np.concatenate([entered.values for entered in found])[order],
        optional([entered.y_values for entered in found], 0),
        optional([entered.factors for entered in found], 1),
    )
