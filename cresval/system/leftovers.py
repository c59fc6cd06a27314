"""What must be cleaned up even if the process is ended in mid-step."""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

_cleanups: list[Callable[[], object]] = []


@contextlib.contextmanager
def if_ended(cleanup: Callable[[], object]) -> Iterator[None]:
    _cleanups.append(cleanup)
    try:
        yield
    finally:
        _cleanups.remove(cleanup)


def temporary(*folders: Path) -> contextlib.AbstractContextManager[None]:
    def remove() -> None:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)

    return if_ended(remove)


def clean_up() -> None:
    for cleanup in _cleanups[::-1]:
        with contextlib.suppress(OSError):
            cleanup()
