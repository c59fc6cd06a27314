"""Events that pyhepmc holds or reads, turned into HepMC3 text for our scanner."""

import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from cresval.errors import CresvalError
from cresval.formats import limits

HEPEVT = re.compile(rb"\s*E[ \t]+-?\d+[ \t]+(\d{1,9})[ \t\r]*\n")


def hepmc3_text(events: Iterable[Any]) -> Iterator[bytes]:
    """The text of a HepMC3 file with these `pyhepmc.GenEvent`s, piece by piece."""
    from pyhepmc.io import WriterAscii, pyiostream

    text = io.BytesIO()
    stream = pyiostream(text)
    writer = WriterAscii(stream)
    for event in events:
        writer.write_event(event)
        yield text.getvalue()
        text.seek(0)
        text.truncate()
    writer.close()
    stream.flush()
    yield text.getvalue()


def hepevt_events(path: Path, stream: Any) -> Iterator[Any]:
    """The events of HEPEVT text, checked first: pyhepmc stops silently at a bad one."""
    from pyhepmc import GenRunInfo
    from pyhepmc.io import ReaderHEPEVT, pyiostream

    run_info = GenRunInfo()
    lines = filter(bytes.strip, iter(lambda: stream.readline(limits.MAX_LINE_BYTES), b""))
    for record, first in enumerate(lines, 1):
        declared = HEPEVT.fullmatch(first)
        if declared is None or int(declared[1]) > limits.MAX_PARTICLES:
            raise CresvalError(f"{path}, record {record}: not the first line of a HEPEVT event")
        rest = list(islice(lines, 2 * int(declared[1])))
        fields = [len(line.split()) for line in rest]
        if fields != [11, 4] * int(declared[1]):
            if next(lines, None) is None:
                raise EOFError
            raise CresvalError(f"{path}, record {record}: a particle is missing or malformed")
        text = pyiostream(io.BytesIO(b"".join([first.lstrip(), *rest, b"\n\n"])))
        event = ReaderHEPEVT(text).read()
        if event is None or len(event.particles) != int(declared[1]):
            raise CresvalError(f"{path}, record {record}: pyhepmc cannot read this HEPEVT event")
        event.run_info = run_info  # or the writer complains that each has its own
        yield event


class PieceStream(io.RawIOBase):
    """A binary stream over pieces of text."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = filter(None, pieces)
        self._rest = memoryview(b"")

    def readinto1(self, out: memoryview) -> int:
        self._rest = self._rest or memoryview(next(self._pieces, b""))
        count = min(len(out), len(self._rest))
        out[:count] = self._rest[:count]
        self._rest = self._rest[count:]
        return count
