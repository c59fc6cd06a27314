"""NanoAOD's pruned list of generator particles, `GenPart`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cresval.formats.codes import FROM_HADRON, FROM_TAU
from cresval.formats.columnar.blocks import Block, read_block
from cresval.formats.columnar.mapping import ParticleColumns
from cresval.formats.columnar.rows import Rows
from cresval.formats.columnar.source import common_offsets
from cresval.formats.graph import FINAL, Graph, Resonances
from cresval.numerics.arrays import Bools

DRESSING_RADIUS = 0.1

_PARTICLES = ParticleColumns(
    pid="GenPart_pdgId", pt="GenPart_pt", eta="GenPart_eta", phi="GenPart_phi", mass="GenPart_mass"
)
_STATUS, FLAGS, MOTHER = "GenPart_status", "GenPart_statusFlags", "GenPart_genPartIdxMother"
# Bits of the flags.
_IS_PROMPT, _FROM_PROMPT_TAU, _IS_LAST_COPY = 1 << 0, 1 << 3, 1 << 13


def genpart_columns(available: Sequence[str]) -> list[str]:
    """Those to read; none if the table lacks one that is needed."""
    needed = [*_PARTICLES.names, _STATUS]
    if not set(needed) <= set(available):
        return []
    return needed + [name for name in (FLAGS, MOTHER) if name in available]


class GenParticles:
    def __init__(self, path: Path, rows: Rows) -> None:
        offsets = common_offsets(path, rows, genpart_columns(list(rows.columns)))
        self._all = read_block(path, rows, _PARTICLES)
        self._flags = rows[FLAGS].values if FLAGS in rows.columns else None
        self._has_mothers = MOTHER in rows.columns
        nodes = np.zeros((offsets[-1], 3), np.int64)
        nodes[:, 2] = np.arange(offsets[-1]) - offsets[self._all.records] + 1
        if self._has_mothers:
            nodes[:, 0] = rows[MOTHER].values.astype(np.int64) + 1
        self._graph = Graph(offsets, self._all.pids, rows[_STATUS].values, self._all.momenta, nodes)

    def resonances(self) -> Resonances | None:
        # Pruning may have taken away the hadron that a τ came from.
        is_soft_tau = self._origins()[0] & (np.abs(self._graph.pids) == 15)
        ancestry = np.where(is_soft_tau, FROM_HADRON, 0).astype(np.uint8)
        if self._has_mothers:
            return self._graph.resonances(ancestry | self._graph.ancestry)
        if self._flags is not None:
            last = self._flags & _IS_LAST_COPY != 0
            return self._graph.select(last).resonances(ancestry[last])
        return None

    def dressed_leptons(self) -> Block:
        """Electrons and muons that come from no hadron, with the photons that pruning has left."""
        from_hadron, from_tau = self._origins()
        usable = (self._graph.statuses == FINAL) & ~from_hadron & (self._all.pt > 0)
        marked = self._all._replace(ancestry=np.where(from_tau, FROM_TAU, 0).astype(np.uint8))
        leptons = marked.select(usable & np.isin(np.abs(marked.pids), (11, 13)))
        photons = marked.select(usable & (marked.pids == 22))
        owners = photons.nearest(leptons, DRESSING_RADIUS)
        np.add.at(leptons.momenta, owners[owners >= 0], photons.momenta[owners >= 0])
        return leptons

    def _origins(self) -> tuple[Bools, Bools]:
        """Which particles come from a hadron, and which from a τ."""
        if self._flags is None:
            ancestry = self._graph.ancestry
            return ancestry & FROM_HADRON != 0, ancestry & FROM_TAU != 0
        from_hadron = self._flags & (_IS_PROMPT | _FROM_PROMPT_TAU) == 0
        return from_hadron, self._flags & _FROM_PROMPT_TAU != 0
