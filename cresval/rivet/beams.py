"""What collided. Analyses choose their bins by it, so it must be known before they book any."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cresval.formats.batch import Particles
from cresval.formats.graph import INCOMING
from cresval.formats.source import are_equal_beams

_MASSES = {2212: 0.93827208816, 11: 0.00051099895, 13: 0.1056583755}
_NAMES = {2212: "p", -2212: "p̄", 11: "e⁻", -11: "e⁺"}


@dataclass(frozen=True)
class Beams:
    pids: tuple[int, ...]
    momenta: tuple[tuple[float, ...], ...]  # px, py, pz and E of each
    are_in_records: bool = False  # or they must be added to each record for Rivet

    @classmethod
    def head_on(cls, pids: Sequence[float], energies: Sequence[float]) -> "Beams":
        momenta = []
        for pid, energy, sign in zip(pids, energies, (1, -1), strict=True):
            mass = _MASSES.get(abs(int(pid)), 0.0)
            momenta.append((0.0, 0.0, sign * math.sqrt(max(energy**2 - mass**2, 0)), energy))
        return cls(tuple(map(int, pids)), tuple(momenta))

    @classmethod
    def of_first_record(cls, particles: Particles) -> "Beams | None":
        """None if the record has none, or has partons in their place."""
        if particles.graph is None:
            return None
        graph = particles.graph()
        rows = np.flatnonzero(graph.statuses[: graph.offsets[1]] == INCOMING)
        pids, momenta = graph.pids[rows].tolist(), graph.momenta[rows]
        if are_equal_beams(list(zip(pids, momenta[:, 3], strict=True))) is None:
            return None
        return cls(tuple(pids), tuple(map(tuple, momenta.tolist())), are_in_records=True)

    def __str__(self) -> str:
        return in_words(self.pids, [energy for *_, energy in self.momenta])


def in_words(pids: Sequence[int], energies: Sequence[float] = ()) -> str:
    names = " on ".join(_NAMES.get(pid, f"PDG {pid}") for pid in pids)
    if not energies:
        return names
    return f"{names} at {' + '.join(f'{energy:g}' for energy in energies)} GeV"
