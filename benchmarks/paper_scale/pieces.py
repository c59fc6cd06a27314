"""Cutting a stream of HepMC2 text into compressed files of whole events."""

import re
import subprocess
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

_RECORD = re.compile(rb"^E (\d+) ", re.MULTILINE)
_END = b"HepMC::IO_GenEvent-END_EVENT_LISTING\n"


def cut(stream: BinaryIO, records: int, block: int = 1 << 22) -> Iterator[bytes]:
    """Whole files, each ending with the event that brings it to `records`. The rest is dropped."""
    texts = iter(lambda: stream.read(block) + stream.readline(), b"")
    header = b""
    for text in texts:
        if first := _RECORD.search(text):
            header += text[: first.start()]
            texts = chain([text[first.start() :]], texts)
            break
        header += text
    held: list[bytes] = []
    count, event = 0, b""
    for text in texts:
        start = 0
        for position, number in _records(text):
            if count >= records and number != event:
                yield b"".join([header, *held, text[start:position], _END])
                held, count, start = [], 0, position
            count, event = count + 1, number
        held.append(text[start:])


def _records(text: bytes) -> Iterator[tuple[int, bytes]]:
    """Where each starts, and its event number. A pattern with `^` would be ten times slower."""
    for found in re.finditer(rb"\nE (\d+) ", b"\n" + text):
        yield found.start(), found[1]


def store(text: bytes, path: Path) -> None:
    """The file gets its name only when it is complete."""
    unfinished = path.with_name(f".{path.name}")
    subprocess.run(["zstd", "-1", "-qf", "-o", unfinished], input=text, check=True)
    unfinished.rename(path)
