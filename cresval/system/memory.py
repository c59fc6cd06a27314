"""Whether freed memory goes back to the system. Without glibc, none of this does anything."""

import contextlib
import ctypes

_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from malloc.h


def reuse_freed_memory() -> None:
    """glibc would return each chunk's buffers to the system, and pay for fresh pages again."""
    with contextlib.suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**26)
        mallopt(_M_TOP_PAD, 2**24)


def release_free_memory() -> None:
    """glibc keeps what threads have freed, which would count towards the next step's peak."""
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
