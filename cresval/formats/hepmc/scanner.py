"""The compiled scanner of HepMC2 and HepMC3 text."""

import math

from cresval.formats.codes import HISTORY, WEIGHT_POSITIONS
from cresval.formats.hepmc.particles import (
    FOUND_A_DECAY,
    UNTIL_A_DECAY,
    Progress,
    link_particles,
    scan_particles,
)
from cresval.formats.limits import MAX_PARTICLES
from cresval.formats.text import scanner_output as s
from cresval.formats.text.native import at, same_bytes
from cresval.formats.text.numbers import read_float
from cresval.formats.text.tokens import (
    NEWLINE,
    ascii_array,
    is_blank,
    next_line,
    read_int,
    skip_blanks,
    skip_lines,
    skip_tokens,
)
from cresval.numerics.arrays import Bytes, Floats, Ints
from cresval.numerics.jit import inline, kernel

_A, _C, _E, _F, _G, _H, _M, _N, _P, _T, _U, _V, _W = b"ACEFGHMNPTUVW"
_COMMENT = ord("#")
_HEADER = ascii_array(b"HepMC::")
_BYTE_ORDER_MARK = ascii_array(b"\xef\xbb\xbf")
_CROSS_SECTION = ascii_array(b"GenCrossSection")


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
        detail = UNTIL_A_DECAY
    while position < len(text):
        key = at(text, position)
        if key == _E and is_blank(at(text, position + 1)):
            scan.records[records, s.GROUPING] = grouping
            status, position, particles = _scan_record(
                text, position, version, names, weights, nominal, detail, scan, records, particles
            )
            if status == FOUND_A_DECAY:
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
    status, vertices, particles = _read_event_line(text, start, version, weights, scan, record)
    if status != s.DONE:
        return status, start, 0
    first_copy = s.copies_before(scan, record)
    progress = Progress(vertices, particles, 0, 0, 0, first_particle, first_copy, 0)
    has_weights, in_mev = version == 2, False
    line = end = next_line(text, start)
    while line < len(text):
        key, position = at(text, line), line + 1
        if key == NEWLINE or not is_blank(at(text, position)) or is_blank(key) or key == _COMMENT:
            if not _is_filler(text, line):
                break
            line = next_line(text, line)
            continue
        if key == _E or (key == _W and version == 3 and has_weights):
            break
        if (key == _P or key == _V) and detail == WEIGHT_POSITIONS:
            progress = Progress(0, 0, 0, 0, 0, first_particle, first_copy, 0)
            line = end = skip_lines(text, position, _P, _V)
            continue
        if key == _P or key == _V:
            status, line, progress = scan_particles(text, line, version, detail, scan, progress)
            if status == FOUND_A_DECAY:
                return status, start, first_particle
            if status != s.DONE:
                return status, line, 0
            end = line
            continue
        if key == _N and version == 2:
            if len(names) == 0 or not same_bytes(text, line, names):
                return s.NAMES_CHANGED, start, 0
            position = line + len(names) - 1
        elif key == _W and version == 3:
            has_weights = True
            status = _read_weights(text, position, weights, scan.weights, scan.spans, record)
        elif key == _U:
            unit = at(text, skip_blanks(text, position)) & ~32
            status, in_mev = s.DONE if unit == _G or unit == _M else s.BAD_UNIT, unit == _M
        elif (key == _C and version == 2) or (key == _A and version == 3):
            _read_statement(text, position, version, nominal, detail, scan, record)
        elif key != _F and key != _H and key != _T:
            status = s.STRAY_LINE
        if status != s.DONE:
            return status, line, 0
        line = end = next_line(text, position)

    if progress.particles_due > 0 or progress.vertices_due > 0:
        return (s.CUT_OFF if line >= len(text) else s.FEWER_PARTICLES), start, 0
    if weights and not has_weights:
        return s.FEWER_WEIGHTS, start, 0
    if progress.edges > len(scan.edges):
        return s.TOO_MANY_PARTICLES, start, 0
    link_particles(version, detail, scan, first_particle, first_copy, progress)
    if in_mev:
        _to_gev(scan.momenta[first_particle : progress.particles])
        _to_gev(scan.copy_momenta[first_copy : progress.copies])
    scan.records[record, s.START], scan.records[record, s.END] = start, end
    scan.records[record, s.PARTICLES_END] = progress.particles
    scan.records[record, s.COPIES_END] = progress.copies
    return s.DONE, line, progress.particles


@inline
def _read_event_line(
    text: Bytes, start: int, version: int, weights: int, scan: s.Scan, record: int
) -> tuple[int, int, int]:
    """Return a status, and how many vertices (HepMC2) or particles (HepMC3) the record declares."""
    scan.cross_sections[record, 0] = scan.cross_sections[record, 1] = math.nan
    scan.records[record, s.STATEMENT] = -1
    scan.records[record, s.NUMBER], position = read_int(text, start + 1)
    status, vertices, particles = s.DONE, 0, 0
    if version == 2:
        vertices, position = read_int(text, skip_tokens(text, position, 6))
        random_states, position = read_int(text, skip_tokens(text, position, 2))
        count, position = read_int(text, skip_tokens(text, position, random_states))
        if position < 0 or vertices < 0:
            status = s.BAD_LINE
        elif count != weights:
            status = s.FEWER_WEIGHTS if count < weights else s.MORE_WEIGHTS
        else:
            status = _read_weights(text, position, weights, scan.weights, scan.spans, record)
    else:
        particles, position = read_int(text, skip_tokens(text, position, 1))
        if position < 0 or particles < 0:
            status = s.BAD_LINE
    if status == s.DONE and max(vertices, particles) > MAX_PARTICLES:
        status = s.TOO_MANY_PARTICLES
    return status, vertices, particles


@inline
def _read_statement(
    text: Bytes, position: int, version: int, nominal: int, detail: int, scan: s.Scan, record: int
) -> None:
    """The cross section: HepMC2's C line, or that among HepMC3's attributes."""
    if version == 3:
        name = skip_blanks(text, max(position, skip_tokens(text, position, 1)))
        if at(text, name) != _G or not same_bytes(text, name, _CROSS_SECTION):
            return
        position = name + len(_CROSS_SECTION)
    scan.records[record, s.STATEMENT] = position
    if detail != WEIGHT_POSITIONS:
        column = nominal if version == 3 else 0
        _read_cross_section(text, position, column, scan.cross_sections, record)


@inline
def _to_gev(momenta: Floats) -> None:
    for particle in range(len(momenta)):
        for component in range(4):
            momenta[particle, component] /= 1000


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
        pair = skip_tokens(text, position, 2 + 2 * nominal)
        if skip_tokens(text, pair, 2) >= 0:
            position = pair
    for column in range(2):
        value, position = read_float(text, position)
        if position >= 0 and math.isfinite(value):
            out[record, column] = value
