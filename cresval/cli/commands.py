"""The commands that resample, analyse and judge. Each returns False after a miss."""

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import cresval
from cresval.cli import arguments, cres_options
from cresval.report.table import one_line

_log = logging.getLogger("cresval")


def _report(results: "cresval.Results", folder: Path) -> bool:
    print(results)
    _log.info(f"tables, figures and the report are in {folder / 'index.html'}")
    return results.passed


def _run_config(options: Namespace, function: Any, suffix: str) -> bool:
    config = Path(options.config).resolve()
    # `init` calls every study that.
    name = config.parent.name if config.name == "study.yaml" else config.stem
    folder = Path(options.outdir or Path("results") / (name + suffix))
    where = {"inputs": arguments.inputs(options), "resources": arguments.resources(options)}
    return _report(
        function(options.config, folder, **where, **arguments.study_keys(options)), folder
    )


def run_shrink(options: Namespace) -> bool:
    shrunk = cresval.shrink(
        arguments.inputs(options) or [],
        options.outdir,
        resources=arguments.resources(options),
        **arguments.study_keys(options),
    )
    print(*map(one_line, str(shrunk).split("\n")), sep="\n")
    if shrunk.results:
        _log.info(f"tables, figures and the report are in {Path(options.outdir) / 'index.html'}")
    return shrunk.passed


def run_study(options: Namespace) -> bool:
    return _run_config(options, cresval.run_study, "")


def run_scan(options: Namespace) -> bool:
    return _run_config(options, cresval.run_scan, "-scan")


def run_compare(options: Namespace) -> bool:
    folder = Path(options.outdir or "results/compare")
    has_one_part = options.cross_section and not options.part
    results = cresval.compare(
        options.before,
        options.after,
        folder,
        study=options.study,
        parts=arguments.parts(options, ["*"] if has_one_part else []),
        own_normalisation=bool(options.own_normalisation),
        match=options.matching,
        resources=arguments.resources(options),
        **arguments.study_keys(options),
    )
    return _report(results, folder)


def run_closure(options: Namespace) -> bool:
    folder = Path(options.outdir or "results/closure")
    results = cresval.closure(
        arguments.inputs(options) or [],
        folder,
        study=options.study,
        check=options.check,
        resources=arguments.resources(options),
        **arguments.study_keys(options),
    )
    return _report(results, folder)


def run_check(options: Namespace) -> bool:
    from cresval.pipeline.outputs.paths import refuse_overwriting
    from cresval.study.commands import check
    from cresval.study.file.loading import load_study
    from cresval.study.running import run

    loaded = load_study(options.config, arguments.inputs(options), arguments.study_keys(options))
    path = check.reference_path(loaded)
    refuse_overwriting(
        [*(file for part in loaded.parts for file in part.files), Path(loaded.place)], [path]
    )
    reference = None if options.update else check.read_reference(path)
    resources = arguments.resources(options)
    with loaded.rereadable(resources, None) as saved:
        comparison = run(saved, None, resources)
    if reference is None:
        check.write_reference(path, comparison)
        print(f"stored {path}")
        return True
    lines = check.differences(reference, comparison)
    count = len(comparison.sides) * len(comparison.original.histograms)
    closing = f"differs from {path}; if that is meant, --update stores the new histograms"
    print(
        *map(one_line, lines),
        closing if lines else f"{count} histograms agree with {path}",
        sep="\n",
    )
    return not lines


def run_analyse(options: Namespace) -> None:
    histograms = cresval.analyse(
        arguments.inputs(options) or [],
        options.output,
        study=options.study,
        resources=arguments.resources(options),
        **arguments.study_keys(options),
    )
    print(f"wrote {len(histograms)} histograms to {', '.join(options.output)}")


def run_resample(options: Namespace) -> None:
    if cres_options.uses_cells(options) and options.max_cell_size is None and not options.study:
        _log.info(
            "without --max-cell-size, a cell grows until it is positive or has all of its class"
        )
    summary = cresval.resample_files(
        arguments.inputs(options),
        study=options.study,
        variant=options.variant,
        analyses=arguments.analyses(options),
        rivet=arguments.rivet_keys(options),
        nominal=options.nominal,
        stage=options.stage,
        features=arguments.features(options),
        allow_truncated=bool(options.allow_truncated),
        independent_records=bool(options.independent_records),
        output=options.outdir,
        variations=options.weights or "all",
        min_weight=options.minweight,
        seed=options.seed,
        discard_weightless=options.discard_weightless,
        compression=options.compression,
        weights_only=options.weights_format or bool(options.weights_only),
        check_weight=bool(options.check_weight),
        resources=arguments.resources(options),
        **cres_options.variant_changes(options),
    )
    if options.json:
        print(json.dumps(summary, indent=1))
        return
    print(f"{'':10} {'records':>14} {'σ [' + summary['unit'] + ']':>15} {'r₋':>8} {'f_ESS':>10}")
    for name in ("original", "resampled"):
        totals = summary[name]
        row = "{records:14,} {cross_section:15.8g} {negative_fraction:8.4f} {ess_fraction:10.3g}"
        print(f"{name:10} {row.format(**totals)}")
    print(
        f"variations resampled: {len(summary['variations'])}; "
        f"memory budget: {summary['memory_budget'] / 1e6:.9g}MB; regions: {summary['regions']}"
    )
    for file in summary["files"]:
        print(f"wrote {one_line(file['output'])}")
