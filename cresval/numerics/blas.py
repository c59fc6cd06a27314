"""Linear algebra whose bits do not depend on the number of cores."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each thread that is inside; the first has the old state


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (so that its library is among those limited)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _take_control() -> None:
    """From 3.8 on, threadpoolctl silently ignores all threads but the last that set a limit."""
    from threadpoolctl import OpenBLASController

    if clear := getattr(OpenBLASController, "clear_controlling_thread", None):
        clear(force=True)


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it stays until the last thread leaves."""
    with _lock:
        _take_control()
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                _take_control()
                limit.restore_original_limits()
