"""The compiled scanner of Les Houches event text.

It looks for the few tags that matter and does not ask for valid XML, which real headers are not.
"""

import math

from cresval.arrays import Bytes, Ints
from cresval.formats.codes import HISTORY, WEIGHT_POSITIONS
from cresval.formats.text import scanner_output as s
from cresval.formats.text.native import at, find_byte, same_bytes
from cresval.formats.text.numbers import skip_plain_numbers
from cresval.formats.text.tokens import (
    NEWLINE,
    SPACE,
    ascii_array,
    next_line,
    read_int,
    skip_blanks,
    skip_tokens,
)
from cresval.jit import inline, kernel
from cresval.limits import MAX_PARTICLES

_OPEN, _CLOSE, _HASH, _EQUALS, _QUOTE, _APOSTROPHE = b"<>#=\"'"
_EVENT, _END_EVENT = ascii_array(b"<event"), ascii_array(b"</event")
_GROUP, _END_GROUP = ascii_array(b"<eventgroup"), ascii_array(b"</eventgroup")
_WGT, _WEIGHTS = ascii_array(b"<wgt"), ascii_array(b"<weights")
_COMMENT, _END_COMMENT = ascii_array(b"<!--"), ascii_array(b"-->")
_HEADER, _END_HEADER = ascii_array(b"<header"), ascii_array(b"</header")
_END_INIT = ascii_array(b"</init")
_ID = ascii_array(b"id")


@inline
def _is_tag(text: Bytes, position: int, tag: Bytes) -> bool:
    if position + len(tag) >= len(text) or at(text, position + 2) != at(tag, 2):
        return False
    following = at(text, position + len(tag))
    return (following == _CLOSE or following <= SPACE) and same_bytes(text, position, tag)


@inline
def _skip_space(text: Bytes, position: int) -> int:
    """The next visible byte, on whichever line, or the text's last newline."""
    while position < len(text) - 1 and at(text, position) <= SPACE:
        position += 1
    return min(position, len(text) - 1)


@inline
def _end_of_comment(text: Bytes, position: int) -> int:
    while position < len(text) and not same_bytes(text, position - 2, _END_COMMENT):
        position = find_byte(text, _CLOSE, position + 1)
    return position


@kernel
def scan_lhe(
    text: Bytes, position: int, weights: int, ids: Bytes, id_ends: Ints, detail: int, scan: s.Scan
) -> tuple[int, int, int]:
    """Scan records from `position` on; return a status, where it arose, and the record count.

    `ids` holds the ids of the <wgt> tags, cut at `id_ends`. Without any, the weights after
    the nominal one are those in <weights>.
    """
    records = particles = 0
    group = -1
    group_records = 0
    in_header = False
    while True:
        position = find_byte(text, _OPEN, position)
        if position == len(text):
            return (s.DONE, position, records) if group < 0 else (s.CUT_OFF, group, records)
        if in_header:
            in_header = not (
                _is_tag(text, position, _END_HEADER) or _is_tag(text, position, _END_INIT)
            )
        elif _is_tag(text, position, _EVENT):
            grouping = s.ALONE if group < 0 else s.MAY_JOIN if group_records else s.OPENS_RUN
            scan.records[records, s.GROUPING] = grouping
            status, position, particles = _scan_record(
                text, position, weights, ids, id_ends, detail, scan, records, particles
            )
            if status != s.DONE:
                return status, position, records
            records += 1
            group_records += 1
            continue
        elif _is_tag(text, position, _END_EVENT):
            return s.STRAY_LINE, position, records
        elif _is_tag(text, position, _GROUP):
            if group >= 0:
                return s.OPEN_GROUP, group, records
            group, group_records = position, 0
        elif _is_tag(text, position, _END_GROUP):
            group = -1
        elif _is_tag(text, position, _HEADER):
            in_header = True
        elif same_bytes(text, position, _COMMENT):
            position = _end_of_comment(text, position)
        position += 1


@kernel
def _scan_record(
    text: Bytes,
    start: int,
    weights: int,
    ids: Bytes,
    id_ends: Ints,
    detail: int,
    scan: s.Scan,
    record: int,
    first_particle: int,
) -> tuple[int, int, int]:
    """Scan one <event>; return a status, the position after it or of the fault, the particles."""
    line = _skip_space(text, find_byte(text, _CLOSE, start) + 1)
    if line == len(text) - 1:
        return s.CUT_OFF, start, 0
    count, position = read_int(text, line)
    position = skip_tokens(text, position, 1)
    if position < 0 or count < 0:
        return s.BAD_LINE, line, 0
    if count > MAX_PARTICLES:
        return s.TOO_MANY_PARTICLES, line, 0
    position = s.read_weight(text, position, scan.weights, scan.spans, record * weights)
    if position < 0:
        return s.BAD_WEIGHT, line, 0

    particles, edges = first_particle, 0
    for node in range(1, count + 1):
        line = position = _skip_space(text, next_line(text, position))
        if line == len(text) - 1:
            return s.CUT_OFF, start, 0
        if at(text, line) == _OPEN or at(text, line) == _HASH:
            return s.FEWER_PARTICLES, line, 0
        if detail == WEIGHT_POSITIONS:
            continue
        pid, position = read_int(text, position)
        status, position = read_int(text, position)
        mother, position = read_int(text, position)
        other_mother, position = read_int(text, position)
        position = skip_tokens(text, position, 2)
        if position < 0 or abs(pid) >= 2**31:
            return s.BAD_LINE, line, 0
        skipped = -1 if status == 1 else skip_plain_numbers(text, position, 4)
        position = (
            skipped if skipped >= 0 else s.read_momentum(text, position, scan.momenta, particles)
        )
        if position < 0:
            return s.BAD_MOMENTUM, line, 0
        if detail == HISTORY:
            scan.nodes[particles] = node
            bits = s.decay_bits(pid, status, mother != 0)
            edges = s.add_edge(scan.edges, edges, mother or node, node, bits)
            edges = s.add_edge(scan.edges, edges, other_mother or node, node, bits)
        if status == 1:
            scan.pids[particles] = pid
            particles += 1
    if edges:
        s.trace_ancestry(scan, edges, first_particle, particles)

    status, position = _scan_tags(text, start, position, weights, ids, id_ends, scan, record)
    if status != s.DONE:
        return status, position, 0
    if at(text, skip_blanks(text, position)) == NEWLINE:
        position = next_line(text, position)
    scan.cross_sections[record, 0] = scan.cross_sections[record, 1] = math.nan
    scan.records[record, s.START] = start
    scan.records[record, s.END] = position
    scan.records[record, s.NUMBER] = 0
    scan.records[record, s.PARTICLES_END] = particles
    return s.DONE, position, particles


@kernel
def _scan_tags(
    text: Bytes,
    start: int,
    position: int,
    weights: int,
    ids: Bytes,
    id_ends: Ints,
    scan: s.Scan,
    record: int,
) -> tuple[int, int]:
    """Read the variation weights up to </event>; return a status and the position."""
    first = record * weights
    for index in range(first + 1, min(first + weights, len(scan.weights))):
        scan.weights[index] = math.nan
    found = 1
    while True:
        tag = find_byte(text, _OPEN, position)
        if tag == len(text):
            return s.CUT_OFF, start
        position = tag + 1
        if _is_tag(text, tag, _END_EVENT):
            position = find_byte(text, _CLOSE, tag) + 1
            if position > len(text):
                return s.CUT_OFF, start
            return (s.DONE, position) if found == weights else (s.FEWER_WEIGHTS, start)
        if _is_tag(text, tag, _EVENT):
            return s.STRAY_LINE, tag
        if _is_tag(text, tag, _WGT):
            column, after_id = _column_of(text, tag, ids, id_ends, found - 1)
            index = first + column + 1
            if column < 0 or index >= len(scan.weights) or not math.isnan(scan.weights[index]):
                return s.UNKNOWN_WEIGHT, tag
            position = _skip_space(text, find_byte(text, _CLOSE, after_id) + 1)
            position = s.read_weight(text, position, scan.weights, scan.spans, index)
            if position < 0:
                return s.BAD_WEIGHT, tag
            found += 1
        elif len(id_ends) == 1 and _is_tag(text, tag, _WEIGHTS):
            position = _skip_space(text, find_byte(text, _CLOSE, tag) + 1)
            while at(text, position) != _OPEN and position < len(text) - 1:
                if found == weights:
                    return s.MORE_WEIGHTS, position
                end = s.read_weight(text, position, scan.weights, scan.spans, first + found)
                if end < 0:
                    return s.BAD_WEIGHT, position
                position = _skip_space(text, end)
                found += 1
        elif at(text, position) == _COMMENT[1] and same_bytes(text, tag, _COMMENT):
            position = _end_of_comment(text, tag)


@kernel
def _column_of(text: Bytes, tag: int, ids: Bytes, id_ends: Ints, likely: int) -> tuple[int, int]:
    """Which of `ids` the `tag` has, or -1; and where that id ends, since it may hold a `>`."""
    position, close = tag, find_byte(text, _CLOSE, tag)
    while position < close and not (
        at(text, position) <= SPACE and same_bytes(text, position + 1, _ID)
    ):
        position += 1
    position = _skip_space(text, position + 1 + len(_ID))
    if at(text, position) != _EQUALS:
        return -1, tag
    position = _skip_space(text, position + 1)
    quote = at(text, position)
    if quote != _QUOTE and quote != _APOSTROPHE:
        return -1, tag
    length = find_byte(text, quote, position + 1) - position - 1
    count = len(id_ends) - 1
    for step in range(count):
        column = (likely + step) % count
        name = ids[id_ends[column] : id_ends[column + 1]]
        if len(name) == length and same_bytes(text, position + 1, name):
            return column, position + 1 + length
    return -1, tag
