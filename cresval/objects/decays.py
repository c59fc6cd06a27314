"""Particles that decayed, and the flavour that they give to jets."""

from typing import NamedTuple

import numpy as np

from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Particles
from cresval.formats.codes import FROM_B_HADRON, FROM_H, FROM_TAU, FROM_TOP, FROM_W, FROM_Z
from cresval.formats.graph import FINAL, INCOMING, Graph, heaviest_quarks
from cresval.numerics.arrays import Bools, Ints, offsets_of
from cresval.objects.collection import Collection
from cresval.objects.definitions import JET, Jets
from cresval.objects.jets import cluster_with_owners
from cresval.objects.kinematics import transverse_momenta


class _Kind(NamedTuple):
    """Of decayed particles that can be asked for."""

    pid: int  # for hadrons, that of their heaviest quark
    ancestry_bit: int  # which its descendants have; 0 if they are not traced


KINDS = {
    "top": _Kind(6, FROM_TOP),
    "W": _Kind(24, FROM_W),
    "Z": _Kind(23, FROM_Z),
    "H": _Kind(25, FROM_H),
    "tau": _Kind(15, FROM_TAU),
    "b_hadron": _Kind(5, FROM_B_HADRON),
    "c_hadron": _Kind(4, 0),
}
_MIN_TAG_PT = 5
_GHOST = 1e-18


def graph_of(particles: Particles) -> Graph:
    if particles.graph is None:
        raise CresvalError(
            "these events have no history, so they tell nothing of decayed particles"
        )
    return particles.graph()


def is_last_of_kind(graph: Graph, kind: str) -> Bools:
    """The last copy of each; of hadrons, the last that has the quark."""
    if kind not in KINDS:
        raise CresvalError(f"unknown kind of particle '{kind}'. {suggest(kind, KINDS)}")
    if not kind.endswith("hadron"):
        chosen: Bools = graph.last_copies & (np.abs(graph.pids) == KINDS[kind].pid)
        return chosen
    parents, children = graph.links
    has_quark = heaviest_quarks(graph.pids) == KINDS[kind].pid
    last: Bools = has_quark & (graph.statuses != INCOMING)
    last[parents[has_quark[children]]] = False
    return last


def descends_from(graph: Graph, kind: str) -> Bools:
    known = [name for name in KINDS if KINDS[name].ancestry_bit]
    if kind not in known:
        raise CresvalError(f"ancestors of the kind '{kind}' are not traced. {suggest(kind, known)}")
    found: Bools = (graph.ancestry & KINDS[kind].ancestry_bit) != 0
    return found


def flavoured_jets(particles: Particles, chosen: Bools, settings: Jets) -> tuple[Collection, Ints]:
    """The jets, and 5, 4 or 0 for the heaviest flavour in each.

    That is the flavour of a constituent, or of a decayed hadron above 5 GeV that would be
    clustered into the jet if it had no momentum to speak of (arXiv:0802.1188).
    """
    constituents = Collection.of_particles(particles, chosen)
    pids = constituents.codes
    flavours = np.where(np.abs(pids) <= 5, np.abs(pids), heaviest_quarks(pids))
    records, momenta = constituents.records, constituents.momenta
    if particles.graph is not None:
        graph = particles.graph()
        tags = is_last_of_kind(graph, "b_hadron") | is_last_of_kind(graph, "c_hadron")
        tags &= (graph.statuses != FINAL) & (transverse_momenta(graph.momenta) > _MIN_TAG_PT)
        records = np.append(records, graph.records[tags])
        flavours = np.append(flavours, heaviest_quarks(graph.pids[tags]))
        momenta = np.vstack([momenta, _GHOST * graph.momenta[tags]])
    order = np.argsort(records, kind="stable")
    offsets = offsets_of(np.bincount(records, minlength=len(particles)))
    together = Particles(offsets, flavours[order], momenta[order], np.empty(0, np.uint8))
    jets, owners = cluster_with_owners(together, np.ones(len(order), bool), settings, JET)
    heaviest = np.zeros(len(jets.codes) + 1, np.int64)
    for flavour in (4, 5):
        heaviest[owners[together.pids == flavour]] = flavour
    return jets, heaviest[:-1]
