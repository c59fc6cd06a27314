"""From a chunk of text to a batch."""

import functools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from cresval.formats.batch import Batch, Listing, Particles, Stated, event_starts_of
from cresval.formats.codes import EVERYTHING, HISTORY
from cresval.formats.graph import Graph, Resonances
from cresval.formats.marks import Mark, marks_in_text
from cresval.formats.text import scanner_output as s
from cresval.formats.text.chunks import Chunk
from cresval.formats.text.dialect import Dialect, Layout
from cresval.formats.text.tokens import count_bytes
from cresval.numerics.arrays import Bytes, Floats, Ints

_SHORTEST_HEADER = 32


class ScanError(Exception):
    """A fault, placed within its chunk; the reader knows what came before."""

    def __init__(self, cause: str, line: int, record: int, *, at_end: bool = False) -> None:
        super().__init__(cause)
        self.line, self.record, self.at_end = line, record, at_end


class _Scanned(NamedTuple):
    """The parts of a `Scan` that hold records, with weights in the order of the file's first."""

    records: Ints
    cross_sections: Floats
    weights: Floats
    spans: Ints
    pids: Ints
    momenta: Floats
    ancestry: Bytes
    nodes: Ints
    copies: Ints
    copy_momenta: Floats

    def offsets(self, column: int) -> Ints:
        return np.append(0, self.records[:, column])


def _scan(dialect: Dialect, chunk: Chunk, detail: int) -> tuple[_Scanned, int]:
    """The chunk's records, and its number of lines."""
    text = np.frombuffer(chunk.text, np.uint8)
    lines, marks = count_bytes(text, *dialect.record_mark)
    pieces: list[_Scanned] = []
    layout, position, records = chunk.layout, 0, 0

    def fault(cause: str, *, at_end: bool = False) -> ScanError:
        return ScanError(cause, chunk.text.count(b"\n", 0, position), records, at_end=at_end)

    scan = s.allocate(text, lines, marks + 1, len(dialect.layout.names.names), detail)
    while True:
        if difference := dialect.layout.names.difference(layout.names):
            raise fault(f"the weight names differ from the first record's: {difference}")
        status, position, count = dialect.scan(text, position, layout, detail, scan)
        records += count
        if status not in (s.DONE, s.NAMES_CHANGED):
            _refuse_other_formats(dialect, chunk.text, 0, position, records)
            raise fault(s.FAULTS[status], at_end=status == s.CUT_OFF)
        pieces.append(_filled(scan, count, dialect, layout))
        if status == s.DONE:
            break
        changed, position = dialect.layout_at(chunk.text, position)
        if changed == layout and count == 0:
            raise fault("the weight names cannot be read")
        layout = changed
        # The names may change with every record, so the arrays are used again.
        pieces[-1] = _Scanned._make(column.copy() for column in pieces[-1])
        scan.ancestry[: len(pieces[-1].ancestry)] = 0

    return _joined(pieces), lines


def _joined(pieces: list[_Scanned]) -> _Scanned:
    if len(pieces) == 1:
        return pieces[0]
    particles = copies = 0
    for piece in pieces:
        piece.records[:, s.PARTICLES_END] += particles
        piece.records[:, s.COPIES_END] += copies
        particles, copies = particles + len(piece.pids), copies + len(piece.copies)
    return _Scanned._make(map(np.concatenate, zip(*pieces, strict=True)))


def parse(
    dialect: Dialect, chunk: Chunk, detail: int, *, independent_records: bool
) -> tuple[Batch, int]:
    """The records of `chunk`, with weights in the order of the file's first, and its lines."""
    scanned, lines = _scan(dialect, chunk, detail)
    table = scanned.records
    starts, had_long_run = np.ones(len(table), bool), False
    if not independent_records:
        starts, had_long_run = event_starts_of(
            table[:, s.NUMBER], table[:, s.GROUPING] != s.MAY_JOIN, chunk.long_numbers
        )
    graph = functools.cache(partial(_graph, dialect, chunk))
    particles = Particles(
        scanned.offsets(s.PARTICLES_END),
        scanned.pids,
        scanned.momenta,
        scanned.ancestry,
        graph=graph,
        resonances=_resonances(scanned, graph) if detail == HISTORY else None,
        listing=Listing(dialect.name, chunk.text, table[:, s.START : s.END + 1]),
        event_numbers=table[:, s.NUMBER].copy() if dialect.has_event_numbers else None,
    )
    batch = Batch(
        particles,
        scanned.weights if scanned.weights.shape[1] else np.ones((len(table), 1)),
        starts,
        had_long_run,
        scanned.cross_sections,
        _file_starts(dialect, chunk.text, table),
        table[:, s.START : s.END + 1],
        scanned.spans,
        statements=table[:, s.STATEMENT],
        processes=table[:, s.PROCESS].copy() if dialect.has_processes else None,
        marks=_marks(chunk.text, table),
    )
    return batch, lines


def _graph(dialect: Dialect, chunk: Chunk) -> Graph:
    """Few analyses ask for this, so the chunk is scanned once more for those that do."""
    scanned, _ = _scan(dialect, chunk, EVERYTHING)
    offsets, statuses = scanned.offsets(s.PARTICLES_END), scanned.ancestry
    return Graph(offsets, scanned.pids, statuses, scanned.momenta, scanned.nodes)


def _resonances(scanned: _Scanned, graph: Callable[[], Graph]) -> Resonances:
    copies = Graph(
        scanned.offsets(s.COPIES_END),
        scanned.copies[:, s.PID],
        scanned.copies[:, s.STATUS],
        scanned.copy_momenta,
        scanned.copies[:, s.ORIGIN :],
    )
    ancestry = scanned.copies[:, s.ANCESTRY].astype(np.uint8)
    if copies.predates_shower(copies.decayed_resonances(ancestry)):
        # Tracing the whole graph's ancestry would take longer than all the rest.
        whole = np.zeros(len(graph().pids), np.uint8)
        whole[graph().is_followed] = ancestry
        return graph().resonances(whole)
    return copies.resonances(ancestry)


def _filled(scan: s.Scan, count: int, dialect: Dialect, layout: Layout) -> _Scanned:
    """The part of `scan` that holds `count` records."""
    table = scan.records[:count]
    particles = table[-1, s.PARTICLES_END] if count else 0
    copies = table[-1, s.COPIES_END] if count else 0
    columns = len(layout.names.names)
    weights = scan.weights[: count * columns].reshape(count, columns)
    located = count if len(scan.spans) or not columns else 0
    spans = scan.spans[: located * columns].reshape(located, columns, 2)
    if layout.names.keys != dialect.layout.names.keys:
        order = layout.names.columns(dialect.layout.names.keys)
        weights, spans = weights[:, order], spans[:, order]
    return _Scanned(
        table,
        scan.cross_sections[:count],
        weights,
        spans,
        scan.pids[:particles],
        scan.momenta[:particles],
        scan.ancestry[:particles],
        scan.nodes[:particles],
        scan.copies[:copies],
        scan.copy_momenta[:copies],
    )


def _gaps(text: bytearray, table: Ints) -> list[tuple[int, int, int]]:
    """The text between records that may say something: the next record, its start and its end."""
    starts, stops = np.append(0, table[:, s.END]), np.append(table[:, s.START], len(text))
    records = np.flatnonzero(stops - starts >= _SHORTEST_HEADER).tolist()
    return [(record, int(starts[record]), int(stops[record])) for record in records]


def _marks(text: bytearray, table: Ints) -> list[Mark]:
    gaps = _gaps(text, table)
    return [mark for _, start, stop in gaps for mark in marks_in_text(text[start:stop])]


def _file_starts(dialect: Dialect, text: bytearray, table: Ints) -> list[tuple[int, Stated | None]]:
    """Headers stand in the gaps between records. Of several, the earlier files had no events."""
    found = []
    for record, start, stop in _gaps(text, table):
        _refuse_other_formats(dialect, text, start, stop, record)
        headers = dialect.headers_in(text[start:stop])
        found += [(record, stated) for stated in headers[-1:]]
    return found


def _refuse_other_formats(
    dialect: Dialect, text: bytearray, start: int, stop: int, record: int
) -> None:
    if other := dialect.other_formats.search(text, start, stop):
        cause = f"a file of another format is joined to this {dialect.name} file; keep them apart"
        raise ScanError(cause, text.count(b"\n", 0, other.start()), record)
