"""The scanner's inner loop: the lines of particles and vertices, which are nearly all the text."""

from typing import NamedTuple

from cresval.formats.codes import EVERYTHING, HISTORY
from cresval.formats.limits import MAX_PARTICLES
from cresval.formats.text import scanner_output as s
from cresval.formats.text.native import at
from cresval.formats.text.numbers import skip_plain_numbers
from cresval.formats.text.tokens import (
    NEWLINE,
    is_blank,
    next_line,
    read_digits,
    read_int,
    skip_blanks,
    skip_many_tokens,
    skip_tokens,
)
from cresval.numerics.arrays import Bytes, Floats, Ints
from cresval.numerics.jit import inline, kernel

_P, _V, _COMMA, _BRACKET = b"PV,["
# A level of detail and a status that never leave the scanner.
UNTIL_A_DECAY = FOUND_A_DECAY = -1


class Progress(NamedTuple):
    """How far a record has been read.

    HepMC2 declares vertices, each of which declares particles; HepMC3 declares particles.
    """

    vertices_due: int
    particles_due: int
    orphans_due: int  # those of the particles due that enter the vertex and come from none
    vertex: int  # the last one, in HepMC2
    seen: int  # particles of this record
    # The rows of the scan's arrays that are in use.
    particles: int
    copies: int
    edges: int


@inline
def scan_particles(
    text: Bytes, line: int, version: int, detail: int, scan: s.Scan, progress: Progress
) -> tuple[int, int, Progress]:
    """Scan up to the next line of another kind; return a status, that line and the progress."""
    vertices_due, particles_due, orphans_due, vertex, seen, particles, copies, edges = progress
    while line < len(text):
        key, position = at(text, line), line + 1
        if (key != _P and key != _V) or not is_blank(at(text, position)):
            break
        if key == _P:
            if particles_due <= 0:
                return s.MORE_PARTICLES, line, progress
            node, position = read_int(text, position)
            parent = vertex if orphans_due <= 0 else 0
            particles_due, orphans_due, seen = particles_due - 1, orphans_due - 1, seen + 1
            if version == 3:
                parent, position = read_int(text, position)
            pid, momentum = read_int(text, position)
            if momentum < 0 or abs(pid) >= 2**31:
                return s.BAD_LINE, line, progress
            fault, status, position = _read_kinematics(
                text, momentum, detail, scan.momenta, particles
            )
            if detail >= HISTORY and version == 2:
                node, position = read_int(text, skip_tokens(text, position, 2))
            if position < 0:
                return fault, line, progress
            if detail == UNTIL_A_DECAY and (status == 2 or s.is_resonance(pid)):
                return FOUND_A_DECAY, line, progress
            if detail == HISTORY:
                scan.nodes[particles, 0] = parent
                if s.is_resonance(pid):
                    if s.read_copy_momentum(text, momentum, scan.copy_momenta, copies) < 0:
                        return s.BAD_MOMENTUM, line, progress
                    s.add_copy(scan.copies, copies, pid, status, parent, 0, node)
                    copies += 1
                if node != 0 and status != 1:
                    bits = s.decay_bits(pid, status, parent != 0)
                    edges = s.add_edge(scan.edges, edges, parent or node, node, bits)
            if detail == EVERYTHING:
                s.add_to_graph(scan, particles, status, parent, 0, node)
            if status == 1 or detail == EVERYTHING:
                scan.pids[particles] = pid
                particles += 1
        elif version == 2:
            if particles_due > 0:
                return s.FEWER_PARTICLES, line, progress
            vertex, orphans_due, particles_due, position = _read_vertex(text, position)
            if position < 0:
                return s.BAD_LINE, line, progress
            if vertices_due <= 0:
                return s.MORE_PARTICLES, line, progress
            if seen + particles_due > MAX_PARTICLES:
                return s.TOO_MANY_PARTICLES, line, progress
            vertices_due -= 1
        elif detail >= HISTORY:
            edges = _read_incoming(text, position, scan.edges, edges)
            if edges < 0:
                return s.BAD_LINE, line, progress
        line = next_line(text, position)
    now = Progress(vertices_due, particles_due, orphans_due, vertex, seen, particles, copies, edges)
    return s.DONE, line, now


@inline
def _read_kinematics(
    text: Bytes, momentum: int, detail: int, momenta: Floats, row: int
) -> tuple[int, int, int]:
    """Return what a fault would be, the particle's status, and its end or −1.

    Only a momentum that is needed is converted. The others are just checked.
    """
    status, position = read_int(text, skip_many_tokens(text, momentum, 5))
    is_needed = status == 1 or detail == EVERYTHING or position < 0
    must_convert = is_needed or skip_plain_numbers(text, momentum, 4) < 0
    if must_convert and s.read_momentum(text, momentum, momenta, row) < 0:
        return s.BAD_MOMENTUM, 0, -1
    return s.BAD_LINE, status, position


@inline
def _read_vertex(text: Bytes, position: int) -> tuple[int, int, int, int]:
    """HepMC2's: its number, its orphans, all the particles that follow, and the end or −1."""
    vertex, position = read_int(text, position)
    orphans, position = read_int(text, skip_many_tokens(text, position, 5))
    outgoing, position = read_int(text, position)
    return vertex, orphans, orphans + outgoing, position if min(orphans, outgoing) >= 0 else -1


@inline
def _read_incoming(text: Bytes, position: int, edges: Ints, count: int) -> int:
    """Add an edge for each particle in `V id status [a,b]`; return the new count, or -1."""
    vertex, position = read_int(text, position)
    if position < 0 or vertex == 0:
        return -1
    while at(text, position) != _BRACKET and at(text, position) != NEWLINE:
        position += 1
    while position >= 0 and (at(text, position) == _BRACKET or at(text, position) == _COMMA):
        particle, position = read_digits(text, position + 1)
        if position >= 0 and particle != 0:
            count = s.add_edge(edges, count, particle, vertex, 0)
            position = skip_blanks(text, position)
    return count


@inline
def link_particles(
    version: int, detail: int, scan: s.Scan, first: int, first_copy: int, progress: Progress
) -> None:
    """Turn a whole record's edges into what the level of detail asks for."""
    edges = scan.edges[: progress.edges]
    if detail == EVERYTHING:
        # HepMC3 numbers its particles from 1, and lists those that end at a vertex.
        for edge in range(len(edges)):
            if 0 < edges[edge, 0] <= progress.particles - first:
                scan.nodes[first + edges[edge, 0] - 1, 2] = edges[edge, 1]
    elif len(edges):
        copies = scan.copies[first_copy : progress.copies]
        if version == 3 and len(copies):
            _find_end_vertices(edges, copies)
        s.trace_ancestry(scan, len(edges), first, progress.particles, copies)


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
