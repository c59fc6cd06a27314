"""Particles that decayed, and the flavour that they give to jets."""

import numpy as np

from cresval.arrays import Bools, Ints, offsets_of
from cresval.errors import CresvalError, suggest
from cresval.formats.batch import Particles
from cresval.formats.codes import FROM_B_HADRON, FROM_H, FROM_TAU, FROM_TOP, FROM_W, FROM_Z
from cresval.formats.graph import FINAL, INCOMING, Graph, heaviest_quarks
from cresval.objects.collection import Collection
from cresval.objects.definitions import JET, Jets
from cresval.objects.jets import cluster_with_owners
from cresval.objects.kinematics import transverse_momenta

# For each kind that can be asked for: its PDG id, and the bit that its descendants have.
KINDS = {
    "top": (6, FROM_TOP),
    "W": (24, FROM_W),
    "Z": (23, FROM_Z),
    "H": (25, FROM_H),
    "tau": (15, FROM_TAU),
    "b_hadron": (5, FROM_B_HADRON),
    "c_hadron": (4, 0),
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
        chosen: Bools = graph.last_copies & (np.abs(graph.pids) == KINDS[kind][0])
        return chosen
    (parents, children), has_quark = graph.links, heaviest_quarks(graph.pids) == KINDS[kind][0]
    last: Bools = has_quark & (graph.statuses != INCOMING)
    last[parents[has_quark[children]]] = False
    return last


def descends_from(graph: Graph, kind: str) -> Bools:
    if not KINDS.get(kind, (0, 0))[1]:
        known = [name for name, (_, bit) in KINDS.items() if bit]
        raise CresvalError(f"ancestors of the kind '{kind}' are not traced. {suggest(kind, known)}")
    found: Bools = graph.ancestry & KINDS[kind][1] != 0
    return found


def flavoured_jets(particles: Particles, chosen: Bools, settings: Jets) -> tuple[Collection, Ints]:
    """The jets, and 5, 4 or 0 for the heaviest flavour in each.

    That is the flavour of a constituent, or of a decayed hadron above 5 GeV that would be
    clustered into the jet if it had no momentum to speak of (arXiv:0802.1188).
    """
    own = Collection(particles.offsets, particles.momenta, particles.pids).select(chosen)
    flavours = np.where(np.abs(own.codes) <= 5, np.abs(own.codes), heaviest_quarks(own.codes))
    records, momenta = own.records, own.momenta
    if particles.graph is not None:
        graph = particles.graph()
        tags = is_last_of_kind(graph, "b_hadron") | is_last_of_kind(graph, "c_hadron")
        tags &= (graph.statuses != FINAL) & (transverse_momenta(graph.momenta) > _MIN_TAG_PT)
        records = np.append(records, graph.records[tags])
        flavours = np.append(flavours, heaviest_quarks(graph.pids[tags]))
        momenta = np.vstack([momenta, _GHOST * graph.momenta[tags]])
    order, offsets = (
        np.argsort(records, kind="stable"),
        offsets_of(np.bincount(records, minlength=len(particles))),
    )
    together = Particles(offsets, flavours[order], momenta[order], np.empty(0, np.uint8))
    jets, owners = cluster_with_owners(together, np.ones(len(order), bool), settings, JET)
    heaviest = np.zeros(len(jets.codes) + 1, np.int64)
    for flavour in (4, 5):
        heaviest[owners[together.pids == flavour]] = flavour
    return jets, heaviest[:-1]
