"""Objects of one kind in consecutive records."""

from dataclasses import dataclass

import numpy as np

from cresval.formats.batch import Particles
from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.numerics.jit import kernel
from cresval.objects.kinematics import transverse_momenta


@dataclass(frozen=True)
class Collection:
    offsets: Ints  # (records + 1,)
    momenta: Floats  # (objects, 4)
    codes: Ints  # (objects,): each object's type, see `definitions`

    @classmethod
    def of_type(cls, code: int, offsets: Ints, momenta: Floats) -> "Collection":
        return cls(offsets, momenta, np.full(len(momenta), code, np.int64))

    @classmethod
    def of_particles(cls, particles: Particles, chosen: Bools) -> "Collection":
        return cls(particles.offsets, particles.momenta, particles.pids).select(chosen)

    @property
    def counts(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def records(self) -> Ints:
        """The record of each object."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.counts)

    def select(self, chosen: Bools) -> "Collection":
        rows, offsets = np.flatnonzero(chosen), np.empty(len(self.offsets), np.int64)
        _offsets_among(self.offsets, chosen, offsets)
        codes = self.codes.take(rows).astype(np.int64)
        return Collection(offsets, self.momenta.take(rows, axis=0), codes)

    def best(self, scores: Floats) -> Ints:
        """Per record, the first object with the highest score above −∞, or −1."""
        out = np.empty(len(self.offsets) - 1, np.int64)
        _best(self.offsets, scores, out)
        return out

    def hardest_rows(self, count: int) -> list[Ints]:
        """For each rank in pT, the object of each record, or −1."""
        scores, found = transverse_momenta(self.momenta), []
        for _ in range(count):
            rows = self.best(scores)
            scores[rows[rows >= 0]] = -np.inf
            found.append(rows)
        return found

    def hardest_momenta(self, count: int) -> list[Floats]:
        """For each rank in pT, a momentum for each record; NaN where it has no such object."""
        return [taken(self.momenta, rows) for rows in self.hardest_rows(count)]

    def hardest_first(self) -> "Collection":
        order = self.order_by_pt()
        return Collection(self.offsets, self.momenta[order], self.codes[order])

    def order_by_pt(self) -> Ints:
        return np.lexsort((-transverse_momenta(self.momenta), self.records))


def taken(values: Array, rows: Ints) -> Floats:
    """NaN where the row is −1."""
    padded = np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)])
    return padded.take(rows, axis=0)


def pass_cuts(
    momenta: Floats, min_pt: float, max_eta: float | None, max_rapidity: float | None
) -> Bools:
    """pT ≥ `min_pt`, abs(η) < `max_eta` and abs(y) < `max_rapidity`."""
    pt = transverse_momenta(momenta)
    passed: Bools = pt >= min_pt
    if max_eta is not None:
        passed &= np.abs(momenta[:, 2]) < np.sinh(min(max_eta, 500)) * pt
    if max_rapidity is not None:
        passed &= np.abs(momenta[:, 2]) < np.tanh(max_rapidity) * momenta[:, 3]
    return passed


def sum_by_record(offsets: Ints, momenta: Floats, chosen: Bools) -> Floats:
    out = np.zeros((len(offsets) - 1, 4))
    _sum_by_record(offsets, momenta, chosen, out)
    return out


@kernel
def _sum_by_record(offsets: Ints, momenta: Floats, chosen: Bools, out: Floats) -> None:
    for record in range(len(out)):
        for i in range(offsets[record], offsets[record + 1]):
            if chosen[i]:
                for component in range(4):
                    out[record, component] += momenta[i, component]


@kernel
def _offsets_among(offsets: Ints, chosen: Bools, out: Ints) -> None:
    out[0] = total = 0
    for record in range(len(out) - 1):
        for i in range(offsets[record], offsets[record + 1]):
            total += chosen[i]
        out[record + 1] = total


@kernel
def _best(offsets: Ints, scores: Floats, out: Ints) -> None:
    for record in range(len(out)):
        out[record], highest = -1, -np.inf
        for i in range(offsets[record], offsets[record + 1]):
            if scores[i] > highest:
                out[record], highest = i, scores[i]
