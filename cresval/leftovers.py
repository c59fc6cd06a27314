"""Temporary folders that must not outlive a process that is ended in mid-step."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

_folders: list[Path] = []


@contextlib.contextmanager
def temporary(*folders: Path) -> Iterator[None]:
    _folders.extend(folders)
    try:
        yield
    finally:
        for folder in folders:
            _folders.remove(folder)


def remove_all() -> None:
    for folder in list(_folders):
        shutil.rmtree(folder, ignore_errors=True)
