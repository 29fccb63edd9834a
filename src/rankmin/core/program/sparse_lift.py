"""A cone program in x whose cells `F @ x + g` must be some entries of a matrix `v v^H`.

It has two forms: quadratic rows in x and v, for a local solve; and the semidefinite relaxation on
the cliques of the entries (Fukuda and others, 2001), for a bound. To branch, add rows to the
program with `relaxation.constrained`; both forms follow.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    pack,
    peak,
    real_embedding,
    row_lengths,
    selection,
    stack_rows,
    triangle,
    widened,
)
from rankmin.core.optimizers.primal_dual import QuadraticRows
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.cones import Cones
from rankmin.core.program.program import Program
from rankmin.core.program.relaxation import ConvexSet


@dataclass(frozen=True, eq=False)
class SparseLift:
    """The program's one block is a row of the pattern's cells. Its cones are linear or
    second-order."""

    program: Program
    pattern: EntryPattern

    @cached_property
    def cell_map(self) -> tuple[Sparse, Array]:
        block = self.program.blocks[0]
        return block.F * block.units[0], block.g * block.units[0]

    def cells(self, x: Array) -> Array:
        F, g = self.cell_map
        return F @ x[: self.program.size] + g

    @cached_property
    def _turning(self) -> Array:
        """The entries of v that have an imaginary part among the unknowns."""
        every = np.arange(self.pattern.side * self.pattern.is_complex)
        return np.setdiff1d(every, self.pattern.roots)

    def unknowns(self, vector: Array, x: Array) -> Array:
        """The unknowns of `rows`: x with its cells moved to the vector's, and then the vector."""
        F, cells = self.cell_map[0], self.pattern.cells(vector)
        lengths = F.multiply(F).sum(axis=0)
        x = x + F.T @ (cells - self.cells(x)) / np.where(lengths > 0, lengths, 1)
        vector = self.pattern.vector(cells)
        return np.r_[x, vector.real, vector.imag[self._turning]]

    @cached_property
    def _moving_heads(self) -> Array:
        heads = self.program.cones.soc_starts
        return heads[row_lengths(self.program.A)[heads] > 0]

    @cached_property
    def rows(self) -> QuadraticRows:
        """The cells' ties to v, the linear rows, the cones' heads, `(|tail|^2 - head^2) / 2`."""
        program, pattern, cones = self.program, self.pattern, self.program.cones
        side, (F, g) = pattern.side, self.cell_map
        width = program.size + side + len(self._turning) + 1

        def affine(A: Sparse, b: Array) -> Sparse:
            return sparse.hstack([widened(A, width - 1), sparse.csr_array(b[:, None])], "csr")

        real = selection(program.size + np.arange(side), width)
        turning = selection(program.size + side + np.arange(len(self._turning)), width)
        imag = sparse.csr_array(selection(self._turning, side).T @ turning)
        i, j = np.hstack([np.tile(np.arange(side), (2, 1)), pattern.pairs])
        terms = [(real[i], real[j], np.arange(len(i)), -1.0)]
        if pattern.is_complex:
            terms.append((imag[i], imag[j], np.arange(len(i)), -1.0))
            i, j, cells = i[side:], j[side:], np.arange(len(i), pattern.size)
            terms += [(imag[i], real[j], cells, -1.0), (real[i], imag[j], cells, 1.0)]
        excess = affine(program.A, -program.b)
        linear = [affine(F, g), excess[: cones.linear], excess[self._moving_heads]]
        first = sum(part.shape[0] for part in linear) - cones.linear
        tails = np.setdiff1d(np.arange(cones.linear, cones.size), cones.soc_starts)
        for rows, sign in ((tails, 0.5), (cones.soc_starts, -0.5)):
            terms.append((excess[rows], excess[rows], first + cones.cone_of_row[rows], sign))
        whole = stack_rows([*linear, sparse.csr_array((len(cones.soc), width))], width)
        sums = [sign * selection(rows, whole.shape[0]).T for _, _, rows, sign in terms]
        left, right = (stack_rows([term[k] for term in terms], width) for k in (0, 1))
        equations = pattern.size + cones.zero
        return QuadraticRows(whole, sparse.hstack(sums, "csr"), left, right, equations)

    @cached_property
    def relaxation(self) -> ConvexSet:
        """In x, and then the cells that the cliques add."""
        program, pattern, (F, g) = self.program, self.pattern, self.cell_map
        whole = pattern.filled()
        shared = sparse.csr_array(((whole.entry_map.conj().T @ pattern.entry_map).real > 0) * 1.0)
        added = selection(np.flatnonzero(row_lengths(shared) == 0), whole.size).T
        cells = sparse.hstack([shared @ F, added, sparse.csr_array((shared @ g)[:, None])], "csr")
        places, phases, sides = [], [], []
        for clique in pattern.cliques:
            sides.append(len(clique) * (1 + pattern.is_complex))
            i, j, scale = triangle(sides[-1])
            places.append(clique[i % len(clique)] * pattern.side + clique[j % len(clique)])
            phases.append(scale * np.where((i < len(clique)) & (j >= len(clique)), 1j, 1))
        packed = (
            sparse.diags_array(np.concatenate(phases)) @ whole.entry_map[np.concatenate(places)]
        )
        slack = sparse.csr_array(packed.real.copy() @ cells)
        slack.eliminate_zeros()
        cones = ConvexSet(-slack[:, :-1], slack[:, [-1]].toarray().ravel(), Cones(psd=tuple(sides)))
        return ConvexSet(program.A, program.b, program.cones).meet(cones)

    @cached_property
    def loosened(self) -> ConvexSet:
        """The relaxation with `[[S, T], [T, -S]]` added to each complex clique, for free S and T.

        It has the same x and the same multipliers. No eigenvalue is then double, and an
        interior-point method reaches more digits.
        """
        convex = self.relaxation
        if not self.pattern.is_complex:
            return convex
        rows, columns, signs, count = [], [], [], 0
        for start, side in zip(convex.cones.psd_starts, convex.cones.psd, strict=True):
            (i, j, scale), half = triangle(side), side // 2
            low, high = np.sort([i % half, j % half], axis=0)
            distinct = np.unique(
                (low * half + high) * 2 + (i // half != j // half), return_inverse=True
            )
            rows.append(start + np.arange(len(i)))
            columns.append(count + distinct[1])
            signs.append(np.where(np.minimum(i, j) >= half, -scale, scale))
            count += len(distinct[0])
        entries = np.concatenate(signs), (np.concatenate(rows), np.concatenate(columns))
        free = sparse.csr_array(entries, (len(convex.b), count))
        return replace(convex, A=sparse.hstack([convex.A, free], "csr"))

    def dual_point(self, x: Array, multipliers: Array) -> Array:
        """Multipliers for the relaxation, from those of `rows` at a local minimum.

        The ties' multipliers make a matrix. It is raised until it is definite, which the bound
        pays for, and split among the cliques.
        """
        pattern, cones, heads = self.pattern, self.program.cones, self._moving_heads
        ends = np.cumsum([pattern.size, cones.linear, len(heads)])
        ties, linear, of_heads, of_cones = np.split(multipliers, ends)
        y = self.program.A @ x - self.program.b
        y[cones.soc_starts] *= -1
        y[: cones.linear] = linear
        y[cones.linear :] *= np.repeat(of_cones, np.array(cones.soc, int))
        y[heads] += of_heads
        matrix = pattern.matrix(-ties * np.where(np.arange(pattern.size) < pattern.side, 1, 0.5))
        least = scipy.linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
        shift = max(-least, 0) + 1e-14 * pattern.side * (peak(matrix) or 1.0)
        parts = pattern.split(matrix + shift * np.eye(pattern.side))
        parts = [
            real_embedding(part[None]) / 2 if pattern.is_complex else part[None] for part in parts
        ]
        return np.concatenate([y, *(pack(part).ravel() for part in parts)])
