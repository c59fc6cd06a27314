"""BlackHat and Sherpa NTuples (arXiv:1310.7439)."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch, Particles, event_starts_of
from cresval.formats.columnar.libraries import reading
from cresval.formats.columnar.root_copy import TreeCopy, UnusualTreeError
from cresval.formats.columnar.root_output import new_tree
from cresval.formats.columnar.rows import Lists, Rows, whole_events
from cresval.formats.columnar.source import ColumnSource, common_offsets, stacked
from cresval.formats.columnar.tables import Container, RootTable
from cresval.formats.gaps import Gaps
from cresval.formats.marks import MARK_NOTE, Mark, marks_in_note, note_with
from cresval.formats.probe import Probe
from cresval.formats.source import Copy, NewWeights
from cresval.formats.summary import Run, combined
from cresval.formats.totals import FileTotals
from cresval.formats.weights import CHECK_WEIGHT, WeightNames
from cresval.numerics.arrays import offsets_of
from cresval.system.threads import ordered_map

_TREES = ("BHSntuples", "t3")
_MOMENTUM = ("px", "py", "pz", "E")
_NEEDED = ("id", *_MOMENTUM, "kf", "weight2")
# Each is proportional to weight2. Those of the first kind are divided by the number of entries
# and the others by that of events; `usr_wgts` go with whichever matrix element weight is read.
_PER_ENTRY, _PER_EVENT = ("weight", "me_wgt"), ("me_wgt2", "usr_wgts")
_SAME_PART = str.maketrans("SL", "RV")
_RESCALED = "cresval_rescaled"
_VARIATIONS = (
    "me_wgt and usr_wgts are scaled with each record's weight, so the nominal weight can be "
    "recomputed from them. Scale and PDF variations computed from them lose the cancellations "
    "of the original, and their sums change"
)


class _Shares(NamedTuple):
    """Of the events and the entries, those that stay. Without `ncount`, readers count these."""

    of_events: float = 1.0
    of_entries: float = 1.0


def open_ntuple(probe: Probe) -> "NTuple | None":
    if not (file := probe.container) or file.directory is None:
        return None
    tables = (file.table(name) for name in sorted(file.names, key=lambda name: name not in _TREES))
    for table in tables:
        if table.name in _TREES or {"kf", "me_wgt"} <= {*table.columns}:
            return NTuple(probe, file, table) if isinstance(table, RootTable) else None
    return None


def _count_events(rows: Rows) -> int:
    starts, _ = event_starts_of(rows["id"])
    return int(starts.sum())


class NTuple(ColumnSource):
    format_name, unwritable = "NTuple", ""
    holds = "partons"
    _bytes_per_record = 200

    def __init__(self, probe: Probe, file: Container, table: RootTable) -> None:
        super().__init__(probe, table.length)
        table.require(_NEEDED)
        self._file, self._table = file, table
        further = (name for name in ("ncount", CHECK_WEIGHT) if name in table.columns)
        self.names = WeightNames(("weight2", *further))
        if "part" in table.columns and table.length:
            with reading(self.path):
                letters = table.tree["part"].array(entry_stop=5000, library="np")
            self.part = "".join(sorted({str(text)[:1].translate(_SAME_PART) for text in letters}))

    def _rows(self) -> Iterator[Rows]:
        pieces = self._table.pieces([*_NEEDED, *self.names.names], self._batch_size)
        return whole_events(pieces, "id", self._batch_size)

    def _batch(self, rows: Rows) -> Batch:
        offsets = common_offsets(self.path, rows, [*_MOMENTUM, "kf"])
        pids, momenta = (
            rows["kf"].values.astype(np.int32),
            stacked([rows[name].values for name in _MOMENTUM]),
        )
        if "me_wgt" in self._table.columns and not (has_weight := rows["weight2"] != 0).all():
            # No factor could turn its me_wgt into a new weight, so such a record joins no cell.
            shown = np.repeat(has_weight, np.diff(offsets))
            offsets, pids, momenta = (
                offsets_of(np.where(has_weight, np.diff(offsets), 0)),
                pids[shown],
                momenta[shown],
            )
        particles = Particles(offsets, pids, momenta, np.zeros(len(pids), np.uint8))
        weights = stacked([rows[name] for name in self.names.names])
        return self._grouped(particles, weights, rows["id"])

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        if totals.trials is None and self.has_records:
            totals.described_weight = self.names.keys[0]
            ids = whole_events(self._table.pieces(["id"], 2**20), "id", 2**20)
            is_grouped = not (self.options.independent_records or totals.had_long_run)
            totals.trials = totals.sums.events if is_grouped else sum(map(_count_events, ids))
        if totals.trials:
            totals.cross_section = totals.sums.total / totals.trials
            totals.error = (
                math.sqrt(max(totals.sums.event_squares - totals.sums.total**2 / totals.trials, 0))
                / totals.trials
            )
        totals.rescaled = float(self._file.note(_RESCALED) or 1)
        totals.marks = marks_in_note(self._file.note(MARK_NOTE))

    def plan_copies(self, runs: Sequence[Run]) -> Sequence[_Shares]:
        whole = combined(runs)
        before, after = whole.before, whole.after
        return [_Shares(after.events / before.events, after.records / before.records)] * len(runs)

    def write(self, copy: Copy, threads: int) -> list[str]:
        shares, said = copy.plan or _Shares(), []
        if copy.drops_records or copy.appends_check or not self._copy_tree(copy, threads):
            self._rebuild_tree(copy, shares, threads)
            if renamed := self._leaves_of_other_names():
                said.append(
                    f"the tree is written anew, and its leaves {', '.join(renamed)} now have the "
                    "names of their branches"
                )
        assert self._file.directory is not None
        copied = {self._table.name, _RESCALED, MARK_NOTE}
        if others := set(self._file.directory.keys(cycle=False)) - copied:
            said.append(f"only the tree is copied, and not {', '.join(sorted(others))}")
        if shares.of_events != 1:
            said.append(
                f"all weights are multiplied by {shares.of_events:.9g}, the share of the events "
                "that stay"
            )
        if "me_wgt" in self._table.columns:
            said.append(_VARIATIONS)
        return said

    def _leaves_of_other_names(self) -> list[str]:
        if self._table.kind != "TTree":
            return []
        leaves = (
            (branch.name, leaf.member("fName"))
            for branch in self._table.tree.branches
            for leaf in branch.member("fLeaves")
        )
        return [leaf for branch, leaf in leaves if leaf != branch]

    def _with_weights(self, names: Sequence[str], copy: Copy) -> Iterator[tuple[Rows, NewWeights]]:
        pieces = self._table.pieces(["id", *self.names.names, *names], self._batch_size)
        for rows, new in zip(
            whole_events(pieces, "id", self._batch_size), copy.weights, strict=False
        ):
            if len(rows) != len(new.keep):
                raise CresvalError(f"{self.path} changed while cresval was working on it")
            yield rows, new

    def _copy_tree(self, copy: Copy, threads: int) -> bool:
        """Whether that could be done."""
        names = [
            name for name in ("weight2", *_PER_ENTRY, *_PER_EVENT) if name in self._table.columns
        ]
        try:
            tree = TreeCopy(self._file, self._table, names)
        except UnusualTreeError:
            return False
        pieces = (self._new_columns(*item, 1.0, 1.0) for item in self._with_weights(names, copy))
        tree.write(copy.path, copy.shown, pieces, self._notes(copy.mark, 1.0), threads)
        return True

    def _notes(self, mark: Mark, factor: float) -> dict[str, str]:
        """For a copy whose weights are multiplied by `factor`."""
        notes = {MARK_NOTE: note_with(self._file.note(MARK_NOTE), mark.rescaled(factor))}
        if (rescaled := factor * float(self._file.note(_RESCALED) or 1)) != 1:
            notes[_RESCALED] = repr(rescaled)
        return notes

    def _rebuild_tree(self, copy: Copy, shares: _Shares, threads: int) -> None:
        tree, names = self._table.tree, self._table.columns
        counters = {
            name: counter.name for name in names if (counter := tree[name].count_branch) is not None
        }

        def in_order() -> Iterator[tuple[Rows, NewWeights]]:
            gaps = Gaps()
            for rows, new in self._with_weights(names, copy):
                ids = rows["id"]
                if copy.drops_records:
                    # Readers count events by these, whatever we are told of the records.
                    ids = gaps.numbers(ids, event_starts_of(ids)[0], new.keep)
                yield Rows(rows.first, {**rows.columns, "id": ids}), new

        def rewritten(item: tuple[Rows, NewWeights]) -> dict[str, Any]:
            rows, new = item
            columns = {name: rows[name] for name in names} | self._new_columns(rows, new, *shares)
            return (
                columns
                if new.keep.all()
                else {name: column[new.keep] for name, column in columns.items()}
            )

        with new_tree(copy.path, copy.shown, self._table.name, tree.title, counters) as out:
            if not self.has_records:
                out.extend({name: self._table.empty(name) for name in names})
            for columns in ordered_map(rewritten, in_order(), threads):
                out.extend(columns)
            for name, note in self._notes(copy.mark, shares.of_events).items():
                out.directory[name] = note

    def _new_columns(
        self, rows: Rows, new: NewWeights, of_events: float, of_entries: float
    ) -> dict[str, Any]:
        columns = {
            name: np.where(np.isnan(values), rows[name], values).astype(rows[name].dtype)
            for name, values in zip(new.names, new.values.T, strict=True)
        }
        old, weights = rows["weight2"], columns["weight2"]
        factors = np.divide(weights, old, out=np.ones(len(old)), where=old != 0)
        columns["weight2"] = weights * of_events
        if new.check is not None:
            columns[CHECK_WEIGHT] = new.check * of_events
        elif CHECK_WEIGHT in self._table.columns:
            columns[CHECK_WEIGHT] = rows[CHECK_WEIGHT] * of_events
        for name in {*_PER_ENTRY, *_PER_EVENT} & set(self._table.columns):
            column, scaled = rows[name], factors * (of_entries if name in _PER_ENTRY else of_events)
            if isinstance(column, Lists):
                values = column.values * np.repeat(scaled, column.counts)
                columns[name] = Lists(column.offsets, values.astype(column.values.dtype))
            else:
                columns[name] = (column.T * scaled).T.astype(column.dtype)
        if "weight" in columns and (gained := (old == 0) & (weights != 0)).any():
            ratios = rows["weight"][old != 0] / old[old != 0]
            columns["weight"][gained] = (
                weights[gained] * of_entries * (np.median(ratios) if len(ratios) else 1)
            )
        return columns
