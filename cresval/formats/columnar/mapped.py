"""Any flat table of events, read through a mapping of its columns."""

import re
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats import limits
from cresval.formats.batch import Batch, Particles
from cresval.formats.columnar.blocks import Block, read_block
from cresval.formats.columnar.mapping import ColumnMapping
from cresval.formats.columnar.rows import Lists, Rows, whole_events
from cresval.formats.columnar.source import ColumnSource
from cresval.formats.columnar.tables import ColumnTable
from cresval.formats.probe import Probe
from cresval.formats.totals import FileTotals
from cresval.formats.weights import SCALE, VARIATION, WeightNames
from cresval.numerics.arrays import Floats, offsets_of

_ENTRIES_FOR_WIDTHS = 100
_WAY_OUT = (
    "To do without it, give --weights (in a study, `variations:`) `none`, or only other weights"
)


def open_mapped(probe: Probe) -> "MappedTable | None":
    mapping, file = probe.options.columns, probe.container
    if not (mapping and file):
        return None
    if mapping.tree:
        table = file.find(mapping.tree)
    else:
        table = file.find(*file.names) if len(file.names) == 1 else None
    if table is None:
        hint = suggest(mapping.tree or "", file.names)
        raise CresvalError(f"{probe.path}: `columns.tree` must name one of its trees. {hint}")
    return MappedTable(probe, table, mapping)


class MappedTable(ColumnSource):
    def __init__(self, probe: Probe, table: ColumnTable, mapping: ColumnMapping) -> None:
        super().__init__(probe, table.length)
        self._table, self._mapping, self.format_name = table, mapping, f"{table.kind} table"
        branches = [mapping.weight, *mapping.variations, *mapping.ratios]
        self._wanted = [*branches, *(name for block in mapping.particles for name in block.names)]
        self._wanted += [mapping.missing.pt, mapping.missing.phi] if mapping.missing else []
        self._wanted += filter(None, [mapping.event])
        table.require(self._wanted)
        # For each branch, the names of the weights in it.
        self._weights_in: dict[str, list[str]] = {}
        if first := next(table.pieces(branches, _ENTRIES_FOR_WIDTHS), None):
            self._weights_in = {branch: _weight_names(first, branch) for branch in branches}
            if not self._weights_in[mapping.weight]:
                raise CresvalError(f"{self.path}: the first entries have no {mapping.weight}")
        names, descriptions = list[str](), dict[str, str]()
        for branch, weights in self._weights_in.items():
            names += weights
            descriptions |= self._described(branch)
        self.names = WeightNames.of(names, 0, descriptions)
        # Of the branches that nobody uses: the entry, the branch and what is wrong with it.
        self._harmless_faults: list[tuple[int, str, str]] = []

    def _described(self, branch: str) -> dict[str, str]:
        """From a title like `[0] is muR=0.5 muF=0.5; [1] is ...`."""
        return {
            f"{branch}[{i}]": text
            for i, text in re.findall(r"\[(\d+)\] is ([^;]*)", self._table.title(branch))
        }

    def _rows(self) -> Iterator[Rows]:
        pieces = self._table.pieces(self._wanted, self._batch_size)
        if event := self._mapping.event:
            pieces = (self._with_single(rows, event) for rows in pieces)
        return whole_events(pieces, event, self._batch_size)

    def _with_single(self, rows: Rows, name: str) -> Rows:
        """A column may have its one number for each row in a list, as all of Delphes's have."""
        column = rows[name]
        if not isinstance(column, Lists):
            return rows
        for row in np.flatnonzero(column.counts != 1)[:1]:
            raise CresvalError(
                f"{self.path}, entry {rows.first + row}: {name} has {column.counts[row]} values, "
                "where one is needed"
            )
        return Rows(rows.first, {**rows.columns, name: column.values})

    def _batch(self, rows: Rows) -> Batch:
        return self._batch_of(rows, self._particles(rows))

    def _batch_of(self, rows: Rows, found: Block) -> Batch:
        mapping, missing = self._mapping, None
        per_gev = 1000 if mapping.unit == "MeV" else 1
        weights = {branch: self._weights(rows, branch) for branch in self._weights_in}
        with np.errstate(invalid="ignore"):
            for branch in mapping.ratios:
                weights[branch] *= weights[mapping.weight][:, :1]
        if mapping.missing:
            pt, phi = (
                self._matrix(rows, name, 1).astype(float)
                for name in (mapping.missing.pt, mapping.missing.phi)
            )
            missing = np.hstack([pt * np.cos(phi), pt * np.sin(phi)]) / per_gev
        offsets = offsets_of(np.bincount(found.records, minlength=len(rows)))
        particles = Particles(
            offsets, found.pids, found.momenta / per_gev, found.ancestry, missing=missing
        )
        numbers = rows[mapping.event] if mapping.event else None
        return self._grouped(particles, np.hstack(list(weights.values())), numbers)

    def _particles(self, rows: Rows) -> Block:
        found = Block.empty()
        for columns in self._mapping.particles:
            block = read_block(self.path, rows, columns)
            found = found.joined(block.apart_from(found, columns.apart))
        return found

    def _is_used(self, weight: str) -> bool:
        if self._used_variations is None or weight in self._used_variations:
            return True
        return self.names.roles.get(weight) not in (SCALE, VARIATION)

    def _checked_weights(self) -> Sequence[int]:
        return [column for column, name in enumerate(self.names.names) if self._is_used(name)]

    def _weights(self, rows: Rows, branch: str) -> Floats:
        """(records, weights), with NaN for a list of the wrong length."""
        names, column = self._weights_in[branch], rows[branch]
        values = np.full((len(rows), len(names)), np.nan)
        if isinstance(column, Lists):
            fits = column.counts == len(names)
            values[fits] = column[fits].values.reshape(np.count_nonzero(fits), len(names))
            for row in np.flatnonzero(~fits)[:1]:
                fault = f"{branch} has {column.counts[row]} weights, not the usual {len(names)}"
                self._report(rows.first + row, branch, names, fault)
        else:
            values[:] = column.reshape(values.shape)
        is_bad = ~(np.abs(values) <= limits.MAX_WEIGHT)
        for number in np.flatnonzero(is_bad.any(axis=0)):
            name = names[number]
            fault = f"a weight ({name}) is NaN, infinite or beyond {limits.MAX_WEIGHT:g}"
            self._report(rows.first + int(is_bad[:, number].argmax()), branch, [name], fault)
        return values

    def _report(self, entry: int, branch: str, weights: Sequence[str], fault: str) -> None:
        if any(map(self._is_used, weights)):
            way_out = "" if self.names.nominal_name in weights else f". {_WAY_OUT}"
            raise CresvalError(f"{self.path}, entry {entry}: {fault}{way_out}")
        self._harmless_faults.append((entry, branch, fault))

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        first_faults: dict[str, str] = {}
        for entry, branch, fault in sorted(self._harmless_faults, key=itemgetter(0)):
            first_faults.setdefault(branch, f"in entry {entry}, {fault}; that is not used here")
        totals.remarks += first_faults.values()


def _weight_names(first: Rows, branch: str) -> list[str]:
    column = first[branch][:_ENTRIES_FOR_WIDTHS]
    if isinstance(column, Lists):
        width = int(np.bincount(column.counts).argmax())
    elif column.ndim > 1:
        width = column[0].size
    else:
        return [branch]
    return [f"{branch}[{i}]" for i in range(width)]
