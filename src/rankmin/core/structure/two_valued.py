"""The entries of a lift that a row such as `X[i, i] == X[i, 0]` confines to two values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, entry_rows, row_lengths
from rankmin.core.structure.counts import Counts, find_counts
from rankmin.core.structure.quadratics import Quadratics


@dataclass(frozen=True, eq=False)
class TwoValued:
    """Entry `entries[k]` of the vector takes one of `values[:, k]`. `rows` are the other rows."""

    quadratics: Quadratics
    entries: Array
    values: Array
    rows: Array

    @classmethod
    def detect(cls, quadratics: Quadratics) -> "TwoValued | None":
        A, block = quadratics.A, quadratics.block
        if block.is_complex:
            return None
        _, row, column = block.places
        owner = np.where(row == column, row, quadratics.partner)[A.indices]
        line, squared = entry_rows(A), (row == column)[A.indices]
        first = owner[A.indptr[line]]
        alone = np.bincount(line, (owner != first) | (owner < 0), len(quadratics.b)) == 0
        square = np.bincount(line, A.data * squared, len(alone))
        slope = quadratics.size * np.bincount(line, A.data * ~squared, len(alone))
        spread = slope**2 + 4 * square * quadratics.b
        defining = np.flatnonzero(alone & quadratics.equality & (square != 0) & (spread > 0))
        entries, kept = np.unique(owner[A.indptr[defining]], return_index=True)
        kept, entries = (
            defining[kept][entries != quadratics.anchor],
            entries[entries != quadratics.anchor],
        )
        others = np.setdiff1d(np.flatnonzero(row_lengths(A)), kept)
        if not len(entries):
            return None
        values = (np.sqrt(spread[kept]) * [[-1], [1]] - slope[kept]) / (2 * square[kept])
        return cls(quadratics, entries, np.sort(values, axis=0), others)

    @property
    def discrete(self) -> bool:
        return len(self.entries) == self.quadratics.block.shape[1] - 1

    @property
    def unconstrained(self) -> bool:
        """Whether every choice of values meets the rows, since they only fix the anchor."""
        quadratics = self.quadratics
        _, row, column = quadratics.block.places
        at_anchor = (row == quadratics.anchor) & (column == quadratics.anchor)
        return self.discrete and bool(quadratics.only(at_anchor)[self.rows].all())

    @cached_property
    def in_bits(self) -> tuple[Array, Sparse, Array, Array]:
        """The cells of a discrete lift, where bit k says that entry k has its higher value.

        Gives the cells at zero bits and their slopes in the bits; then each cell's coefficient of
        a product of two bits, and which two those are.
        """
        quadratics, count = self.quadratics, len(self.entries)
        _, i, j = quadratics.block.places
        side = quadratics.block.shape[1]
        low, jump, bit = np.full(side, quadratics.size), np.zeros(side), np.zeros(side, int)
        low[self.entries], jump[self.entries] = self.values[0], self.values[1] - self.values[0]
        bit[self.entries] = np.arange(count)
        squares, cells = np.where(i == j, jump[i] ** 2, 0), np.tile(np.arange(len(i)), 2)
        places, shape = (cells, bit[np.r_[i, j]]), (len(i), count)
        slopes = np.r_[jump[i] * low[j] + squares, jump[j] * low[i]]
        products = np.where(i == j, 0, jump[i] * jump[j])
        return (
            low[i] * low[j],
            sparse.csr_array((slopes, places), shape),
            products,
            bit[np.array([i, j])],
        )

    @cached_property
    def linear_rows(self) -> tuple[Sparse, Array, Array]:
        """A, b and the marks of equations, for the rows of a discrete lift with no product."""
        quadratics, (constants, slopes, products, _) = self.quadratics, self.in_bits
        rows = self.rows[quadratics.only(products == 0)[self.rows]]
        A = quadratics.A[rows]
        return A @ slopes, quadratics.b[rows] - A @ constants, quadratics.equality[rows]

    @cached_property
    def cost_in_bits(self) -> tuple[Array, Array]:
        """c and Q, for a cost of `c @ z + z @ Q @ z / 2` and a constant."""
        cost, (_, slopes, products, bits) = self.quadratics.cost, self.in_bits
        Q = sparse.coo_array((cost * products, tuple(bits)), (len(self.entries),) * 2).toarray()
        return cost @ slopes, Q + Q.T

    @property
    def costs_products(self) -> bool:
        return bool((self.quadratics.cost * self.in_bits[2]).any())

    @cached_property
    def counts(self) -> Counts | None:
        """The linear rows that count entries, where the cost has products of those."""
        return find_counts(*self.linear_rows) if self.discrete and self.costs_products else None
