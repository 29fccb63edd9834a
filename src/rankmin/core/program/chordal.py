"""Some entries of a Hermitian matrix, and the cliques of a chordal pattern that holds them.

The entries can be completed to a PSD matrix exactly when the cliques are PSD (Grone and others,
1984), and a PSD matrix with that pattern is a sum of PSD matrices on them (Agler and others, 1988).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from rankmin.core.arrays import Array, Sparse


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

    @cached_property
    def entry_map(self) -> Sparse:
        """From the cells to all the entries, by rows."""
        (i, j), side = self.pairs, self.side
        cells, upper, lower = side + np.arange(len(i)), i * side + j, j * side + i
        parts = [(np.arange(side) * (side + 1), np.arange(side), 1.0 + 0j)]
        parts += [(upper, cells, 1), (lower, cells, 1)]
        parts += [(upper, cells + len(i), 1j), (lower, cells + len(i), -1j)] * self.is_complex
        entries, cells = (np.concatenate([part[k] for part in parts]) for k in (0, 1))
        phases = np.concatenate([np.full(len(part[0]), part[2]) for part in parts])
        phases = phases if self.is_complex else phases.real.copy()
        return sparse.csr_array((phases, (entries, cells)), (side**2, self.size))

    def matrix(self, cells: Array) -> Array:
        """With zeros outside the pattern."""
        return (self.entry_map @ cells).reshape(self.side, self.side)

    def cells(self, vector: Array) -> Array:
        """Those of `v v^H`."""
        products = vector[self.pairs[0]] * vector[self.pairs[1]].conj()
        return np.concatenate(
            [np.abs(vector) ** 2, products.real, *[products.imag] * self.is_complex]
        )

    def vector(self, cells: Array) -> Array:
        """The v whose `v v^H` has these cells, if there is one; it is real at the roots."""
        matrix = self.matrix(cells)
        phases = np.ones(self.side, matrix.dtype)
        for root in self.roots:
            order, parent = breadth_first_order(self._graph, root, directed=False)
            for k in order[1:]:
                phases[k] = phases[parent[k]] * (np.sign(matrix[k, parent[k]]) or 1)
        return np.sqrt(np.maximum(cells[: self.side], 0)) * phases

    @cached_property
    def _graph(self) -> Sparse:
        return sparse.csr_array((np.ones(self.pairs.shape[1]), tuple(self.pairs)), (self.side,) * 2)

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
        while near:
            order.append(index := min(near, key=lambda k: len(near[k])))
            others = near.pop(index)
            homes.append(next((c for c in holding[index] if others <= cliques[c]), len(cliques)))
            for other in others:
                near[other].discard(index)
            if homes[-1] == len(cliques):
                cliques.append(others | {index})
                for other in others:
                    near[other] |= others - {other}
                    holding[other].append(homes[-1])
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

    def split(self, definite: Array) -> list[Array]:
        """A PSD matrix on each clique, which add up to this one: its Cholesky columns' squares."""
        order, cliques, homes = self.elimination
        factor = np.linalg.cholesky(definite[np.ix_(order, order)])[np.argsort(order)]
        columns = (factor[np.ix_(clique, homes == k)] for k, clique in enumerate(cliques))
        return [part @ part.conj().T for part in columns]
