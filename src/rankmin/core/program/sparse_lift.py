"""A cone program in x whose cells `F @ x + g` must be some entries of a matrix `v v^H`.

Its semidefinite relaxation is on the cliques of the entries (Fukuda and others, 2001).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    pack,
    real_embedding,
    row_lengths,
    selection,
    triangle,
)
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.cones import Cones
from rankmin.core.program.program import Program
from rankmin.core.program.relaxation import ConvexSet


@dataclass(frozen=True, eq=False)
class SparseLift:
    """The program's one block is a row of the pattern's cells. Its cones are linear or
    second-order.

    Attributes:
        by_pairs: Whether the relaxation has only the pairs for cliques: weaker, but with no fill.
    """

    program: Program
    pattern: EntryPattern
    by_pairs: bool = False

    @cached_property
    def cell_map(self) -> tuple[Sparse, Array]:
        block = self.program.blocks[0]
        return block.F * block.units[0], block.g * block.units[0]

    def cells(self, x: Array) -> Array:
        F, g = self.cell_map
        return F @ x[: self.program.size] + g

    @cached_property
    def relaxation(self) -> ConvexSet:
        """In x, and then the cells that the cliques add."""
        program, pattern, (F, g) = self.program, self.pattern, self.cell_map
        whole, cliques = pattern.filled(), pattern.cliques
        if self.by_pairs:
            whole, cliques = pattern, [*pattern.pairs.T, *(c for c in cliques if len(c) == 1)]
        listed = whole.entries(*pattern.places).conj().T @ pattern.entries(*pattern.places)
        shared = sparse.csr_array(listed.real.copy())
        shared.eliminate_zeros()
        added = selection(np.flatnonzero(row_lengths(shared) == 0), whole.size).T
        cells = sparse.hstack([shared @ F, added, sparse.csr_array((shared @ g)[:, None])], "csr")
        cones = semidefinite_cliques(whole, cliques, cells)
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

    def dual_point(self, y: Array, slopes: Array) -> Array:
        """Multipliers for the relaxation, from the program's and the Lagrangian's slopes in the
        cells, at a local minimum.

        The slopes make a matrix. It is raised until it is definite, which the bound pays for, and
        split among the cliques.
        """
        pattern = self.pattern
        parts = pattern.split(slopes * np.where(np.arange(pattern.size) < pattern.side, 1, 0.5))
        parts = [
            real_embedding(part[None]) / 2 if pattern.is_complex else part[None] for part in parts
        ]
        return np.concatenate([y, *(pack(part).ravel() for part in parts)])


def semidefinite_cliques(whole: EntryPattern, cliques: list[Array], cells: Sparse) -> ConvexSet:
    """Where each clique is PSD, if the pattern's cells are `cells @ [x, 1]`."""
    places, phases, sides = [], [], []
    for clique in cliques:
        sides.append(len(clique) * (1 + whole.is_complex))
        i, j, scale = triangle(sides[-1])
        places.append(clique[np.array([i, j]) % len(clique)])
        phases.append(scale * np.where((i < len(clique)) & (j >= len(clique)), 1j, 1))
    packed = sparse.diags_array(np.concatenate(phases)) @ whole.entries(*np.hstack(places))
    slack = sparse.csr_array(packed.real.copy() @ cells)
    slack.eliminate_zeros()
    return ConvexSet(-slack[:, :-1], slack[:, [-1]].toarray().ravel(), Cones(psd=tuple(sides)))
