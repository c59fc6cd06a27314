"""What the compiled scanners share: their output arrays, their faults, and event history."""

from typing import NamedTuple

import numpy as np

from cresval.formats import limits
from cresval.formats.codes import (
    FROM_B_HADRON,
    FROM_HADRON,
    FROM_MUON,
    FROM_TAU,
    HISTORY,
    WEIGHT_POSITIONS,
)
from cresval.formats.text.numbers import read_float
from cresval.formats.text.tokens import skip_blanks
from cresval.numerics.arrays import Bytes, Floats, Ints
from cresval.numerics.jit import inline, kernel

# Columns of `Scan.records`. A record is ALONE, opens a run of records with one NUMBER,
# or MAY_JOIN the run before it.
START, END, NUMBER, GROUPING, PARTICLES_END, PROCESS, COPIES_END, STATEMENT = range(8)
ALONE, OPENS_RUN, MAY_JOIN = range(3)
# Columns of `Scan.copies`. The last three are those of `Graph.nodes`.
PID, STATUS, ANCESTRY, ORIGIN, OTHER_ORIGIN, END_NODE = range(6)


(
    DONE,
    NAMES_CHANGED,
    CUT_OFF,
    BAD_LINE,
    BAD_WEIGHT,
    BAD_MOMENTUM,
    BAD_UNIT,
    STRAY_LINE,
    FEWER_PARTICLES,
    MORE_PARTICLES,
    TOO_MANY_PARTICLES,
    FEWER_WEIGHTS,
    MORE_WEIGHTS,
    UNKNOWN_WEIGHT,
    OPEN_GROUP,
) = range(15)

FAULTS = {
    CUT_OFF: "the file is cut off inside this record",
    BAD_LINE: "a field of this line is missing or is not the number it should be",
    BAD_WEIGHT: f"a weight is missing, NaN, infinite or beyond {limits.MAX_WEIGHT:g}",
    BAD_MOMENTUM: f"a momentum is missing, NaN, infinite or beyond {limits.MAX_MOMENTUM:g}",
    BAD_UNIT: "the momentum unit is neither GEV nor MEV",
    STRAY_LINE: "this line does not belong here",
    FEWER_PARTICLES: "the record has fewer particles than it declares",
    MORE_PARTICLES: "the record has more particles than it declares",
    TOO_MANY_PARTICLES: f"the record is past the limit of {limits.MAX_PARTICLES:,} particles",
    FEWER_WEIGHTS: "the record has fewer weights than the file declares",
    MORE_WEIGHTS: "the record has more weights than the file declares",
    UNKNOWN_WEIGHT: "this weight's id is repeated, or the first record does not have it",
    OPEN_GROUP: "this <eventgroup> is never closed; was a cut-off file joined to another?",
}


class Scan(NamedTuple):
    """The arrays that a scanner fills."""

    records: Ints  # (records, 8)
    cross_sections: Floats  # (records, 2): value and error, NaN if absent
    weights: Floats  # (records · weights,)
    spans: Ints  # (records · weights, 2): where each weight stands in the text
    pids: Ints  # (particles,), the final state only
    momenta: Floats  # (particles, 4): px, py, pz, E
    ancestry: Bytes  # (particles,); with EVERYTHING, all particles and here their status
    # With HISTORY, every copy of a top quark, a τ, or a W, Z or Higgs boson.
    copies: Ints  # (copies, 6)
    copy_momenta: Floats  # (copies, 4)
    # Work space for one record's history, a graph whose nodes are the file's own ids.
    nodes: Ints  # (particles, 3): as in `Graph`; HISTORY uses only the first column
    edges: Ints  # (edges, 4): from, to, decay bits, next edge with the same origin
    table: Ints  # (slots, 4): node, its first edge, its bits, a stack


def allocate(text: Bytes, lines: int, records: int, weights: int, detail: int) -> Scan:
    """Arrays that hold whatever the text holds; memory that stays unused costs nothing."""
    values = min(records * weights, len(text) // 2 + weights)
    particles = 0 if detail == WEIGHT_POSITIONS else lines
    edges = 3 * min(limits.MAX_PARTICLES, len(text) // 2) if detail >= HISTORY else 0
    copies = lines if detail == HISTORY else 0
    return Scan(
        records=np.empty((records, 8), np.int64),
        cross_sections=np.empty((records, 2)),
        weights=np.empty(values),
        spans=np.empty((values if detail == WEIGHT_POSITIONS else 0, 2), np.int32),
        pids=np.empty(particles, np.int32),
        momenta=np.empty((particles, 4)),
        ancestry=np.zeros(particles, np.uint8),
        copies=np.empty((copies, 6), np.int64),
        copy_momenta=np.empty((copies, 4)),
        nodes=np.empty((particles if detail >= HISTORY else 0, 3), np.int64),
        edges=np.empty((edges, 4), np.int64),
        table=np.empty((8 * edges, 4), np.int64),
    )


@kernel
def read_weight(text: Bytes, position: int, weights: Floats, spans: Ints, index: int) -> int:
    """Store the weight at `position` under `index`; return its end, or -1."""
    value, end = read_float(text, position)
    if end < 0 or not abs(value) <= limits.MAX_WEIGHT or index >= len(weights):
        return -1
    weights[index] = value
    if len(spans):
        spans[index, 0] = skip_blanks(text, position)
        spans[index, 1] = end
    return end


@inline
def read_momentum(text: Bytes, position: int, momenta: Floats, index: int) -> int:
    """Store px, py, pz, E under `index`; return their end, or -1."""
    # With a constant LLVM would unroll this, and the scanner outgrow the instruction cache.
    for component in range(momenta.shape[1]):
        value, position = read_float(text, position)
        if not abs(value) <= limits.MAX_MOMENTUM:
            return -1
        momenta[index, component] = value
    return position


@inline
def decay_bits(pid: int, status: int, has_parent: bool) -> int:
    """What a particle passes on to its descendants."""
    kind = abs(pid)
    # Some generators give status 2 to the beams, too.
    if status != 2 or (kind == 2212 and not has_parent):
        return 0
    if kind == 15:
        return FROM_TAU
    if kind == 13:
        return FROM_MUON
    # Hadrons have two quark digits at the end; diquarks and supersymmetric partners do not.
    if kind >= 10**7 or kind // 10 % 10 == 0 or kind // 100 % 10 == 0:
        return 0
    heaviest_quark = max(kind // 100 % 10, kind // 1000 % 10)
    return FROM_HADRON | FROM_B_HADRON if heaviest_quark == 5 else FROM_HADRON


@inline
def is_resonance(pid: int) -> bool:
    return abs(pid) == 6 or abs(pid) == 15 or 23 <= abs(pid) <= 25


@inline
def _graph_status(status: int) -> int:
    """LHE's incoming particles get HepMC's status."""
    return 4 if status < 0 else min(status, 255)


@inline
def copies_before(scan: Scan, record: int) -> int:
    return scan.records[record - 1, COPIES_END] if record else 0


@inline
def add_copy(
    copies: Ints, row: int, pid: int, status: int, origin: int, other: int, end: int
) -> None:
    copies[row, PID], copies[row, STATUS], copies[row, ANCESTRY] = pid, _graph_status(status), 0
    copies[row, ORIGIN], copies[row, OTHER_ORIGIN], copies[row, END_NODE] = origin, other, end


@kernel
def read_copy_momentum(text: Bytes, position: int, momenta: Floats, row: int) -> int:
    """Not inlined: few particles need it, and the scanners must stay small."""
    return read_momentum(text, position, momenta, row)


@inline
def add_to_graph(scan: Scan, particle: int, status: int, origin: int, other: int, end: int) -> None:
    scan.ancestry[particle] = _graph_status(status)
    scan.nodes[particle, 0], scan.nodes[particle, 1], scan.nodes[particle, 2] = origin, other, end


@inline
def add_edge(edges: Ints, count: int, origin: int, target: int, bits: int) -> int:
    """Append an edge. A count past the room, which no real record has, is the caller's fault."""
    if count < len(edges):
        edges[count, 0] = origin
        edges[count, 1] = target
        edges[count, 2] = bits
    return count + 1


@inline
def _slot(table: Ints, size: int, node: int) -> int:
    """The hash table row of `node`, or the free row where it belongs. Free rows hold node 0."""
    slot = (node * 0x2545F4914F6CDD1D >> 32) & (size - 1)
    while table[slot, 0] != 0 and table[slot, 0] != node:
        slot = (slot + 1) & (size - 1)
    return slot


@kernel
def trace_ancestry(scan: Scan, edge_count: int, first: int, last: int, copies: Ints) -> None:
    """Pass the decay bits down to particles `first` to `last` and to `copies`; cycles are fine."""
    edges, table = scan.edges, scan.table
    decays = 0
    for edge in range(edge_count):
        decays |= edges[edge, 2]
    if decays == 0:
        return
    size = 4
    while size < 4 * edge_count:
        size *= 2
    for slot in range(size):
        table[slot, 0], table[slot, 1], table[slot, 2] = 0, -1, 0
    for edge in range(edge_count):
        for end in range(2):
            slot = _slot(table, size, edges[edge, end])
            table[slot, 0] = edges[edge, end]
            edges[edge, end] = slot
        edges[edge, 3] = table[edges[edge, 0], 1]
        table[edges[edge, 0], 1] = edge
    for decay in range(edge_count):
        bits, target = edges[decay, 2], edges[decay, 1]
        if bits & ~table[target, 2] == 0:
            continue
        table[target, 2] |= bits
        table[0, 3] = target
        depth = 1
        while depth:
            depth -= 1
            edge = table[table[depth, 3], 1]
            while edge >= 0:
                target = edges[edge, 1]
                if bits & ~table[target, 2]:
                    table[target, 2] |= bits
                    table[depth, 3] = target
                    depth += 1
                edge = edges[edge, 3]
    for particle in range(first, last):
        if scan.nodes[particle, 0] != 0:
            scan.ancestry[particle] = table[_slot(table, size, scan.nodes[particle, 0]), 2]
    for copy in range(len(copies)):
        if copies[copy, ORIGIN] != 0:
            copies[copy, ANCESTRY] = table[_slot(table, size, copies[copy, ORIGIN]), 2]
