"""The commands. Each returns False if a tolerance or reference was missed."""

import json
import logging
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import cresval
from cresval.cli import arguments, cres_options
from cresval.errors import CresvalError, suggest
from cresval.report.table import one_line
from cresval.resampling.presets import DESCRIPTIONS, overlay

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


def run_info(options: Namespace) -> None:
    from cresval.formats.reader import ReadOptions
    from cresval.pipeline.sample import find_files
    from cresval.study.file_info import file_info
    from cresval.threads import available_threads

    if not options.files:
        raise CresvalError("no event files are given")
    reading = ReadOptions(bool(options.allow_truncated), bool(options.independent_records))
    threads = options.threads or available_threads()
    info = file_info(find_files(options.files), reading, threads, _log.warning)
    if options.json:
        print(json.dumps(info, indent=1))
        return
    for entry in info["files"] + [info] * (len(info["files"]) > 1):
        print(
            one_line(
                f"{entry['path']} ({entry['file_format']})"
                if "path" in entry
                else "all, as one part"
            )
        )
        names, cross_section = entry["weight_names"], entry["cross_section"]
        lines = {
            "records": "{records:,} in {events:,} events, {negative_records:,} negative".format(
                **entry
            ),
            "sum of weights": f"{entry['sum_weights']:.9g}",
            "cross section": "not stated" if cross_section is None else f"{cross_section:.9g} pb",
            "r₋, f_ESS": f"{entry['negative_fraction']:.4f}, {entry['ess_fraction']:.3g}",
            f"{len(names)} weights": ", ".join(names[:12]) + ", ..." * (len(names) > 12),
        }
        for label, text in lines.items():
            print(f"  {label:16}{one_line(text)}")


def run_list(_options: Namespace) -> None:
    from cresval.plugins import find_plugin, plugin_names
    from cresval.shipped import shipped_studies
    from cresval.study.yaml_file import YamlFile

    def described(kind: str) -> dict[str, str]:
        found = {}
        for name in plugin_names(kind):
            try:
                found[name] = (find_plugin(kind, name).__doc__ or "").strip().partition("\n")[0]
            except CresvalError as error:
                found[name] = str(error)
        return found

    built_in = {
        "absolute": "distances of momenta, in GeV",
        "relative": "of ln pT, rapidity and azimuth",
    }
    sections = {
        "analyses": described("analysis"),
        "resamplers": described("resampler"),
        "metrics": built_in | described("metric"),
        "presets": DESCRIPTIONS,
        "studies": {name: YamlFile(path).data["title"] for name, path in shipped_studies().items()},
    }
    for heading, entries in sections.items():
        print(
            heading, *(one_line(f"  {name:20} {text}") for name, text in entries.items()), sep="\n"
        )


def run_schema(_options: Namespace) -> None:
    from cresval.study.schema import study_schema

    print(json.dumps(study_schema(), indent=1))


def run_init(options: Namespace) -> None:
    from cresval.atomic import write_text
    from cresval.pipeline.sample import find_files
    from cresval.shipped import ROOT
    from cresval.study import schema

    folder, starter = Path(options.folder), Path(schema.__file__).parent / "starter"
    sample = [
        os.path.relpath(path.resolve(), folder.resolve()) for path in find_files(options.files)
    ]
    written = json.dumps(sample or str(ROOT / "reference/samples/wjj-lowpt"), ensure_ascii=False)
    texts = {name: (starter / name).read_text("utf-8") for name in ("study.yaml", "my_analysis.py")}
    texts["study.yaml"] = texts["study.yaml"].replace("SAMPLE", written)
    texts["study.schema.json"] = json.dumps(schema.study_schema(), indent=1) + "\n"
    for name in texts:
        if (folder / name).exists():
            raise CresvalError(f"{folder / name} exists already; choose another folder")
    for name, text in texts.items():
        write_text(folder / name, text)
        print(f"wrote {folder / name}")
    _log.info(f"next: cresval study {folder / 'study.yaml'}")
