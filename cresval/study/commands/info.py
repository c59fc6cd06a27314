"""What event files hold."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cresval.errors import RecordError
from cresval.formats.codes import FINAL_STATE
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.totals import FileTotals, Warn
from cresval.formats.weights import WeightNames
from cresval.pipeline.inputs.normalisation import part_factor, warn_of_normalisation
from cresval.pipeline.inputs.sample import Part
from cresval.stats.weights import WeightSums
from cresval.system import progress

INFO_FORMAT = 1


class _File(NamedTuple):
    path: Path
    part: str
    names: WeightNames
    totals: FileTotals


def file_info(
    files: Sequence[Path], options: ReadOptions, threads: int, warn: Warn
) -> dict[str, Any]:
    """The figures of all `files` together, and under `files` those of each."""
    found = []
    with progress.task("reading", len(files)) as advance:
        for path in files:
            found.append(_read(path, options, threads, warn))
            advance(1)
    filled = [file for file in found if file.totals.sums.records]
    names = filled[0].names if filled else WeightNames(())
    for file in filled[1:]:
        if difference := names.difference(file.names, but_for=names.spare_beside(file.names)):
            warn(f"{filled[0].path} and {file.path} have different weight names: {difference}")
    cross_section = _cross_section(found, warn)
    sums = sum((file.totals.sums for file in found), WeightSums())
    entries = [
        {"path": str(path), "file_format": totals.format_name, "trials": totals.trials}
        | _figures(totals.sums, totals.cross_section, its_names)
        | {"marks": [mark.plain() for mark in totals.marks]}
        for path, _, its_names, totals in found
    ]
    return {"format": INFO_FORMAT} | _figures(sums, cross_section, names) | {"files": entries}


def _read(path: Path, options: ReadOptions, threads: int, warn: Warn) -> _File:
    totals = FileTotals()
    with open_events(path, options) as file:
        file.use_only(())
        of_batch = partial(FileTotals.of_batch, names=file.names)
        try:
            for more in file.map(of_batch, FINAL_STATE, threads):
                totals.extend(more)
        except RecordError as error:
            raise error.in_file(path, totals.sums.records) from None
        file.conclude(totals)
    totals.warn_of_reading(path, warn)
    for remark in file.remarks:
        warn(f"{path} {remark}")
    return _File(path, file.part, file.names, totals)


def _cross_section(files: Sequence[_File], warn: Warn) -> float | None:
    """The sum over the parts, if each has one."""
    parts = defaultdict(list)
    for file in files:
        parts[file.part].append(file)
    values = []
    for name, runs in parts.items():
        part, totals = Part(name, tuple(run.path for run in runs)), [run.totals for run in runs]
        warn_of_normalisation(part, totals, warn)
        factor, _ = part_factor(part, totals)
        values.append(factor and factor * sum(run.sums.total for run in totals))
    if len(files) == 1:
        return files[0].totals.cross_section
    return None if None in values else sum(filter(None, values))


def _figures(sums: WeightSums, cross_section: float | None, names: WeightNames) -> dict[str, Any]:
    return sums.plain() | {
        "negative_records": sums.negative_records,
        "sum_weights": sums.total,
        "cross_section": cross_section,
        "weight_names": list(names.names),
        "weight_roles": names.roles,
    }
