"""Choose units in which the rows have length 1 and the data put the unknowns near 1.

The unknowns of one block share a scale, so that its Frobenius norm keeps its meaning. Only the
constraints that zero violates set the size: a loose bound says nothing about it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import (
    Array,
    Sparse,
    compressed,
    entry_rows,
    identity,
    inverse_or_one,
    row_lengths,
    row_norms,
    scaled,
    stack_rows,
    take_rows,
    triangle,
)
from rankmin.core.presolve.far_rows import out_of_reach
from rankmin.core.presolve.operands import Links
from rankmin.core.program.penalty import Penalty
from rankmin.core.program.program import Program

_SWEEPS = 200
_NEGLIGIBLE = 1e-3
_PUSHED, _BOUNDED, _UNKNOWN = 10.0, 0.1, 1e-4  # the trust in a size, beside 1 for a product


def scale(program: Program, links: Links | None = None) -> Program:
    return _in_units(program, *sizes(program, links))


def magnified(program: Program, x: Array, size: float) -> Program | None:
    """With this unit for all the unknowns that are negligible at x. None if there are none."""
    if not program.is_convex_but_for_ranks:
        return None
    F, _, piece = _all_cells(program)
    pieces = len(program.term_of_piece)
    groups, label = _components(_group_squares(F, piece, pieces))
    largest = np.zeros(groups)
    np.maximum.at(largest, label[pieces:], np.abs(x))
    read = np.bincount(label[pieces:], minlength=groups) > 0
    if not (negligible := read & (largest < _NEGLIGIBLE)).any():
        return None
    factors = np.where(negligible, np.maximum(largest, size), 1.0)[label]
    return _with_even_diagonals(_in_units(program, factors[pieces:], factors[:pieces]))


def _with_even_diagonals(program: Program) -> Program:
    """Replace each matrix inequality `M >> 0` by `D M D >> 0`, whose diagonal terms are near 1."""
    rows, terms = np.ones(len(program.b)), row_norms(program.A) + np.abs(program.b)
    for side, places in program.cones.psd_batches:
        i, j, _ = triangle(side)
        roots = np.sqrt(inverse_or_one(terms[places[:, i == j]]))
        rows[places] = roots[:, i] * roots[:, j]
    return program.with_scaled_rows(rows)


def _in_units(program: Program, columns: Array, units: Array) -> Program:
    A = scaled(program.A, columns=columns)
    rows = inverse_or_one(_cone_norms(program, A, program.b))[program.cones.cone_of_row]
    blocks = []
    for block, unit in zip(program.blocks, program.by_block(units), strict=True):
        cells = 1 / unit[block.places[0]]
        F, g = scaled(block.F, cells, columns), block.g * cells
        blocks.append(replace(block, F=F, g=g, units=block.units * unit))
    return replace(
        replace(program, A=A).with_scaled_rows(rows),
        blocks=tuple(blocks),
        cost=program.cost * columns,
        basis=scaled(program.basis, columns=columns),
        smooth=program.smooth
        and program.smooth.substituted(sparse.diags_array(columns, format="csr"), 0 * columns),
    )


def sizes(program: Program, links: Links | None = None) -> tuple[Array, Array]:
    """The natural size of each unknown, and of each piece's entries."""
    program = _with_cost_as_equations(program)
    F, g, piece = _all_cells(program)
    pieces = len(program.term_of_piece)
    reach = _group_squares(F, piece, pieces)
    units = _root_mean(reach @ np.ones(program.size), row_lengths(reach))
    columns = inverse_or_one(np.sqrt(reach.T @ inverse_or_one(units) ** 2))
    groups, label = _components(reach)
    piece_group, column_group = label[:pieces], label[pieces:]

    A, cones = scaled(program.A, columns=columns), program.cones
    coupling = _group_squares(A, cones.cone_of_row, len(cones.lengths), column_group, groups)
    coupling = take_rows(coupling, row_lengths(coupling) > 1)
    balance = _balance(coupling)
    if program.counts_entries and not program.has_cost and program.blocks:
        balance = _equally_long(coupling, balance, piece_group)
    columns, units = columns * balance[column_group], units * balance[piece_group]

    islands, label = _components(coupling)
    island = label[coupling.shape[0] :]
    data = _data_sizes(program, scaled(program.A, columns=columns), island[column_group], islands)
    known = (g != 0) & (units[piece] > 0)
    home = island[piece_group[piece[known]]]
    squares = np.bincount(home, (g[known] / units[piece[known]]) ** 2, islands)
    size = np.maximum(data[0], _root_mean(squares, np.bincount(home, minlength=islands)))
    trust = np.where(size > 0, _PUSHED, np.where(data[1] > 0, _BOUNDED, _UNKNOWN))
    size = np.where(size > 0, size, np.where(data[1] > 0, data[1], 1.0))
    constant = _root_mean(np.bincount(piece, g**2, pieces), np.bincount(piece, g != 0, pieces))
    if links is not None and len(links.lengths):
        factors = np.where(units > 0, units, np.where(constant > 0, constant, 1.0))
        size = links.sizes(size, trust, factors, np.where(units > 0, island[piece_group], -1))
    units = np.where(units > 0, units * size[island[piece_group]], constant)
    return columns * size[island[column_group]], np.where(units > 0, units, 1.0)


def _with_cost_as_equations(program: Program) -> Program:
    """A smooth cost draws the unknowns towards its data, much as equations would."""
    if program.smooth is None:
        return program
    rows, data = program.smooth.as_equations()
    if not len(program.b) and program.smooth.quadratic:
        # With no constraint to hold them, a linear part moves the unknowns this far.
        pushes = program.cost * inverse_or_one(2 * rows.multiply(rows).sum(axis=0))
        data = np.maximum(data, row_norms(rows, pushes**2))
    A, b = stack_rows([rows, program.A], program.size), np.r_[data, program.b]
    return replace(
        program, A=A, b=b, cones=replace(program.cones, zero=program.cones.zero + len(data))
    )


def _all_cells(program: Program) -> tuple[Sparse, Array, Array]:
    """Every block's map, weighted as in the Frobenius norm, and the piece of each cell."""
    maps, constants, pieces, first = [], [np.zeros(0)], [np.zeros(0, int)], 0
    for block in program.blocks:
        maps.append(scaled(block.F, np.sqrt(block.multiplicity)))
        constants.append(block.g)
        pieces.append(first + block.places[0])
        first += block.count
    return stack_rows(maps, program.size), np.concatenate(constants), np.concatenate(pieces)


def _group_squares(
    matrix: Sparse, row_group: Array, rows: int, column_group: Array | None = None, columns: int = 0
) -> Sparse:
    """The sum of the squared entries within each pair of groups."""
    column = matrix.indices if column_group is None else column_group[matrix.indices]
    shape = (rows, matrix.shape[1] if column_group is None else columns)
    ends = np.searchsorted(row_group[entry_rows(matrix)], np.arange(rows + 1))
    if (np.diff(row_group) < 0).any():
        return sparse.csr_array((matrix.data**2, (row_group[entry_rows(matrix)], column)), shape)
    # A product with the identity adds up repeated columns without sorting them.
    repeated = compressed(matrix.data**2, column, ends, shape[1])
    return repeated @ identity(shape[1])


def _root_mean(squares: Array, counts: Array) -> Array:
    return np.sqrt(squares / np.maximum(counts, 1))


def _components(pattern: Sparse) -> tuple[int, Array]:
    """Connected components of the rows, then the columns, that the entries link."""
    rows, columns = pattern.shape
    if not pattern.nnz:
        return rows + columns, np.arange(rows + columns)
    ends = np.append(pattern.indptr, np.full(columns, pattern.nnz))
    graph = compressed(pattern.data, pattern.indices + rows, ends, rows + columns)
    return connected_components(graph, directed=False)


def _balance(squares: Sparse) -> Array:
    """Column scales under which every row's and column's entries have mean square 1."""
    per_row = row_lengths(squares)
    per_column = np.bincount(squares.indices, minlength=squares.shape[1])
    columns, transposed = np.ones(squares.shape[1]), squares.T
    for _ in range(_SWEEPS if squares.nnz else 0):
        rows = per_row * inverse_or_one(squares @ columns)
        before, columns = columns, np.maximum(per_column, 1) * inverse_or_one(transposed @ rows)
        if np.abs(np.log(columns / before)).max() < 0.01:
            break
    return np.sqrt(columns)


def _equally_long(squares: Sparse, balance: Array, groups: Array) -> Array:
    """Give these columns one length. An entry whose column is sparse would else look weak."""
    rows = inverse_or_one(squares @ balance**2)
    lengths = np.sqrt(squares.T @ rows) * balance
    groups = groups[lengths[groups] > 0]
    evened = balance.copy()
    if len(groups):
        evened[groups] *= np.exp(np.log(lengths[groups]).mean()) / lengths[groups]
    return evened


def _cone_norms(program: Program, A: Sparse, fallback: Array) -> Array:
    """The typical length of each cone's rows; for a constant cone, of its `fallback` entries."""
    cone, count = program.cones.cone_of_row, len(program.cones.lengths)
    norms = row_norms(A)
    typical = _root_mean(np.bincount(cone, norms**2, count), np.bincount(cone, norms > 0, count))
    return np.where(typical > 0, typical, np.sqrt(np.bincount(cone, fallback**2, count)))


def _data_sizes(program: Program, A: Sparse, island: Array, islands: int) -> tuple[Array, Array]:
    """Per island: how far from zero the constraints push the unknowns, and allow them."""
    cones = program.cones
    cone, count = cones.cone_of_row, len(cones.lengths)
    home = np.full(count, -1)
    used = row_lengths(A) > 0
    home[cone[used]] = island[A.indices[A.indptr[:-1][used]]]
    per_row = inverse_or_one(
        _cone_norms(program, A, program.b) ** 2 * np.bincount(cone, used, count)
    )
    pushed = np.bincount(cone, Penalty(cones, program.b).gradient ** 2, count) * per_row
    room = np.bincount(cone, program.b**2, count) * per_row
    pushing, roomy = (home >= 0) & (pushed > 1e-26 * room), (home >= 0) & (room > 0)
    push = _root_mean(
        np.bincount(home[pushing], pushed[pushing], islands),
        np.bincount(home[pushing], minlength=islands),
    )
    if (push[home[roomy]] == 0).any():
        roomy &= ~out_of_reach(cones, A, program.b)
    bounds = np.bincount(home[roomy], minlength=islands)
    mean_log = np.bincount(home[roomy], np.log(room[roomy]), islands) / np.maximum(bounds, 1)
    return push, np.where(bounds > 0, np.exp(mean_log / 2), 0.0)
