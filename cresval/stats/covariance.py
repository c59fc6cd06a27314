"""Covariances of bins, from the sums that independent groups of records put into them.

Bins are laid end to end in blocks, and only bins of one block have a covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cresval.numerics.arrays import Floats, Ints, offsets_of
from cresval.numerics.jit import inline, kernel


class Blocks(NamedTuple):
    """Where each block's square matrix lies in one flat array."""

    starts: Ints  # (blocks + 1,): its first bin
    offsets: Ints  # (blocks + 1,): its first element
    of_bin: Ints  # (bins,)

    @classmethod
    def of_sizes(cls, sizes: Sequence[int]) -> "Blocks":
        counts = np.array(sizes, np.int64)
        return cls(
            offsets_of(counts), offsets_of(counts**2), np.repeat(np.arange(len(counts)), counts)
        )

    def matrices(self, products: Floats, bins: slice) -> list[Floats]:
        """Those that cover `bins`, from sums that hold each pair of bins once."""
        found = []
        for block in range(self.of_bin[bins.start], self.of_bin[bins.stop - 1] + 1):
            size = self.starts[block + 1] - self.starts[block]
            half = products[self.offsets[block] : self.offsets[block + 1]].reshape(size, size)
            found.append(half + half.T - np.diag(half.diagonal()))
        return found


class _Open(NamedTuple):
    """One group's sums, and the bins that it has touched, as a linked list for each block."""

    sums: Floats
    following: Ints  # −1 ends a list; −2 is in none
    heads: Ints
    touched: Ints  # blocks


def group_products(
    blocks: Blocks, groups: Ints, order: Ints, offsets: Ints, bins: Ints, weights: Floats
) -> Floats:
    """Σ over groups of (sum in one bin) · (sum in another).

    `order` lists the records group by group; `offsets` cuts `bins` and `weights` into records.
    """
    count, size = len(blocks.starts) - 1, len(blocks.of_bin)
    work = _Open(np.zeros(size), np.full(size, -2), np.full(count, -1), np.empty(count, np.int64))
    products = np.zeros(blocks.offsets[-1])
    _group_products(blocks, groups, order, offsets, bins, weights, work, products)
    return products


@kernel
def _group_products(
    blocks: Blocks,
    groups: Ints,
    order: Ints,
    offsets: Ints,
    bins: Ints,
    weights: Floats,
    work: _Open,
    products: Floats,
) -> None:
    touched = 0
    for i in range(len(order)):
        record = order[i]
        for entry in range(offsets[record], offsets[record + 1]):
            place = bins[entry]
            work.sums[place] += weights[entry]
            if work.following[place] == -2:
                block = blocks.of_bin[place]
                if work.heads[block] < 0:
                    work.touched[touched] = block
                    touched += 1
                work.following[place], work.heads[block] = work.heads[block], place
        if i + 1 == len(order) or groups[order[i + 1]] != groups[record]:
            for k in range(touched):
                _close(blocks, work.touched[k], work, products)
            touched = 0


@inline
def _close(blocks: Blocks, block: int, work: _Open, products: Floats) -> None:
    start = blocks.starts[block]
    size, a = blocks.starts[block + 1] - start, work.heads[block]
    work.heads[block] = -1
    while a >= 0:
        row, b = blocks.offsets[block] + (a - start) * size - start, a
        while b >= 0:
            products[row + b] += work.sums[a] * work.sums[b]
            b = work.following[b]
        b = work.following[a]
        work.sums[a], work.following[a] = 0.0, -2
        a = b
