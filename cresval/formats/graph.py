"""All particles of some records, with who came from whom."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cresval.formats.codes import (
    FROM_B_HADRON,
    FROM_H,
    FROM_HADRON,
    FROM_MUON,
    FROM_TAU,
    FROM_TOP,
    FROM_W,
    FROM_Z,
)
from cresval.formats.recoil import HARD_PROCESS, after_the_shower
from cresval.numerics.arrays import Bools, Bytes, Floats, Ints, offsets_of, ragged_indices
from cresval.numerics.jit import kernel

FINAL, DECAYED, INCOMING = 1, 2, 4
# Sherpa gives it to a second listing of the hard process, in one kind of MC@NLO event only.
_DOCUMENTATION = 20
_TOP, _TAU = 6, 15
_RESONANCE_BITS = {6: FROM_TOP, 24: FROM_W, 23: FROM_Z, 25: FROM_H}


def heaviest_quarks(pids: Ints) -> Ints:
    """The flavour of each hadron's heaviest quark; 0 for anything else."""
    kind = np.abs(pids)
    is_hadron = (kind < 10**7) & (kind // 10 % 10 != 0) & (kind // 100 % 10 != 0)
    flavours: Ints = np.where(is_hadron, np.maximum(kind // 100 % 10, kind // 1000 % 10), 0)
    return flavours


@dataclass(frozen=True)
class Resonances:
    """The top quarks, W, Z and Higgs bosons and τs that decayed, as they were after the shower.

    None comes from a hadron's decay, and none is only exchanged or listed a second time.
    """

    offsets: Ints  # (records + 1,)
    pids: Ints  # in the order of the file
    momenta: Floats  # (resonances, 4): px, py, pz, E in GeV


@dataclass(frozen=True)
class Graph:
    offsets: Ints  # (records + 1,)
    pids: Ints
    statuses: Ints
    momenta: Floats
    # (particles, 3): the two nodes that a particle can come from, and the one at which it ends.
    # They are numbered within a record, and 0 is none.
    nodes: Ints

    @cached_property
    def records(self) -> Ints:
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    @cached_property
    def links(self) -> tuple[Ints, Ints]:
        """Parents and their children, pair by pair."""
        keys = (self.records[:, None] << 32) + self.nodes % 2**32
        ending = np.flatnonzero(self.nodes[:, 2])
        ending = ending[np.argsort(keys[ending, 2], kind="stable")]
        children, sides = np.nonzero(self.nodes[:, :2])
        first, last = (
            np.searchsorted(keys[ending, 2], keys[children, sides], side)
            for side in ("left", "right")
        )
        return ending[ragged_indices(first, last - first)], np.repeat(children, last - first)

    @cached_property
    def ancestry(self) -> Bytes:
        """For each particle, the bits of `codes` that say what decayed among its ancestors."""
        kinds, quarks = np.abs(self.pids), heaviest_quarks(self.pids)
        # Some generators give status 2 to the beams, too.
        decayed = (self.statuses == DECAYED) & ((kinds != 2212) | (self.nodes[:, 0] != 0))
        passed_on = np.zeros(len(kinds), np.uint8)
        passed_on[decayed & (quarks > 0)] |= FROM_HADRON
        passed_on[decayed & (quarks == 5)] |= FROM_B_HADRON
        passed_on[decayed & (kinds == 15)] |= FROM_TAU
        passed_on[decayed & (kinds == 13)] |= FROM_MUON
        for kind, bit in _RESONANCE_BITS.items():
            passed_on[self.last_copies & (kinds == kind)] |= bit
        ancestry = np.zeros(len(kinds), np.uint8)
        _pass_on(*self.links, passed_on, ancestry)
        return ancestry

    @cached_property
    def last_copies(self) -> Bools:
        """Those that do not go on as a particle of their own kind."""
        parents, children = self.links
        last: Bools = self.statuses != INCOMING
        last[parents[np.abs(self.pids[parents]) == np.abs(self.pids[children])]] = False
        return last

    @property
    def is_resonance(self) -> Bools:
        return np.isin(np.abs(self.pids), [*_RESONANCE_BITS])

    @property
    def is_followed(self) -> Bools:
        """The kinds of particle that can be among the `Resonances`."""
        found: Bools = self.is_resonance | (np.abs(self.pids) == _TAU)
        return found

    def select(self, chosen: Bools) -> "Graph":
        """Only these particles. Links through any other are lost."""
        return Graph(
            offsets_of(chosen)[self.offsets],
            self.pids[chosen],
            self.statuses[chosen],
            self.momenta[chosen],
            self.nodes[chosen],
        )

    def decayed_resonances(self, ancestry: Bytes) -> Bools:
        """Which are the `Resonances`. The graph needs no particles but their copies."""
        kinds = np.abs(self.pids)
        found: Bools = self.is_followed & (self.statuses != _DOCUMENTATION)
        copies, kinds, ancestry = self.select(found), kinds[found], ancestry[found]
        # Herwig lists the virtual W of a weak decay. A τ may come from its own earlier copy.
        not_from = np.where(kinds == _TAU, FROM_HADRON, FROM_HADRON | FROM_TAU | FROM_MUON)
        is_prompt = (ancestry & not_from == 0) | (kinds == _TOP)
        squares = copies.momenta**2
        is_exchanged = squares[:, :3].sum(axis=1) > 1.001 * squares[:, 3]
        found[found.copy()] = (
            copies.last_copies & (copies.statuses != FINAL) & is_prompt & ~is_exchanged
        )
        return found

    def predates_shower(self, decayed: Bools) -> bool:
        """Whether `resonances` needs the whole graph to bring these up to date."""
        return bool(np.any(self.statuses[decayed] == HARD_PROCESS))

    def resonances(self, ancestry: Bytes) -> Resonances:
        decayed, momenta = self.decayed_resonances(ancestry), self.momenta
        if self.predates_shower(decayed):
            heavy = decayed & self.is_resonance
            momenta = after_the_shower(
                self.offsets, self.pids, self.statuses, momenta, self.nodes, heavy
            )
        offsets = offsets_of(decayed)[self.offsets]
        return Resonances(offsets, self.pids[decayed].astype(np.int32), momenta[decayed])


@kernel
def _pass_on(parents: Ints, children: Ints, passed_on: Bytes, ancestry: Bytes) -> None:
    """Parents mostly come before their children, so a few sweeps settle it; cycles are fine."""
    changed = True
    while changed:
        changed = False
        for link in range(len(parents)):
            bits = ancestry[parents[link]] | passed_on[parents[link]] | ancestry[children[link]]
            changed |= bits != ancestry[children[link]]
            ancestry[children[link]] = bits
