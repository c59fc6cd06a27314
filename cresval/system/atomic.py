"""Files that appear under their name only when complete."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from cresval.errors import ResourceError

_SYNC_BYTES = 2**23


@contextlib.contextmanager
def writing(what: str, path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an error that names it."""
    try:
        yield
    except OSError as error:
        raise ResourceError(f"cannot write {what} {path}: {error.strerror or error}") from error


@contextlib.contextmanager
def atomic_file(
    path: Path, what: str = "the file", *, shown: Path | None = None, sync: bool = False
) -> Iterator[BinaryIO]:
    """Write to a hidden file that takes the name `path` if the block succeeds."""
    partial = path.with_name(f".{os.urandom(8).hex()}.partial")
    try:
        with writing(what, shown or path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                yield file
                if sync:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def sync(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


class SyncingFile:
    """Has the disk begin on what is written, which shortens the wait at the end."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._begun = 0  # up to where the disk has been told to write
        self.tell, self.seek = file.tell, file.seek

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._file.write(data)
        if self.tell() - self._begun > _SYNC_BYTES and hasattr(os, "posix_fadvise"):
            self._file.flush()
            with contextlib.suppress(OSError):
                os.posix_fadvise(self._file.fileno(), self._begun, 0, os.POSIX_FADV_DONTNEED)
            self._begun = self.tell()


@contextlib.contextmanager
def output_file(path: Path, shown: Path) -> Iterator[SyncingFile]:
    """A large `atomic_file` that is on the disk when the block ends."""
    with atomic_file(path, "the output", shown=shown, sync=True) as file:
        yield SyncingFile(file)


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as file:
        file.write(text.encode(errors="replace"))


def file_name(text: str) -> str:
    """A harmless file name for users' `text`; different texts get different names."""
    plain = re.sub(r"[^A-Za-z0-9_.+-]+", "_", text).strip("._-")[:80]
    if plain == text:
        return plain
    return f"{plain or 'x'}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"
