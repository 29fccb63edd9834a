"""Centre a smooth cost on its intercepts: the unknowns c in `loss(A @ X + c - Y)` that nothing else
reads.

With `c = c' + mean(Y) - mean(A) @ X`, offsets in the data neither set the units nor tie c to X.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    entry_rows,
    identity,
    no_entries,
    peak,
    row_lengths,
    scaled,
    selection,
)
from rankmin.core.program.losses import EvenPower, Huber, Kink, Loss, Square
from rankmin.core.program.operators import AffineOperator, Product
from rankmin.core.program.program import Program
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_LEAST_AT_ZERO = (Square, Huber, Kink, EvenPower)
_WORTH_A_SHIFT = 0.5  # of the data's length


@dataclass(frozen=True)
class _Intercepts:
    """The columns of some unknowns in a loss's argument, and the weights of its rows."""

    unknowns: Array
    columns: Sparse
    weights: Array

    @property
    def averaging(self) -> Sparse:
        """Gives each column's own least-squares coefficient."""
        pulls = sparse.csr_array(scaled(self.columns, self.weights).T)
        return scaled(pulls, 1 / (self.columns.power(2).T @ self.weights))


def with_centred_intercepts(program: Program) -> Program:
    """Centre each loss, except under a choice of support, which treats intercepts exactly."""
    if program.smooth is None or program.counts_groups:
        return program
    for number in range(len(program.smooth.losses)):
        if (intercepts := _find(program, number)) is not None:
            program = _centred(program, number, intercepts)
    return program


def _find(program: Program, number: int) -> _Intercepts | None:
    assert program.smooth is not None
    loss, argument = program.smooth.losses[number], program.smooth.arguments[number]
    free = argument.reads & (program.cost == 0)
    for matrix in (program.A, *(block.F for block in program.blocks)):
        free[matrix.indices] = False
    for other in program.smooth.arguments:
        free &= other is argument or ~other.reads
    for product in argument.products:
        free[product.inner.indices] = False
    if not free.any() or argument.is_complex:
        return None
    columns = argument.F[:, free]
    entrywise = type(loss).hessian is Loss.hessian
    weights = loss.weights if entrywise else np.ones(len(argument.g))
    used = columns.power(2).T @ weights > 0
    return (
        _Intercepts(np.flatnonzero(free)[used], columns[:, used], weights) if used.any() else None
    )


def _centred(program: Program, number: int, intercepts: _Intercepts) -> Program:
    assert program.smooth is not None
    argument, columns = program.smooth.arguments[number], intercepts.columns
    means, products = no_entries(len(intercepts.unknowns), program.size), []
    F, g, shift = argument.F, argument.g, np.zeros(len(intercepts.unknowns))
    if row_lengths(columns).max() == 1:
        means = _means_of_full_columns(F, intercepts)
        centred = F - columns @ means
        centred = centred - columns @ _means_of_full_columns(centred, intercepts)  # round-off
        F = sparse.csr_array(centred.multiply(abs(centred) > PRODUCT_ROUND_OFF * abs(F)))
    for product in argument.products:
        product, more = _centred_product(product, intercepts)
        products.append(product)
        means = means + more
    if isinstance(program.smooth.losses[number], _LEAST_AT_ZERO):
        shift = _fitted(intercepts, -g)
    arguments = list(program.smooth.arguments)
    arguments[number] = AffineOperator(F, g + columns @ shift, tuple(products))
    placed = selection(intercepts.unknowns, program.size).T
    return replace(
        program.noting(f"intercepts centred: {len(intercepts.unknowns):,}"),
        smooth=replace(program.smooth, arguments=tuple(arguments)),
        basis=sparse.csr_array(program.basis @ (identity(program.size) - placed @ means)),
        origin=program.restore(placed @ shift),
    )


def _means_of_full_columns(F: Sparse, intercepts: _Intercepts) -> Sparse:
    """Centring a sparse column would fill it, and its mean is small anyway."""
    members = sparse.csr_array((intercepts.columns != 0).T, dtype=float)
    shares = scaled(members, 1 / row_lengths(members)) @ (F != 0)
    shares.data[np.isin(shares.indices, intercepts.unknowns)] = 0
    return sparse.csr_array((intercepts.averaging @ F).multiply(shares > 0.5))


def _centred_product(product: Product, intercepts: _Intercepts) -> tuple[Product, Sparse]:
    """And what the intercepts take over, if there is one for each line of the product."""
    unchanged = product, no_entries(len(intercepts.unknowns), product.inner.shape[1])
    on_left = product.right is None
    if not on_left and product.left is not None:
        return unchanged
    lines = product.image_shape[1 if on_left else 0]
    outer = identity(int(np.prod(product.image_shape))) if product.outer is None else product.outer

    def along(row: Array) -> Sparse:
        sides = row[None], identity(lines)
        return sparse.kron(*sides[:: 1 if on_left else -1], format="csr")

    design = product.left if on_left else product.right
    assert design is not None
    design = design if on_left else design.T
    constants = outer @ along(np.ones(len(design))).T
    shares = intercepts.averaging @ constants
    if peak((intercepts.columns @ shares - constants).data) > 1e-12 * peak(constants.data):
        return unchanged
    weights = np.bincount(
        outer.indices, intercepts.weights[entry_rows(outer)] * outer.data**2, outer.shape[1]
    )
    weights = weights.reshape(product.image_shape).sum(axis=1 if on_left else 0)
    mean = np.average(design, 0, weights)
    design = design - mean
    design = design - np.average(design, 0, weights)  # the first mean's round-off
    design[:, np.abs(design).max(axis=0) <= PRODUCT_ROUND_OFF * np.abs(mean)] = 0
    centred = replace(product, left=design) if on_left else replace(product, right=design.T)
    return centred, shares @ along(mean) @ product.inner


def _fitted(intercepts: _Intercepts, target: Array) -> Array:
    """Zeros where the data have no large offset, or nothing else."""
    roots = np.sqrt(intercepts.weights)
    units = (intercepts.columns.power(2).T @ intercepts.weights) ** -0.5
    matrix, target = scaled(intercepts.columns, roots, units), roots * target
    fit = scipy.sparse.linalg.lsmr(matrix, target, atol=1e-14, btol=1e-14, maxiter=30)[0]
    left, length = np.linalg.norm(matrix @ fit - target), np.linalg.norm(target)
    return units * fit if 1e-12 * length < left < _WORTH_A_SHIFT * length else np.zeros(len(fit))
