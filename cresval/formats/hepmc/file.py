"""Opening HepMC text, and what pyhepmc turns into it."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cresval.errors import CresvalError
from cresval.formats.batch import Batch
from cresval.formats.hepmc import from_pyhepmc
from cresval.formats.hepmc.dialect import RECORD, HepMC2, HepMC3
from cresval.formats.hepmc.statements import Restatement, plan_restatements, statement_edits
from cresval.formats.probe import Probe
from cresval.formats.source import ReadOptions
from cresval.formats.summary import Run
from cresval.formats.text.chunks import Chunk, Chunker
from cresval.formats.text.file import Change, TextFile
from cresval.formats.text.splice import Edits, splice
from cresval.formats.totals import FileTotals
from cresval.numerics.arrays import Floats, Ints

_EVENT_NUMBER = re.compile(rb"E\s+(\S+)")
_VERSIONS: dict[bytes, type[HepMC2 | HepMC3]] = {b"IO_GenEvent": HepMC2, b"Asciiv3": HepMC3}


class HepMCFile(TextFile):
    def conclude(self, totals: FileTotals) -> None:
        super().conclude(totals)
        totals.doubt_trials()
        if totals.cross_section is not None and self.names.names:
            totals.described_weight = self.names.nominal_key

    def plan_copies(self, runs: Sequence[Run]) -> Sequence[Restatement | None]:
        plans = plan_restatements(runs)
        if any(plans):
            others = " and the rest of its part" if len(runs) > 1 else ""
            logging.getLogger("cresval").info(
                f"weight has moved to or from {self.path}{others}; the stated cross section is "
                "changed to match"
            )
        return plans

    def _spliced(
        self, plan: Restatement | None, change: Change, weights: Floats
    ) -> bytes | memoryview:
        batch, chunk, new, numbers = change
        edits = Edits(batch.weight_spans, weights[:, : len(self.names.names)])
        if numbers is not None and np.any(numbers != batch.event_numbers):
            edits = _new_numbers(batch, chunk, numbers).joined(edits)
        if plan or new.dropped_events.any():
            names = chunk.layout.names  # in the order of this stretch of the file
            names = (
                names.with_nominal(self.dialect.chosen, self.path) if self.dialect.chosen else names
            )
            edits = edits.joined(
                statement_edits(chunk.text, batch.statements, names, plan, new.dropped_events)
            )
        text = splice(chunk.text, batch.record_spans, new.keep, edits)
        if new.check is None:
            return text
        return self._with_check_weights(text, chunk, new.check[new.keep])


def _new_numbers(batch: Batch, chunk: Chunk, numbers: Ints) -> Edits:
    spans, values = np.zeros((len(batch), 1, 2), np.int32), np.full((len(batch), 1), np.nan)
    for record in np.flatnonzero(numbers != batch.event_numbers):
        found = _EVENT_NUMBER.match(chunk.text, batch.record_spans[record, 0])
        assert found
        spans[record], values[record] = found.span(1), numbers[record]
    return Edits(spans, values, [0])


def _has_first_record(text: bytearray) -> bool:
    first = RECORD.search(text)
    return bool(first and RECORD.search(text, first.end()))


def open_hepmc(probe: Probe) -> HepMCFile | None:
    start = probe.text.start
    if not (start and start[1]):
        return None
    dialect = _VERSIONS[bytes(start[1])](probe.text.read_until(_has_first_record))
    file = HepMCFile(probe.path, probe.options, probe.text, dialect, probe.stack, probe.position)
    file.equal_beams = dialect.equal_beams(probe.text.head)
    return file


def open_hepevt(probe: Probe) -> HepMCFile | None:
    if not from_pyhepmc.HEPEVT.match(probe.first_bytes):
        return None
    events = from_pyhepmc.hepevt_events(probe.path, probe.stream)
    file = open_pyhepmc(probe.path, events, probe.options, probe.stack, probe.position)
    file.format_name, file.unwritable = "HEPEVT", "is HEPEVT, which has no weights to write"
    return file


def open_pyhepmc(
    name: Path,
    events: Iterable[Any],
    options: ReadOptions,
    stack: contextlib.ExitStack,
    position: Callable[[], int] = int,
) -> HepMCFile:
    """Read `pyhepmc.GenEvent`s."""
    stream = from_pyhepmc.PieceStream(from_pyhepmc.hepmc3_text(events))
    text = Chunker(name, stream, options.chunk_bytes)
    if not text.start:
        raise CresvalError(f"{name}: cut off before the first record")
    file = HepMCFile(
        name, options, text, HepMC3(text.read_until(_has_first_record)), stack, position
    )
    file.has_line_numbers = False
    return file
