"""Read from a quadratic cost's coefficients that its Hessian takes a block V to `P @ V @ Q`.

A dense product `L @ V @ R` gives its two sides outright. The other terms add up to a sparse matrix,
which is compared with the Kronecker product of two of its slices (Van Loan and Pitsianis, 1993).
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Matrix,
    Sparse,
    adjoint,
    dense,
    entry_rows,
    identity,
    inverse_or_one,
    row_lengths,
    scaled,
    take_rows,
)
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import same_rows
from rankmin.core.program.hessians import sparse_hessian
from rankmin.core.program.losses import Loss, Square
from rankmin.core.program.operators import AffineOperator, Product
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.tolerances import SUM_ROUND_OFF

# P and Q, or any function of them: matrices, or the vectors of diagonal ones.
Sides = tuple[Array, Array]

LOOSEST_TIE = 1e-12
_MOST_ENTRIES = 1e7


def hessian_sides(smooth: SmoothCost, block: Block, added: Array) -> tuple[Sides, Array] | None:
    """P and Q, and the curvature in each further unknown, which must be tied to no other.

    The unknowns are the cells of one whole matrix, and then those. `added` is more curvature in
    each cell. None stands for any other Hessian, and for one that is too costly to read.
    """
    cells, size = len(block.g), len(smooth.reads)
    rest = scaled(identity(size), np.r_[added, np.zeros(size - cells)])
    terms, ties = [], np.zeros(size - cells)
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
        products = _apart(argument, cells)
        found = [_of_product(loss, argument, product, block) for product in products]
        if found and all(found):
            for product, pair in zip(products, filter(None, found), strict=True):
                terms.append(pair)
                ties += _ties(loss, argument, product, block, pair)
            argument = replace(argument, products=())
        if rest.nnz > _MOST_ENTRIES + size or (hessian := sparse_hessian(loss, argument)) is None:
            return None
        rest = rest + hessian
    diagonal = rest.diagonal()
    bends, row, column = diagonal[cells:], entry_rows(rest), rest.indices
    if (bends <= 0).any() or (ties > LOOSEST_TIE * np.sqrt(bends)).any():
        return None
    tied = (row != column) & (block.is_symmetric | (np.maximum(row, column) >= cells))
    allowed = LOOSEST_TIE * np.sqrt(diagonal[row[tied]] * diagonal[column[tied]])
    if (np.abs(rest.data[tied]) > allowed).any():
        return None
    if diagonal[:cells].any():
        plain = (tied | (row == column)).all()
        sides = _of_weights(diagonal[:cells], block) if plain else _of_sparse(rest, block)
        if sides is None:
            return None
        terms.append(sides)
    total = _sum(terms)
    return None if total is None else (total, bends)


def _rank_one(table: Array) -> Sides | None:
    """Two vectors whose outer product is the table, in every entry."""
    row, column = np.unravel_index(np.abs(table).argmax(), table.shape)
    if not (root := np.sqrt(abs(table[row, column]))):
        return None
    left, right = table[:, column] / root, table[row] * root / table[row, column]
    fits = np.abs(np.outer(left, right) - table) <= SUM_ROUND_OFF * np.abs(table)
    return (left, right) if fits.all() else None


def _of_weights(diagonal: Array, block: Block) -> Sides | None:
    weights, (_, row, column) = diagonal / block.multiplicity, block.places
    table = np.zeros(block.shape[1:])
    table[row, column] = weights
    if block.is_symmetric:
        table[column, row] = table[row, column]
    # An entry's real and imaginary parts must weigh the same.
    alike = (np.abs(table[row, column] - weights) <= SUM_ROUND_OFF * weights).all()
    return _rank_one(table) if alike else None


def _cells_to_entries(block: Block, unknowns: int) -> Sparse:
    return replace(block, F=take_rows(identity(unknowns), np.arange(len(block.g)))).entry_map


def _of_sparse(hessian: Sparse, block: Block) -> Sides | None:
    _, rows, columns = block.shape
    E = _cells_to_entries(block, hessian.shape[0])
    on_entries = sparse.csr_array(E @ hessian @ E.conj().T / (2 if block.is_complex else 1))
    diagonal = on_entries.diagonal().real
    units = inverse_or_one(np.sqrt(diagonal))
    # A map that is linear over the reals alone also acts on the conjugate.
    if block.is_complex and not _negligible(E @ hessian @ E.T, units):
        return None
    row, column = divmod(int(diagonal.argmax()), columns)
    down, across = column + columns * np.arange(rows), row * columns + np.arange(columns)
    P, Q = on_entries[down][:, down], on_entries[across][:, across].T / diagonal.max()
    P, Q = _without_dust(P), _without_dust(Q)
    if P.nnz * Q.nnz > 2 * on_entries.nnz:
        return None
    if not _negligible(on_entries - sparse.kron(P, Q.T, format="csr"), units):
        return None
    return _compact(P), _compact(Q)


def _negligible(gap: Sparse, units: Array) -> bool:
    return bool((np.abs(scaled(sparse.csr_array(gap), units, units).data) <= SUM_ROUND_OFF).all())


def _without_dust(side: Sparse) -> Sparse:
    side = sparse.csr_array(side)
    units = inverse_or_one(np.sqrt(side.diagonal().real))
    side.data[np.abs(scaled(side, units, units).data) <= SUM_ROUND_OFF / 10] = 0
    side.eliminate_zeros()
    return side


def _compact(side: Sparse) -> Array:
    diagonal = side.diagonal().real
    return diagonal if side.nnz == np.count_nonzero(diagonal) else side.toarray()


def _apart(argument: AffineOperator, cells: int) -> list[Product]:
    """Its products, if no row reads the cells in two ways; otherwise none."""
    products: list[Product] = []
    for product in argument.products:
        if products and (joined := _joined(products[-1], product)):
            products[-1] = joined
        else:
            products.append(product)
    if not products:
        return []
    readers = np.minimum(row_lengths(argument.F[:, :cells]), 1)
    for product in products:
        readers += 1 if product.outer is None else row_lengths(product.outer)
    return [] if (readers > 1).any() else products


def _joined(first: Product, second: Product) -> Product | None:
    """`A @ V + B @ V` as `(A + B) @ V`, and likewise on the right."""
    if (first.shape, first.image_shape) != (second.shape, second.image_shape):
        return None
    plain = identity(int(np.prod(first.image_shape)))
    outer, other = (plain if one.outer is None else one.outer for one in (first, second))
    if not (same_rows(first.inner, second.inner).all() and same_rows(outer, other).all()):
        return None
    if first.right is second.right and first.left is not None and second.left is not None:
        return replace(first, left=first.left + second.left)
    if first.left is second.left and first.right is not None and second.right is not None:
        return replace(first, right=first.right + second.right)
    return None


def _of_product(
    loss: Loss, argument: AffineOperator, product: Product, block: Block
) -> Sides | None:
    """For the squares of `L @ V @ R` with weights on its lines. V may be transposed or adjoint."""
    if not isinstance(loss, Square) or block.is_symmetric:
        return None
    weights = _curvature(loss, argument)
    if product.outer is not None:
        weights = abs(product.outer).power(2).T @ weights
    if (lines := _rank_one(weights.reshape(product.image_shape))) is None:
        return None
    E, inner = _cells_to_entries(block, argument.F.shape[1]), product.inner
    place = np.arange(E.shape[0]).reshape(block.shape[1:])
    for transposed, conjugated in itertools.product((False, True), {False, block.is_complex}):
        order = place.T if transposed else place
        if order.shape != product.shape:
            continue
        entries = take_rows(E.conj() if conjugated else E, order.ravel())
        factors = inner.multiply(entries.conj()).sum(axis=1) / (2 if block.is_complex else 1)
        units = _rank_one(factors.reshape(order.shape))
        if units is None or not same_rows(inner, scaled(entries, factors), SUM_ROUND_OFF).all():
            continue
        right = None if product.right is None else product.right.T
        P, Q = _gram(product.left, lines[0], units[0]), _gram(right, lines[1], units[1])
        if not block.is_complex:
            if P.imag.any() and Q.imag.any():
                return None
            P, Q = P.real, Q.real
        if conjugated:
            P, Q = P.conj(), Q.conj()
        return (Q, P.T) if transposed else (P, Q.T)
    return None


def _curvature(loss: Loss, argument: AffineOperator) -> Array:
    return np.broadcast_to(loss.curvature(argument.g), argument.g.shape)


def _gram(factor: Matrix, weights: Array, units: Array) -> Array:
    if factor is None:
        return weights * np.abs(units) ** 2
    rooted = scaled(dense(factor), np.sqrt(weights), units)
    return adjoint(rooted) @ rooted


def _ties(
    loss: Loss, argument: AffineOperator, product: Product, block: Block, sides: Sides
) -> Array:
    """Each further unknown's largest second derivative with a cell, at unit curvature in that."""
    cells = len(block.g)
    pulls = scaled(argument.F, _curvature(loss, argument)).conj().T
    pulls = sparse.csr_array(pulls if product.outer is None else pulls @ product.outer)[cells:]
    left, right = (side if side.ndim == 1 else side.diagonal().real for side in sides)
    units = inverse_or_one(np.sqrt(left[block.places[1]] * right[block.places[2]]))
    ties, inner = np.zeros(pulls.shape[0]), product.inner.T
    for extra in np.flatnonzero(row_lengths(pulls)):
        stored = slice(pulls.indptr[extra], pulls.indptr[extra + 1])
        places = np.divmod(pulls.indices[stored], product.image_shape[1])
        pull = sparse.csr_array((pulls.data[stored], places), product.image_shape)
        pull = pull if product.left is None else product.left.T @ pull
        pull = pull if product.right is None else pull @ product.right.T
        ties[extra] = np.abs((inner @ dense(pull).ravel()).real[:cells] * units).max()
    return ties


def _sum(terms: list[Sides]) -> Sides | None:
    """Kronecker products add up to one if they share a side, as a ridge and a regression do."""
    if not terms:
        return None
    P, Q = terms[0]
    for left, right in terms[1:]:
        if factor := _ratio(right, Q):
            P = np.add(*_alike(P, factor * left))
        elif factor := _ratio(left, P):
            Q = np.add(*_alike(Q, factor * right))
        else:
            return None
    return P, Q


def _alike(first: Array, second: Array) -> Sides:
    """Both as vectors, or both as matrices."""
    if first.ndim == second.ndim:
        return first, second
    return (np.diag(first), second) if first.ndim == 1 else (first, np.diag(second))


def _ratio(side: Array, to: Array) -> float:
    side, to = _alike(side, to)
    first, second = (np.abs(part if part.ndim == 1 else part.diagonal()) for part in (side, to))
    factor = float(first.sum() / (second.sum() or 1.0))
    sizes = first if side.ndim == 1 else np.sqrt(np.outer(first, first))
    return factor if (np.abs(side - factor * to) <= SUM_ROUND_OFF * sizes).all() else 0.0
