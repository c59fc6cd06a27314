"""HepMC3's ROOT trees, for reading."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cresval.formats.batch import Batch, Particles
from cresval.formats.columnar.libraries import reading
from cresval.formats.columnar.rows import Rows, whole_events
from cresval.formats.columnar.source import ColumnSource, common_offsets, stacked
from cresval.formats.columnar.tables import RootTable
from cresval.formats.graph import Graph
from cresval.formats.probe import Probe
from cresval.formats.source import are_equal_beams
from cresval.formats.totals import FileTotals
from cresval.formats.weights import WeightNames

_TREE, _EVENT = "hepmc3_tree", "hepmc3_event/"
_MOMENTUM = [f"{_EVENT}particles/particles.momentum.m_v{i}" for i in range(1, 5)]
_PID, _STATUS = (f"{_EVENT}particles/particles.{name}" for name in ("pid", "status"))
_NUMBER, _UNIT, _WEIGHTS, _FROM, _TO = (
    _EVENT + name for name in ("event_number", "momentum_unit", "weights", "links1", "links2")
)


def open_hepmc_tree(probe: Probe) -> "HepMCTree | None":
    table = probe.container.find(_TREE) if probe.container else None
    return HepMCTree(probe, table) if isinstance(table, RootTable) else None


class HepMCTree(ColumnSource):
    format_name = "HepMC3 ROOT tree"

    def __init__(self, probe: Probe, table: RootTable) -> None:
        super().__init__(probe, table.length)
        self._table, self.names = table, WeightNames(())
        table.require([_PID, _STATUS, *_MOMENTUM, _NUMBER, _UNIT, _WEIGHTS, _FROM, _TO])
        if not table.length:
            return
        weights, pids, statuses, energies = (
            self._entry(name, 0) for name in (_WEIGHTS, _PID, _STATUS, _MOMENTUM[3])
        )
        self._bytes_per_record += 100 * len(pids)
        self.equal_beams = are_equal_beams(
            [beam for *beam, status in zip(pids, energies, statuses, strict=True) if status == 4]
        )
        names = self._weight_names(probe.container)
        self.names = WeightNames.of(
            names if len(names) == len(weights) else list(map(str, range(len(weights)))),
            values=weights,
        )

    def _entry(self, name: str, entry: int) -> list[Any]:
        with reading(self.path):
            return list(
                self._table.tree[name].array(entry_start=entry, entry_stop=entry + 1)[0].tolist()
            )

    def _weight_names(self, file: Any) -> list[str]:
        if "GenRunInfo/weight_names" in self._table.columns:
            return self._entry("GenRunInfo/weight_names", 0)
        if "GenRunInfoData" not in file.directory:
            return []
        # Version 3.0 stores them apart. uproot misreads that object and asks for gigabytes.
        with reading(self.path):
            chunk, cursor = file.directory.key("GenRunInfoData").get_uncompressed_chunk_cursor()
            # A length and a version, or 0 and a checksum; then the first list's length and version.
            cursor.skip(16 if bytes(chunk.raw_data[4:6]) == b"\0\0" else 12)
            count = int.from_bytes(bytes(cursor.bytes(chunk, 4, {})))
            return [str(cursor.string(chunk, {})) for _ in range(count)]

    def _rows(self) -> Iterator[Rows]:
        names = [_PID, _STATUS, *_MOMENTUM, _NUMBER, _UNIT, _WEIGHTS, _FROM, _TO]
        return whole_events(self._table.pieces(names, self._batch_size), _NUMBER, self._batch_size)

    def _batch(self, rows: Rows) -> Batch:
        offsets = common_offsets(self.path, rows, [_PID, _STATUS, *_MOMENTUM])
        momenta = stacked([rows[name].values for name in _MOMENTUM])
        momenta[np.repeat(rows[_UNIT] == 0, np.diff(offsets))] /= 1000
        # A link leads from a particle, counted from 1, to a vertex, counted from −1, or back.
        origins, targets = rows[_FROM].values, rows[_TO].values
        particles = np.repeat(offsets[:-1] - 1, rows[_FROM].counts) + np.maximum(origins, targets)
        nodes = np.zeros((len(momenta), 3), np.int64)
        nodes[particles, np.where(origins > 0, 2, 0)] = np.minimum(origins, targets)
        graph = Graph(offsets, rows[_PID].values, rows[_STATUS].values, momenta, nodes)
        count = len(self.names.names)
        weights = (
            self._matrix(rows, _WEIGHTS, count).astype(float) if count else np.ones((len(rows), 1))
        )
        return self._grouped(Particles.of_graph(graph), weights, rows[_NUMBER])

    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        columns = [_EVENT + "attribute_name", _EVENT + "attribute_string"]
        if self.has_records and {*columns} <= {*self._table.columns}:
            attributes = dict(
                zip(*(self._entry(name, self._length - 1) for name in columns), strict=True)
            )
            fields = attributes.get("GenCrossSection", "").split()
            pair = fields[2 + 2 * self.names.nominal :][:2] if self.names.nominal else []
            with contextlib.suppress(ValueError):
                totals.cross_section, totals.error = map(
                    float, pair if len(pair) == 2 else fields[:2]
                )
        totals.doubt_trials()
