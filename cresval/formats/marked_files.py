"""Which file a written one was made from, without reading its events."""

import contextlib
import hashlib
from pathlib import Path

from cresval.errors import CresvalError
from cresval.formats.columnar.libraries import library, reading
from cresval.formats.compression import DAMAGE
from cresval.formats.marks import MARK_NOTE, Mark, marks_in_note, marks_in_text
from cresval.formats.probe import Probe
from cresval.formats.source import ReadOptions

# Past any header, which two runs may have in common.
_DIGESTED_BYTES = 2**22
_PIECE_BYTES = 2**17


def input_digest(path: Path) -> str:
    """Of the start of a file, so that it is cheap, and whatever its name and compression."""
    digest, left = hashlib.sha256(), _DIGESTED_BYTES
    with contextlib.ExitStack() as stack, contextlib.suppress(EOFError, *DAMAGE):
        stream = Probe(path, ReadOptions(), stack).stream
        while left and (piece := stream.read1(min(left, _PIECE_BYTES))):
            digest.update(piece)
            left -= len(piece)
    return digest.hexdigest()[:16]


def last_mark(path: Path) -> Mark | None:
    """None unless cresval has written the file as it is. Compressed text is unpacked to its end."""
    with contextlib.ExitStack() as stack, contextlib.suppress(CresvalError, EOFError, *DAMAGE):
        marks = _last_marks(Probe(path, ReadOptions(), stack))
        return marks[-1] if marks else None
    return None


def _last_marks(probe: Probe) -> list[Mark]:
    if probe.container:
        return marks_in_note(probe.container.note(MARK_NOTE))
    if probe.magic.startswith(b"\x89HDF"):
        with reading(probe.path), library("h5py", probe.path).File(probe.path, "r") as file:
            return marks_in_note(str(file.attrs.get(MARK_NOTE, "")))
    stream, tail = probe.stream, b""
    if stream is probe.seekable_file():
        stream.seek(max(probe.path.stat().st_size - _PIECE_BYTES, 0))
    while piece := stream.read(_PIECE_BYTES):
        tail = tail[-_PIECE_BYTES:] + piece
    return marks_in_text(tail.rstrip().rpartition(b"\n")[2])
