"""Opening HepMC text, and what pyhepmc turns into it."""

import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.formats.hepmc import from_pyhepmc
from cresval.formats.hepmc.dialect import RECORD, HepMC2, HepMC3
from cresval.formats.probe import Probe
from cresval.formats.source import ReadOptions
from cresval.formats.text.chunks import Chunker
from cresval.formats.text.file import TextFile

_VERSIONS: dict[bytes, type[HepMC2 | HepMC3]] = {b"IO_GenEvent": HepMC2, b"Asciiv3": HepMC3}


def _has_first_record(text: bytearray) -> bool:
    first = RECORD.search(text)
    return bool(first and RECORD.search(text, first.end()))


def open_hepmc(probe: Probe) -> TextFile | None:
    start = probe.text.start
    if not (start and start[1]):
        return None
    dialect = _VERSIONS[bytes(start[1])](probe.text.read_until(_has_first_record))
    file = TextFile(probe.path, probe.options, probe.text, dialect, probe.stack, probe.position)
    file.equal_beams = dialect.equal_beams(probe.text.head)
    return file


def open_hepevt(probe: Probe) -> TextFile | None:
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
) -> TextFile:
    """Read `pyhepmc.GenEvent`s."""
    stream = from_pyhepmc.PieceStream(from_pyhepmc.hepmc3_text(events))
    text = Chunker(name, stream, options.chunk_bytes)
    if not text.start:
        raise CresvalError(f"{name}: cut off before the first record")
    file = TextFile(
        name, options, text, HepMC3(text.read_until(_has_first_record)), stack, position
    )
    file.has_line_numbers = False
    return file
