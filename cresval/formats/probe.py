"""A file of unknown format, as each format gets to look at it."""

import contextlib
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

from cresval.errors import CresvalError
from cresval.formats.columnar.tables import Container
from cresval.formats.compression import DAMAGE, decompressed
from cresval.formats.source import ReadOptions
from cresval.formats.streams import has_more_now, open_input
from cresval.formats.text.chunks import Chunker
from cresval.formats.text.dialect import ONLY_CARRIAGE_RETURNS


class Probe:
    def __init__(self, path: Path, options: ReadOptions, stack: contextlib.ExitStack) -> None:
        """`stack` closes what a format opens."""
        self.path, self.options, self.stack = path, options, stack
        try:
            self._file = stack.enter_context(open_input(path))
            self.magic = self._file.peek(8)[:8]
            self._stream = stack.enter_context(decompressed(self._file, eager=options.eager))
        except OSError as error:
            raise CresvalError(f"cannot read {path}: {error.strerror}") from error

    @property
    def stream(self) -> Any:
        """The decompressed file, from its start."""
        if "text" in vars(self):
            raise RuntimeError(
                "`text` has taken the start of the stream; list this opener in `_BY_FIRST_BYTES`"
            )
        return self._stream

    def position(self) -> int:
        return self._file.tell() if self._file.seekable() else 0

    def seekable_file(self) -> BinaryIO:
        if not self._file.seekable():
            raise CresvalError(
                f"{self.path}: this format cannot be read from a pipe; save it as a file"
            )
        return self._file

    @cached_property
    def container(self) -> Container | None:
        """The file as ROOT or Parquet, if it is that."""
        if self.magic[:4] not in (b"root", b"PAR1"):
            return None
        return Container(self.path, self.seekable_file(), is_root=self.magic[:4] == b"root")

    @cached_property
    def first_bytes(self) -> bytes:
        """A few, decompressed, which `stream` still has."""
        try:
            return bytes(self.stream.peek(64))
        except EOFError:
            raise CresvalError(f"{self.path}: cut off before the first record") from None
        except DAMAGE as error:
            raise CresvalError(f"{self.path}: the data is damaged ({error})") from error

    @cached_property
    def text(self) -> Chunker:
        """The file as text. It reads ahead, so `stream` is of no use afterwards."""
        has_more = partial(has_more_now, self._file) if self.options.eager else None
        text = Chunker(self.path, self._stream, self.options.chunk_bytes, has_more)
        if text.start and b"\r" in text.head[:1000] and b"\n" not in text.head:
            raise CresvalError(f"{self.path}: {ONLY_CARRIAGE_RETURNS}")
        return text

    @property
    def why_unknown(self) -> str:
        """Why no format took the file."""
        if self.container:
            trees = ""
            if self.container.directory is not None:
                trees = f" Its trees: {', '.join(self.container.names) or 'none'}."
            known = "no NTuple, NanoAOD or HepMC3 tree, and none from Delphes"
            return f"{known}.{trees} A study's `columns:` reads any table"
        if self.text.stream_was_cut:
            return "the compressed data is cut off before the first record"
        if not self.text.head:
            return "not an event file: it is empty"
        if self.text.head.startswith(b"hmpb"):
            return "pyhepmc is built without protobuf; convert this file to HepMC3 text"
        if self.text.head.startswith((b"root", b"PAR1", b"\x89HDF")):
            return "a ROOT, Parquet or HDF5 file cannot be read compressed; unpack it first"
        return "not an event file: it has no HepMC2, HepMC3, HEPEVT or LHE header"
