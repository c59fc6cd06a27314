"""Choosing among the cross sections that a Les Houches file states or implies."""

import contextlib
import math
import re

from cresval.formats.batch import Stated
from cresval.formats.sums import WeightSums
from cresval.formats.totals import FileTotals

_TOTAL = re.compile(rb"""<xsecinfo\s[^<>]{0,1000}?totxsec\s*=\s*["']\s*([-+.\deE]+)""")


def mean_weight(sums: WeightSums) -> Stated:
    mean = sums.total / sums.events
    return Stated(mean, math.sqrt(max(sums.event_squares / sums.events - mean**2, 0) / sums.events))


def agree(a: Stated, b: Stated, share: float = 0.01) -> bool:
    return abs(a.value - b.value) <= 4 * math.hypot(a.error, b.error) + share * abs(b.value)


def sums_to(sums: WeightSums, stated: Stated) -> bool:
    """Whether the weights add up to the cross section, where they should average to it."""
    mean = mean_weight(sums)
    is_near = abs(sums.total - stated.value) < 0.25 * abs(stated.value)
    return (
        is_near
        and not agree(mean, stated)
        and agree(Stated(sums.total, mean.error * sums.events), stated)
    )


def choose_cross_section(totals: FileTotals, header: bytes) -> None:
    """Set the cross section of `totals`, with a remark wherever there was a choice."""
    sums, stated = totals.sums, totals.members[-1] if totals.members else None
    mean = chosen = mean_weight(sums)
    if stated and sums.absolute == sums.records:
        totals.trials = None  # Weights of ±1 are not in pb.
    name, why = "XSECUP", ""
    with contextlib.suppress(ValueError):
        if (found := _TOTAL.search(header)) and (total := float(found[1])) > 0:
            if stated and not agree(Stated(total), stated):
                both = f"<xsecinfo> says {total:.6g} pb and XSECUP {stated.value:.6g} pb"
                totals.remarks.append(f"{both}; readers go by XSECUP, and so does cresval")
            name, stated = ("XSECUP", stated) if stated else ("<xsecinfo>", Stated(total))

    if totals.trials:
        chosen = Stated(sums.total / totals.trials, mean.error * sums.events / totals.trials)
        why = "the sum of weights over that of the trials, as Sherpa means it"
    elif not stated:
        why = "the mean weight"
    elif abs(totals.strategy or 0) != 4 or agree(mean, stated):
        chosen = stated
    elif sums_to(sums, stated) or sums.absolute == sums.records or not mean.value > 0:
        chosen = stated
        totals.remarks.append(
            f"{name} is {stated.value:.6g} pb, but Pythia takes the mean weight, {mean.value:.6g}. "
            f"{name} is used, since these weights are not meant to average to the cross section"
        )
    else:
        why = "the mean weight, which is what IDWTUP ±4 means and what Pythia takes"
    if why and not (stated and agree(chosen, stated)):
        given = (
            f"{name} is {stated.value:.6g} pb and disagrees with the weights"
            if stated
            else "XSECUP is a placeholder"
        )
        totals.remarks.append(
            f"{given}; {chosen.value:.6g} pb is used: {why}. --cross-section overrides that"
        )
    totals.cross_section, totals.error = chosen
