"""The compiled scanner of Les Houches event text.

It looks for the few tags that matter and does not ask for valid XML, which real headers are not.
"""

import math
from typing import NamedTuple

from cresval.formats.codes import EVERYTHING, HISTORY, PROCESS_SHIFT, WEIGHT_POSITIONS
from cresval.formats.limits import MAX_PARTICLES
from cresval.formats.text import scanner_output as s
from cresval.formats.text.native import at, find_byte, same_bytes
from cresval.formats.text.numbers import skip_plain_numbers
from cresval.formats.text.tokens import (
    NEWLINE,
    SPACE,
    ascii_array,
    next_line,
    read_digits,
    read_int,
    skip_blanks,
    skip_tokens,
)
from cresval.numerics.arrays import Bytes, Ints
from cresval.numerics.jit import inline, kernel

_OPEN, _CLOSE, _HASH, _EQUALS, _QUOTE, _APOSTROPHE = b"<>#=\"'"
_EVENT, _END_EVENT = ascii_array(b"<event"), ascii_array(b"</event")
_GROUP, _END_GROUP = ascii_array(b"<eventgroup"), ascii_array(b"</eventgroup")
_WGT, _WEIGHTS = ascii_array(b"<wgt"), ascii_array(b"<weights")
_COMMENT, _END_COMMENT = ascii_array(b"<!--"), ascii_array(b"-->")
_HEADER, _END_HEADER = ascii_array(b"<header"), ascii_array(b"</header")
_END_INIT = ascii_array(b"</init")
_WEIGHT, _NEW_WEIGHT = ascii_array(b"<weight"), ascii_array(b"#new weight")
_ID, _NAME, _TRIALS, _NP_LO, _NP_NLO = map(
    ascii_array, (b"id", b"name", b"trials", b"npLO", b"npNLO")
)


class Columns(NamedTuple):
    """The weights of a record: XWGTUP, those that go by name, those that go by order, trials."""

    weights: int
    ids: Bytes  # the names in <wgt> and <weight> tags, one after the other
    id_ends: Ints
    has_lists: bool  # whether the values in <weights> count
    has_comments: bool  # POWHEG's `#new weight` lines
    has_trials: bool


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
    text: Bytes, position: int, columns: Columns, detail: int, scan: s.Scan
) -> tuple[int, int, int]:
    """Scan records from `position` on; return a status, where it arose, and the record count."""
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
                text, position, columns, detail, scan, records, particles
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
    columns: Columns,
    detail: int,
    scan: s.Scan,
    record: int,
    first_particle: int,
) -> tuple[int, int, int]:
    """Scan one <event>; return a status, the position after it or of the fault, the particles."""
    close, weights = find_byte(text, _CLOSE, start), columns.weights
    line = _skip_space(text, close + 1)
    if line == len(text) - 1:
        return s.CUT_OFF, start, 0
    count, position = read_int(text, line)
    process, position = read_int(text, position)
    if position < 0 or count < 0:
        return s.BAD_LINE, line, 0
    if count > MAX_PARTICLES:
        return s.TOO_MANY_PARTICLES, line, 0
    position = s.read_weight(text, position, scan.weights, scan.spans, record * weights)
    if position < 0:
        return s.BAD_WEIGHT, line, 0

    process <<= PROCESS_SHIFT
    if close > start + len(_EVENT):
        for shift, name in ((8, _NP_LO), (0, _NP_NLO)):
            partons, end = read_digits(text, _value_of(text, start, close, name))
            process += (partons + 1) % 256 << shift if end >= 0 else 0
    if columns.has_trials:
        trials, last = _value_of(text, start, close, _TRIALS), (record + 1) * weights - 1
        if s.read_weight(text, trials, scan.weights, scan.spans, last) < 0:
            return s.FEWER_WEIGHTS, start, 0
    particles, edges, copies = first_particle, 0, s.copies_before(scan, record)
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
        if detail == HISTORY and s.is_resonance(pid):
            if s.read_copy_momentum(text, position, scan.copy_momenta, copies) < 0:
                return s.BAD_MOMENTUM, line, 0
            s.add_copy(scan.copies, copies, pid, status, mother, other_mother, node)
            copies += 1
        wanted = status == 1 or detail == EVERYTHING
        skipped = -1 if wanted else skip_plain_numbers(text, position, 4)
        position = (
            skipped if skipped >= 0 else s.read_momentum(text, position, scan.momenta, particles)
        )
        if position < 0:
            return s.BAD_MOMENTUM, line, 0
        if detail == HISTORY:
            scan.nodes[particles, 0] = node
            bits = s.decay_bits(pid, status, mother != 0)
            edges = s.add_edge(scan.edges, edges, mother or node, node, bits)
            edges = s.add_edge(scan.edges, edges, other_mother or node, node, bits)
        if detail == EVERYTHING:
            s.add_to_graph(scan, particles, status, mother, other_mother, node)
        if wanted:
            scan.pids[particles] = pid
            particles += 1
    if edges:
        its_copies = scan.copies[s.copies_before(scan, record) : copies]
        s.trace_ancestry(scan, edges, first_particle, particles, its_copies)

    status, position = _scan_tags(text, start, position, columns, scan, record)
    if status != s.DONE:
        return status, position, 0
    if at(text, skip_blanks(text, position)) == NEWLINE:
        position = next_line(text, position)
    scan.cross_sections[record, 0] = scan.cross_sections[record, 1] = math.nan
    scan.records[record, s.START] = start
    scan.records[record, s.END] = position
    scan.records[record, s.NUMBER], scan.records[record, s.PROCESS] = 0, process
    scan.records[record, s.PARTICLES_END] = particles
    scan.records[record, s.COPIES_END] = copies
    scan.records[record, s.STATEMENT] = -1
    return s.DONE, position, particles


@kernel
def _scan_tags(
    text: Bytes, start: int, position: int, columns: Columns, scan: s.Scan, record: int
) -> tuple[int, int]:
    """Read the variation weights up to </event>; return a status and the position."""
    first = record * columns.weights + 1
    stop = first + columns.weights - (2 if columns.has_trials else 1)
    listed = first + len(columns.id_ends) - 1
    for index in range(first, min(listed, len(scan.weights))):
        scan.weights[index] = math.nan
    named = 0
    while True:
        tag = find_byte(text, _OPEN, position)
        if tag == len(text):
            return s.CUT_OFF, start
        while columns.has_comments and position < tag:
            position = find_byte(text[:tag], _HASH, position) + 1
            if same_bytes(text, position - 1, _NEW_WEIGHT):
                if listed == stop:
                    return s.MORE_WEIGHTS, position
                if (
                    s.read_weight(
                        text, skip_tokens(text, position, 2), scan.weights, scan.spans, listed
                    )
                    < 0
                ):
                    return s.BAD_WEIGHT, position
                listed += 1
        position = tag + 1
        if _is_tag(text, tag, _END_EVENT):
            position = find_byte(text, _CLOSE, tag) + 1
            if position > len(text):
                return s.CUT_OFF, start
            whole = listed == stop and named == len(columns.id_ends) - 1
            return (s.DONE, position) if whole else (s.FEWER_WEIGHTS, start)
        if _is_tag(text, tag, _EVENT):
            return s.STRAY_LINE, tag
        is_wgt, is_weight, name = _is_tag(text, tag, _WGT), _is_tag(text, tag, _WEIGHT), -1
        if is_wgt or is_weight:
            name = _value_of(text, tag, find_byte(text, _CLOSE, tag), _ID)
            if name < 0:
                name = _value_of(text, tag, find_byte(text, _CLOSE, tag), _NAME)
        if is_wgt or name >= 0:
            column, after_id = _column_of(text, name, columns, named)
            index = first + column
            if column < 0 or index >= len(scan.weights) or not math.isnan(scan.weights[index]):
                return s.UNKNOWN_WEIGHT, tag
            position = _skip_space(text, find_byte(text, _CLOSE, after_id) + 1)
            position = s.read_weight(text, position, scan.weights, scan.spans, index)
            if position < 0:
                return s.BAD_WEIGHT, tag
            named += 1
        elif is_weight or (columns.has_lists and _is_tag(text, tag, _WEIGHTS)):
            position = _skip_space(text, find_byte(text, _CLOSE, tag) + 1)
            while at(text, position) != _OPEN and position < len(text) - 1:
                if listed == stop:
                    return s.MORE_WEIGHTS, position
                end = s.read_weight(text, position, scan.weights, scan.spans, listed)
                if end < 0:
                    return s.BAD_WEIGHT, position
                position, listed = _skip_space(text, end), listed + 1
        elif at(text, position) == _COMMENT[1] and same_bytes(text, tag, _COMMENT):
            position = _end_of_comment(text, tag)


@kernel
def _value_of(text: Bytes, tag: int, close: int, name: Bytes) -> int:
    """Where an attribute's value starts, after its quote, or −1."""
    for before in range(tag, close):
        if at(text, before) <= SPACE and same_bytes(text, before + 1, name):
            position = _skip_space(text, before + 1 + len(name))
            if at(text, position) == _EQUALS:
                position = _skip_space(text, position + 1)
                if at(text, position) == _QUOTE or at(text, position) == _APOSTROPHE:
                    return position + 1
    return -1


@inline
def _column_of(text: Bytes, name: int, columns: Columns, likely: int) -> tuple[int, int]:
    """Which of the ids stands at `name`, or −1; and where it ends, since it may hold a `>`."""
    if name < 0:
        return -1, 0
    length, count = find_byte(text, at(text, name - 1), name) - name, len(columns.id_ends) - 1
    for step in range(count):
        column = (likely + step) % count
        known = columns.ids[columns.id_ends[column] : columns.id_ends[column + 1]]
        if len(known) == length and same_bytes(text, name, known):
            return column, name + length
    return -1, 0
