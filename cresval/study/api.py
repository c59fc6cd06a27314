"""The public functions that work on files. Each command is a thin call of one."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cresval.description.description import Describing
from cresval.errors import CresvalError
from cresval.formats.compression import Compression
from cresval.formats.source import ReadOptions
from cresval.pipeline.execution.resources import Resources
from cresval.pipeline.inputs.sample import PathLike, Sample, find_files
from cresval.pipeline.inputs.spooling import moved, spooled
from cresval.pipeline.outputs.paths import OutputForm
from cresval.pipeline.outputs.unweighting import MinWeight
from cresval.resampling.presets import overlay
from cresval.settings import one_as_list, validate
from cresval.study.commands.resample import WriteOptions, rewrite
from cresval.study.file.loading import Inputs, StudySource, load_study, parts_of
from cresval.study.file.model import Study, Variant, booking_to_keep

if TYPE_CHECKING:
    import hist

    from cresval.study.results import Results
    from cresval.study.shrinking.result import Shrunk


def _results(output: PathLike | None, resources: Resources, *contents: Any) -> "Results":
    from cresval.study.results import Results

    results = Results(*contents)
    if output is not None:
        results.write(output, resources.threads)
    return results


def _path(output: PathLike | None) -> Path | None:
    return None if output is None else Path(output)


def run_study(
    study: StudySource,
    output: PathLike | None = None,
    *,
    inputs: Inputs | None = None,
    resources: Resources | None = None,
    **keys: Any,
) -> "Results":
    """Run a study: a file, a shipped name or a dictionary. `keys` override its keys."""
    from cresval.study.commands.run import run

    folder, resources = _path(output), resources or Resources()
    with load_study(study, inputs, keys).rereadable(resources, folder) as loaded:
        return _results(output, resources, run(loaded, folder, resources))


def run_scan(
    study: StudySource,
    output: PathLike | None = None,
    *,
    inputs: Inputs | None = None,
    resources: Resources | None = None,
    **keys: Any,
) -> "Results":
    """Find each variant's largest cell size that keeps the tolerances."""
    from cresval.study.commands.scan import scan

    folder, resources = _path(output), resources or Resources()
    with load_study(study, inputs, keys).rereadable(resources, folder) as loaded:
        found = scan(loaded, folder, resources)
    return _results(output, resources, found.comparison, found)


def shrink(
    inputs: Inputs, output: PathLike, *, resources: Resources | None = None, **keys: Any
) -> "Shrunk":
    """Write fewer events with the same errors into `output`, with a report; or say why not."""
    from cresval.study.commands.shrink import shrink_sample

    for key in {"variants", "sample", "parts", "write_events"} & keys.keys():
        raise CresvalError(f"`shrink` chooses `{key}` itself; `run_study` takes that key")
    parts, folder, resources = parts_of(inputs), Path(output), resources or Resources()
    with spooled([path for part in parts for path in part.files], resources, folder) as place:
        return shrink_sample(moved(parts, place), folder, keys, resources)


def compare(
    before: PathLike | Iterable[PathLike],
    after: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    study: StudySource | None = None,
    parts: Mapping[str, Any] | None = None,
    own_normalisation: bool = False,
    resources: Resources | None = None,
    **keys: Any,
) -> "Results":
    """Judge event files, tables of weights or a YODA file against what any tool started from.

    `study` and `keys` give the analyses, objects and tolerances. `parts` is like a study's,
    but its `files` are patterns for the names of the files on both sides.
    """
    from cresval.study.commands.compare import compare_files

    folder, resources = _path(output), resources or Resources()
    old, new = find_files(before), find_files(after)
    with spooled(old + new, resources, folder) as place:
        old, new = (tuple(map(place, files)) for files in (old, new))
        found = compare_files(
            old, new, study, keys, parts, folder, resources, own_normalisation=own_normalisation
        )
    return _results(output, resources, found)


def analyse(
    inputs: Inputs,
    outputs: PathLike | Sequence[PathLike] = (),
    *,
    study: StudySource | None = None,
    resources: Resources | None = None,
    **keys: Any,
) -> "dict[str, hist.Hist[Any]]":
    """Fill histograms, by default for all variations, and write them as YODA or uhi JSON."""
    from cresval.report.hists import as_hists
    from cresval.study.commands.analyse import fill_and_write

    loaded = load_study(study or {"variations": "all"}, inputs, keys)
    loaded = replace(loaded, inputs=loaded.parts_for(inputs))
    paths = [Path(output) for output in one_as_list(outputs)]
    resources = resources or Resources()
    with contextlib.ExitStack() as stack:
        # Dask's workers cannot read our streams, and Rivet needs a first look at the beams.
        if resources.uses_dask or loaded.study.rivet_analyses:
            loaded = stack.enter_context(
                loaded.rereadable(resources, paths[0].parent if paths else None)
            )
        return as_hists(fill_and_write(loaded, paths, resources))


def resample_files(
    inputs: Inputs | None,
    output: PathLike,
    *,
    study: StudySource | None = None,
    variant: str | None = None,
    analyses: Any = (),
    rivet: Mapping[str, Any] | None = None,
    variations: str | Sequence[str] = "all",
    min_weight: float | str = 0.0,
    seed: int | None = None,
    discard_weightless: bool = False,
    compression: str | None = None,
    weights_only: bool | str = False,
    columns: Mapping[str, Any] | None = None,
    allow_truncated: bool = False,
    independent_records: bool = False,
    nominal: str | None = None,
    stage: str | None = None,
    features: Any = None,
    resources: Resources | None = None,
    **keys: Any,
) -> dict[str, Any]:
    """Write copies of the files with new weights into `output`; `keys` are a variant's.

    With a `study` they override those of its `variant`, and `inputs` may be None for its sample.
    `analyses` have the histograms to `keep`, and `rivet` is as in a study.
    `weights_only` is true, "root" or "parquet".
    """
    how = Compression.parse(compression) if compression else None
    given = {
        "allow_truncated": allow_truncated,
        "independent_records": independent_records,
        "nominal": nominal,
        "columns": columns,
        "stage": stage,
        "features": features,
    }
    given = {key: value for key, value in given.items() if value not in (None, False)}
    if study is None:
        # The default analysis would import awkward, which takes half a second.
        settings = validate(Study, given) if given else None
        objects = None
        if variant:
            raise CresvalError("--variant goes with --study")
        parts = parts_of(inputs or [])
        keys = keys if {"preset", "objects", "resampler"} & set(keys) else keys | {"preset": "cres"}
    else:
        if "preset" in keys:
            raise CresvalError("give --preset or --study, not both")
        loaded = load_study(study, None, given, without_sample=bool(inputs))
        parts = loaded.parts_for(inputs) if inputs else loaded.parts
        has_tau = "tau" in keys.get("metric", {})
        keys, settings = overlay(loaded.variant_keys(variant), keys), loaded.study
        if has_tau and keys["metric"].get("distance", "absolute") != "absolute":
            raise CresvalError("--ptweight belongs to the absolute distance, which is not in use")
        analyses, objects = analyses or settings.analyses, settings.own_objects
        rivet = settings.rivet.model_dump() | dict(rivet or {})
    method = validate(Variant, keys).method
    if seed is not None:
        if seed < 0:
            raise CresvalError("the seed cannot be negative")
        method = replace(method, seed=seed)
    reading = settings.reading if settings else ReadOptions()
    describing = settings.describing if settings else Describing()

    form = OutputForm(
        how,
        bool(weights_only),
        weights_only if isinstance(weights_only, str) else None,
        discard_weightless,
    )
    options = WriteOptions(one_as_list(variations), MinWeight.parse(min_weight), form, describing)
    folder, resources = Path(output), resources or Resources()
    with spooled([path for part in parts for path in part.files], resources, folder) as place:
        sample = Sample.of(moved(parts, place), reading)
        booking = booking_to_keep(method.resampler, one_as_list(analyses), objects, sample, rivet)
        return rewrite(sample, method, booking, folder, options, resources)
