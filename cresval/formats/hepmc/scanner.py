"""The compiled scanner of HepMC2 and HepMC3 text."""

import math

from cresval.arrays import Bytes, Floats, Ints
from cresval.formats.codes import EVERYTHING, HISTORY, WEIGHT_POSITIONS
from cresval.formats.text import scanner_output as s
from cresval.formats.text.native import at, find_byte, same_bytes
from cresval.formats.text.numbers import read_float, skip_plain_numbers
from cresval.formats.text.tokens import (
    NEWLINE,
    ascii_array,
    is_blank,
    next_line,
    read_digits,
    read_int,
    skip_blanks,
    skip_lines,
    skip_tokens,
)
from cresval.jit import inline, kernel
from cresval.limits import MAX_PARTICLES

_A, _C, _E, _F, _G, _H, _M, _N, _P, _T, _U, _V, _W = b"ACEFGHMNPTUVW"
_COMMA, _BRACKET, _COMMENT = b",[#"
_HEADER = ascii_array(b"HepMC::")
_BYTE_ORDER_MARK = ascii_array(b"\xef\xbb\xbf")
_CROSS_SECTION = ascii_array(b"GenCrossSection")
# A level of detail and a status that never leave this file.
_UNTIL_A_DECAY = _FOUND_A_DECAY = -1


@kernel
def scan_hepmc(
    text: Bytes,
    position: int,
    version: int,
    names: Bytes,
    weights: int,
    nominal: int,
    detail: int,
    scan: s.Scan,
) -> tuple[int, int, int]:
    """Scan records from `position` on; return a status, where it arose, and the record count.

    `names` is the line that names the `weights` weights. A different one ends the scan with
    NAMES_CHANGED at the record (HepMC2) or the line (HepMC3) from which to go on.
    """
    records = particles = 0
    grouping = s.OPENS_RUN
    # History matters only where something decays, and at parton level nothing does.
    if detail == HISTORY:
        detail = _UNTIL_A_DECAY
    while position < len(text):
        key = at(text, position)
        if key == _E and is_blank(at(text, position + 1)):
            scan.records[records, s.GROUPING] = grouping
            status, position, particles = _scan_record(
                text, position, version, names, weights, nominal, detail, scan, records, particles
            )
            if status == _FOUND_A_DECAY:
                detail = HISTORY
                continue
            if status != s.DONE:
                return status, position, records
            records += 1
            grouping = s.MAY_JOIN
            continue
        if same_bytes(text, position, _BYTE_ORDER_MARK):
            position += len(_BYTE_ORDER_MARK)
            continue
        if version == 3 and key == _W:
            if len(names) == 0 or not same_bytes(text, position, names):
                return s.NAMES_CHANGED, position, records
        elif same_bytes(text, position, _HEADER):
            grouping = s.OPENS_RUN
        elif not _is_filler(text, position):
            # Before its first record a listing may say anything, but for particles.
            is_particle = key == _P and is_blank(at(text, position + 1))
            if grouping == s.MAY_JOIN or is_particle:
                return s.STRAY_LINE, position, records
        position = next_line(text, position)
    return s.DONE, position, records


@inline
def _is_filler(text: Bytes, position: int) -> bool:
    first = at(text, skip_blanks(text, position))
    return first == NEWLINE or first == _COMMENT


@kernel
def _scan_record(
    text: Bytes,
    start: int,
    version: int,
    names: Bytes,
    weights: int,
    nominal: int,
    detail: int,
    scan: s.Scan,
    record: int,
    first_particle: int,
) -> tuple[int, int, int]:
    """Scan one record; return a status, the position after it or of the fault, the particles."""
    momenta, cross_sections = scan.momenta, scan.cross_sections
    cross_sections[record, 0] = cross_sections[record, 1] = math.nan
    scan.records[record, s.STATEMENT] = -1
    particles = first_particle
    copies = first_copy = s.copies_before(scan, record)
    number, position = read_int(text, start + 1)
    # HepMC2 declares vertices, each of which declares particles; HepMC3 declares particles.
    vertices_due = particles_due = orphans_due = vertex = seen = edges = 0
    has_weights = version == 2
    if version == 2:
        vertices_due, position = read_int(text, skip_tokens(text, position, 6))
        random_states, position = read_int(text, skip_tokens(text, position, 2))
        count, position = read_int(text, skip_tokens(text, position, random_states))
        if position < 0 or vertices_due < 0:
            return s.BAD_LINE, start, 0
        if count != weights:
            return (s.FEWER_WEIGHTS if count < weights else s.MORE_WEIGHTS), start, 0
        status = _read_weights(text, position, weights, scan.weights, scan.spans, record)
        if status != s.DONE:
            return status, start, 0
    else:
        particles_due, position = read_int(text, skip_tokens(text, position, 1))
        if position < 0 or particles_due < 0:
            return s.BAD_LINE, start, 0
    if max(vertices_due, particles_due) > MAX_PARTICLES:
        return s.TOO_MANY_PARTICLES, start, 0

    in_mev = was_final = False
    line = end = next_line(text, position)
    while line < len(text):
        key = at(text, line)
        position = line + 1
        if key == NEWLINE or not is_blank(at(text, position)) or is_blank(key) or key == _COMMENT:
            if not _is_filler(text, line):
                break
            line = next_line(text, line)
            continue
        if detail == WEIGHT_POSITIONS and (key == _P or key == _V):
            particles_due = vertices_due = 0
            line = end = skip_lines(text, position, _P, _V)
            continue
        if key == _P:
            particles_due -= 1
            seen += 1
            if particles_due < 0:
                return s.MORE_PARTICLES, line, 0
            node, position = read_int(text, position)
            parent = vertex if orphans_due <= 0 else 0
            orphans_due -= 1
            if version == 3:
                parent, position = read_int(text, position)
            pid, position = read_int(text, position)
            if position < 0 or abs(pid) >= 2**31:
                return s.BAD_LINE, line, 0
            # Only the final state's momenta are needed. The status comes after them, but is
            # mostly that of the particle before.
            momentum = position
            position = -1 if was_final else skip_plain_numbers(text, momentum, 5)
            status, position = read_int(text, position)
            if status == 1 or position < 0 or detail == EVERYTHING:
                mass = s.read_momentum(text, momentum, momenta, particles)
                if mass < 0:
                    return s.BAD_MOMENTUM, line, 0
                if position < 0:
                    status, position = read_int(text, skip_tokens(text, mass, 1))
            if detail >= HISTORY and version == 2:
                node, position = read_int(text, skip_tokens(text, position, 2))
            if position < 0:
                return s.BAD_LINE, line, 0
            if detail == _UNTIL_A_DECAY and (status == 2 or s.is_resonance(pid)):
                return _FOUND_A_DECAY, start, first_particle
            if detail == HISTORY:
                scan.nodes[particles, 0] = parent
                if s.is_resonance(pid):
                    if s.read_copy_momentum(text, momentum, scan.copy_momenta, copies) < 0:
                        return s.BAD_MOMENTUM, line, 0
                    s.add_copy(scan.copies, copies, pid, status, parent, 0, node)
                    copies += 1
                if node != 0 and status != 1:
                    bits = s.decay_bits(pid, status, parent != 0)
                    edges = s.add_edge(scan.edges, edges, parent or node, node, bits)
            was_final = status == 1
            if detail == EVERYTHING:
                s.add_to_graph(scan, particles, status, parent, 0, node)
            if was_final or detail == EVERYTHING:
                scan.pids[particles] = pid
                particles += 1
        elif key == _V and version == 2:
            if particles_due > 0:
                return s.FEWER_PARTICLES, line, 0
            vertex, position = read_int(text, position)
            orphans_due, position = read_int(text, skip_tokens(text, position, 5))
            outgoing, position = read_int(text, position)
            if position < 0 or orphans_due < 0 or outgoing < 0:
                return s.BAD_LINE, line, 0
            particles_due = orphans_due + outgoing
            vertices_due -= 1
            if vertices_due < 0:
                return s.MORE_PARTICLES, line, 0
            if seen + particles_due > MAX_PARTICLES:
                return s.TOO_MANY_PARTICLES, line, 0
        elif key == _V:
            if detail >= HISTORY:
                edges = _read_incoming(text, position, scan.edges, edges)
                if edges < 0:
                    return s.BAD_LINE, line, 0
        elif key == _E:
            break
        elif key == _N and version == 2:
            if len(names) == 0 or not same_bytes(text, line, names):
                return s.NAMES_CHANGED, start, 0
            position = line + len(names) - 1
        elif key == _W and version == 3:
            if has_weights:
                break
            has_weights = True
            status = _read_weights(text, position, weights, scan.weights, scan.spans, record)
            if status != s.DONE:
                return status, line, 0
        elif key == _U:
            unit = at(text, skip_blanks(text, position)) & ~32
            if unit != _G and unit != _M:
                return s.BAD_UNIT, line, 0
            in_mev = unit == _M
        elif key == _C and version == 2:
            scan.records[record, s.STATEMENT] = position
            if detail != WEIGHT_POSITIONS:
                _read_cross_section(text, position, 0, cross_sections, record)
        elif key == _A and version == 3:
            name = skip_blanks(text, max(position, skip_tokens(text, position, 1)))
            if at(text, name) == _G and same_bytes(text, name, _CROSS_SECTION):
                position = name + len(_CROSS_SECTION)
                scan.records[record, s.STATEMENT] = position
                _read_cross_section(text, position, nominal, cross_sections, record)
        elif key != _F and key != _H and key != _T:
            return s.STRAY_LINE, line, 0
        line = end = next_line(text, position)

    if particles_due > 0 or vertices_due > 0:
        return (s.CUT_OFF if line >= len(text) else s.FEWER_PARTICLES), start, 0
    if weights and not has_weights:
        return s.FEWER_WEIGHTS, start, 0
    if edges > len(scan.edges):
        return s.TOO_MANY_PARTICLES, start, 0
    if detail == EVERYTHING:
        # HepMC3 numbers its particles from 1, and lists those that end at a vertex.
        for edge in range(edges):
            if 0 < scan.edges[edge, 0] <= particles - first_particle:
                scan.nodes[first_particle + scan.edges[edge, 0] - 1, 2] = scan.edges[edge, 1]
    elif edges:
        if version == 3 and copies > first_copy:
            _find_end_vertices(scan.edges[:edges], scan.copies[first_copy:copies])
        s.trace_ancestry(scan, edges, first_particle, particles)
    if in_mev:
        for particle in range(first_particle, particles):
            for component in range(4):
                momenta[particle, component] /= 1000
        for copy in range(first_copy, copies):
            for component in range(4):
                scan.copy_momenta[copy, component] /= 1000
    scan.records[record, s.START] = start
    scan.records[record, s.END] = end
    scan.records[record, s.NUMBER] = number
    scan.records[record, s.PARTICLES_END] = particles
    scan.records[record, s.COPIES_END] = copies
    return s.DONE, line, particles


@kernel
def _find_end_vertices(edges: Ints, copies: Ints) -> None:
    """In HepMC3 a particle ends at its own number, unless a vertex lists it as incoming."""
    last_number = copies[len(copies) - 1, s.END_NODE]
    for edge in range(len(edges)):
        particle, vertex = edges[edge, 0], edges[edge, 1]
        if vertex < 0 < particle <= last_number:
            for copy in range(len(copies)):
                if copies[copy, s.END_NODE] == particle:
                    copies[copy, s.END_NODE] = vertex


@kernel
def _read_weights(
    text: Bytes, position: int, count: int, weights: Floats, spans: Ints, record: int
) -> int:
    for column in range(count):
        if at(text, skip_blanks(text, position)) == NEWLINE:
            return s.FEWER_WEIGHTS
        position = s.read_weight(text, position, weights, spans, record * count + column)
        if position < 0:
            return s.BAD_WEIGHT
    return s.DONE if at(text, skip_blanks(text, position)) == NEWLINE else s.MORE_WEIGHTS


@kernel
def _read_cross_section(text: Bytes, position: int, nominal: int, out: Floats, record: int) -> None:
    """Read the nominal weight's pair; HepMC3 has two event counts after the first pair."""
    if nominal > 0:
        own = skip_tokens(text, position, 2 + 2 * nominal)
        if skip_tokens(text, own, 2) >= 0:
            position = own
    for column in range(2):
        value, position = read_float(text, position)
        if position >= 0 and math.isfinite(value):
            out[record, column] = value


@kernel
def _read_incoming(text: Bytes, position: int, edges: Ints, count: int) -> int:
    """Add an edge for each particle in `V id status [a,b]`; return the new count, or -1."""
    vertex, position = read_int(text, position)
    if position < 0 or vertex == 0:
        return -1
    line_end = find_byte(text, NEWLINE, position)
    while position < line_end and at(text, position) != _BRACKET:
        position += 1
    while position >= 0 and (at(text, position) == _BRACKET or at(text, position) == _COMMA):
        particle, position = read_digits(text, position + 1)
        if position >= 0 and particle != 0:
            count = s.add_edge(edges, count, particle, vertex, 0)
            position = skip_blanks(text, position)
    return count
