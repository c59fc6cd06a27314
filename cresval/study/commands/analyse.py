"""Histograms alone, as Rivet makes them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cresval.analysis.booking import Booked, Booking
from cresval.analysis.filling import BinSums
from cresval.analysis.finishing import contents, finalise, finish, normalisation
from cresval.analysis.histograms import Profile, Ratio
from cresval.errors import CresvalError
from cresval.formats.compression import Compression
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.dataset import Dataset, Extraction
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.inputs.normalisation import stated_error
from cresval.pipeline.measuring.tally import Tally, tally
from cresval.pipeline.outputs.paths import refuse_overwriting
from cresval.report.hists import uhi_text
from cresval.rivet.yoda_text import with_relative_error, yoda_suffixes
from cresval.scratch.weights import OriginalWeights
from cresval.stats.axes import inner_bins
from cresval.stats.finalised import Finalised, as_shown
from cresval.stats.histogram import Filled
from cresval.stats.yoda import writing as yoda
from cresval.study.file.loading import Loaded
from cresval.system.atomic import atomic_file

_OTHER_FORMATS = re.compile(r"\.(root|h5|hdf5|parquet|csv|np[yz]|pkl|pdf|png|html|xml|aida|ya?ml)")


def fill_and_write(
    loaded: Loaded, outputs: Sequence[Path], resources: Resources
) -> dict[str, Filled]:
    """An output named `.json` is uhi JSON, any other is YODA; both compress by their name."""
    study, sample = loaded.study, loaded.sample()
    refuse_overwriting([*sample.files, *filter(None, [loaded.path])], outputs)
    for output in outputs:
        ending = Path(Compression().rename(output.name)).suffix.lower()
        if _OTHER_FORMATS.fullmatch(ending):
            raise CresvalError(
                f"{output}: cresval writes YODA (.yoda) and uhi JSON (.json), not {ending}"
            )
    booking = loaded.booking(sample)
    settings = sample, booking.identity, study.shown_objects, study.variations
    folder = outputs[0].absolute().parent if outputs else None
    with open_session(resources, folder, ("analyse", outputs), sample.files, settings) as session:
        headers = read_headers(session, "headers", sample)
        variations = loaded.variations(headers)
        dataset = read_sample(
            session, "sample", sample, Extraction((), variations, booking, moments=True)
        )
        if not dataset.sums.records:
            raise CresvalError(f"{sample.files[0]}: the sample has no events")
        found = tally(session, "sample", dataset, OriginalWeights(), variations)
    histograms = finish(booking, found.bins, variations, (), "pb" if dataset.in_pb else "weight")
    finalised = finalise(booking, found.bins, found.sums.events, histograms, variations)
    histograms = as_shown(histograms, finalised)
    for output in outputs:
        if Compression().rename(output.name).lower().endswith(".json"):
            text = uhi_text(histograms)
        else:
            text = _yoda_text(booking, found, variations, finalised, _stated_share(dataset))
        with atomic_file(output) as file:
            file.write(Compression.of_name(output.name).compress(text.encode()))
    return histograms


def _stated_share(dataset: Dataset) -> float | None:
    """The error that the files state, which is what Rivet writes, over the cross section."""
    files = iter(dataset.files)
    errors = [
        stated_error(part, [next(files).totals for _ in part.files])
        for part in dataset.sample.parts
    ]
    if None in errors or not (dataset.in_pb and dataset.sums.total):
        return None
    return math.hypot(*filter(None, errors)) / abs(dataset.sums.total)


def _yoda_text(
    booking: Booking,
    found: Tally,
    variations: Sequence[str],
    finalised: Finalised | None,
    share: float | None,
) -> str:
    """Rivet writes its own objects, and then also the totals."""
    blocks = [finalised.yoda_text()] if finalised else []
    if share is not None:
        blocks = [with_relative_error(text, share) for text in blocks]
    theirs = booking.source.histograms if booking.source else {}
    ours = {path: booked for path, booked in booking.histograms.items() if path not in theirs}
    for prefix in ("", "/RAW"):
        for column, suffix in enumerate(["", *yoda_suffixes(variations)]):
            for path, booked in ours.items():
                name = prefix + path + suffix
                blocks.append(_object_text(name, booked, found.bins, column, is_raw=bool(prefix)))
            if not finalised:
                total, variance = found.bins.totals[column]
                events = found.sums.events
                error = math.sqrt(variance) if share is None else abs(share * total)
                blocks += [
                    yoda.counter_text(f"{prefix}/_EVTCOUNT{suffix}", total, variance, events),
                    yoda.estimate_text(f"{prefix}/_XSEC{suffix}", total, error),
                ]
    return "".join(blocks)


def _object_text(name: str, booked: Booked, sums: BinSums, column: int, *, is_raw: bool) -> str:
    axes, inner, bins = booked.axes, inner_bins(booked.axes), booked.bins
    moments = np.column_stack(
        [
            sums.sumw[column, bins],
            sums.variance[column, bins],
            *sums.moments[column, :, bins],
            sums.bin_events[bins],
        ]
    )
    values, variances = (table[column, inner] for table in contents(booked, sums))
    if isinstance(booked.histogram, Profile):
        return yoda.distribution_text(name, axes, moments[1::2], 1, np.sqrt(variances))
    if not isinstance(booked.histogram, Ratio):
        factor = 1.0 if is_raw else normalisation(booked, sums)[column]
        return yoda.distribution_text(name, axes, moments, factor)
    if is_raw:
        return ""
    values[moments[1::2, 0][inner] == 0] = np.nan
    return yoda.scatter_text(name, axes, values, np.sqrt(variances))
