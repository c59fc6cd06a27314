"""Running a study: read once, then resample and fill for each variant."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from cresval.errors import CresvalError
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.execution.session import open_session
from cresval.pipeline.execution.warmup import compiling_ahead
from cresval.pipeline.inputs.dataset import Dataset
from cresval.pipeline.inputs.extraction import read_sample
from cresval.pipeline.inputs.headers import read_headers
from cresval.pipeline.measuring.measurer import Measurer
from cresval.pipeline.measuring.trying import Tried, try_method
from cresval.pipeline.outputs.copies import write_events
from cresval.pipeline.outputs.paths import Output, plan_outputs
from cresval.pipeline.outputs.treatment import treatment_of
from cresval.resampling.method import Method
from cresval.stats.comparison import NO_OBJECTS, Comparison
from cresval.study.commands.resample import warn_of_stale_weights
from cresval.study.file.data import read_data
from cresval.study.file.loading import Loaded
from cresval.study.file.model import Study
from cresval.study.provenance import provenance
from cresval.system.atomic import file_name

# The paper's three come first.
_COLOURS = ("#1f5fd0", "#2a9d3a", "#f08c00", "#c2185b", "#7b4fc9", "#00a0a8", "#8d5a3b", "#777777")


def styles(loaded: Loaded) -> dict[str, tuple[str, str]]:
    """The label and colour of each variant."""
    variants = zip(loaded.study.variants.items(), cycle(_COLOURS))
    return {
        name: (variant.label or name, variant.colour or colour)
        for (name, variant), colour in variants
    }


@contextlib.contextmanager
def open_study(
    loaded: Loaded,
    purpose: str,
    output: Path | None,
    resources: Resources,
    *,
    writes: bool = False,
    thins: bool = False,
) -> Iterator[Measurer]:
    """`writes` and `thins` say what the caller may do besides what the variants say."""
    study, sample = loaded.study, loaded.sample()
    if not study.variants:
        raise CresvalError(f"{loaded.place} has no `variants`; `cresval init` writes an example")
    # What only changes the report or the verdict does not make finished steps stale.
    resamplers = tuple(variant.resampler for variant in study.variants.values())
    methods = [variant.method for variant in study.variants.values()]
    is_described = thins or study.searches or any(method.needs_description for method in methods)
    booking = loaded.booking(sample)
    settings = sample, methods, is_described, booking.identity, study.measuring, writes
    with open_session(resources, output, purpose, sample.files, settings) as session:
        with compiling_ahead(session, resamplers, draws=output is not None):
            headers = read_headers(session, "headers", sample)
            filled = stored = loaded.variations(headers)
            if writes:
                stored = headers.select(["all", *filled])
                warn_of_stale_weights(session, headers, stored)
            wanted = study.extraction(stored, booking, resamplers, describes=is_described)
            dataset = read_sample(session, "sample", sample, wanted)
            measurer = Measurer(session, dataset, booking, filled, headers, study.tolerances)
            _ = measurer.original  # The resampler's code is still being compiled.
        for name, variant in study.variants.items():
            shape = dataset.shapes.get(wanted.prefix(variant.resampler))
            if shape and not shape.objects:
                session.warn(f"{name}: {NO_OBJECTS}")
        yield measurer


def run(loaded: Loaded, output: Path | None, resources: Resources) -> Comparison:
    """Events are written only if there is an `output` folder."""
    if loaded.study.tolerances and loaded.study.tolerances.strict:
        loaded = loaded.with_default_tolerances()
    study = loaded.study
    with open_study(
        loaded, "study", output, resources, writes=bool(output and study.written_variants)
    ) as measurer:
        session = measurer.session
        targets = {
            name: plan_outputs(
                measurer.headers,
                output / "events" / file_name(name),
                study.output_form,
                session.warn,
            )
            for name in study.written_variants
            if output
        }
        # A mistake in the data shows before the long work.
        read_data(study.data, measurer.original.histograms, session.warn)
        variants = {}
        for name, style in styles(loaded).items():
            tried = try_method(measurer, study.variants[name].method, *style)
            variants[name] = tried.side
            for warning in tried.resampled.warnings:
                session.warn(f"{name}: {warning}")
            if output and name in targets:
                from cresval.report.folder import withdraw_report

                withdraw_report(output)
                write_tried(measurer, study, study.variants[name].method, tried, targets[name])
            elif not targets:
                tried.discard_weights()
        comparison = replace(measurer.comparison(study.title, variants), paper=study.paper)
        return with_record(comparison, loaded, measurer)


def write_tried(
    measurer: Measurer, study: Study, method: Method, tried: Tried, outputs: Sequence[Output]
) -> None:
    resampled, step = tried.resampled, tried.stream.name
    write_events(
        measurer.session,
        step,
        measurer.dataset,
        resampled.weights,
        outputs,
        study.output_form.compression,
        treatment=treatment_of(method),
        check=resampled.check if study.check_weight else None,
    )


def with_record(
    comparison: Comparison, loaded: Loaded, measurer: Measurer, *others: Dataset
) -> Comparison:
    """With what only the report needs. `others` are further datasets that were read."""
    session, study = measurer.session, loaded.study
    return replace(
        comparison,
        data=read_data(study.data, comparison.original.histograms, session.warn),
        costs=study.costs,
        provenance=provenance(loaded, session, [measurer.dataset, *others]),
    )
