"""Keeping the cross section that each record states true of the written events.

Rivet scales histograms by the stated cross section over the sum of weights. Where weight has
moved to or from a file, the statement must follow, or Rivet would undo the move.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cresval.formats.summary import Run, Shift, WeightSummary, combined
from cresval.formats.text.numbers import read_float
from cresval.formats.text.splice import Edits
from cresval.formats.text.tokens import skip_blanks
from cresval.formats.weights import WeightNames
from cresval.numerics.arrays import Bytes, Floats, Ints
from cresval.numerics.jit import kernel

# HepMC3 has the first weight's value and error, two counts of events, and a pair for each further
# weight. HepMC2 has only the first pair.
_ACCEPTED_EVENTS, _SECOND_WEIGHT = 2, 4


@dataclass(frozen=True)
class Restatement:
    cross_section: float  # of the nominal weight, in pb
    # For statements that differ from weight to weight: the factors on these.
    nominal_factor: float
    variation_factors: Mapping[str, float]


def plan_restatements(runs: Sequence[Run]) -> list[Restatement | None]:
    """None for a file whose statement stays true."""
    # Files that all state one number and count no trials speak of their whole part.
    are_shares = len({(run.totals.cross_section, run.totals.trials) for run in runs}) == 1
    if are_shares and not runs[0].totals.trials:
        return [_restatement(Run(runs[0].totals, combined(runs)))] * len(runs)
    return [_restatement(run) for run in runs]


def _restatement(run: Run) -> Restatement | None:
    totals, summary = run
    nominal = summary.all_processes
    if not any(map(summary.has_moved, [nominal, *summary.variations.values()])):
        return None
    old = totals.cross_section or 0.0
    new = nominal.after / totals.trials if totals.trials else old * _ratio(summary, nominal)
    # The trials may disagree with the old statement, and then they hold for all weights.
    correction = nominal.before / totals.trials / old if totals.trials and old else 1.0
    factors = {
        name: correction * _ratio(summary, shift) for name, shift in summary.variations.items()
    }
    return Restatement(new, new / old if old else 1.0, factors)


def _ratio(summary: WeightSummary, shift: Shift) -> float:
    return shift.after / shift.before if shift.before and summary.has_moved(shift) else 1.0


def statement_edits(
    text: bytearray,
    starts: Ints,
    names: WeightNames,
    restatement: Restatement | None,
    dropped_events: Ints,
) -> Edits:
    """For the statements at `starts`. Their errors stay: moving weight adds no knowledge."""
    weights = max(len(names.names), 1) if restatement else 1
    value_fields = [0, *range(_SECOND_WEIGHT, _SECOND_WEIGHT + 2 * (weights - 1), 2)]
    fields = max(_ACCEPTED_EVENTS, value_fields[-1]) + 1
    old, spans = (
        np.full((len(starts), fields), np.nan),
        np.zeros((len(starts), fields, 2), np.int32),
    )
    _read_fields(np.frombuffer(text, np.uint8), np.ascontiguousarray(starts), old, spans)
    new = np.full(old.shape, np.nan)
    if restatement:
        new[:, value_fields] = _new_values(old[:, value_fields], names, restatement)
    accepted = old[:, _ACCEPTED_EVENTS]
    is_counted = (accepted > dropped_events) & (dropped_events > 0)  # −1 says nothing
    new[is_counted, _ACCEPTED_EVENTS] = (accepted - dropped_events)[is_counted]
    return Edits(spans, new, [_ACCEPTED_EVENTS])


def _new_values(old: Floats, names: WeightNames, restatement: Restatement) -> Floats:
    """(records, weights), with NaN where a record states nothing."""
    factors = np.array(
        [restatement.variation_factors.get(name, 1.0) for name in names.names or [""]]
    )
    factors[names.nominal] = restatement.nominal_factor
    # Sherpa repeats the nominal value for every weight, and Rivet takes that as only one.
    is_one_value = np.all((old == old[:, :1]) | np.isnan(old), axis=1, keepdims=True)
    new = np.where(is_one_value, restatement.cross_section, old * factors)
    return np.where(np.isfinite(old), new, np.nan)


@kernel
def _read_fields(text: Bytes, starts: Ints, values: Floats, spans: Ints) -> None:
    for record in range(len(starts)):
        position = starts[record]
        for field in range(values.shape[1]):
            value, end = read_float(text, position)
            if end < 0 or not math.isfinite(value):
                break
            values[record, field] = value
            spans[record, field, 0] = skip_blanks(text, position)
            spans[record, field, 1] = position = end
