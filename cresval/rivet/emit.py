"""Writing records of any format as HepMC3, with their history and with beams."""

from typing import NamedTuple

import numpy as np

from cresval.formats.batch import Particles
from cresval.formats.graph import FINAL, INCOMING, Graph
from cresval.formats.text.native import copy_bytes
from cresval.formats.text.numbers import MAX_FLOAT_BYTES, ROUND_TRIP_DIGITS, write_float, write_int
from cresval.formats.text.tokens import NEWLINE, SPACE, ascii_array
from cresval.numerics.arrays import Bytes, Floats, Ints, offsets_of
from cresval.numerics.jit import kernel
from cresval.rivet.beams import Beams

_HARD_INCOMING = 21  # the status of partons that enter the hard process
_EVENT = ascii_array(b"E ")
_AFTER_EVENT = ascii_array(b"\nU GEV MM\nW 1\n")
_VERTEX = ascii_array(b"V -")
_BEFORE_INCOMING = ascii_array(b" 0 [")
_PARTICLE = ascii_array(b"P ")
_COMMA, _BRACKET = b",]"


class _Tree(NamedTuple):
    """Particles between vertices, which are numbered through all records. −1 is none."""

    offsets: Ints
    pids: Ints
    statuses: Ints
    momenta: Floats  # (particles, 5), with the mass
    sources: Ints
    incoming: Ints  # particles, by the vertex at which they end
    incoming_offsets: Ints


def hepmc3_records(particles: Particles, beams: Beams, start: int, stop: int) -> memoryview:
    graph = _records_of(particles, start, stop)
    # HepMC numbers its vertices below zero. Other formats begin with the hard process.
    if not (beams.are_in_records and particles.graph and np.all(graph.nodes[:, 2] <= 0)):
        graph = _with_beams(graph, beams)
    tree = _tree(graph)
    room = 64 * (stop - start) + (128 + 5 * MAX_FLOAT_BYTES) * len(tree.pids)
    out, numbers = np.empty(room, np.uint8), np.zeros(len(tree.incoming_offsets), np.int64)
    # Some analyses choose a network by the event number, which has 32 bits in HepMC.
    given = particles.event_numbers
    event_numbers = np.arange(stop - start) if given is None else given[start:stop] % 2**31
    return out[: _emit(tree, event_numbers, numbers, out)].data


def _records_of(particles: Particles, start: int, stop: int) -> Graph:
    if particles.graph:
        graph = particles.graph()
    else:
        statuses, nodes = np.full(len(particles.pids), FINAL), np.zeros((len(particles.pids), 3))
        graph = Graph(
            particles.offsets, particles.pids, statuses, particles.momenta, nodes.astype(np.int64)
        )
    rows = slice(graph.offsets[start], graph.offsets[stop])
    offsets = graph.offsets[start : stop + 1] - rows.start
    return Graph(
        offsets, graph.pids[rows], graph.statuses[rows], graph.momenta[rows], graph.nodes[rows]
    )


def _with_beams(graph: Graph, beams: Beams) -> Graph:
    """Whatever came from nothing comes from a new vertex, at which the beams end."""
    vertex = int(np.abs(graph.nodes).max(initial=0)) + 1
    nodes = graph.nodes.astype(np.int64)
    nodes[~nodes[:, :2].any(axis=1), 0] = vertex
    statuses = np.where(graph.statuses == INCOMING, _HARD_INCOMING, graph.statuses)
    places, records = np.repeat(graph.offsets[:-1], 2), len(graph.offsets) - 1
    return Graph(
        graph.offsets + 2 * np.arange(records + 1),
        np.insert(graph.pids, places, np.tile(beams.pids, records)),
        np.insert(statuses, places, INCOMING),
        np.insert(graph.momenta, places, np.tile(beams.momenta, (records, 1)), axis=0),
        np.insert(nodes, places, [0, 0, vertex], axis=0),
    )


def _tree(graph: Graph) -> _Tree:
    """A particle has one vertex to come from, so the nodes of its two mothers become one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    keys = np.where(graph.nodes == 0, -1, (graph.records[:, None] << 32) + graph.nodes % 2**32)
    known, numbers = np.unique(np.append(-1, keys), return_inverse=True)
    mothers, other_mothers, ends = numbers[1:].reshape(-1, 3).T
    both = (mothers > 0) & (other_mothers > 0)
    links = np.ones(np.count_nonzero(both)), (mothers[both], other_mothers[both])
    count, vertices = connected_components(coo_array(links, shape=(len(known), len(known))))
    vertices = vertices.astype(np.int64)
    vertices[0] = -1
    sources, sinks = vertices[np.maximum(mothers, other_mothers)], vertices[ends]
    ending = np.flatnonzero(sinks >= 0)
    entered = np.bincount(sinks[ending], minlength=count)
    sources[entered[sources] == 0] = -1
    squares = graph.momenta[:, 3] ** 2 - (graph.momenta[:, :3] ** 2).sum(axis=1)
    return _Tree(
        graph.offsets.astype(np.int64),
        graph.pids.astype(np.int64),
        graph.statuses.astype(np.int64),
        np.column_stack([graph.momenta, np.sqrt(np.maximum(squares, 0))]),
        sources,
        ending[np.argsort(sinks[ending], kind="stable")],
        offsets_of(entered),
    )


@kernel
def _put(out: Bytes, end: int, text: Bytes) -> int:
    return copy_bytes(text, 0, len(text), out, end)


@kernel
def _put_int(out: Bytes, end: int, value: int) -> int:
    out[end] = SPACE
    return write_int(out, end + 1, value)


@kernel
def _emit(tree: _Tree, event_numbers: Ints, numbers: Ints, out: Bytes) -> int:
    """`numbers` gets each vertex's number within its record."""
    end = 0
    for record in range(len(tree.offsets) - 1):
        first, last = tree.offsets[record], tree.offsets[record + 1]
        vertices = 0
        for particle in range(first, last):
            source = tree.sources[particle]
            if source >= 0 and numbers[source] == 0:
                vertices += 1
                numbers[source] = vertices
        end = write_int(out, _put(out, end, _EVENT), event_numbers[record])
        end = _put(out, _put_int(out, _put_int(out, end, vertices), last - first), _AFTER_EVENT)
        written = 0
        for particle in range(first, last):
            source = tree.sources[particle]
            number = numbers[source] if source >= 0 else 0
            if number > written:
                written = number
                end = _emit_vertex(tree, source, number, first, out, end)
            end = write_int(out, _put(out, end, _PARTICLE), particle - first + 1)
            end = _put_int(out, _put_int(out, end, -number), tree.pids[particle])
            for component in range(5):
                out[end] = SPACE
                end = write_float(
                    out, end + 1, tree.momenta[particle, component], ROUND_TRIP_DIGITS
                )
            end = _put_int(out, end, tree.statuses[particle])
            out[end] = NEWLINE
            end += 1
    return end


@kernel
def _emit_vertex(tree: _Tree, vertex: int, number: int, first: int, out: Bytes, end: int) -> int:
    end = _put(out, write_int(out, _put(out, end, _VERTEX), number), _BEFORE_INCOMING)
    for place in range(tree.incoming_offsets[vertex], tree.incoming_offsets[vertex + 1]):
        end = write_int(out, end, tree.incoming[place] - first + 1)
        out[end] = _COMMA
        end += 1
    out[end - 1], out[end] = _BRACKET, NEWLINE
    return end + 1
