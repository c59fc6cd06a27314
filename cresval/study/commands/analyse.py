"""Histograms alone, as Rivet makes them."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cresval.analysis.booking import Booking
from cresval.analysis.finishing import contents, finish, normalisation
from cresval.analysis.histograms import Profile, Ratio
from cresval.atomic import atomic_file
from cresval.errors import CresvalError
from cresval.formats.compression import Compression
from cresval.formats.weights import WeightNames
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.inputs.dataset import Extraction
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.measuring.tally import Tally, tally
from cresval.pipeline.outputs.paths import refuse_overwriting
from cresval.report.hists import uhi_text
from cresval.scratch.weights import OriginalWeights
from cresval.stats.axes import inner_bins
from cresval.stats.histogram import Filled
from cresval.stats.yoda import writing as yoda
from cresval.study.file.loading import Loaded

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
    booking = study.booking()
    settings = sample, study.analyses, study.own_objects, study.variations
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
    histograms = finish(booking, found.arrays, variations, (), "pb" if dataset.in_pb else "weight")
    for output in outputs:
        if Compression().rename(output.name).lower().endswith(".json"):
            text = uhi_text(histograms)
        else:
            text = _yoda_text(booking, found, variations)
        with atomic_file(output) as file:
            file.write(Compression.of_name(output.name).compress(text.encode()))
    return histograms


def _yoda_text(booking: Booking, found: Tally, variations: Sequence[str]) -> str:
    sums, blocks = found.arrays, []
    # A path ends at white space, and its variation at a bracket.
    distinct = WeightNames.of([re.sub(r"[\s\[\]]", "_", name) for name in variations]).names
    suffixes = ["", *(f"[{name}]" for name in distinct)]
    for prefix in ("", "/RAW"):
        for column, suffix in enumerate(suffixes):
            table = [
                sums["sumw"][column],
                sums["variance"][column],
                *sums["moments"][column],
                sums["bin_events"],
            ]
            for path, booked in booking.histograms.items():
                name, axes, moments = (
                    prefix + path + suffix,
                    booked.axes,
                    np.array(table).T[booked.bins],
                )
                values, variances = (
                    own[column, inner_bins(axes)] for own in contents(booked, sums)
                )
                if isinstance(booked.histogram, Profile):
                    blocks.append(
                        yoda.distribution_text(name, axes, moments[1::2], 1, np.sqrt(variances))
                    )
                elif not isinstance(booked.histogram, Ratio):
                    factor = 1.0 if prefix else normalisation(booked, sums)[column]
                    blocks.append(yoda.distribution_text(name, axes, moments, factor))
                elif not prefix:
                    values[moments[1::2, 0][inner_bins(axes)] == 0] = np.nan
                    blocks.append(yoda.scatter_text(name, axes, values, np.sqrt(variances)))
            total, variance = sums["totals"][column]
            blocks.append(
                yoda.counter_text(f"{prefix}/_EVTCOUNT{suffix}", total, variance, found.sums.events)
            )
            blocks.append(yoda.estimate_text(f"{prefix}/_XSEC{suffix}", total, math.sqrt(variance)))
    return "".join(blocks)
