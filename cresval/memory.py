"""Handing freed memory back to the system."""

import contextlib
import ctypes


def release_free_memory() -> None:
    """glibc keeps what threads have freed, which would count towards the next step's peak."""
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
