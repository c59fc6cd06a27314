"""What event files hold."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cresval import progress
from cresval.formats.codes import FINAL_STATE
from cresval.formats.registry import open_events
from cresval.formats.source import ReadOptions
from cresval.formats.totals import FileTotals, Warn
from cresval.formats.weights import WeightNames
from cresval.pipeline.inputs.normalisation import part_factor, warn_of_normalisation
from cresval.pipeline.inputs.sample import Part
from cresval.stats.weights import WeightSums

INFO_FORMAT = 1


def file_info(
    files: Sequence[Path], options: ReadOptions, threads: int, warn: Warn
) -> dict[str, Any]:
    """The figures of all `files` together, and under `files` those of each."""
    entries, totals, named, parts = [], [], [], defaultdict[str, dict[Path, FileTotals]](dict)
    with progress.task("reading", len(files)) as advance:
        for path in files:
            own = FileTotals()
            with open_events(path, options) as file:
                file.use_only(())
                for batch in file.map(
                    lambda b: FileTotals.of_batch(b, file.names), FINAL_STATE, threads
                ):
                    own.extend(batch)
                file.conclude(own)
            own.warn_of_reading(path, warn)
            for remark in file.remarks:
                warn(f"{path} {remark}")
            named += [(path, file.names)] * bool(own.sums.records)
            figures = _figures(own.sums, own.cross_section, file.names)
            entries.append(
                {"path": str(path), "file_format": file.format_name, "trials": own.trials} | figures
            )
            totals.append(own)
            parts[file.part][path] = own
            advance(1)
    for path, names in named[1:]:
        if difference := named[0][1].difference(names):
            warn(f"{named[0][0]} and {path} have different weight names: {difference}")
    values = []
    for name, members in parts.items():
        part, own_totals = Part(name, tuple(members)), list(members.values())
        warn_of_normalisation(part, own_totals, warn)
        factor = part_factor(part, own_totals)[0]
        values.append(factor and factor * sum(own.sums.total for own in own_totals))
    sums = sum((own.sums for own in totals), WeightSums())
    cross_section = None if None in values else sum(filter(None, values))
    cross_section = totals[0].cross_section if len(files) == 1 else cross_section
    overall = _figures(sums, cross_section, named[0][1] if named else WeightNames(()))
    return {"format": INFO_FORMAT} | overall | {"files": entries}


def _figures(sums: WeightSums, cross_section: float | None, names: WeightNames) -> dict[str, Any]:
    return sums.plain() | {
        "negative_records": sums.negative_records,
        "sum_weights": sums.total,
        "cross_section": cross_section,
        "weight_names": list(names.names),
        "weight_roles": names.roles,
    }
