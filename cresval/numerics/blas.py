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


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it stays until the last thread leaves."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()
