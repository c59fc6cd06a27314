"""The commands that describe files or help to start: info, list, schema and init."""

import json
import logging
import shlex
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.report.table import one_line
from cresval.resampling.presets import DESCRIPTIONS

_log = logging.getLogger("cresval")


def run_info(options: Namespace) -> None:
    from cresval.cli.arguments import study_keys
    from cresval.pipeline.inputs.sample import find_files
    from cresval.study.commands.info import file_info
    from cresval.study.file.loading import load_study
    from cresval.system.machine import available_threads

    if not options.files:
        raise CresvalError("no event files are given")
    reading = load_study(
        options.study or {}, None, study_keys(options), without_sample=True
    ).study.reading
    threads = options.threads or available_threads()
    info = file_info(find_files(options.files), reading, threads, _log.warning)
    if options.json:
        print(json.dumps(info, indent=1))
        return
    entries = [*info["files"], info] if len(info["files"]) > 1 else info["files"]
    for entry in entries:
        print(
            one_line(
                f"{entry['path']} ({entry['file_format']})" if "path" in entry else "all together"
            )
        )
        cross_section, by_role = entry["cross_section"], defaultdict(list)
        for name, role in entry["weight_roles"].items():
            by_role[role].append(name)
        lines = {
            "records": "{records:,} in {events:,} events, {negative_records:,} negative".format(
                **entry
            ),
            "sum of weights": f"{entry['sum_weights']:.9g}",
            "cross section": "not stated" if cross_section is None else f"{cross_section:.9g} pb",
            "r₋, f_ESS": f"{entry['negative_fraction']:.4g}, {entry['ess_fraction']:.3g}",
        }
        for role, names in by_role.items():
            more = f" and {len(names) - 12} more, see --json" if len(names) > 12 else ""
            lines[role] = ", ".join(name or '""' for name in names[:12]) + more
        for label, text in [*lines.items(), *_marks_in_words(entry.get("marks", []))]:
            print(f"  {one_line(label):15} {one_line(text)}")


def _marks_in_words(marks: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    counts = "{records:,} records, {negative_records:,} negative, Σw = {sum_weights:.9g}"
    for mark in marks:
        yield "written by", f"cresval {mark['version']}: {mark['method']}"
        for side in ("before", "after"):
            if mark[side]:
                yield f"  {side}", (counts + ", Σw² = {sum_squares:.6g}").format(**mark[side])
        for key, text in mark["entries"].items():
            yield f"  {key}", text


def _rivet_in_words(options: Namespace) -> str:
    from cresval.cli.arguments import rivet_keys
    from cresval.rivet.installation import find_rivet

    try:
        rivet = find_rivet(rivet_keys(options).get("program", "rivet"))
    except CresvalError as error:
        return str(error)
    return f"Any analysis of Rivet {rivet.version}, found at {rivet.program}"


def run_list(options: Namespace) -> None:
    from cresval.description.features import BUILT_IN as FEATURES
    from cresval.plugins import find_plugin, plugin_names
    from cresval.study.file.yaml_file import YamlFile
    from cresval.system.shipped import shipped_studies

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
        "analyses": described("analysis") | {"rivet:NAME": _rivet_in_words(options)},
        "resamplers": described("resampler"),
        "metrics": built_in | described("metric"),
        "presets": DESCRIPTIONS,
        "features, by group": {
            group: ", ".join(feature.name for feature in members)
            for group, members in groupby(FEATURES.values(), lambda feature: feature.group)
        },
        "studies": {name: YamlFile(path).data["title"] for name, path in shipped_studies().items()},
    }
    for heading, entries in sections.items():
        print(
            heading, *(one_line(f"  {name:20} {text}") for name, text in entries.items()), sep="\n"
        )


def run_schema(_options: Namespace) -> None:
    from cresval.study.file.schema import study_schema

    print(json.dumps(study_schema(), indent=1))


def run_init(options: Namespace) -> None:
    from cresval.pipeline.inputs.sample import find_files
    from cresval.study.commands.init import write_starter

    written = write_starter(Path(options.folder), find_files(options.files))
    print(*(f"wrote {path}" for path in written), sep="\n")
    _log.info(
        "the objects are guessed from the first records. Give them your generator's cuts, then: "
        f"cresval scan {shlex.quote(str(written[0]))}"
    )
