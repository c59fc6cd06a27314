"""The commands that resample, analyse and judge. Each returns False after a miss."""

import json
import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import cresval
from cresval.cli import arguments, cres_options
from cresval.errors import CresvalError, suggest
from cresval.report.table import one_line
from cresval.resampling.presets import overlay

_log = logging.getLogger("cresval")


def _report(results: "cresval.Results", folder: Path) -> bool:
    print(results)
    _log.info(f"tables, figures and the report are in {folder / 'index.html'}")
    return results.passed


def _run_config(options: Namespace, function: Any, suffix: str) -> bool:
    folder = Path(options.outdir or Path("results") / (Path(options.config).stem + suffix))
    where = {"inputs": arguments.inputs(options), "resources": arguments.resources(options)}
    return _report(
        function(options.config, folder, **where, **arguments.study_keys(options)), folder
    )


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
        own_normalisation=options.own_normalisation,
        resources=arguments.resources(options),
        **arguments.study_keys(options),
    )
    return _report(results, folder)


def run_check(options: Namespace) -> bool:
    from cresval.study import checking, running
    from cresval.study.loading import load_study

    loaded = load_study(options.config, arguments.inputs(options), arguments.study_keys(options))
    path = checking.reference_path(loaded)
    reference = None if options.update else checking.read_reference(path)
    comparison = running.run(loaded, None, arguments.resources(options))
    if reference is None:
        checking.write_reference(path, comparison)
        print(f"stored {path}")
        return True
    lines = checking.differences(reference, comparison)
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


def _variant_of_study(options: Namespace) -> dict[str, Any]:
    from cresval.study.loading import load_study

    if options.preset:
        raise CresvalError("give --preset or --study, not both")
    variants = load_study(options.study, without_sample=True).study.variants
    name = options.variant or (next(iter(variants)) if len(variants) == 1 else "")
    if name not in variants:
        raise CresvalError(f"--variant must name one of {options.study}. {suggest(name, variants)}")
    resampler = variants[name].resampler
    return resampler.model_dump() | {"resampler": type(resampler)}


def run_resample(options: Namespace) -> None:
    if options.variant and not options.study:
        raise CresvalError("--variant goes with --study")
    base = _variant_of_study(options) if options.study else {"preset": options.preset or "cres"}
    variant = overlay(base, cres_options.variant_changes(options))
    if options.max_cell_size is None and not options.study:
        _log.info("without --max-cell-size, cells grow until no weight is negative, however far")
    summary = cresval.resample_files(
        arguments.inputs(options) or [],
        options.outdir,
        variations=arguments.names(options.weights or ["all"]),
        min_weight=options.minweight,
        seed=options.seed,
        discard_weightless=options.discard_weightless,
        compression=options.compression,
        allow_truncated=bool(options.allow_truncated),
        independent_records=bool(options.independent_records),
        resources=arguments.resources(options),
        **variant,
    )
    if options.json:
        print(json.dumps(summary, indent=1))
        return
    print(f"{'':10} {'records':>14} {'σ [' + summary['unit'] + ']':>15} {'r₋':>8} {'f_ESS':>10}")
    for name in ("original", "resampled"):
        own = summary[name]
        row = "{records:14,} {cross_section:15.8g} {negative_fraction:8.4f} {ess_fraction:10.3g}"
        print(f"{name:10} {row.format(**own)}")
    print(
        f"variations resampled: {len(summary['variations'])}; "
        f"memory budget: {summary['memory_budget']} bytes; regions: {summary['regions']}"
    )
    for file in summary["files"]:
        print(f"wrote {one_line(file['output'])}")
