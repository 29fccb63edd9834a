"""The constraint rows that measure squared distances between the points of a Gram matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, row_lengths
from rankmin.core.program import Program


@dataclass(frozen=True, eq=False)
class Distances:
    """Pairs `first < second` of `count` points, with bounds and a guess for their squares."""

    count: int
    first: Array
    second: Array
    lower: Array
    upper: Array
    guess: Array

    def table(self, values: Array, chosen: Array | slice = slice(None)) -> Sparse:
        """The symmetric matrix of these pairs' values, in which a zero is stored too."""
        i, j = self.first[chosen], self.second[chosen]
        places = np.r_[i, j], np.r_[j, i]
        return sparse.csr_array((np.tile(values[chosen], 2), places), (self.count,) * 2)


def find_distances(program: Program, with_norms: bool) -> Distances | None:
    """From equalities and inequalities, and `with_norms` from the misfits inside a norm too."""
    if len(program.blocks) != 1:
        return None
    block, A, cones = program.blocks[0], program.A, program.cones
    if not block.is_psd or block.is_complex or block.count > 1:
        return None
    end = cones.linear + with_norms * sum(cones.soc)
    rows = np.flatnonzero(row_lengths(A)[:end] == 3)
    plain = np.flatnonzero((row_lengths(block.F) == 1) & (block.g == 0))
    if not len(rows) or not len(plain):
        return None
    cell_of, slope = np.full(program.size, -1), np.ones(program.size)
    unknown = block.F.indices[block.F.indptr[plain]]
    cell_of[unknown], slope[unknown] = plain, block.F.data[block.F.indptr[plain]]

    stored = A.indptr[rows, None] + np.arange(3)
    cells, weights = cell_of[A.indices[stored]], A.data[stored] / slope[A.indices[stored]]
    i, j = block.places[1][cells], block.places[2][cells]
    order = np.lexsort((j, i), axis=1)  # (i, i), (i, j), (j, j)
    i, j, weights = (np.take_along_axis(part, order, 1) for part in (i, j, weights))
    found = (cells >= 0).all(axis=1) & (i[:, 1] < j[:, 1])
    found &= (
        (i[:, 0] == j[:, 0]) & (i[:, 0] == i[:, 1]) & (j[:, 1] == i[:, 2]) & (i[:, 2] == j[:, 2])
    )
    found &= (np.abs(weights / weights[:, :1] - [1, -2, 1]) < 1e-12).all(axis=1)
    if not found.any():
        return None
    rows, weight, side = rows[found], weights[found, 0], block.shape[1]
    pairs, pair = np.unique(i[found, 1] * side + j[found, 1], return_inverse=True)
    value, equal, linear = program.b[rows] / weight, rows < cones.zero, rows < cones.linear
    lower, upper = np.zeros(len(pairs)), np.full(len(pairs), np.inf)
    below, above = equal | (linear & (weight < 0)), equal | (linear & (weight > 0))
    np.maximum.at(lower, pair[below], value[below])
    np.minimum.at(upper, pair[above], value[above])
    guess = (np.sqrt(np.where(lower > 0, lower, np.abs(upper))) + np.sqrt(np.abs(upper))) ** 2 / 4
    guess[pair[~linear]] = np.maximum(value[~linear], 0)
    return Distances(side, *np.divmod(pairs, side), lower, upper, np.clip(guess, lower, upper))
