"""What a file adds up to, and the factor that turns a part's weights into pb."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cresval.arrays import Floats
from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.lhe import LHE
from cresval.formats.reader import EventFile
from cresval.formats.weights import WeightNames
from cresval.jit import kernel
from cresval.limits import MAX_RECORDS_PER_EVENT
from cresval.pipeline.sample import Part
from cresval.stats.weights import WeightSums

Warn = Callable[[str], None]


@kernel
def _compensated_sum(values: Floats) -> tuple[float, float]:
    total = lost = 0.0
    for value in values:
        larger, smaller = (total, value) if abs(total) >= abs(value) else (value, total)
        total += value
        lost += (larger - total) + smaller
    return total, lost


@dataclass
class FileTotals:
    sums: WeightSums = field(default_factory=WeightSums)  # in the file's own units
    # What `sums.total` lost to rounding. With it the total, and so every weight in pb, does not
    # depend on where the text was cut into chunks.
    remainder: float = 0.0
    cross_section: float | None = None
    error: float = 0.0
    trials: float | None = None
    # The record with the last cross section, unless all records have the same.
    cross_section_record: int | None = None
    had_long_run: bool = False
    was_truncated: bool = False

    @classmethod
    def of_batch(cls, batch: Batch, names: WeightNames) -> "FileTotals":
        weights = np.ascontiguousarray(batch.weights[:, names.nominal])
        total, remainder = _compensated_sum(weights)
        totals = cls(replace(WeightSums.of(weights, batch.event_starts), total=total), remainder)
        totals.had_long_run = batch.had_long_run
        if names.trials is not None:
            totals.trials = float(batch.weights[batch.event_starts, names.trials].sum())
        values = batch.cross_sections[:, 0]
        stated = np.flatnonzero(~np.isnan(values))
        if len(stated):
            totals.cross_section = float(values[stated[-1]])
            totals.error = abs(float(np.nan_to_num(batch.cross_sections[stated[-1], 1])))
            if not np.all(values == values[0]):
                totals.cross_section_record = int(stated[-1])
        return totals

    def extend(self, later: "FileTotals") -> None:
        before = self.sums.records
        if later.cross_section is not None:
            unchanged = (
                self.cross_section_record is None and self.cross_section == later.cross_section
            )
            if later.cross_section_record is not None:
                self.cross_section_record = before + later.cross_section_record
            elif before and not unchanged:
                self.cross_section_record = before + later.sums.records - 1
            self.cross_section, self.error = later.cross_section, later.error
        if later.trials is not None:
            self.trials = (self.trials or 0) + later.trials
        terms = [self.sums.total, self.remainder, later.sums.total, later.remainder]
        self.sums = replace(self.sums + later.sums, total=math.fsum(terms))
        self.remainder = math.fsum([*terms, -self.sums.total])
        self.had_long_run |= later.had_long_run

    def close(self, file: EventFile) -> None:
        self.was_truncated = file.was_truncated
        if isinstance(file.dialect, LHE) and self.sums.records:
            info, count = file.dialect.run_info, self.sums.events
            self.cross_section, self.error = sum(info.cross_sections), math.hypot(*info.errors)
            if not info.states_cross_section:
                self.cross_section = self.sums.total / count
                self.error = math.sqrt(self.sums.event_squares) / count

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "FileTotals":
        return replace(cls(**plain), sums=WeightSums(**plain["sums"]))

    def warn_of_reading(self, path: Path, warn: Warn) -> None:
        if self.was_truncated:
            kept = f"{self.sums.events:,} complete events ({self.sums.records:,} records)"
            warn(f"{path} is cut off; its {kept} are kept")
        if self.had_long_run:
            warn(
                f"{path}: over {MAX_RECORDS_PER_EVENT:,} records in a row have one event number, "
                "too many for a subtraction group, so they count as independent events. "
                "--independent-records (in a study, `independent_records: true`) does so for all"
            )


def part_factor(part: Part, files: Sequence[FileTotals]) -> tuple[float | None, str]:
    """1 / Σ_f (S_f / σ_f), or None and why there is none."""
    filled = [file for file in files if file.sums.records]
    total = math.fsum(file.sums.total for file in filled)
    if part.cross_section is not None:
        if not part.cross_section * total > 0:
            raise CresvalError(
                f"part '{part.name}': its weights add up to {total:g}, which no positive factor "
                f"turns into the stated cross section {part.cross_section:g}"
            )
        return part.cross_section / total, ""
    if not filled:
        return 1.0, ""
    if any(not file.trials and not file.cross_section for file in filled):
        return None, "a file states no cross section"
    inverse = math.fsum(
        file.trials or file.sums.total / (file.cross_section or 1) for file in filled
    )
    if not 1e-100 < inverse < 1e100:
        return None, "the sum of weights and the cross section give no positive factor"
    return 1 / inverse, ""


def warn_if_not_one_part(part: Part, files: Sequence[FileTotals], warn: Warn) -> None:
    """Runs of one part agree on the cross section within their errors."""
    stated = [
        (file.cross_section, file.error, path)
        for file, path in zip(files, part.files, strict=True)
        if file.cross_section
    ]
    if not stated:
        return
    low = min(stated, key=lambda one: one[0] + 4 * one[1])
    high = max(stated, key=lambda one: one[0] - 4 * one[1])
    error = math.hypot(low[1], high[1])
    slack = 4 * error + (0.01 if error else 0.1) * max(abs(low[0]), abs(high[0]))
    if high[0] - low[0] > slack:
        warn(
            f"{low[2]} and {high[2]} count as runs of one part and are averaged, but their cross "
            f"sections differ: {low[0]:.4g} ± {low[1]:.2g} and {high[0]:.4g} ± {high[1]:.2g} pb. "
            "If they are parts to be added, name them with --part (in a study, `parts:`)"
        )
