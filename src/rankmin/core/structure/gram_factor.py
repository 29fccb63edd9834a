"""A program with products that reads its unknowns only through the Gram matrix of a factor.

The order of the unknowns suggests their places in the factor, and every coefficient is then
compared. A linear term `trace(L.T @ Y)` becomes `trace(L.T @ Y @ Z.T)` with an orthogonal Z, the
anchor, whose rows follow those of Y.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rankmin.core.arrays import Array, Sparse, row_lengths, scaled, selection, stack_rows, take_rows
from rankmin.core.program import Point, Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.losses import QuadraticForm, Square
from rankmin.core.program.products import Bilinear
from rankmin.core.structure.fixed_blocks import FixedBlocks
from rankmin.core.tolerances import ENTRY_ROUND_OFF

_WIDEST, _MOST_ENTRIES, _MOST_MONOMIALS, _RIDGE = 12, 2e7, 5e6, 1e-10


@dataclass(frozen=True, eq=False)
class _Monomials:
    """Products `y[first] * y[second]`, where y is x in the user's units, and then a 1.

    Attributes:
        results: With `constants`, gives from them the unknowns that stand for products.
        operands: Marks the other unknowns.
        equations: Times the monomials, they equal `values`.
    """

    first: Array
    second: Array
    results: Sparse
    constants: Array
    operands: Array
    equations: Sparse
    values: Array


@dataclass(frozen=True, eq=False)
class GramFactor:
    """The cost is that of `blocks`, plus `offset`.

    Attributes:
        places: The unknown at each entry of the factor, without the anchor.
        units: What each unknown is multiplied by to give its entry.
    """

    blocks: FixedBlocks
    offset: float
    places: Array
    units: Array
    monomials: _Monomials

    @property
    def rank(self) -> int:
        return int(self.places.shape[1])

    def point(self, factor: Array) -> Point:
        y, monomials = np.zeros(len(self.units)), self.monomials
        entries, anchor = np.split(factor, [len(self.places)])
        y[self.places] = entries @ anchor.T if len(anchor) else entries
        first, second = (np.append(y, 1)[places] for places in (monomials.first, monomials.second))
        results = monomials.results @ (first * second)
        return Point(y / self.units + results + monomials.constants)

    def factor(self, point: Point) -> Array:
        anchor = np.eye(self.blocks.cost.shape[0] - len(self.places), self.rank)
        return np.vstack([(point.x * self.units)[self.places], anchor])


def find_gram_factor(program: Program) -> GramFactor | None:
    """The structure, if the only constraints are products that fix blocks of the Gram matrix."""
    if not program.products or program.blocks or program.bits is not None:
        return None
    if program.cones.zero != len(program.b) or not program.has_cost:
        return None
    units = abs(program.basis).max(axis=0).toarray().ravel()
    if not units.all() or (monomials := _monomials(program, units)) is None:
        return None
    if (fixed := _fixed_rows(monomials, program.size)) is None:
        return None
    if (cost := _quadratic_cost(program, monomials, units)) is None:
        return None
    (places, blocks), (H, sizes, slope, offset) = fixed, cost
    component = connected_components(H, directed=False)[1]
    _transpose_squares(places, blocks, component)
    if (whole := _with_free_rows(places, component, monomials.operands)) is None:
        return None
    if (C := _common_to_columns(H, sizes, whole)) is None:
        return None
    kept = _without_idle_shifts(C, slope[whole], len(places))
    C, whole = C[kept][:, kept], whole[kept]
    groups, width = list(blocks.groups), whole.shape[1]
    if slope.any():
        L = slope[whole] / 2
        corner = np.zeros((width, width)) if program.cost.any() else _least_corner(C, L)
        offset -= float(np.trace(corner))
        C = sparse.csr_array(sparse.bmat([[C, L], [L.T, corner]]))
        groups.append((len(whole) + np.arange(width)[None], np.eye(width)[None]))
        groups.sort(key=lambda group: group[0].shape[1])
    return GramFactor(FixedBlocks(C, tuple(groups)), offset, whole, units, monomials)


def _entries(blocks: list[Block], units: Array) -> Sparse:
    """The map from y, and a last 1, to every entry of the blocks."""
    maps = [b.entry_map if b.is_symmetric else take_rows(b.F, np.argsort(b.cells)) for b in blocks]
    constants = np.concatenate([block.spread(block.g).ravel() for block in blocks])
    linear = scaled(stack_rows(maps, len(units)), columns=1 / units)
    return sparse.hstack([linear, sparse.csr_array(constants[:, None])], format="csr")


def _expanded(products: Sequence[Bilinear], units: Array) -> tuple[Array, Array, Sparse] | None:
    """The two places in `[y, 1]` of each monomial, and the map from those to the results' cells."""
    of_left, of_right, gains, lengths, starts = [], [], [], [], np.zeros(2, int)
    for product in products:
        if any(side.is_complex or not side.complete for side in product.sides):
            return None
        (piece, row, column), (_, rows, inner) = product.result.places, product.left.shape
        steps, columns = np.arange(inner), product.right.shape[2]
        of_left.append(starts[0] + (((piece * rows + row) * inner)[:, None] + steps).ravel())
        of_right.append(
            starts[1] + ((piece[:, None] * inner + steps).T * columns + column).T.ravel()
        )
        gains.append(product.gains[piece].repeat(inner))
        lengths.append(np.full(len(piece), inner))
        starts += np.prod(product.left.shape), np.prod(product.right.shape)
    left, right = (_entries([product.sides[k] for product in products], units) for k in (0, 1))
    i, j, terms = (np.concatenate(parts) for parts in (of_left, of_right, lengths))
    counts = row_lengths(left)[i].astype(np.int64) * row_lengths(right)[j]
    if counts.sum() > _MOST_MONOMIALS:
        return None
    term = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(term)) - (np.cumsum(counts) - counts)[term]
    a, b = np.divmod(within, row_lengths(right)[j][term])
    a, b = a + left.indptr[i[term]], b + right.indptr[j[term]]
    coefficients = np.concatenate(gains)[term] * left.data[a] * right.data[b]
    a, b, width = left.indices[a].astype(np.int64), right.indices[b], len(units) + 1
    keys, which = np.unique(np.minimum(a, b) * width + np.maximum(a, b), return_inverse=True)
    cell = np.repeat(np.arange(len(terms)), terms)[term]
    cells = sparse.csr_array((coefficients, (cell, which)), (len(terms), len(keys)))
    return *np.divmod(keys, width), cells


def _monomials(program: Program, units: Array) -> _Monomials | None:
    size = program.size
    F = stack_rows([product.result.F for product in program.products], size)
    g = np.concatenate([product.result.g for product in program.products])
    operands, moving = np.bincount(F.indices, minlength=size) == 0, row_lengths(F) > 0
    if not F.nnz == moving.sum() == (~operands).sum() or not F.data.all():
        return None
    if operands[program.A.indices].any():
        return None
    if program.smooth is not None and program.smooth.reads[~operands].any():
        return None
    if (expanded := _expanded(program.products, units)) is None:
        return None
    (first, second, cells), is_read = expanded, np.append(operands, True)
    if not (is_read[first] & is_read[second]).all():
        return None
    g, varies = g - cells @ np.where(first == size, 1.0, 0.0), first < size
    first, second, cells = first[varies], second[varies], cells[:, varies]
    inverse = sparse.csr_array(sparse.csr_array((1 / F.data, F.indices, F.indptr), F.shape).T)
    results, constants = inverse @ cells, -(inverse @ g)
    equations = stack_rows([take_rows(cells, ~moving), program.A @ results], len(first))
    values, says = np.r_[g[~moving], program.b - program.A @ constants], row_lengths(equations) > 0
    equations = take_rows(equations, says)  # leaving out an equation only weakens a bound
    return _Monomials(first, second, results, constants, operands, equations, values[says])


def _fixed_rows(monomials: _Monomials, size: int) -> tuple[Array, FixedBlocks] | None:
    """The unknowns of the rows whose lengths are fixed, and their groups under no cost."""
    equations = monomials.equations.sorted_indices()
    lengths = row_lengths(equations)
    if not len(lengths) or not 1 < (width := lengths[0]) <= _WIDEST or (lengths != width).any():
        return None
    weights, which = (part.reshape(-1, width) for part in (equations.data, equations.indices))
    if (np.abs(weights - weights[:, :1]) >= ENTRY_ROUND_OFF * np.abs(weights)).any():
        return None
    a, b, values = monomials.first[which], monomials.second[which], monomials.values / weights[:, 0]
    places = np.unique(a[(a == b).all(axis=1)], axis=0)
    if not places.size or len(np.unique(places)) < places.size:
        return None
    place = np.full(size + 1, -1)
    place[places] = np.arange(places.size).reshape(places.shape)
    (i, column), (j, other) = np.divmod(place[a], width), np.divmod(place[b], width)
    low, high = np.minimum(i, j), np.maximum(i, j)
    keys = low * len(places) + high
    if low.min() < 0 or (column != other).any() or (keys != keys[:, :1]).any():
        return None
    _, kept, twin = np.unique(keys[:, 0], return_index=True, return_inverse=True)
    if (np.abs(values - values[kept][twin]) > ENTRY_ROUND_OFF * np.abs(values)).any():
        return None
    nothing = sparse.csr_array((len(places), len(places)))
    blocks = FixedBlocks.of_cells(nothing, low[kept, 0], high[kept, 0], values[kept])
    return None if blocks is None or blocks.largest_group > width else (places, blocks)


def _quadratic_cost(
    program: Program, monomials: _Monomials, units: Array
) -> tuple[Sparse, Sparse, Array, float] | None:
    """`y @ H @ y + slope @ y + offset`, as H, the sizes of its entries' terms, and the others."""
    size, pairs = program.size, (monomials.first, monomials.second)
    half = sparse.csr_array((monomials.results.T @ program.cost / 2, pairs), (size + 1, size + 1))
    slope = program.cost * monomials.operands / units + 2 * half[:size, [size]].toarray().ravel()
    H = (half + half.T)[:size, :size]
    sizes, offset = abs(H), float(program.cost @ monomials.constants)
    if (smooth := program.smooth) is not None:
        if sum(argument.entries for argument in smooth.arguments) > _MOST_ENTRIES:
            return None
        maps, inner = [], []
        for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
            if argument.is_complex or not isinstance(loss, Square | QuadraticForm):
                return None
            maps.append(argument.as_matrix())
            if isinstance(loss, QuadraticForm):
                inner.append(float(loss.weights[0]) * sparse.csr_array(loss.P))
            else:
                inner.append(sparse.diags_array(loss.weights * np.ones(len(argument.g))))
        B = scaled(stack_rows(maps, program.size), columns=1 / units)
        P, g = sparse.block_diag(inner, "csr"), np.concatenate([a.g for a in smooth.arguments])
        H, sizes = H + B.T @ P @ B, sizes + abs(B).T @ abs(P) @ abs(B)
        slope, offset = slope + 2 * B.T @ (P @ g), offset + float(g @ (P @ g))
    H = sparse.csr_array(H)
    H.eliminate_zeros()
    return H, sparse.csr_array(sizes), slope, offset


def _transpose_squares(places: Array, blocks: FixedBlocks, component: Array) -> None:
    """`R @ R.T = c I` says the same as `R.T @ R = c I`. The cost never couples a row's entries."""
    rows, grams = blocks.groups[-1]
    if rows.shape[1] == places.shape[1]:
        level = grams[:, :1, :1]
        scalar = (np.abs(grams - level * np.eye(rows.shape[1])) <= ENTRY_ROUND_OFF * level).all(
            axis=(1, 2)
        )
        coupled = (np.diff(np.sort(component[places[rows]]), axis=2) == 0).any(axis=(1, 2))
        turned = rows[scalar & coupled]
        places[turned] = places[turned].swapaxes(1, 2)


def _with_free_rows(places: Array, component: Array, operands: Array) -> Array | None:
    """Each further unknown joins the column to which the cost couples it."""
    width, column = places.shape[1], np.full(len(component), -1)
    column[component[places]] = np.arange(width)
    free = np.setdiff1d(np.flatnonzero(operands), places)
    column = column[component[free]]
    if (column < 0).any() or np.ptp(np.bincount(column, minlength=width)):
        return None
    return np.vstack([places, free[np.argsort(column, kind="stable")].reshape(width, -1).T])


def _common_to_columns(H: Sparse, sizes: Sparse, places: Array) -> Sparse | None:
    """The matrix that H is within each column, if it is the same and couples none."""
    order, (count, width) = places.T.ravel(), places.shape
    H, sizes = H[order][:, order], sizes[order][:, order]
    C = H[:count, :count]
    excess = abs(H - sparse.block_diag([C] * width, "csr")) - ENTRY_ROUND_OFF * sizes
    return None if (excess.data > 0).any() else sparse.csr_array((C + C.T) / 2)


def _without_idle_shifts(C: Sparse, slopes: Array, fixed: int) -> Array:
    """Marks the rows to keep. Of free rows that can move alike at no cost, one stays at zero."""
    kept = np.ones(C.shape[0], bool)
    if fixed < len(kept):
        label = connected_components(C[fixed:, fixed:], directed=False)[1]
        reads = sparse.vstack([C[:, fixed:], sparse.csr_array(slopes[fixed:].T)], format="csr")
        sums = selection(label, label.max() + 1)
        moved = (abs(reads @ sums) > ENTRY_ROUND_OFF * (abs(reads) @ sums)).sum(axis=0)
        kept[fixed + np.unique(label, return_index=True)[1][moved == 0]] = False
    return kept


def _least_corner(C: Sparse, L: Array) -> Array:
    """The anchor's own block that keeps a convex cost semidefinite. It adds only a constant."""
    ridge = _RIDGE * np.where(C.diagonal() > 0, C.diagonal(), 1.0)
    corner = L.T @ splu(sparse.csc_array(C + sparse.diags_array(ridge))).solve(L)
    return (corner + corner.T) / 2
