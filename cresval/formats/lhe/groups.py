"""Keeping each <eventgroup> true of the events that are left in it."""

import re

import numpy as np

from cresval.numerics.arrays import Bools, Ints

_GROUP = re.compile(rb"(<eventgroup(?:\s[^<>]*)?>)(.*?</eventgroup\s*>[ \t\r]*\n?)", re.DOTALL)
_COUNT = re.compile(rb"""(n(real|counter)\s*=\s*["']\s*)(\d{1,9})""")


def with_true_groups(text: bytes | memoryview, old: bytearray, starts: Ints, keep: Bools) -> bytes:
    """`text` is `old` without some of the records at `starts`. Readers stop at an empty group."""
    spans = np.array([group.span() for group in _GROUP.finditer(old)], np.int64).reshape(-1, 2)
    members = iter(np.searchsorted(starts, spans).tolist())

    def restated(group: re.Match[bytes]) -> bytes:
        stays = keep[slice(*next(members))]
        if stays.all():
            return group[0]
        return _with_counts(group[1], stays) + group[2] if stays.any() else b""

    return _GROUP.sub(restated, text)


def _with_counts(tag: bytes, stays: Bools) -> bytes:
    """The real events come first, and then their counter-events."""

    def counted(found: re.Match[bytes]) -> bytes:
        count = min(int(found[3]), len(stays))
        its = stays[:count] if found[2] == b"real" else stays[len(stays) - count :]
        return found[1] + b"%d" % np.count_nonzero(its)

    return _COUNT.sub(counted, tag)
