"""Any flat table of events, read through a mapping of its columns."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cresval.arrays import Array, Bytes, Floats, Ints, offsets_of, ragged_indices
from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Batch, Particles
from cresval.formats.codes import FROM_TAU
from cresval.formats.columnar.mapping import ColumnMapping, ParticleColumns
from cresval.formats.columnar.rows import Lists, Rows, whole_events
from cresval.formats.columnar.source import ColumnSource, common_offsets, stacked
from cresval.formats.columnar.tables import ColumnTable
from cresval.formats.probe import Probe
from cresval.formats.weights import WeightNames


def open_mapped(probe: Probe) -> "MappedTable | None":
    mapping, file = probe.options.columns, probe.container
    if not (mapping and file):
        return None
    table = file.find(*([mapping.tree] if mapping.tree else file.names * (len(file.names) == 1)))
    if table is None:
        hint = suggest(mapping.tree or "", file.names)
        raise CresvalError(f"{probe.path}: `columns.tree` must name one of its trees. {hint}")
    return MappedTable(probe, table, mapping)


class MappedTable(ColumnSource):
    def __init__(self, probe: Probe, table: ColumnTable, mapping: ColumnMapping) -> None:
        super().__init__(probe, table.length)
        self._table, self._mapping, self.format_name = table, mapping, f"{table.kind} table"
        weights = [mapping.weight, *mapping.variations, *mapping.ratios]
        self._names = [*weights, *(name for block in mapping.particles for name in block.names)]
        self._names += [mapping.missing.pt, mapping.missing.phi] if mapping.missing else []
        self._names += filter(None, [mapping.event])
        table.require(self._names)
        first = next(table.pieces(weights, 1), None)
        self._widths, names, descriptions = dict[str, int](), list[str](), dict[str, str]()
        for name in weights if first else ():
            assert first
            own = first[name][:1]
            self._widths[name] = np.size(own.values if isinstance(own, Lists) else own)
            is_list = isinstance(own, Lists) or own.ndim > 1
            names += [f"{name}[{i}]" for i in range(self._widths[name])] if is_list else [name]
            descriptions |= self._described(name)
        if first and self._widths[mapping.weight] < 1:
            raise CresvalError(f"{self.path}: the first entry has no {mapping.weight}")
        self.names = WeightNames.of(names, 0, descriptions)

    def _described(self, name: str) -> dict[str, str]:
        """From a title like `[0] is muR=0.5 muF=0.5; [1] is ...`."""
        return {
            f"{name}[{i}]": text
            for i, text in re.findall(r"\[(\d+)\] is ([^;]*)", self._table.title(name))
        }

    def _rows(self) -> Iterator[Rows]:
        pieces = self._table.pieces(self._names, self._batch_size)
        return whole_events(pieces, self._mapping.event, self._batch_size)

    def _batch(self, rows: Rows) -> Batch:
        mapping, missing = self._mapping, None
        per_gev = 1000 if mapping.unit == "MeV" else 1
        columns = {
            name: self._matrix(rows, name, width).astype(float)
            for name, width in self._widths.items()
        }
        for name in mapping.ratios:
            columns[name] *= columns[mapping.weight][:, :1]
        if mapping.missing:
            pt, phi = (
                self._matrix(rows, name, 1).astype(float)
                for name in (mapping.missing.pt, mapping.missing.phi)
            )
            missing = np.hstack([pt * np.cos(phi), pt * np.sin(phi)]) / per_gev
        found = _Found(
            np.empty(0, int), np.empty(0, np.int32), np.empty((0, 4)), np.empty(0, np.uint8)
        )
        for block in mapping.particles:
            found = found.with_more(self._particles(rows, block), block.apart)
        offsets = offsets_of(np.bincount(found.records, minlength=len(rows)))
        particles = Particles(
            offsets, found.pids, found.momenta / per_gev, found.ancestry, missing=missing
        )
        events = self._events(rows[mapping.event] if mapping.event else None, len(rows))
        return Batch(particles, np.hstack(list(columns.values())), *events)

    def _particles(self, rows: Rows, block: ParticleColumns) -> "_Found":
        records = np.arange(len(rows))
        if any(isinstance(rows[name], Lists) for name in block.names):
            records = np.repeat(records, np.diff(common_offsets(self.path, rows, block.names)))
        else:
            records = np.repeat(records, math.prod(rows[block.names[0]].shape[1:]))

        def column(name: str | int | None, default: float = 0) -> Floats:
            if not isinstance(name, str):
                return np.full(len(records), float(default if name is None else name))
            own = rows[name]
            return np.asarray(own.values if isinstance(own, Lists) else own, float).reshape(
                len(records)
            )

        # What is not finite is refused later, with its entry.
        with np.errstate(all="ignore"):
            x, y, z = map(column, (block.px, block.py, block.pz))
            if block.pt:
                pt, phi = column(block.pt), column(block.phi)
                x, y, z = pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(column(block.eta))
            energy = (
                column(block.energy)
                if block.energy
                else np.sqrt(x**2 + y**2 + z**2 + column(block.mass) ** 2)
            )
        flavours = np.abs(column(block.flavour))
        pids = np.where((flavours == 4) | (flavours == 5), flavours, column(block.pid)).astype(
            np.int32
        )
        ancestry = (FROM_TAU * (column(block.from_tau) != 0)).astype(np.uint8)
        return _Found(records, pids, stacked([x, y, z, energy]), ancestry).select(
            column(block.status, 1) == 1
        )


class _Found(NamedTuple):
    """Particles, in the order of their records."""

    records: Ints
    pids: Ints
    momenta: Floats
    ancestry: Bytes

    def select(self, rows: Array) -> "_Found":
        return _Found._make(own[rows] for own in self)

    def with_more(self, more: "_Found", apart: float) -> "_Found":
        if apart:
            first, last = (
                np.searchsorted(self.records, more.records, side) for side in ("left", "right")
            )
            new = np.repeat(np.arange(len(first)), last - first)
            a, b = more.momenta[new], self.momenta[ragged_indices(first, last - first)]
            with np.errstate(all="ignore"):
                etas = [np.arcsinh(own[:, 2] / np.hypot(own[:, 0], own[:, 1])) for own in (a, b)]
                turns = np.angle((a[:, 0] + 1j * a[:, 1]) * (b[:, 0] - 1j * b[:, 1]))
                near = np.hypot(etas[0] - etas[1], turns) < apart
            more = more.select(np.bincount(new[near], minlength=len(first)) == 0)
        pairs: Any = zip(self, more, strict=True)
        both = _Found._make(map(np.concatenate, pairs))
        return both.select(np.argsort(both.records, kind="stable"))
