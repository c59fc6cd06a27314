"""Reporting progress. The library is silent until the command line sets a reporter."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

Advance = Callable[[int], None]
Reporter = Callable[[str, int], AbstractContextManager[Advance]]

_reporters: list[Reporter] = []


def task(description: str, total: int) -> AbstractContextManager[Advance]:
    """A piece of work; call what the block gets with each amount that is done."""
    if not _reporters:
        return contextlib.nullcontext(lambda _: None)
    return _reporters[-1](description, total)


@contextlib.contextmanager
def reported_by(reporter: Reporter) -> Iterator[None]:
    _reporters.append(reporter)
    try:
        yield
    finally:
        _reporters.pop()
