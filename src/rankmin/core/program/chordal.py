"""Some entries of a Hermitian matrix, and the cliques of a chordal pattern that holds them.

The entries can be completed to a PSD matrix exactly when the cliques are PSD (Grone and others,
1984), and a PSD matrix with that pattern is a sum of PSD matrices on them (Agler and others, 1988).
"""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import splu

from rankmin.core.arrays import Array, Sparse, peak

_SHIFT_ACCURACY = 1.02


@dataclass(frozen=True, eq=False)
class EntryPattern:
    """The diagonal, and the entries at `pairs` above it.

    Its cells are the diagonal, the pairs' real parts, and then any imaginary parts.
    """

    side: int
    pairs: Array
    is_complex: bool

    @classmethod
    def of(cls, side: int, rows: Array, columns: Array, is_complex: bool) -> "EntryPattern":
        """From entries in any order, on either side of the diagonal."""
        pairs = np.sort(np.array([rows, columns], int), axis=0)
        return cls(side, np.unique(pairs[:, pairs[0] != pairs[1]], axis=1), is_complex)

    @property
    def size(self) -> int:
        return self.side + self.pairs.shape[1] * (1 + self.is_complex)

    def entries(self, rows: Array, columns: Array) -> Sparse:
        """From the cells to these entries. Those outside the pattern are zero."""
        side, count = self.side, self.pairs.shape[1]
        keys = np.r_[self.pairs[0] * side + self.pairs[1], side**2]
        wanted = np.minimum(rows, columns).astype(np.int64) * side + np.maximum(rows, columns)
        pair = np.searchsorted(keys, wanted)
        on, off = np.flatnonzero(rows == columns), np.flatnonzero(keys[pair] == wanted)
        parts = [(np.ones(len(on)), on, rows[on]), (np.ones(len(off)), off, side + pair[off])]
        if self.is_complex:
            parts.append((np.where(rows < columns, 1j, -1j)[off], off, side + count + pair[off]))
        phases, entries, cells = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((phases, (entries, cells)), (len(rows), self.size))

    @cached_property
    def entry_map(self) -> Sparse:
        """From the cells to all the entries, by rows."""
        return self.entries(*np.divmod(np.arange(self.side**2), self.side))

    @cached_property
    def places(self) -> Array:
        """The rows and the columns of the diagonal, and then of the pairs."""
        return np.hstack([np.tile(np.arange(self.side), (2, 1)), self.pairs])

    def matrix(self, cells: Array) -> Sparse:
        i, j = np.hstack([self.places, self.pairs[::-1]])
        return sparse.csr_array((self.entries(i, j) @ cells, (i, j)), (self.side,) * 2)

    def cells(self, vector: Array) -> Array:
        """Those of `v v^H`."""
        products = vector[self.pairs[0]] * vector[self.pairs[1]].conj()
        return np.concatenate(
            [np.abs(vector) ** 2, products.real, *[products.imag] * self.is_complex]
        )

    def vector(self, cells: Array) -> Array:
        """The v whose `v v^H` has these cells, if there is one; it is real at the roots."""
        children, parents = self._forest
        turns = np.sign(self.entries(children, parents) @ cells)
        phases = np.ones(self.side, turns.dtype)
        for child, parent, turn in zip(children, parents, turns, strict=True):
            phases[child] = phases[parent] * (turn or 1)
        return np.sqrt(np.maximum(cells[: self.side], 0)) * phases

    @cached_property
    def _graph(self) -> Sparse:
        return sparse.csr_array((np.ones(self.pairs.shape[1]), tuple(self.pairs)), (self.side,) * 2)

    @cached_property
    def _forest(self) -> Array:
        """Each index but the roots, with its parent, which comes before it."""
        top = self.side  # one more node, above all the roots
        edges = np.hstack([self.pairs, [self.roots, np.full(len(self.roots), top)]])
        graph = sparse.csr_array((np.ones(edges.shape[1]), tuple(edges)), (top + 1,) * 2)
        order, parent = breadth_first_order(graph, top, directed=False)
        children = order[1 + len(self.roots) :]
        return np.array([children, parent[children]])

    @cached_property
    def roots(self) -> Array:
        """The first index of each connected part. A part's phase changes no cell."""
        return np.unique(connected_components(self._graph, False)[1], return_index=True)[1]

    @cached_property
    def elimination(self) -> tuple[Array, list[Array], Array]:
        """An order by least degree; its largest cliques; and the one that each step lies in."""
        near: dict[int, set[int]] = {k: set() for k in range(self.side)}
        for i, j in self.pairs.T.tolist():
            near[i].add(j)
            near[j].add(i)
        order, homes, cliques = [], [], list[set[int]]()
        holding: dict[int, list[int]] = {k: [] for k in near}
        waiting = sorted((len(others), k) for k, others in near.items())
        while near:
            degree, index = heapq.heappop(waiting)
            if index not in near or degree != len(near[index]):
                continue
            order.append(index)
            others = near.pop(index)
            homes.append(next((c for c in holding[index] if others <= cliques[c]), len(cliques)))
            for other in others:
                near[other].discard(index)
            if homes[-1] == len(cliques):
                cliques.append(others | {index})
                for other in others:
                    near[other] |= others - {other}
                    holding[other].append(homes[-1])
            for other in others:
                heapq.heappush(waiting, (len(near[other]), other))
        return np.array(order), [np.array(sorted(clique)) for clique in cliques], np.array(homes)

    @property
    def cliques(self) -> list[Array]:
        return self.elimination[1]

    def filled(self) -> "EntryPattern":
        """The pattern of the cliques."""
        pairs = np.hstack(
            [clique[np.array(np.triu_indices(len(clique)))] for clique in self.cliques]
        )
        return self.of(self.side, pairs[0], pairs[1], self.is_complex)

    def split(self, cells: Array) -> list[Array]:
        """A PSD matrix on each clique. They add up to this matrix, once its diagonal is raised to
        make it definite: they are the squares of its Cholesky columns."""
        order, cliques, homes = self.elimination
        factor = _raised_cholesky(self.matrix(cells)[order][:, order])
        steps = np.argsort(homes, kind="stable")
        factor = sparse.csc_array(factor[np.argsort(order)][:, steps])
        ends, parts = np.searchsorted(homes[steps], np.arange(len(cliques) + 1)), []
        columns = np.repeat(np.arange(self.side), np.diff(factor.indptr))
        for clique, first, last in zip(cliques, ends, ends[1:], strict=False):
            held = slice(factor.indptr[first], factor.indptr[last])
            part = np.zeros((len(clique), last - first), factor.dtype)
            rows = np.searchsorted(clique, factor.indices[held])
            part[rows, columns[held] - first] = factor.data[held]
            parts.append(part @ part.conj().T)
        return parts


def _raised_cholesky(matrix: Sparse) -> Sparse:
    """The factor of `matrix + shift * I`, for about the least shift that gives it one."""
    side, size = matrix.shape[0], peak(matrix.data) or 1.0
    low, high = 1e-14 * side * size, 2 * side * size
    if (factor := _cholesky(matrix, low)) is not None:
        return factor
    while high > _SHIFT_ACCURACY * low:
        middle = np.sqrt(low) * np.sqrt(high)
        low, high = (middle, high) if _cholesky(matrix, middle) is None else (low, middle)
    return _cholesky(matrix, high)


def _cholesky(matrix: Sparse, shift: float) -> Sparse | None:
    """In the given order. Without row exchanges, the diagonal of U has the eigenvalues' signs."""
    shifted = sparse.csc_array(matrix + shift * sparse.eye_array(matrix.shape[0]))
    try:
        factors = splu(shifted, "NATURAL", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # singular
        return None
    pivots = factors.U.diagonal().real
    if not (pivots > 0).all() or (np.diff(factors.perm_r) != 1).any():
        return None
    factor = sparse.csr_array(factors.L @ sparse.diags_array(np.sqrt(pivots)))
    factor.eliminate_zeros()
    return factor
