"""The closure test on the plain arrays of an analysis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cresval.analysis.base import Analysis, Fill
from cresval.analysis.booking import Booking
from cresval.analysis.events import Events
from cresval.analysis.histograms import Bins, Histogram
from cresval.errors import CresvalError, suggest
from cresval.formats import limits
from cresval.formats.batch import Batch, Particles, event_starts_of
from cresval.formats.weights import CHECK_WEIGHT, WeightNames
from cresval.numerics.arrays import Floats
from cresval.objects.definitions import Objects
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.extraction import store_batches
from cresval.pipeline.inputs.headers import Headers
from cresval.pipeline.inputs.sample import PathLike
from cresval.pipeline.measuring.measurer import Measurer
from cresval.settings import plain
from cresval.stats.tolerances import matches
from cresval.stats.window_search import CODES
from cresval.study.commands.closure import TITLE
from cresval.study.file.loading import load_study
from cresval.study.provenance import versions
from cresval.study.results import Results

_EQUAL_BINS = 10


class _Arrays(Analysis):
    name = "closure"

    def __init__(
        self, objects: Objects, values: Mapping[str, Floats], booked: Mapping[str, Histogram]
    ) -> None:
        super().__init__(objects)
        self._values, self._booked = values, booked

    def book(self) -> Mapping[str, Histogram]:
        return self._booked

    def analyse(self, events: Events, fill: Fill) -> None:
        for name, values in self._values.items():
            fill(name, values)


def closure_arrays(
    observables: Mapping[str, ArrayLike],
    weights: ArrayLike,
    check_weights: ArrayLike,
    *,
    selection: ArrayLike | None = None,
    bins: Mapping[str, Bins] | None = None,
    event_numbers: ArrayLike | None = None,
    tolerances: Mapping[str, Any] | None = None,
    title: str = TITLE,
    output: PathLike | None = None,
) -> Results:
    """Judge the nominal weights against the check weights, in your analysis's observables.

    Parameters
    ----------
    observables
        By name, a value for each record; NaN where it has none. Each becomes the
        histogram `/closure/<name>`.
    weights, check_weights
        One for each record, in the same unit.
    selection
        True for the records that pass the analysis's cuts; by default all.
    bins
        The edges of some observables, by name. The others get ten bins with equally
        many records. A histogram `selected` has all that pass in one bin.
    event_numbers
        Consecutive records with equal numbers are one event. By default each is one.
    tolerances
        As in a study; by default a bias of 0.33 errors.
    title
        Of the report.
    output
        The folder for the report. Without one, nothing is written.

    Returns
    -------
    Results
        The verdict, tables and histograms. The one variant is called `nominal`.

    Examples
    --------
    >>> import numpy as np
    >>> random = np.random.default_rng(1)
    >>> pt = random.exponential(50, 20_000)
    >>> check = np.where(random.random(20_000) < 0.75, 4.0, -4.0)
    >>> closure_arrays({"pt": pt}, np.full(20_000, 2.0), check, selection=pt > 20).passed
    True
    >>> closure_arrays({"pt": pt}, 1.5 + pt / 100, check, selection=pt > 20).outcome
    'missed'
    """
    batch = _batch(weights, check_weights, event_numbers)
    values = _selected(observables, selection, len(batch))
    edges = dict(bins or {})
    for name in edges.keys() - values.keys():
        raise CresvalError(f"`bins` has '{name}', which is no observable. {suggest(name, values)}")
    booked = {name: _histogram(name, values[name], edges.get(name)) for name in values}
    # Without particles there is nothing for the searches to look at.
    keys = {"title": title, "tolerances": {**(tolerances or {}), "unbooked_bias": None}}
    loaded = load_study(keys, without_sample=True, any_histogram=True)
    study = loaded.with_default_tolerances().study
    booking = Booking([_Arrays(study.shown_objects, values, booked)])
    for pattern in study.tolerances.histograms if study.tolerances else ():
        if not any(matches(pattern, path) for path in booking.histograms):
            hint = suggest(pattern, booking.histograms)
            raise CresvalError(f"tolerances: no histogram matches '{pattern}'. {hint}")
    wanted = study.extraction((CHECK_WEIGHT,), booking)
    assert wanted.kinematics
    no_counts = np.zeros((len(wanted.kinematics.variables), CODES), np.int64)
    with open_session(Resources(threads=1), None, "closure", [], None) as session:
        dataset = replace(store_batches(session.scratch, [batch], wanted), code_counts=no_counts)
        headers = Headers(WeightNames.of(["Weight", CHECK_WEIGHT]), {})
        measurer = Measurer(session, dataset, booking, (), headers, study.tolerances)
        comparison = measurer.closure(study.title)
    settings = {"tolerances": plain(study.tolerances)}
    provenance = {"versions": versions(), "settings": settings, "inputs": []}
    results = Results(replace(comparison, provenance=provenance))
    if output is not None:
        results.write(output)
    return results


def _column(name: str, given: ArrayLike, records: int | None = None) -> Floats:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError) as error:
        raise CresvalError(f"{name} must be one number for each record: {error}") from None
    if values.ndim != 1 or records not in (None, len(values)):
        count = "" if records is None else f", {records} here,"
        raise CresvalError(
            f"{name} needs one entry for each record{count} but has the shape {values.shape}"
        )
    return values


def _batch(weights: ArrayLike, check_weights: ArrayLike, numbers: ArrayLike | None) -> Batch:
    nominal = _column("weights", weights)
    if not (records := len(nominal)):
        raise CresvalError("weights is empty")
    table = np.column_stack([nominal, _column("check_weights", check_weights, records)])
    for row, column in np.argwhere(~(np.abs(table) <= limits.MAX_WEIGHT))[:1].tolist():
        name = ("weights", "check_weights")[column]
        raise CresvalError(f"{name}[{row}] is NaN, infinite or beyond {limits.MAX_WEIGHT:g}")
    numbers = np.arange(records) if numbers is None else np.asarray(numbers)
    if numbers.shape != nominal.shape:
        raise CresvalError("event_numbers need one entry per record")
    offsets, pids = np.zeros(records + 1, np.int64), np.empty(0, np.int32)
    particles = Particles(offsets, pids, np.empty((0, 4)), np.empty(0, np.uint8))
    return Batch(particles, table, *event_starts_of(numbers))


def _selected(
    observables: Mapping[str, ArrayLike], selection: ArrayLike | None, records: int
) -> dict[str, Floats]:
    """With NaN for the records that do not pass."""
    if not isinstance(observables, Mapping):
        raise CresvalError('observables must be a dictionary like {"pt": values}')
    passes = np.ones(records, bool) if selection is None else np.asarray(selection)
    if passes.dtype != bool or passes.shape != (records,):
        raise CresvalError(f"selection needs True or False for each of the {records} records")
    return {
        name: np.where(passes, _column(f"the observable '{name}'", values, records), np.nan)
        for name, values in {"selected": np.ones(records), **observables}.items()
    }


def _histogram(name: str, values: Floats, edges: Bins | None) -> Histogram:
    if edges is None:
        known = values[np.isfinite(values)]
        shares = np.linspace(0, 1, _EQUAL_BINS + 1)
        lows = np.unique(np.quantile(known, shares, method="lower")) if len(known) else np.zeros(1)
        # The largest value gets a bin of its own only if it is a common one, as a count's is.
        is_common = len(lows) == 1 or np.mean(known == lows[-1]) > 0.5 / _EQUAL_BINS
        end = lows[-1] + 1 if is_common else np.nextafter(lows[-1], np.inf)
        edges = np.append(lows if is_common else lows[:-1], end)
    try:
        return Histogram(edges)
    except CresvalError as error:
        raise CresvalError(f"the bins of '{name}': {error}") from None
