"""A sparse semidefinite program, on the side where Clarabel can split its cones into cliques.

`b - A @ x` with a chordal pattern is semidefinite just if it is a sum of semidefinite matrices on
the pattern's cliques (Agler, Helton, McCullough and Rodman, 1988). A matrix variable is dense, but
the slack of its multipliers has only the entries that the data have.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rankmin.core.arrays import (
    Array,
    Sparse,
    inverse_or_one,
    row_lengths,
    row_norms,
    scaled,
    selection,
    triangle,
)
from rankmin.core.clock import Clock
from rankmin.core.program.relaxation import ConvexSet
from rankmin.methods.conic.backends import InteriorPoint, Reply, Report

_TOO_SMALL_TO_SPLIT = 10
_SWAPPED = {Report.EMPTY: Report.ENDLESS, Report.ENDLESS: Report.EMPTY}


@dataclass(frozen=True)
class SparseSide:
    """A backend for `Conic`, for one cost.

    Attributes:
        convex: The set as it was given.
        stated: The set that Clarabel gets: the same, or that of its multipliers.
        solved: For the latter, the map from `b - slack` to the unknowns.
        equations: For the latter, rows that vanish on `b - slack`.
        cliques: The sides of the cones after the split.
    """

    convex: ConvexSet
    stated: ConvexSet
    cliques: Array
    solved: Sparse | None = None
    equations: Sparse | None = None

    @classmethod
    def of(cls, convex: ConvexSet, cost: Array) -> "SparseSide":
        """The side with the smaller cliques."""
        primal, pivots = cls(convex, convex, _cliques(convex)), _pivots(convex)
        if pivots is None:
            return primal
        A, rows, zero = convex.A, len(convex.b), convex.cones.zero
        solved = scaled(selection(pivots, rows), 1 / A.data[A.indptr[pivots]])
        others = np.delete(np.arange(rows), pivots)
        equations = selection(others, rows) - A[others] @ solved
        equations = scaled(equations, inverse_or_one(row_norms(equations[:, zero:])))
        columns, prices = sparse.csr_array(equations.T), -(solved.T @ cost)
        dual = ConvexSet(columns[zero:], prices[zero:], replace(convex.cones, zero=0))
        other = cls(convex, dual, _cliques(dual), solved, equations)
        return min(primal, other, key=lambda side: np.sum(side.cliques**6))

    def __call__(self, cost: Array, clock: Clock, steps: int) -> Reply:
        accuracy, options = 1e-9, {"chordal_decomposition_enable": True}
        if self.solved is None or self.equations is None:
            return InteriorPoint(self.convex, accuracy, options)(cost, clock, steps)
        b, zero, prices = self.convex.b, self.convex.cones.zero, -(self.solved.T @ cost)
        solver = InteriorPoint(replace(self.stated, b=prices[zero:]), accuracy, options)
        dual = solver(-(self.equations @ b), clock, steps)
        if dual.x is None or dual.y is None:
            return Reply(Report.FAILED)
        report = _SWAPPED.get(dual.report, dual.report)
        y = prices * report.has_point - self.equations.T @ dual.x
        return Reply(report, self.solved @ (b - np.r_[np.zeros(zero), dual.y]), y)


def _pivots(convex: ConvexSet) -> Array | None:
    """For each unknown, a row of a cone that reads it alone, if the set has such rows.

    The slack then determines the unknowns, and the other rows are equations on it.
    """
    A, cones = convex.A, convex.cones
    if cones.triples.size or not 0 < convex.size < len(convex.b):
        return None
    lone = cones.zero + np.flatnonzero(row_lengths(A)[cones.zero :] == 1)
    lone = lone[A.data[A.indptr[lone]] != 0]
    pivots = np.full(convex.size, -1)
    pivots[A.indices[A.indptr[lone]]] = lone
    return pivots if pivots.min() >= 0 else None


def _cliques(convex: ConvexSet) -> Array:
    used, found = (row_lengths(convex.A) > 0) | (convex.b != 0), [np.zeros(0)]
    for side, table in convex.cones.psd_batches:
        i, j, _ = triangle(side)
        found += [clique_sides(i[pattern], j[pattern], side) for pattern in used[table]]
    return np.concatenate(found)


def clique_sides(i: Array, j: Array, side: int) -> Array:
    """Those of the symmetric pattern with entries at (i, j), after a minimum-degree elimination."""
    if side <= _TOO_SMALL_TO_SPLIT or len(i) >= side**2 / 2:
        return np.array([side], float)
    edges = sparse.csc_array((-np.ones(len(i)), (i, j)), shape=(side, side))
    # Nothing cancels in the factor of a diagonally dominant M-matrix.
    graph = sparse.csc_matrix(edges + edges.T + (2 * side + 1) * sparse.eye_array(side))
    L = splu(graph, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).L
    L.sort_indices()
    heights = np.diff(L.indptr)
    children = np.flatnonzero(heights > 1)
    parents = L.indices[L.indptr[children] + 1]
    return np.delete(heights, parents[heights[children] > heights[parents]]).astype(float)
