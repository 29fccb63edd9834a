"""A rank-one lift whose entries each take two values, `v = low + jump * z`, in its 0/1 unknowns.

The columns are z, the products `z[i] z[j]` for i < j, and the unknowns outside the matrix. A
product that is used is tied to its factors by three rows and its sign (Fortet, 1960).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, inverse_or_one, row_norms, scaled, selection
from rankmin.core.forms.cellwise import in_cells
from rankmin.core.program.cones import Cones
from rankmin.core.program.program import Program
from rankmin.core.program.relaxation import ConvexSet

_SLACK = 1e-7  # more than verification forgives in a row of length 1


@dataclass(frozen=True, eq=False)
class BinaryProgram:
    """Minimize `cost @ columns + offset` with `A @ columns <= b`, or equal where marked."""

    count: int
    A: Sparse
    b: Array
    equality: Array
    cost: Array
    offset: float

    @classmethod
    def of(cls, program: Program, entries: Array, low: Array, jump: Array) -> "BinaryProgram":
        """From a program with one block and linear rows. Only `entries` have a jump."""
        (_, i, j), count, whole = program.blocks[0].places, len(entries), in_cells(program)
        place = np.zeros(len(low), int)
        place[entries] = np.arange(count)
        pair, width = np.diag(np.arange(count)), count * (count + 1) // 2
        pair[np.triu_indices(count, 1)] = np.arange(count, width)
        pair = np.maximum(pair, pair.T)
        slopes = np.r_[jump[i] * low[j], low[i] * jump[j], jump[i] * jump[j]]
        places = np.tile(np.arange(len(i)), 3), np.r_[place[i], place[j], pair[place[i], place[j]]]
        cells, extras = sparse.csr_array((slopes, places), (len(i), width)), len(whole.extras)
        basis = sparse.block_diag([cells, sparse.eye_array(extras)], "csr")
        origin, linear = np.r_[low[i] * low[j], np.zeros(extras)], whole.cones.linear
        rows = sparse.csr_array(whole.A[:linear])
        units = inverse_or_one(row_norms(rows))
        A, b = scaled(sparse.csr_array(rows @ basis), units), whole.b[:linear] - rows @ origin
        A.eliminate_zeros()
        equality = np.arange(linear) < whole.cones.zero
        offset = program.cost_at(whole.solved @ origin + whole.constant)
        return cls(count, A, b * units, equality, basis.T @ whole.cost, float(offset))

    @cached_property
    def pairs(self) -> tuple[Array, ...]:
        return np.triu_indices(self.count, 1)

    @property
    def products(self) -> slice:
        return slice(self.count, self.count + len(self.pairs[0]))

    @cached_property
    def curved(self) -> Array:
        """Marks the rows that hold a product."""
        return abs(self.A[:, self.products]).sum(axis=1) > 0

    @cached_property
    def idle(self) -> Array:
        """Marks the rows that every choice meets, such as those that give the two values."""
        return abs(self.A).sum(axis=1) + np.abs(self.b) < 1e-13

    def broken(self, z: Array, extras: Array) -> Array:
        """Marks the rows that this choice clearly breaks."""
        excess = self.A @ np.r_[z, z[self.pairs[0]] * z[self.pairs[1]], extras] - self.b
        return np.where(self.equality, np.abs(excess), excess) > _SLACK

    def linearized(self, rows: Array) -> tuple[ConvexSet, Array]:
        """The polyhedron of the marked rows and its cost, without the products that none reads."""
        A, zero = self.A[rows], int(self.equality[rows].sum())
        kept = np.ones(len(self.cost), bool)
        kept[self.products] = (np.abs(self.cost) + abs(A).sum(axis=0))[self.products] > 0
        used, width = np.flatnonzero(kept[self.products]), int(kept.sum())
        product = selection(self.count + np.arange(len(used)), width)
        one, other = (selection(ends[used], width) for ends in self.pairs)
        ties = [-product, product - one, product - other, one + other - product]
        b = np.r_[self.b[rows], np.repeat([0, 0, 0, 1], len(used))]
        stacked = sparse.vstack([A[:, kept], *ties], "csr")
        return ConvexSet(stacked, b, Cones(zero, len(b) - zero)), self.cost[kept]

    def in_signs(self, slopes: Array, constant: float) -> Array:
        """The Q for which `s' Q s` is `slopes @ columns + constant`, with `s = [1; 2 z - 1]`."""
        form = np.zeros((self.count + 1,) * 2)
        form[0] = np.r_[constant, slopes[: self.count]]
        form[1:, 1:][self.pairs] = slopes[self.products]
        change = np.eye(self.count + 1) / 2
        change[:, 0] += 0.5
        return change.T @ (form + form.T) @ change / 2
