"""A sparse linear cost of a Gram matrix, of which small diagonal blocks are fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from rankmin.core.arrays import Array, Sparse, adjoint, row_lengths
from rankmin.core.program import Point, Program, spectrum

_LEAST_EIGENVALUE = 1e-8  # of a block's largest


@dataclass(frozen=True, eq=False)
class FixedBlocks:
    """Minimize `trace(Y.T @ cost @ Y)`, where groups of the rows of Y have given Gram matrices.

    Attributes:
        cost: A symmetric matrix.
        groups: For each size, the rows of the groups, and the stack of their Gram matrices. Those
            are positive definite. Rows in no group are free.
    """

    cost: Sparse
    groups: tuple[tuple[Array, Array], ...]

    @classmethod
    def of_cells(
        cls, cost: Sparse, rows: Array, columns: Array, values: Array
    ) -> "FixedBlocks | None":
        """From distinct fixed cells of one triangle. None unless they fill definite blocks."""
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=cost.shape)
        count, label = connected_components(graph, directed=False)
        sizes, cells = np.bincount(label), np.bincount(label[rows], minlength=count)
        if not len(rows) or ((cells > 0) & (2 * cells != sizes * (sizes + 1))).any():
            return None
        order, firsts = np.argsort(label, kind="stable"), np.cumsum(sizes) - sizes
        place = np.argsort(order) - firsts[label]
        groups = []
        for size in np.unique(sizes[cells > 0]).tolist():
            chosen = np.flatnonzero((sizes == size) & (cells > 0))
            grams, inside = np.zeros((len(chosen), size, size)), sizes[label[rows]] == size
            group = np.searchsorted(chosen, label[rows[inside]])
            i, j = place[rows[inside]], place[columns[inside]]
            grams[group, i, j] = grams[group, j, i] = values[inside]
            spectra = np.linalg.eigvalsh(grams)
            if (spectra[:, 0] <= _LEAST_EIGENVALUE * spectra[:, -1]).any():
                return None
            groups.append((order[firsts[chosen, None] + np.arange(size)], grams))
        return cls(cost, tuple(groups))

    @property
    def largest_group(self) -> int:
        return int(self.groups[-1][0].shape[1])

    @cached_property
    def fixed(self) -> Array:
        """Marks the rows that are in a group."""
        members = np.concatenate([rows.ravel() for rows, _ in self.groups])
        return np.bincount(members, minlength=self.cost.shape[0]) > 0

    @cached_property
    def weights(self) -> Array:
        """The inverse squared lengths of the rows in groups, and zero for the free ones."""
        weights = np.zeros(self.cost.shape[0])
        for rows, grams in self.groups:
            weights[rows] = 1 / np.einsum("kii->ki", grams)
        return weights

    @property
    def trace(self) -> float:
        """The sum of the rows' squared lengths by those weights, at every point."""
        return float(self.fixed.sum())

    @cached_property
    def factorization_seconds(self) -> float:
        """Nominal ones for the cost, from its envelope in a banded order."""
        graph = sparse.csr_array(abs(self.cost) + sparse.eye_array(self.cost.shape[0]))
        place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
        widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
        return 1e-10 * float(np.sum(widths.astype(float) ** 2))

    def value(self, factor: Array) -> float:
        return float(np.sum(factor * (self.cost @ factor)))

    def lagrangian(self, factor: Array) -> tuple[Sparse, float, float]:
        """Its matrix, the dual value and the size of that value's terms, near a local minimum."""
        slopes, matrix, value, size = self.cost @ factor, self.cost, 0.0, 0.0
        for rows, grams in self.groups:
            prices = np.linalg.solve(grams, factor[rows] @ adjoint(slopes[rows]))
            prices = (prices + adjoint(prices)) / 2
            i, j = np.broadcast_arrays(rows[:, :, None], rows[:, None])
            matrix = matrix - sparse.csr_array(
                (prices.ravel(), (i.ravel(), j.ravel())), shape=matrix.shape
            )
            value += float(np.sum(prices * grams))
            size += float(np.abs(prices * grams).sum())
        return matrix, value, size

    def described(self) -> str:
        count = sum(len(rows) for rows, _ in self.groups)
        return f"a sparse cost of a Gram matrix with {count} fixed diagonal blocks"


@dataclass(frozen=True, eq=False)
class GramMatrix:
    """A program on the Gram matrix itself. `unknowns` maps its cells to those of the program."""

    blocks: FixedBlocks
    program: Program
    unknowns: Sparse
    offset: float = 0.0

    def point(self, factor: Array) -> Point:
        block, stack = self.program.blocks[0], factor[None]
        factored = spectrum.of_factors(stack, np.ones((1, factor.shape[1])), stack, block.kind)
        return Point(self.unknowns @ block.sample(factored), (factored,))

    def factor(self, point: Point) -> Array:
        return self.program.spectra(point)[0].factors()[0][0]


def find_gram_matrix(program: Program) -> GramMatrix | None:
    """The program must be one sampled PSD block, whose cells are constants or distinct unknowns."""
    if not program.is_convex_but_for_ranks:
        return None
    if len(program.blocks) != 1 or len(program.b) or program.smooth or not program.cost.any():
        return None
    block = program.blocks[0]
    if block.complete or not block.is_psd or block.is_complex:
        return None
    fixed, F = row_lengths(block.F) == 0, block.F
    distinct = F.nnz == (~fixed).sum() == len(np.unique(F.indices)) == program.size
    if not distinct or block.g[~fixed].any() or not F.data.all():
        return None
    unknowns = sparse.csr_array(sparse.csr_array((1 / F.data, F.indices, F.indptr), F.shape).T)
    cost = sparse.csr_array(block.spread_sparsely(unknowns.T @ program.cost / block.multiplicity))
    _, rows, columns = block.places
    blocks = FixedBlocks.of_cells(cost, rows[fixed], columns[fixed], block.g[fixed])
    return None if blocks is None else GramMatrix(blocks, program, unknowns)
