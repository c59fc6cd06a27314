"""The histograms of a run's analyses, laid end to end, and what the analyses enter in them."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cresval.analysis.base import Analysis, Histogram
from cresval.analysis.events import Events
from cresval.arrays import Floats, Ints
from cresval.errors import CresvalError, suggest
from cresval.plugins import describe_failure, source_file
from cresval.stats.covariance import Blocks

# What a YODA path can hold.
_NAME = re.compile(r"[^\s\[\]]+")
# Bins farther apart than this hardly ever share a cell, and their covariance is not kept.
_LARGEST_BLOCK = 128


@dataclass(frozen=True)
class Booked:
    histogram: Histogram
    edges: Floats
    first_bin: int  # its underflow

    @property
    def bins(self) -> slice:
        return slice(self.first_bin, self.first_bin + len(self.edges) + 1)


@dataclass(frozen=True)
class Entries:
    """Ordered by record. They do not depend on weights, so every variant shares them."""

    counts: Ints  # (records,)
    bins: Ints  # (entries,)
    values: Floats  # (entries,)

    @cached_property
    def records(self) -> Ints:
        return np.repeat(np.arange(len(self.counts)), self.counts)


class Booking:
    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.analyses = list(analyses)
        self.histograms: dict[str, Booked] = {}
        self.bins = 0
        for analysis in analyses:
            with _blaming(analysis):
                for name, histogram in analysis.book().items():
                    self._book(f"/{analysis.name}/{name}", histogram)

    def _book(self, path: str, histogram: Histogram) -> None:
        edges = np.array(histogram.edges, float)
        if not _NAME.fullmatch(path):
            raise CresvalError(f"'{path}': a histogram's path can hold no spaces or brackets")
        if path in self.histograms:
            raise CresvalError(f"{path} is booked twice")
        rises = edges.ndim == 1 and len(edges) > 1 and np.all(np.diff(edges) > 0)
        if not (rises and np.isfinite(edges).all()):
            raise CresvalError(f"{path}: the edges must be two or more finite, rising numbers")
        self.histograms[path] = Booked(histogram, edges, self.bins)
        self.bins += len(edges) + 1

    @cached_property
    def blocks(self) -> Blocks:
        lengths = (booked.bins.stop - booked.bins.start for booked in self.histograms.values())
        step = _LARGEST_BLOCK
        return Blocks.of_sizes([min(step, n - at) for n in lengths for at in range(0, n, step)])

    def observe(self, events: Events) -> Entries:
        """Run the analyses."""
        found: list[tuple[Ints, Ints, Floats]] = [
            (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        ]
        for analysis in self.analyses if len(events) else ():

            def fill(name: str, values: Any, where: Any = None, own: str = analysis.name) -> None:
                booked = self.histograms.get(f"/{own}/{name}")
                if booked is None:
                    known = [path.split("/", 2)[2] for path in self.histograms]
                    raise CresvalError(f"'{name}' is not booked. {suggest(name, known)}")
                records, flat = _flatten(values, where, len(events))
                bins = booked.first_bin + np.searchsorted(booked.edges, flat, side="right")
                found.append((records, bins, flat))

            # NaN marks objects that a record lacks.
            with _blaming(analysis), np.errstate(invalid="ignore", divide="ignore"):
                analysis.analyse(events, fill)
        records, bins, values = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(records, kind="stable")
        counts = np.bincount(records, minlength=len(events)).astype(np.int32)
        return Entries(counts, bins[order].astype(np.int32), values[order])


@contextlib.contextmanager
def _blaming(analysis: Analysis) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        failure = describe_failure(error, source_file(type(analysis)))
        raise CresvalError(f"analysis {analysis.name}: {failure}") from error


def _flatten(values: Any, where: Any, count: int) -> tuple[Ints, Floats]:
    """The values to enter, and the record of each."""
    import awkward as ak

    for given in (values, where):
        if given is not None and len(given) != count:
            raise CresvalError(
                f"fill needs one entry per record, {count} here, but got {len(given)}; "
                "select with `where=` instead of indexing"
            )
    values, records = ak.Array(values), np.arange(count)
    wanted = np.ones(count, bool)
    if where is not None and ak.Array(where).ndim == 1:
        wanted = np.ma.filled(ak.to_numpy(where), False).astype(bool)
    elif where is not None:
        values = ak.mask(*ak.broadcast_arrays(values, ak.fill_none(where, False, axis=-1)))
    while values.ndim > 1:
        values = ak.fill_none(values, [], axis=0)
        records = np.repeat(records, ak.to_numpy(ak.num(values)))
        values = ak.flatten(values)
    flat = np.ma.filled(ak.to_numpy(values).astype(float), np.nan)
    entered = ~np.isnan(flat) & wanted[records]
    return records[entered], flat[entered]
