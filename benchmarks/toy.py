"""A toy sample of any size whose mean sign is known: a W with hard and soft jets."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cresval.formats.batch import Particles
from cresval.formats.compression import Compression
from cresval.formats.hepmc import emit
from cresval.formats.hepmc.dialect import HepMC2
from cresval.numerics.arrays import Floats, offsets_of
from cresval.system.atomic import atomic_file

_PIECE = 100_000
# The columns of a toy's arrays. Jets follow: up to three hard ones, and up to three soft ones.
_LEPTON, _NEUTRINO, _FIRST_JET, _SECOND_JET = range(4)
_HARD, _SOFT = slice(2, 5), slice(5, 8)
_PIDS = np.array([-11, 12, *[21] * 6], np.int32)


@dataclass(frozen=True)
class Toy:
    """Arrays of (records, 8 particles); pT is 0 where a record lacks one."""

    pt: Floats
    y: Floats
    phi: Floats
    mean_signs: Floats
    weights: Floats

    @classmethod
    def drawn(cls, records: int, seed: int | list[int]) -> "Toy":
        random = np.random.default_rng(seed)
        shape = records, len(_PIDS)
        pt = np.array([20, 20, 20, 20, 20, 5, 5, 5]) + random.exponential(35, shape)
        pt[:, _SOFT] = random.uniform(5, 14, (records, 3))
        pt[:, _SECOND_JET:] *= random.random((records, 5)) < 0.4
        pt[:, _HARD] = -np.sort(-pt[:, _HARD])
        y, phi = random.normal(0, 1.4, shape).clip(-4.4, 4.4), random.uniform(-np.pi, np.pi, shape)
        # Each jet has a sector of its own, so that clustering finds the very jets that are drawn.
        sectors = random.random((records, 6)).argsort(axis=1) + random.uniform(
            0, 0.55, (records, 6)
        )
        phi[:, _FIRST_JET:] = phi[:, [_FIRST_JET]] + sectors * np.pi / 3
        # The neutrino balances the rest.
        others = np.delete(pt * np.exp(1j * phi), _NEUTRINO, axis=1).sum(axis=1)
        pt[:, _NEUTRINO], phi[:, _NEUTRINO] = np.abs(others), np.angle(-others)
        first, soft = pt[:, _FIRST_JET], pt[:, _SOFT].sum(axis=1)
        # Smooth, but with products of features, which no sum of marginal spectra can follow.
        odds = 1.1 + 0.5 * np.tanh((first - 60) / 40) - 0.015 * soft * (1 + np.exp(-first / 50))
        odds += 0.15 * np.tanh(y[:, _LEPTON] * y[:, _FIRST_JET]) + 0.3 * (pt[:, _SECOND_JET] > 0)
        mean_signs = np.tanh(odds / 2)
        weights = np.where(random.uniform(-1, 1, records) < mean_signs, 1.0, -1.0)
        return cls(pt, y, phi, mean_signs, weights)

    @property
    def particles(self) -> Particles:
        pt, y, phi, present = self.pt, self.y, self.phi, self.pt > 0
        components = pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(y), pt * np.cosh(y)
        momenta, pids = (
            np.stack(components, axis=-1)[present],
            np.tile(_PIDS, (len(pt), 1))[present],
        )
        ancestry = np.zeros(len(pids), np.uint8)
        return Particles(offsets_of(present.sum(axis=1)), pids, momenta, ancestry)

    @property
    def observables(self) -> dict[str, Floats]:
        pt, y, phi = self.pt.T, self.y.T, self.phi.T
        hard, soft = self.pt[:, _HARD].sum(axis=1), self.pt[:, _SOFT].sum(axis=1)
        gap, turn = y[_LEPTON] - y[_FIRST_JET], np.cos(phi[_LEPTON] - phi[_FIRST_JET])
        return {
            "lepton pT": pt[_LEPTON],
            "lepton y": y[_LEPTON],
            "lepton φ": phi[_LEPTON],
            "missing pT": pt[_NEUTRINO],
            "jet pT": pt[_FIRST_JET],
            "jet y": y[_FIRST_JET],
            "second jet pT": pt[_SECOND_JET],
            "H_T": hard,
            "soft H_T": soft,
            "all H_T": self.pt.sum(axis=1),
            "soft over hard": soft / hard,
            "jet over lepton": pt[_FIRST_JET] / pt[_LEPTON],
            "Δy": np.abs(gap),
            "sum of y": np.abs(y[_LEPTON] + y[_FIRST_JET]),
            "cos Δφ": turn,
            "lepton-jet mass": pt[_LEPTON] * pt[_FIRST_JET] * (np.cosh(gap) - turn),
            "jet energy": pt[_FIRST_JET] * np.cosh(y[_FIRST_JET]),
            "lepton energy": pt[_LEPTON] * np.cosh(y[_LEPTON]),
            "beam thrust": (self.pt * np.exp(-np.abs(self.y)))[:, _FIRST_JET:].sum(axis=1),
            "longitudinal momentum": (self.pt * np.sinh(self.y)).sum(axis=1),
        }


def pieces(records: int, seed: int, size: int = _PIECE) -> Iterator[Toy]:
    for start in range(0, records, size):
        yield Toy.drawn(min(size, records - start), [seed, start])


def write(path: Path, records: int, seed: int) -> Path:
    compression, first = Compression.of_name(path.name), 0
    with atomic_file(path) as file:
        file.write(compression.compress(emit.HEADER))
        for toy in pieces(records, seed):
            numbers = first + np.arange(len(toy.weights))
            text = emit.hepmc2_records(toy.particles, toy.weights, numbers, digits=6)
            file.write(compression.compress(text))
            first += len(numbers)
        file.write(compression.compress(HepMC2.footer))
    return path
