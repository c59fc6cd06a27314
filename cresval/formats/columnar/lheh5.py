"""LHEH5, versions 0 to 2 (arXiv:1905.05120 and 2309.13154)."""

import math
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch, Particles, Stated
from cresval.formats.codes import PROCESS_SHIFT
from cresval.formats.columnar.libraries import library, reading
from cresval.formats.columnar.rows import Rows
from cresval.formats.columnar.source import ColumnSource, stacked
from cresval.formats.graph import INCOMING, Graph
from cresval.formats.lhe.cross_section import agree
from cresval.formats.marks import MARK_NOTE, marks_in_note, note_with
from cresval.formats.probe import Probe
from cresval.formats.source import Copy, are_equal_beams
from cresval.formats.summary import Run, Shift
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames
from cresval.formats.yoda.reading import refuse_yoda_in_hdf5
from cresval.numerics.arrays import Array, offsets_of, ragged_indices
from cresval.system.atomic import sync, writing

_MAGIC = b"\x89HDF\r\n\x1a\n"
_PER_EVENT = ("pid", "nparticles")
_PER_PARTICLE = ("id", "status", "mother1", "mother2", "px", "py", "pz", "e")
_BEFORE_WEIGHTS = 9
_ENTRIES_LOOKED_AT = 1000
_IGNORED = (
    "Sherpa recomputes the weights of processes with npNLO > 0 from `ctevents`, and so ignores "
    "their new ones"
)


def open_lheh5(probe: Probe) -> "LHEH5 | None":
    if probe.magic != _MAGIC:
        return None
    refuse_yoda_in_hdf5(probe.path)
    h5py = library("h5py", probe.path)
    with reading(probe.path):
        file = probe.stack.enter_context(h5py.File(probe.seekable_file(), "r"))
        if not ({"events", "particles"} <= {*file} or {"event", "particle"} <= {*file}):
            raise CresvalError(
                f"{probe.path}: an HDF5 file, but not LHEH5: it has no events and particles"
            )
        return LHEH5(probe, file)


def _texts(values: Any) -> list[str]:
    return [
        text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in values
    ]


class _Columns:
    """Version 2 has a matrix with named columns where the earlier ones have a group of datasets."""

    def __init__(self, path: Path, file: Any, *names: str) -> None:
        name = next((name for name in names if name in file), None)
        if name is None:
            raise CresvalError(f"{path}: this LHEH5 file has no `{names[0]}`")
        self._path, self.node = path, file[name]
        self.is_matrix = hasattr(self.node, "shape")
        attributes = self.node.attrs
        self.names = _texts(
            attributes.get("properties", attributes.get(name, ())) if self.is_matrix else self.node
        )

    def read(self, names: Sequence[str], rows: slice = slice(None)) -> list[Array]:
        for name in set(names) - set(self.names):
            raise CresvalError(f"{self._path}: {self.node.name} has no column '{name}'")
        if not self.is_matrix:
            return [self.node[name][rows] for name in names]
        matrix = np.atleast_2d(self.node[rows])
        return [matrix[:, self.names.index(name)] for name in names]

    def write(self, name: str, values: Array) -> None:
        if self.is_matrix:
            matrix = self.node[...]
            np.atleast_2d(matrix)[:, self.names.index(name)] = values
            self.node[...] = matrix
        else:
            self.node[name][...] = values


class LHEH5(ColumnSource):
    format_name, unwritable, drops_records = "LHEH5", "", False
    holds = "partons"

    def __init__(self, probe: Probe, file: Any) -> None:
        path, self._file = probe.path, file
        self._events_table, self._particles = (
            _Columns(path, file, "events", "event"),
            _Columns(path, file, "particles", "particle"),
        )
        self._processes, init = _Columns(path, file, "procInfo"), _Columns(path, file, "init")
        events = self._events_table
        if events.is_matrix:
            self._weights, self._first_weight, names = (
                events.node,
                _BEFORE_WEIGHTS,
                events.names[_BEFORE_WEIGHTS:],
            )
        else:
            events.read(["weight"], slice(0))
            self._weights, self._first_weight = events.node["weight"], 0
            names = _texts(self._weights.attrs.get("weight_names", ()))
        super().__init__(probe, len(self._weights))
        count = math.prod(self._weights.shape[1:]) - self._first_weight
        if count < 1:
            raise CresvalError(f"{path}: its events have no weights")
        names = (
            names if len(names) == count else ["weight", *(f"weight_{i}" for i in range(1, count))]
        )
        found = WeightNames.of(names)
        # pylhe writes NaN for what its source did not have.
        self._has_trials = "trials" in events.names and not np.all(
            np.isnan(events.read(["trials"], slice(_ENTRIES_LOOKED_AT)))
        )
        self.names = replace(found, names=(*found.names, "trials")) if self._has_trials else found
        *beams, strategy = np.ravel(
            init.read(["beamA", "energyA", "beamB", "energyB", "weightingStrategy"])
        )
        self.beams = np.reshape(beams, (2, 2)).tolist()
        self.equal_beams, self._strategy = are_equal_beams(self.beams), int(strategy)

    def _rows(self) -> Iterator[Rows]:
        for first in range(0, self._length, self._batch_size):
            span = slice(first, first + self._batch_size)
            with reading(self.path, f", from entry {first}"):
                names = [*_PER_EVENT, *({"start", "trials"} & set(self._events_table.names))]
                columns = dict(zip(names, self._events_table.read(names, span), strict=True))
                if "start" not in columns:
                    (columns["start"],) = _Columns(self.path, self._file, "index").read(
                        ["start"], span
                    )
                weights = self._weights[span]
            yield Rows(
                first,
                columns | {"weights": weights.reshape(len(weights), -1)[:, self._first_weight :]},
            )

    def _batch(self, rows: Rows) -> Batch:
        starts, counts = rows["start"].astype(np.int64), rows["nparticles"].astype(np.int64)
        low, high = starts.min(), (starts + counts).max()
        stored = self._particles.read(_PER_PARTICLE, slice(low, high))
        if low < 0 or counts.min() < 0 or len(stored[0]) < high - low:
            raise ValueError("events refer to particles that it does not have")
        taken, offsets = ragged_indices(starts - low, counts), offsets_of(counts)
        pids, statuses, *mothers = (column[taken].astype(np.int64) for column in stored[:4])
        nodes = np.column_stack([*mothers, taken - np.repeat(starts - low, counts) + 1])
        statuses[statuses < 0] = INCOMING
        graph = Graph(
            offsets, pids, statuses, stacked([column[taken] for column in stored[4:]]), nodes
        )
        weights = rows["weights"].astype(float)
        if self._has_trials:
            weights = np.column_stack([weights, rows["trials"]])
        processes = np.nan_to_num(rows["pid"]).astype(np.int64) << PROCESS_SHIFT
        return Batch(
            Particles.of_graph(graph), weights, np.ones(len(rows), bool), processes=processes
        )

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        totals.marks = marks_in_note(str(self._file.attrs.get(MARK_NOTE, "")))
        values, errors = np.nan_to_num(self._processes.read(["xSection", "error"]))
        stated, sums = Stated(float(values.sum()), float(np.hypot.reduce(errors))), totals.sums
        if sums.records:
            totals.described_weight = self.names.nominal_key
        if not totals.trials or (sums.absolute == sums.records and stated.value):
            # Weights of ±1 are not in pb.
            totals.trials, (totals.cross_section, totals.error) = None, stated
            totals.cross_section = totals.cross_section or None
            return
        totals.cross_section = sums.total / totals.trials
        totals.error = (
            math.sqrt(max(sums.squares - sums.total**2 / totals.trials, 0)) / totals.trials
        )
        if not agree(Stated(totals.cross_section, totals.error), stated):
            totals.remarks.append(
                f"procInfo states {stated.value:.6g} pb, but {totals.cross_section:.6g} pb is "
                "used: the sum of weights over that of the trials, which is what readers take"
            )

    @property
    def why_no_check_weight(self) -> str:
        return "is LHEH5, whose copy has no room for a check weight"

    def plan_copies(self, runs: Sequence[Run]) -> Sequence[Run]:
        return runs

    def _restate(self, file: Any, run: Run) -> None:
        """Give each process's cross section what its weights have gained."""
        totals, summary = run
        if not summary.before.total or not any(map(summary.has_moved, summary.processes.values())):
            return
        table = _Columns(self.path, file, "procInfo")
        ids, stated = table.read(["procId", "xSection"])
        shifts = [summary.processes.get(int(process), Shift()) for process in np.nan_to_num(ids)]
        if len(shifts) == 1:  # Events may have ids that procInfo does not list.
            shifts = [summary.all_processes]
        gained = np.array([shift.after - shift.before for shift in shifts])
        pb_per_weight = (totals.cross_section or 0) / summary.before.total
        table.write("xSection", stated + gained * pb_per_weight)

    def write(self, copy: Copy, threads: int) -> list[str]:
        said, first = set[str](), 0
        with writing("the output", copy.shown):
            copy.path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.path, copy.path)
            with library("h5py", self.path).File(copy.path, "r+") as file:
                target = file[self._weights.name]
                for new in islice(copy.weights, math.ceil(self._length / self._batch_size)):
                    span = slice(first, first + len(new.keep))
                    block, first = target[span], span.stop
                    matrix = block.reshape(len(block), -1)[:, self._first_weight :]
                    for column, values in zip(
                        self.names.columns(new.names), new.values.T, strict=True
                    ):
                        if column != self.names.trials:
                            np.copyto(matrix[:, column], values, where=~np.isnan(values))
                    target[span] = block
                file.attrs[MARK_NOTE] = note_with(str(file.attrs.get(MARK_NOTE, "")), copy.mark)
                if copy.plan:
                    self._restate(file, copy.plan)
            sync(copy.path)
        if "ctevents" in self._file and np.any(self._processes.read(["npNLO"])[0] > 0):
            said.add(_IGNORED)
        if abs(self._strategy) == 3:
            said.add(
                f"its weightingStrategy is {self._strategy}, and a reader that goes by that takes "
                "all weights as equal and so ignores the new ones"
            )
        return sorted(said)
