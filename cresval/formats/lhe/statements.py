"""Editing what a header says about the weights: <init>, <xsecinfo> and MadGraph's cards."""

import contextlib
import math
import re

from cresval.formats.batch import Stated
from cresval.formats.lhe import run_info as r
from cresval.formats.lhe.cross_section import agree
from cresval.formats.lhe.header_change import HeaderChange
from cresval.formats.summary import Shift

_RESCALED = b"<!-- cresval multiplied all weights by %.17g -->\n"
_RESCALINGS = re.compile(rb"<!-- cresval multiplied all weights by (\d[-+.\de]*) -->")
_XSECINFO = re.compile(rb"<xsecinfo\s[^<>]{0,2000}>")
_ATTRIBUTE = re.compile(rb"""(\w+)(\s*=\s*["'])([^"']*)""")
_EVENT_NORM = re.compile(rb"^([ \t]*)'?(?:sum|unity)'?(?=[ \t]*=[ \t]*event_norm)", re.M | re.I)
_COUNTS = (
    rb"(?m)(^[ \t]*(?=%d[ \t]*=[ \t]*nevents)|Number of Events[ \t]*:[ \t]*|^numevts[ \t]+)%d\b"
)


def rescaled_by(header: bytes) -> float:
    with contextlib.suppress(ValueError):
        return math.prod(map(float, _RESCALINGS.findall(header))) or 1.0
    return 1.0


def restated(header: bytearray, change: HeaderChange) -> bytes:
    """`header`, some text between records, with statements that hold for the written events."""
    before, after = change.summary.before, change.summary.after
    for info in reversed(r.run_infos(header)):
        for place, text in sorted(_new_fields(info, change).items(), reverse=True):
            header[slice(*info.spans[place])] = text
        if change.rescale != 1:
            _add_note(header, info, _RESCALED % change.rescale)
    text = _XSECINFO.sub(lambda tag: _xsecinfo(tag[0], change), header)
    if change.rescale != 1:
        text = _EVENT_NORM.sub(rb"\1average", text)
    return re.sub(_COUNTS % (before.events, before.events), rb"\g<1>%d" % after.events, text)


def _add_note(header: bytearray, info: r.RunInfo, note: bytes) -> None:
    """Inside the <header>, since pylhe takes nothing between that and <init>."""
    end = header.rfind(b"</header", 0, info.start)
    if end < 0:
        header[info.start : info.start] = b"<header>\n" + note + b"</header>\n"
    else:
        header[end:end] = note


def _new_fields(info: r.RunInfo, change: HeaderChange) -> dict[int, bytes]:
    summary, new = change.summary, dict[int, float]()
    is_restated = change.rescale != 1 or abs(change.strategy) != abs(info.strategy)
    firsts = range(0, len(info.values) - r.CROSS_SECTION, 4)
    for first in firsts:
        shift = summary.processes.get(int(info.values[first + r.PROCESS]), Shift())
        if len(firsts) == 1:  # Events may have ids that <init> does not list.
            shift = summary.all_processes
        if is_restated and not (info.stated and agree(Stated(change.cross_section), info.stated)):
            error = math.sqrt(summary.before.event_squares / len(firsts))
            new[first + r.CROSS_SECTION] = shift.after * change.pb_per_weight
            new[first + r.ERROR] = error * abs(change.pb_per_weight)
        elif info.stated and summary.has_moved(shift):
            gained = (shift.after - shift.before) * change.pb_per_weight
            new[first + r.CROSS_SECTION] = info.values[first + r.CROSS_SECTION] + gained
        bound = info.values[first + r.LARGEST] * (1 + 1e-6)
        if is_restated or shift.largest_before <= bound < shift.largest_after:
            new[first + r.LARGEST] = shift.largest_after * change.rescale
    fields = {place: b"%.16e" % value for place, value in new.items()}
    return fields | (
        {r.STRATEGY: b"%d" % change.strategy} if change.strategy != info.strategy else {}
    )


def _xsecinfo(tag: bytes, change: HeaderChange) -> bytes:
    before, after = change.summary.before, change.summary.after
    largest = change.summary.all_processes.largest_after * change.rescale
    is_equal = math.isclose(after.squares * after.records, after.absolute**2, rel_tol=1e-12)
    true = {
        b"neve": b"%d" % after.events,
        b"maxweight": b"%.16e" % largest,
        b"negweights": b"yes" if after.negative_records else b"no",
        b"varweights": b"no" if is_equal else b"yes",
    }
    if change.drops_trials:
        true[b"ntries"] = true[b"neve"]

    def restate(found: re.Match[bytes]) -> bytes:
        value = true.get(found[1], found[3])
        if found[1] == b"totxsec" and change.summary.has_moved(change.summary.all_processes):
            with contextlib.suppress(ValueError):
                gained = (after.total - before.total) * change.pb_per_weight
                value = b"%.16e" % (float(value) + gained)
        if found[1] == b"meanweight":
            total = after.total
            with contextlib.suppress(ValueError):  # Some programs mean that of abs(w).
                if before.negative_records and math.isclose(
                    float(value), before.absolute / before.events, rel_tol=1e-3
                ):
                    total = after.absolute
            value = b"%.16e" % (total * change.rescale / after.events)
        return found[1] + found[2] + value

    return _ATTRIBUTE.sub(restate, tag)
