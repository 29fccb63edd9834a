"""The constraint rows that measure squared distances between the points of a Gram matrix."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, row_lengths, stack_rows, take_rows
from rankmin.core.program.coefficients import column_peaks
from rankmin.core.program.cones import Cones
from rankmin.core.program.program import Program


@dataclass(frozen=True, eq=False)
class Distances:
    """Pairs `first < second` of `count` points, with bounds and a guess for their squares."""

    count: int
    first: Array
    second: Array
    lower: Array
    upper: Array
    guess: Array

    def described(self) -> str:
        return f"{len(self.first)} distances among {self.count} points"

    def table(self, values: Array, chosen: Array | slice = slice(None)) -> Sparse:
        """The symmetric matrix of these pairs' values, in which a zero is stored too."""
        i, j = self.first[chosen], self.second[chosen]
        places = np.r_[i, j], np.r_[j, i]
        return sparse.csr_array((np.tile(values[chosen], 2), places), (self.count,) * 2)


def find_distances(program: Program) -> Distances | None:
    """Equalities and inequalities give the bounds. The misfits inside a norm give only guesses."""
    if len(program.blocks) != 1:
        return None
    block, cones = program.blocks[0], program.cones
    if not block.is_psd or block.is_complex or block.count > 1:
        return None
    end = cones.linear + sum(cones.soc)
    found = _in_gram_entries(program, end) or _in_distance_entries(program, end)
    if found is None:
        return None
    (rows, i, j, weight, value), side = found, block.shape[1]
    pairs, pair = np.unique(i * side + j, return_inverse=True)
    equal, linear = rows < cones.zero, rows < cones.linear
    lower, upper = np.zeros(len(pairs)), np.full(len(pairs), np.inf)
    below, above = equal | (linear & (weight < 0)), equal | (linear & (weight > 0))
    np.maximum.at(lower, pair[below], value[below])
    np.minimum.at(upper, pair[above], value[above])
    guess = (np.sqrt(np.where(lower > 0, lower, np.abs(upper))) + np.sqrt(np.abs(upper))) ** 2 / 4
    guess[pair[~linear]] = np.maximum(value[~linear], 0)
    return Distances(side, *np.divmod(pairs, side), lower, upper, np.clip(guess, lower, upper))


def distances_in_cost(program: Program) -> Distances | None:
    """The misfits of a smooth cost, read as equations. They suggest points, and prove nothing."""
    if program.smooth is None or len(program.blocks) != 1 or not program.blocks[0].is_psd:
        return None
    plain = [misfit for misfit in program.smooth.arguments if not misfit.products]
    if not plain or any(np.iscomplexobj(one.F) or np.iscomplexobj(one.g) for one in plain):
        return None
    A = stack_rows([misfit.F for misfit in plain], program.size)
    b = -np.concatenate([misfit.g for misfit in plain])
    if not (row_lengths(A) == 3).any():
        return None
    return find_distances(replace(program, A=A, b=b, cones=Cones(zero=len(b)), smooth=None))


# For each measurement: its row, its two points, its sign as a bound, and the squared distance.
Measured = tuple[Array, Array, Array, Array, Array]


def _in_gram_entries(program: Program, end: int) -> Measured | None:
    """Rows `G[i, i] + G[j, j] - 2 G[i, j]`, where the unknowns are the entries of G."""
    block, A = program.blocks[0], program.A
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
    order = np.lexsort((j, i), axis=1)
    i, j, weights = (np.take_along_axis(part, order, 1) for part in (i, j, weights))
    first, second = i[:, 1], j[:, 1]
    found = (cells >= 0).all(axis=1) & (first < second)
    found &= (i[:, 0] == first) & (j[:, 0] == first) & (i[:, 2] == second) & (j[:, 2] == second)
    found &= (np.abs(weights / weights[:, :1] - [1, -2, 1]) < 1e-12).all(axis=1)
    rows, weight = rows[found], weights[found, 0]
    return (
        (rows, first[found], second[found], weight, program.b[rows] / weight) if len(rows) else None
    )


def _in_distance_entries(program: Program, end: int) -> Measured | None:
    """Rows on one unknown each, where the unknowns are squared distances, as in `-V D V / 2`."""
    block, A, side = program.blocks[0], program.A, program.blocks[0].shape[1]
    if not block.complete or not program.size or row_lengths(block.F).mean() < side / 2:
        return None
    i, j = np.triu_indices(side, 1)

    cell = block.spread(np.arange(len(block.g)))[0].astype(int)
    first, second, between = cell[i, i], cell[j, j], cell[i, j]
    F, constant = block.F, block.g[first] + block.g[second] - 2 * block.g[between]
    dust = 1e-12 * column_peaks(F)
    # The first pair alone rules out most blocks.
    for count in (1, len(i)):
        ends = take_rows(F, first[:count]) + take_rows(F, second[:count])
        squares = ends - 2 * take_rows(F, between[:count])
        squares.data[np.abs(squares.data) <= dust[squares.indices]] = 0
        squares.eliminate_zeros()
        if (row_lengths(squares) > 1).any():
            return None
    moving, slope = row_lengths(squares) > 0, squares.sum(axis=1)
    pair_of = np.full(program.size, -1)
    pair_of[squares.indices] = np.flatnonzero(moving)
    rows = np.flatnonzero(row_lengths(A)[:end] == 1)
    rows = rows[pair_of[A.indices[A.indptr[rows]]] >= 0]
    pair, fixed = pair_of[A.indices[A.indptr[rows]]], np.flatnonzero(~moving)
    weight = A.data[A.indptr[rows]] / slope[pair]
    value = np.r_[program.b[rows] / weight + constant[pair], constant[fixed]]
    # A pair that no unknown moves counts as an equality, which comes before every row.
    pair, rows = np.r_[pair, fixed], np.r_[rows, np.full(len(fixed), -1)]
    return (
        (rows, i[pair], j[pair], np.r_[weight, np.ones(len(fixed))], value) if len(pair) else None
    )
