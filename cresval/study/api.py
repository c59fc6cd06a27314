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


def _report_folder(output: PathLike | None) -> Path | None:
    if folder := _path(output):
        from cresval.report.folder import refuse_foreign_files

        refuse_foreign_files(folder)
    return folder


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
    """Resample with each variant of a study, analyse before and after, and judge.

    Parameters
    ----------
    study
        A study file, the name of a shipped study, or a dictionary with a study's keys.
    output
        The folder for the report. Without one, nothing is written.
    inputs
        Files, patterns or folders in place of the study's sample, or a dictionary
        like its `parts`.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        Keys of the study to override. Blocks are merged with the study's.

    Returns
    -------
    Results
        The verdict, tables and histograms.

    Examples
    --------
    >>> results = run_study("wjj_precision", tolerances={"max_pull": 1})
    >>> results.passed
    True
    >>> results.to_dict()["original"]["records"]
    79294
    """
    from cresval.study.running import run

    folder, resources = _report_folder(output), resources or Resources()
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
    """Find for each variant the largest cell size, or strength, that can be recommended.

    Parameters
    ----------
    study
        A study file, the name of a shipped study, or a dictionary with a study's keys.
    output
        The folder for the report. Without one, nothing is written.
    inputs
        Files, patterns or folders in place of the study's sample, or a dictionary
        like its `parts`.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        Keys of the study to override.

    Returns
    -------
    Results
        The results at the recommended settings, which `Results.recommended` has.

    Examples
    --------
    >>> study = {"variants": {"cells": {"preset": "safe-relative"}}}
    >>> results = run_scan(study, inputs="reference/samples/wjj-lowpt")
    >>> results.recommended["cells"] > 0
    True
    >>> print(results.best)  # this sample is too sparse to gain anything
    None
    """
    from cresval.study.scanning import scan

    folder, resources = _report_folder(output), resources or Resources()
    with load_study(study, inputs, keys).rereadable(resources, folder) as loaded:
        found = scan(loaded, folder, resources)
    return _results(output, resources, found.comparison, found)


def shrink(
    inputs: Inputs, output: PathLike, *, resources: Resources | None = None, **keys: Any
) -> "Shrunk":
    """Write fewer events with the same errors, and a report on whether that is safe.

    Parameters
    ----------
    inputs
        Files, patterns or folders, or a dictionary like a study's `parts`.
    output
        The folder for `events/` and the report.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        Keys of a study, such as `analyses`, `tolerances`, `weights_only` and `costs`.
        The variant is chosen for you, but for its `seed` and `neglect_weights`.

    Returns
    -------
    Shrunk
        What was written or, if nothing can be gained safely, why not.

    Examples
    --------
    >>> shrunk = shrink("reference/samples/w-fxfx", "shrunk")
    >>> shrunk.passed, round(shrunk.gain, 1), [file.name for file in shrunk.files]
    (True, 1.7, ['w-fxfx-0.hepmc.zst'])
    """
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
    match: str = "auto",
    resources: Resources | None = None,
    **keys: Any,
) -> "Results":
    """Judge the output of any resampling tool against what it started from.

    Parameters
    ----------
    before
        The original event files, as files, patterns or folders; or a YODA file.
    after
        The new event files or tables of weights; or a YODA file.
    output
        The folder for the report. Without one, nothing is written.
    study
        A study that gives the analyses, objects and tolerances.
    parts
        Like a study's, but its `files` are patterns for the names on both sides.
    own_normalisation
        Scale `after` to the cross section that it states. Otherwise it gets
        the factor of `before`, so that lost weight shows.
    match
        How a record is found in `before`: by `momenta` or by `event-number`. With
        `auto` the numbers are used where the momenta differ, as after a detector.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        Keys of the study to override.

    Returns
    -------
    Results
        The verdict, tables and histograms. The one variant is called `after`.

    Examples
    --------
    >>> sample = "reference/samples/wjj-lowpt"
    >>> _ = resample_files(sample, "new", preset="safe-relative", max_cell_size=0.05)
    >>> compare(sample, "new", analyses=["CRES_WJETS"]).passed
    True
    """
    from cresval.study.commands.compare import compare_files

    folder, resources = _report_folder(output), resources or Resources()
    old, new = find_files(before), find_files(after)
    with spooled(old + new, resources, folder) as place:
        old, new = (tuple(map(place, files)) for files in (old, new))
        found = compare_files(
            old, new, study, keys, parts, folder, resources, match, rescales=own_normalisation
        )
    return _results(output, resources, found)


def closure(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    study: StudySource | None = None,
    check: str | None = None,
    resources: Resources | None = None,
    **keys: Any,
) -> "Results":
    """Judge the nominal weights against the check weights, from the surviving events alone.

    Parameters
    ----------
    inputs
        Files, patterns or folders, or a dictionary like a study's `parts`. They may
        come from any later step, such as a detector simulation.
    output
        The folder for the report. Without one, nothing is written.
    study
        A study that gives the analyses, objects and tolerances.
    check
        The name of the check weight, if it is not the one that cresval gave it.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        Keys of the study to override.

    Returns
    -------
    Results
        The verdict, tables and histograms. The one variant is called `nominal`.

    Examples
    --------
    >>> shrunk = shrink("reference/samples/ttbar", "shrunk", check_weight=True)
    >>> closure(shrunk.files, analyses=["CRES_TTBAR"]).passed
    True
    """
    from cresval.study.commands.closure import TITLE, closure_of_files

    folder, resources = _report_folder(output), resources or Resources()
    loaded = load_study(study or {"title": TITLE}, inputs, keys)
    loaded = replace(loaded, inputs=loaded.parts_for(inputs))
    with loaded.rereadable(resources, folder) as saved:
        return _results(output, resources, closure_of_files(saved, check, folder, resources))


def analyse(
    inputs: Inputs,
    outputs: PathLike | Sequence[PathLike] = (),
    *,
    study: StudySource | None = None,
    resources: Resources | None = None,
    **keys: Any,
) -> "dict[str, hist.Hist[Any]]":
    """Fill histograms, by default for all variations, without resampling.

    Parameters
    ----------
    inputs
        Files, patterns or folders, or a dictionary like a study's `parts`.
    outputs
        Files to write, ending in `.yoda`, `.yoda.gz` or `.json` (uhi).
    study
        A study that gives the analyses and objects.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        Keys of the study to override, above all `analyses`.

    Returns
    -------
    dict
        The histograms by path. A variation's is at `path[name]`.

    Examples
    --------
    >>> histograms = analyse("reference/samples/wjj-lowpt", analyses=["CRES_WJETS"])
    >>> bool(histograms["/CRES_WJETS/ptW"].sum().value > 0)
    True
    """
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
    check_weight: bool = False,
    columns: Mapping[str, Any] | None = None,
    allow_truncated: bool = False,
    independent_records: bool = False,
    nominal: str | None = None,
    stage: str | None = None,
    features: Any = None,
    resources: Resources | None = None,
    **keys: Any,
) -> dict[str, Any]:
    """Write copies of event files with new weights. Nothing is judged.

    Parameters
    ----------
    inputs
        Files, patterns or folders, or a dictionary like a study's `parts`. With a
        `study`, None means its sample.
    output
        The folder for the copies.
    study
        A study to take the settings from.
    variant
        Which of its variants, if it has several.
    analyses
        Those that have the histograms to `keep`.
    rivet
        How Rivet is run, as in a study.
    variations
        The weights to resample besides the nominal: `all`, `scale`, `none` or names.
    min_weight
        Unweight below this, in the files' unit or as a text like `0.5pb`.
    seed
        For the random numbers of learning, thinning and unweighting.
    discard_weightless
        Leave out the records that have no weight left.
    compression
        Such as `gzip` or `zstd_3`; by default that of each input.
    weights_only
        Write tables of weights in place of events: true, `root` or `parquet`.
    check_weight
        Append each record's original weight over its chance to stay, for `closure`.
    columns
        Where a flat table has its weights and particles, as in a study.
    allow_truncated
        Read the whole events of a file that is cut off.
    independent_records
        Take every record as an event of its own.
    nominal
        The name of the nominal weight, if cresval's choice is wrong.
    stage
        `showered`, `before-shower` or `fixed-order`; by default it is guessed.
    features
        Functions, or Python files, with more features for `learned`.
    resources
        Threads, memory and cluster; by default all cores of this machine.
    **keys
        The keys of a variant, by default `preset="cres"`. With a `study` they
        override those of its variant.

    Returns
    -------
    dict
        The summary that `cresval resample --json` prints.

    Examples
    --------
    >>> summary = resample_files("reference/samples/w-fxfx", "new", resampler="learned")
    >>> [round(summary[side]["negative_fraction"], 2) for side in ("original", "resampled")]
    [0.13, 0.0]
    """
    given = {
        "allow_truncated": allow_truncated,
        "independent_records": independent_records,
        "nominal": nominal,
        "columns": columns,
        "stage": stage,
        "features": features,
    }
    given = {key: value for key, value in given.items() if value not in (None, False)}
    packing = Compression.parse(compression) if compression else None
    if study is None:
        # A study would load its default analysis, which nothing here needs.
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
        analyses, objects = analyses or settings.analyses, settings.shown_objects
        rivet = settings.rivet.model_dump() | dict(rivet or {})
        weights_only = weights_only or settings.weights_only
        check_weight = check_weight or settings.check_weight
        packing = packing or settings.output_form.compression
        discard_weightless |= settings.discard_weightless and not weights_only
    method = validate(Variant, keys).method
    if seed is not None:
        if seed < 0:
            raise CresvalError("the seed cannot be negative")
        method = replace(method, seed=seed)
    reading = settings.reading if settings else ReadOptions()
    describing = settings.describing if settings else Describing()

    form = OutputForm(
        packing,
        bool(weights_only),
        weights_only if isinstance(weights_only, str) else None,
        discard_weightless,
        check_weight,
    )
    options = WriteOptions(one_as_list(variations), MinWeight.parse(min_weight), form, describing)
    folder, resources = Path(output), resources or Resources()
    with spooled([path for part in parts for path in part.files], resources, folder) as place:
        sample = Sample.of(moved(parts, place), reading)
        booking = booking_to_keep(method.resampler, one_as_list(analyses), objects, sample, rivet)
        return rewrite(sample, method, booking, folder, options, resources)
