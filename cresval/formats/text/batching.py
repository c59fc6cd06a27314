"""From a chunk of text to a batch."""

import functools
from functools import partial

import numpy as np

from cresval.arrays import Array, Ints
from cresval.formats.batch import Batch, Particles, Stated, event_starts_of
from cresval.formats.codes import EVERYTHING
from cresval.formats.graph import Graph
from cresval.formats.text import scanner_output as s
from cresval.formats.text.chunks import Chunk
from cresval.formats.text.dialect import Dialect, Layout
from cresval.formats.text.tokens import count_bytes

_SHORTEST_HEADER = 32


class ScanError(Exception):
    """A fault, placed within its chunk; the reader knows what came before."""

    def __init__(self, cause: str, line: int, record: int, *, at_end: bool = False) -> None:
        super().__init__(cause)
        self.line, self.record, self.at_end = line, record, at_end


def _scan(dialect: Dialect, chunk: Chunk, detail: int) -> tuple[list[Array], int]:
    """The arrays that `_filled` lists, and the number of lines."""
    text = np.frombuffer(chunk.text, np.uint8)
    lines, marks = count_bytes(text, *dialect.record_mark)
    pieces: list[list[Array]] = []
    layout, position, records, particles = chunk.layout, 0, 0, 0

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
        pieces.append(_filled(scan, count, dialect, layout, particles))
        particles += len(pieces[-1][-2])
        if status == s.DONE:
            break
        changed, position = dialect.layout_at(chunk.text, position)
        if changed == layout and count == 0:
            raise fault("the weight names cannot be read")
        layout = changed
        scan = s.allocate(text, lines, marks + 1, len(dialect.layout.names.names), detail)

    columns = zip(*pieces, strict=True)
    return [np.concatenate(own) if len(own) > 1 else own[0] for own in columns], lines


def parse(
    dialect: Dialect, chunk: Chunk, detail: int, *, independent_records: bool
) -> tuple[Batch, int]:
    """The records of `chunk`, with weights in the order of the file's first, and its lines."""
    (table, cross_sections, weights, spans, pids, momenta, ancestry, _), lines = _scan(
        dialect, chunk, detail
    )
    records = len(table)
    starts, had_long_run = np.ones(records, bool), False
    if not independent_records:
        starts, had_long_run = event_starts_of(
            table[:, s.NUMBER], table[:, s.GROUPING] != s.MAY_JOIN, chunk.long_numbers
        )
    offsets = np.concatenate([[0], table[:, s.PARTICLES_END]])
    batch = Batch(
        Particles(
            offsets, pids, momenta, ancestry, functools.cache(partial(_graph, dialect, chunk))
        ),
        weights if weights.shape[1] else np.ones((records, 1)),
        starts,
        had_long_run,
        cross_sections,
        _file_starts(dialect, chunk.text, table),
        table[:, s.START : s.END + 1],
        spans,
        table[:, s.PROCESS].copy() if dialect.has_processes else None,
    )
    return batch, lines


def _graph(dialect: Dialect, chunk: Chunk) -> Graph:
    """Few analyses ask for this, so the chunk is scanned once more for those that do."""
    table, _, _, _, pids, momenta, statuses, nodes = _scan(dialect, chunk, EVERYTHING)[0]
    return Graph(np.append(0, table[:, s.PARTICLES_END]), pids, statuses, momenta, nodes)


def _filled(
    scan: s.Scan, count: int, dialect: Dialect, layout: Layout, earlier_particles: int
) -> list[Array]:
    """The part of `scan` that holds `count` records."""
    table = scan.records[:count]
    particles = table[-1, s.PARTICLES_END] if count else 0
    table[:, s.PARTICLES_END] += earlier_particles
    columns = len(layout.names.names)
    weights = scan.weights[: count * columns].reshape(count, columns)
    located = count if len(scan.spans) or not columns else 0
    spans = scan.spans[: located * columns].reshape(located, columns, 2)
    if layout.names.keys != dialect.layout.names.keys:
        order = layout.names.columns(dialect.layout.names.keys)
        weights, spans = weights[:, order], spans[:, order]
    final_state = (
        column[:particles] for column in (scan.pids, scan.momenta, scan.ancestry, scan.nodes)
    )
    return [table, scan.cross_sections[:count], weights, spans, *final_state]


def _file_starts(dialect: Dialect, text: bytearray, table: Ints) -> list[tuple[int, Stated | None]]:
    """Headers stand in the gaps between records. Of several, the earlier files had no events."""
    starts, stops = np.append(0, table[:, s.END]), np.append(table[:, s.START], len(text))
    found = []
    for record in np.flatnonzero(stops - starts >= _SHORTEST_HEADER).tolist():
        _refuse_other_formats(dialect, text, starts[record], stops[record], record)
        headers = dialect.headers_in(text[starts[record] : stops[record]])
        found += [(record, stated) for stated in headers[-1:]]
    return found


def _refuse_other_formats(
    dialect: Dialect, text: bytearray, start: int, stop: int, record: int
) -> None:
    if other := dialect.other_formats.search(text, start, stop):
        cause = f"a file of another format is joined to this {dialect.name} file; keep them apart"
        raise ScanError(cause, text.count(b"\n", 0, other.start()), record)
