"""Asking the analyses, before the sample is read, what they do with weights and with their sums."""

from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cresval.numerics.arrays import Floats
from cresval.rivet.forms import Trials
from cresval.rivet.process import Process, RivetError
from cresval.rivet.raw import RawState, spans_in
from cresval.rivet.yoda_text import RAW, analysis_of, blocks_of, histograms_of, is_working_space

_TRIALS = 3
_OTHER_WEIGHT = -2.0  # a power of two, so that a linear sum is scaled without rounding
_ENTRIES = 100.0


@dataclass
class Behaviour:
    """The sets hold paths."""

    state: RawState
    trials: Trials | None = None  # None if finalize() fails on invented sums
    shown: list[str] = field(default_factory=list)  # all objects that Rivet would plot
    not_linear: set[str] = field(default_factory=set)  # in the weights
    needs_memory: set[str] = field(default_factory=set)  # of events, beyond what objects hold
    needs_moments: set[str] = field(default_factory=set)  # as where in a bin the fills were
    needs_entries: set[str] = field(default_factory=set)  # the number of fills


def finalized(process: Process, numbers: Floats) -> dict[str, str]:
    """The text of each object, by path."""
    return blocks_of(process.ask("finalize", numbers=array("d", numbers.tobytes())))


def _finished_only(blocks: Mapping[str, str]) -> dict[str, str]:
    return {
        path: block
        for path, block in blocks.items()
        if not (path.startswith(RAW + "/") or is_working_space(path))
    }


def _changed(blocks: Mapping[str, str], others: Mapping[str, str]) -> set[str]:
    return {path for path, block in _finished_only(blocks).items() if others.get(path) != block}


class Prober:
    """`events` is HepMC text with the first `count` records of the sample."""

    def __init__(self, process: Process, events: bytes, count: int) -> None:
        self._process, self._random = process, np.random.default_rng(0)
        empty = process.ask("state")
        plain, weighted = (
            process.ask("fill", events, count=count, seed=1, moments={}, weight=weight)
            for weight in (1.0, _OTHER_WEIGHT)
        )
        numbers = np.array(empty["numbers"])
        self._state = state = RawState.of(empty["paths"], numbers, empty["text"], plain["layout"])
        self.spans = spans_in(np.array(plain["numbers"]), state.paths)  # in answers to `fill`
        self._invented = [self._invent() for _ in range(_TRIALS)]
        self.behaviour = Behaviour(state, not_linear=self._not_linear(plain, weighted))
        self.behaviour.needs_memory = self._needing_memory(events, count)
        self.behaviour.shown = [
            path for path in spans_in(numbers, state.paths) if not is_working_space(path)
        ]
        try:
            finished = [self._finalized(rows, trial) for trial, rows in enumerate(self._invented)]
        except RivetError:
            return
        self._first = finished[0]
        self.behaviour.shown = list(dict.fromkeys([*self.behaviour.shown, *self._first]))
        self.behaviour.trials = Trials(
            self._invented_sums(), [histograms_of(blocks.values()) for blocks in finished]
        )
        self.behaviour.needs_moments = self._needing_moments()
        self.behaviour.needs_entries = self._needing_entries()

    def resting_on(self, paths: Collection[str]) -> set[str]:
        """The finished objects that change with these raw ones."""
        if not paths:
            return set()
        if self.behaviour.trials is None:
            return set(self.behaviour.shown)
        first, second, *_ = self._invented
        return self._changing_with(first | {path: second[path] for path in paths})

    def _not_linear(self, plain: dict[str, Any], weighted: dict[str, Any]) -> set[str]:
        """Objects that are filled past Rivet's books, or with values that depend on the weight."""
        state = self._state
        numbers, other_numbers = np.array(plain["numbers"]), np.array(weighted["numbers"])
        rows, other_rows = state.rows_in(numbers), state.rows_in(other_numbers)
        told = np.bincount(np.array(plain["slots"]), np.array(plain["amounts"]), state.bins)
        found = set()
        for path, raw in state.objects.items():
            columns = [0, *raw.moment_columns]
            scaled = _OTHER_WEIGHT * rows[path][:, columns]
            if not (
                np.allclose(rows[path][:, 0], told[raw.first_slot :][: raw.size], 1e-9, 1e-12)
                and np.allclose(other_rows[path][:, columns], scaled, 1e-9, 0, equal_nan=True)
            ):
                found.add(path)
        # What such an analysis has left empty, it may fill for weights of another size.
        suspects = analyses_of(found)
        return found | {
            path for path in rows if analysis_of(path) in suspects and not rows[path].any()
        }

    def _needing_memory(self, events: bytes, count: int) -> set[str]:
        """Objects that finalize() makes differently in a process that has not seen the events."""
        try:
            run = self._process.ask("fill", events, count=count, seed=1, moments={}, finalize=True)
            rows = self._state.rows_in(np.array(run["numbers"]))
            again = finalized(self._process, self._state.holding(rows, count, count, count))
        except RivetError:  # as for too few events
            return set()
        return _changed(blocks_of(run["text"]), again) - self.behaviour.not_linear

    def _invent(self) -> dict[str, Floats]:
        tables = {}
        for path, raw in self._state.objects.items():
            sums = self._random.uniform(0.5, 1) * self._random.uniform(1, 3, raw.size)
            # An efficiency refuses more entries above the line than below.
            tables[path] = raw.rows(sums, sums**2 / _ENTRIES, np.full(raw.size, _ENTRIES))
            if raw.is_profile:
                means = self._random.uniform(1, 2, raw.size)
                tables[path][:, raw.mean_columns] = (sums * [means, 2 * means**2]).T
        return tables

    def _invented_sums(self) -> dict[str, Floats]:
        sums = {}
        for path, raw in self._state.objects.items():
            if raw.axes:
                sums[path] = np.zeros((_TRIALS, np.prod([axis.size for axis in raw.axes])))
                sums[path][:, raw.our_bins] = [tables[path][:, 0] for tables in self._invented]
        return sums

    def _finalized(self, rows: Mapping[str, Floats], trial: int = 0) -> dict[str, str]:
        total = 1000 * 1.37**trial
        numbers = self._state.holding(rows, total, total, 1000 + trial)
        return _finished_only(finalized(self._process, numbers))

    def _changing_with(self, rows: Mapping[str, Floats]) -> set[str]:
        try:
            return _changed(self._first, self._finalized(rows))
        except RivetError:
            return set(self._first)

    def _needing_moments(self) -> set[str]:
        rows = {path: table.copy() for path, table in self._invented[0].items()}
        for path, raw in self._state.objects.items():
            for column in set(raw.moment_columns) - set(raw.mean_columns):
                rows[path][:, column] += rows[path][:, 0] * self._random.uniform(0.01, 0.02)
                rows[path][:, column] *= 1.01
        return self._changing_with(rows)

    def _needing_entries(self) -> set[str]:
        rows = {path: table.copy() for path, table in self._invented[0].items()}
        for table in rows.values():
            table[:, -1] *= 1.5
        return self._changing_with(rows)


def analyses_of(paths: Collection[str]) -> set[str]:
    return set(map(analysis_of, paths))
