"""Event files in, the same files with new weights out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cresval.analysis.booking import Booking
from cresval.description.description import Describing
from cresval.description.stage import SHOWERED
from cresval.formats.weights import UNKNOWN
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import Session, open_session
from cresval.pipeline.execution.warmup import compiling_ahead
from cresval.pipeline.inputs.dataset import Dataset, Extraction
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import Headers, read_headers
from cresval.pipeline.inputs.sample import Sample
from cresval.pipeline.outputs.copies import write_events
from cresval.pipeline.outputs.paths import OutputForm, plan_outputs
from cresval.pipeline.outputs.treatment import treatment_of
from cresval.pipeline.outputs.unweighting import MinWeight, UnweightedCheck, unweight
from cresval.pipeline.resampling import resample, stream_for
from cresval.resampling.method import Method
from cresval.resampling.steering import LEARNING
from cresval.settings import plain
from cresval.stats.weights import WeightSums

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class WriteOptions:
    variations: Sequence[str]
    min_weight: MinWeight
    form: OutputForm
    describing: Describing


def warn_of_stale_weights(session: Session, headers: Headers, averaged: Sequence[str]) -> None:
    if left := [name for name in headers.names.variations if name not in averaged]:
        session.warn(
            f"{len(left)} variation weights, such as '{left[0]}', are not resampled and no "
            "longer go with the nominal ones"
        )
    if left := [name for name in headers.names.having(UNKNOWN) if name not in averaged]:
        session.warn(
            f"{len(left)} unnamed extra weights stay as they are, since they may be bookkeeping; "
            f"name those to resample by number, as in --weights {left[0]}"
        )


def warn_of_one_job(session: Session, dataset: Dataset) -> None:
    if len(dataset.files) == 1 and dataset.sums.events <= LEARNING.one_job:
        session.warn(
            f"{dataset.sums.events:,} events in one file look like one job of many. Jobs that are "
            "treated alone share a bias, which shows only in their sum and can move a tail by "
            "several per cent. Give all files at once, or use `cresval campaign`"
        )


def _warn_of_no_verdict(session: Session, dataset: Dataset) -> None:
    assert dataset.description
    if dataset.sums.events >= LEARNING.vouched_for or dataset.description.stage != SHOWERED:
        session.warn(
            "`learned` checks itself only along its features and their pairs. That cannot vouch "
            "for a sample that is this large or is not showered; `shrink` gives a verdict"
        )


def rewrite(
    sample: Sample,
    method: Method,
    booking: Booking | None,
    folder: Path,
    options: WriteOptions,
    resources: Resources,
) -> dict[str, Any]:
    """Resample and write; return a summary. The `booking` has the histograms to keep."""
    resampler = method.resampler
    settings = sample, method, options, booking.identity if booking else None
    with open_session(resources, folder, "resample", sample.files, settings) as session:
        with compiling_ahead(session, [resampler], draws=False):
            headers = read_headers(session, "headers", sample)
            averaged = stored = headers.select(options.variations)
            outputs = plan_outputs(headers, folder, options.form, session.warn)
            warn_of_stale_weights(session, headers, averaged)
            if method.thin or options.min_weight.value or options.form.discard_weightless:
                stored = headers.select(["all", *averaged])
            describing = options.describing if method.needs_description else None
            wanted = Extraction((resampler,), stored, booking, describing=describing)
            dataset = read_sample(session, "sample", sample, wanted)
        stream = stream_for(session, dataset, method, averaged)
        resampled = resample(stream, method, " pb" if dataset.in_pb else "")
        for warning in resampled.warnings:
            session.warn(warning)
        if resampled.model:
            warn_of_one_job(session, dataset)
            _warn_of_no_verdict(session, dataset)
        weights, check = resampled.weights, resampled.check
        if options.min_weight.value:
            weights = unweight(session, dataset, weights, options.min_weight, method.seed)
            check = UnweightedCheck(check, weights)
        written = write_events(
            session,
            stream.name,
            dataset,
            weights,
            outputs,
            options.form.compression,
            treatment=treatment_of(method, options.min_weight),
            check=check if options.form.check_weight else None,
        )
    return {
        "format": SUMMARY_FORMAT,
        "original": dataset.sums.plain(),
        "resampled": sum((file.sums for file in written), WeightSums()).plain(),
        "unit": "pb" if dataset.in_pb else "weight",
        "variations": list(averaged),
        "files": [
            {"input": str(source.path), "output": str(file.path), "factor": source.factor}
            for source, file in zip(dataset.files, written, strict=True)
        ],
        "settings": plain(resampler),
        "thin": method.thin,
        "seed": method.seed,
        "stage": dataset.description and dataset.description.stage,
        "strength": resampled.strength,
        "sign_features": dict(resampled.sign_features),
        "memory_budget": session.budget,
        "regions": resampled.regions,
        "border_seeds": resampled.border_seeds,
        "seconds": dict(session.seconds),
        "warnings": session.warnings,
    }
