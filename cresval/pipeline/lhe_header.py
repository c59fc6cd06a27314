"""Keeping an LHE file's <init> block true after its weights have changed."""

import math
from dataclasses import dataclass

from cresval.formats.lhe import RunInfo
from cresval.pipeline.totals import FileTotals

_WEIGHTED = -4


@dataclass(frozen=True)
class HeaderChange:
    strategy: int | None = None
    cross_section: float | None = None
    rescale: float = 1.0  # on every weight


def header_change(
    info: RunInfo, totals: FileTotals, *, changed: bool, negative: bool, drops: bool
) -> HeaderChange:
    """IDWTUP ±3 tells Pythia to ignore the size of weights and take XSECUP. With −4 it takes the
    weights as they are and their mean as the cross section in pb, so the mean must be that.
    """
    strategy, rescale = None, 1.0
    if abs(info.strategy) == 3 and changed:
        strategy = _WEIGHTED
        count, sums = totals.sums.events, totals.sums
        mean, stated = sums.total / count, totals.cross_section or 0
        noise = math.sqrt(max(sums.event_squares / count - mean**2, 0) / count)
        is_in_pb = abs(mean - stated) <= 4 * math.hypot(noise, totals.error) + 1e-3 * abs(stated)
        if not is_in_pb and mean * stated > 0:
            rescale = stated / mean
    elif info.strategy > 0 and negative:
        strategy = -info.strategy
    # Where the mean weight stood for the cross section, fewer records would change it.
    must_state = drops and not info.states_cross_section
    return HeaderChange(strategy, totals.cross_section if must_state else None, rescale)
