"""What a file adds up to."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from cresval.errors import RecordError
from cresval.formats.batch import Batch, Stated
from cresval.formats.limits import MAX_RECORDS_PER_EVENT
from cresval.formats.marks import Mark
from cresval.formats.new_particles import treatment_in_words, unfamiliar_among
from cresval.formats.sketch import Sketch
from cresval.formats.sums import WeightSums
from cresval.formats.weights import SCALE, VARIATION, WeightNames
from cresval.numerics.arrays import Floats
from cresval.numerics.jit import kernel

Warn = Callable[[str], None]

_LARGE_GROUP = 30
_FAR_APART = 1.5  # as a factor between two cross sections
_ENOUGH_TO_VARY = 10  # events
_INDEPENDENT_RECORDS = "--independent-records (in a study, `independent_records: true`)"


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
    trials: float | None = None  # None unless the weights over these are the cross section
    has_false_trials: bool = False  # whether the column that was guessed to have them does not
    sum_of_normalisations: float = 0.0  # Sherpa's, over the records
    marks: list[Mark] = field(default_factory=list)  # the oldest first
    sketch: Sketch = field(default_factory=Sketch)
    # The record with the last cross section, unless all records have the same.
    cross_section_record: int | None = None
    # What each of the files says that were joined to make this one. None stands for the cross
    # section with which the preceding batches end.
    members: list[Stated | None] = field(default_factory=list)
    strategy: int | None = None  # an LHE file's IDWTUP
    described_weight: str | None = None  # the one about which the header makes statements
    generated_total: float | None = None  # the sum of weights before a skim, if there was one
    rescaled: float = 1.0  # what the header says that cresval has multiplied all weights by
    remarks: list[str] = field(default_factory=list)  # on which cross section is used, and why
    # The variations that have one value throughout, and "" if the nominal weight has.
    constant_weights: dict[str, float] = field(default_factory=dict)
    unfamiliar_particles: set[int] = field(default_factory=set)  # stable ones, by abs(pid)
    format_name: str = ""
    equal_beams: bool | None = None
    had_long_run: bool = False
    was_truncated: bool = False

    @classmethod
    def of_batch(cls, batch: Batch, names: WeightNames) -> "FileTotals":
        weights = np.ascontiguousarray(batch.weights[:, names.nominal])
        if not (is_finite := np.isfinite(weights)).all():
            raise RecordError("the nominal weight is not finite", int(np.argmin(is_finite)))
        total, remainder = _compensated_sum(weights)
        totals = cls(replace(WeightSums.of(weights, batch.event_starts), total=total), remainder)
        totals.had_long_run = batch.had_long_run
        totals.unfamiliar_particles = unfamiliar_among(batch.particles.pids)
        totals.constant_weights = _constant_weights(batch, names)
        totals.marks, totals.sketch = list(batch.marks), Sketch.of(batch)
        if names.trials is not None:
            trials = batch.weights[batch.event_starts, names.trials]
            if names.guesses_trials:
                totals.has_false_trials = bool(np.any(trials % 1) or np.any(trials < 0))
            else:
                totals.trials = float(trials.sum())
        if names.normalisation is not None:
            totals.sum_of_normalisations = float(
                np.abs(batch.weights[:, names.normalisation]).sum()
            )
        values = batch.cross_sections[:, 0]
        stated = np.flatnonzero(~np.isnan(values))
        if len(stated):
            totals.cross_section, totals.error = _stated_by(batch, stated[-1])
            if not np.all(values == values[0]):
                totals.cross_section_record = int(stated[-1])
        for record, header in batch.file_starts:
            if header:
                if record < len(batch):
                    totals.members.append(header)
            else:  # In HepMC a new file tells that the one before has said its last.
                earlier = stated[stated < record]
                totals.members.append(_stated_by(batch, earlier[-1]) if len(earlier) else None)
        return totals

    def extend(self, later: "FileTotals") -> None:
        before = self.sums.records
        if not before:
            self.constant_weights = later.constant_weights
        elif later.sums.records:
            in_both = self.constant_weights.items() & later.constant_weights.items()
            self.constant_weights = dict(sorted(in_both))
        so_far = None if self.cross_section is None else Stated(self.cross_section, self.error)
        self.members += filter(None, (member or so_far for member in later.members))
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
        self.has_false_trials |= later.has_false_trials
        self.sum_of_normalisations += later.sum_of_normalisations
        self.marks += later.marks
        self.sketch += later.sketch
        self.unfamiliar_particles |= later.unfamiliar_particles

    def doubt_trials(self) -> None:
        """The experiments' software divides Sherpa's weights, which are then no longer in pb."""
        if not (self.trials and self.cross_section and self.sums.total):
            return
        mismatch = max(abs(self.cross_section * self.trials / self.sums.total), 1e-100)
        if size := self.sum_of_normalisations / self.sums.records:
            by_size, by_one = abs(math.log(mismatch / size)), abs(math.log(mismatch))
            are_divided = by_size < by_one and by_one > math.log(_FAR_APART)
        else:
            are_unit = self.sums.absolute == self.sums.records
            are_divided = are_unit and abs(math.log(mismatch)) > math.log(_FAR_APART)
        if are_divided:
            self.trials = None
            self.remarks.append(
                "its weights seem to be divided by WeightNormalisation, so the stated "
                f"{self.cross_section:.6g} pb is used, and not the weights over the trials"
            )

    def warn_of_reading(self, path: Path, warn: Warn) -> None:
        if self.has_false_trials:
            warn(f"{path}: its weight 3 is no count of trials after all, and is left as it is")
        for remark in self.remarks:
            warn(f"{path}: {remark}")
        if self.trials and self.cross_section:
            used = self.sums.total / self.trials
            if not math.isclose(used, self.cross_section, rel_tol=0.01):
                warn(
                    f"{path} states {self.cross_section:.6g} pb, but its NTrials give "
                    f"{used:.6g} pb. Histograms go by those, which belong to these very events"
                )
        if self.sums.events >= _ENOUGH_TO_VARY and "" not in self.constant_weights:
            for name, value in list(self.constant_weights.items())[:1]:
                warn(
                    f"{path}: the weight '{name}' is taken as a variation, but it is {value:g} in "
                    "every record. If it is bookkeeping, leave it out of --weights"
                )
        if self.unfamiliar_particles:
            kinds = "; ".join(map(treatment_in_words, sorted(self.unfamiliar_particles)[:6]))
            warn(f"{path} has unknown stable particles, which go by their PDG ids: {kinds}")
        if self.was_truncated:
            whole = f"{self.sums.events:,} complete events ({self.sums.records:,} records)"
            warn(f"{path} is cut off; its {whole} are used")
        # An LHE file lists its last member too, and may have been given another cross section.
        stated = list(filter(None, self.members))
        if self.strategy is None:
            stated.append(Stated(self.cross_section or 0, self.error))
        if self.members and (pair := disagreeing(stated)):
            warn(
                f"{path} was joined from files whose cross sections differ: "
                f"{both_in_words(stated, pair)}. It counts as one run; if they are parts to be "
                "added, give them apart, with --part (in a study, `parts:`)"
            )
        if self.sums.events == 1 and self.sums.records > _LARGE_GROUP:
            warn(
                f"{path}: all {self.sums.records} records have one event number and count as one "
                f"event. If they are no subtraction group, {_INDEPENDENT_RECORDS} says so"
            )
        if self.had_long_run:
            warn(
                f"{path}: over {MAX_RECORDS_PER_EVENT:,} records in a row have one event number, "
                "too many for a subtraction group, so they count as independent events. "
                f"{_INDEPENDENT_RECORDS} does so for all"
            )


def _stated_by(batch: Batch, record: int) -> Stated:
    value, error = np.nan_to_num(batch.cross_sections[record]).tolist()
    return Stated(value, abs(error))


def _constant_weights(batch: Batch, names: WeightNames) -> dict[str, float]:
    """See `FileTotals`. A variation of 0 is none of these: a coupling order may well be absent."""
    if not len(batch) or not names.variations:
        return {}
    first = batch.weights[0]
    # The first few records rule out nearly all columns.
    candidates = np.flatnonzero((batch.weights[:64] == first).all(axis=0))
    constant = {}
    for column in candidates[(batch.weights[:, candidates] == first[candidates]).all(axis=0)]:
        if column == names.nominal:
            constant[""] = float(first[column])
        elif first[column] and names.roles[names.names[column]] in (SCALE, VARIATION):
            constant[names.names[column]] = float(first[column])
    return constant


def disagreeing(stated: Sequence[Stated]) -> tuple[int, int] | None:
    """Two cross sections that are too far apart for runs of the same thing."""
    if not stated:
        return None
    values, errors = np.array(stated).T
    low, high = int(np.argmin(values + 4 * errors)), int(np.argmax(values - 4 * errors))
    error = math.hypot(errors[low], errors[high])
    slack = 4 * error + (0.01 if error else 0.1) * max(abs(values[low]), abs(values[high]))
    return (low, high) if values[high] - values[low] > slack else None


def both_in_words(stated: Sequence[Stated], pair: tuple[int, int]) -> str:
    return " and ".join(f"{stated[i].value:.4g} ± {stated[i].error:.2g}" for i in pair) + " pb"
