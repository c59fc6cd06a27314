"""Standard input and FIFOs, which can be read only once."""

import contextlib
import io
import os
import select
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

STANDARD_INPUT = Path("/dev/stdin")


def is_stream(path: Path) -> bool:
    return path == STANDARD_INPUT or path.is_fifo()


@dataclass
class _Pipe:
    file: io.FileIO
    seen: io.BytesIO = field(default_factory=io.BytesIO)
    is_recording: bool = False

    @classmethod
    def of(cls, path: Path, *, is_recording: bool = False) -> "_Pipe":
        return cls(
            io.FileIO(os.dup(0) if path == STANDARD_INPUT else path), is_recording=is_recording
        )


class _Reader(io.RawIOBase):
    """First gives what an earlier reader has recorded."""

    def __init__(self, pipe: _Pipe) -> None:
        self._pipe, self._is_last = pipe, not pipe.is_recording
        pipe.seen.seek(0)

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._pipe.file.fileno()

    def readinto(self, out: Any) -> int:
        pipe = self._pipe
        count = pipe.seen.readinto(out)
        # A pipe may give single bytes, too few to tell a format by.
        while count < min(len(out), 64) and (more := pipe.file.readinto(memoryview(out)[count:])):
            if pipe.is_recording:
                pipe.seen.write(out[count : count + more])
            count += more
        return count

    def close(self) -> None:
        if self._is_last:
            self._pipe.file.close()
        super().close()


_looked_at: dict[Path, _Pipe] = {}


@contextlib.contextmanager
def looking_at(path: Path) -> Iterator[None]:
    """What is read of a stream in this block is read again by whoever opens it next."""
    if not is_stream(path):
        yield
        return
    pipe = _looked_at[path] = _Pipe.of(path, is_recording=True)
    try:
        yield
    except BaseException:
        _looked_at.pop(path).file.close()
        raise
    pipe.is_recording = False


def open_input(path: Path) -> io.BufferedReader:
    if not is_stream(path):
        return path.open("rb")
    pipe = _looked_at.get(path) or _Pipe.of(path)
    if not pipe.is_recording:
        _looked_at.pop(path, None)
    return io.BufferedReader(_Reader(pipe), 2**16)


def has_more_now(file: io.BufferedReader) -> bool:
    waiting = select.poll()
    waiting.register(file, select.POLLIN)
    return bool(waiting.poll(0))
