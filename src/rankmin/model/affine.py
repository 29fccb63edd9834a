"""The affine map of a CVXPY expression, read from its tree and without its compiler.

An atom that only moves entries about is applied to their numbers, which shows where each one goes.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Matrix,
    Sparse,
    as_sparse,
    compressed,
    dense,
    no_entries,
    scaled,
    selection,
    stack_rows,
    take_rows,
)
from rankmin.core.program.operators import AffineOperator, Product
from rankmin.model import internals

# A product is kept as one where its Kronecker form would have more entries than this.
_MOST_KRONECKER_ENTRIES = 2e4

_ARITHMETIC = {"add", "negate", "scale", "divide", "matmul", "sum", "trace", "real", "imag", "conj"}


def leaves(node: Any) -> Iterator[Any]:
    """The variables of an expression, and its largest parts that `AffineReader` cannot read."""
    if node.is_constant():
        return
    if not _readable(node):
        yield node
        return
    for part in node.args:
        yield from leaves(part)


def _readable(node: Any) -> bool:
    kind = internals.operation(node)
    if kind in ("scale", "matmul"):
        flat = kind == "scale" or all(1 <= part.ndim <= 2 for part in node.args)
        return flat and any(part.is_constant() for part in node.args)
    return node.args[1].is_constant() if kind == "divide" else kind in {*_ARITHMETIC, "move"}


class AffineReader:
    """Gives the entries of expressions, by rows, from the maps of their `leaves`.

    Args:
        leaf: Gives a leaf's map.
        width: The number of unknowns.
    """

    def __init__(self, leaf: Callable[[Any], AffineOperator], width: int) -> None:
        self.leaf, self.width = leaf, width
        self._read: dict[int, tuple[Any, AffineOperator]] = {}

    def __call__(self, node: Any) -> AffineOperator:
        if id(node) not in self._read:
            self._read[id(node)] = node, self._map(node)  # holding the node keeps its id its own
        return self._read[id(node)][1]

    def _map(self, node: Any) -> AffineOperator:
        if node.is_constant():
            return AffineOperator(no_entries(node.size, self.width), _entries(node))
        if not _readable(node):
            return self.leaf(node)
        kind, first = internals.operation(node), node.args[0]
        if kind == "add":
            return _added([self.spread(part, node.shape) for part in node.args])
        if kind == "move":
            return self._moved(node)
        if kind == "matmul":
            return self._product(*node.args)
        if kind in ("scale", "divide"):
            factor, other = node.args if first.is_constant() else node.args[::-1]
            factors = np.broadcast_to(_entries(factor).reshape(factor.shape), node.shape).ravel()
            return _scaled(
                self.spread(other, node.shape), factors if kind == "scale" else 1 / factors
            )
        if kind in ("sum", "trace"):
            return self(first).mapped(summing(node))
        if kind == "conj":
            return _conjugate(self(first))
        operator = self(first)
        if kind == "real":
            return real_part(operator)
        turned = _scaled(operator, np.full(node.size, -1 if kind == "negate" else -1j))
        return turned if kind == "negate" else real_part(turned)

    def spread(self, node: Any, shape: tuple[int, ...]) -> AffineOperator:
        """A node's map, broadcast to a shape."""
        numbers = np.arange(node.size).reshape(node.shape)
        return (
            self(node)
            if node.shape == shape
            else picked(self(node), np.broadcast_to(numbers, shape))
        )

    def _moved(self, node: Any) -> AffineOperator:
        ends = np.cumsum([0, *(part.size for part in node.args)])
        pairs = zip(node.args, ends, strict=False)
        numbered = [first + 1.0 + np.arange(part.size).reshape(part.shape) for part, first in pairs]
        sources = np.asarray(dense(internals.applied(node, numbered))).astype(int) - 1
        parts = [self(part) for part in node.args]
        if len(parts) == 1:
            return picked(parts[0], sources)
        F = stack_rows([part.as_matrix() for part in parts], self.width)
        return picked(AffineOperator(F, np.concatenate([part.g for part in parts])), sources)

    def _product(self, first: Any, second: Any) -> AffineOperator:
        on_left = first.is_constant()
        factor, operator = (first.value, self(second)) if on_left else (second.value, self(first))
        inner = second.shape[0]
        shape = (inner, second.size // inner) if on_left else (first.size // inner, inner)
        factor = factor.reshape((-1, inner) if on_left else (inner, -1))

        def times(matrix: Array) -> Array:
            return factor @ matrix if on_left else matrix @ factor

        stored = factor.nnz if sparse.issparse(factor) else np.count_nonzero(factor)
        g, count = times(operator.g.reshape(shape)).ravel(), shape[1] if on_left else shape[0]
        few = stored * count <= _MOST_KRONECKER_ENTRIES or inner == 1
        if few or 10 * stored < np.prod(factor.shape):
            rows = _repeated(as_sparse(factor if on_left else factor.T), count, on_left)
            return replace(operator.mapped(rows), g=g)
        factor, products, rest = dense(factor), [], operator.F
        for product in operator.products:
            if product.outer is not None or product.image_shape != shape:
                rest = rest + product.as_matrix()
                continue
            side = product.left if on_left else product.right
            side = factor if side is None else times(side)
            products.append(
                replace(product, left=side) if on_left else replace(product, right=side)
            )
        if rest.nnz:
            products.append(Product(rest, shape, *((factor, None) if on_left else (None, factor))))
        return AffineOperator(no_entries(len(g), self.width), g, tuple(products))


def _repeated(rows: Sparse, count: int, interleaved: bool) -> Sparse:
    """`kron(rows, I)` if interleaved, or else `kron(I, rows)`, for an identity of side `count`."""
    if count == 1:
        return rows
    (height, width), copies = rows.shape, np.arange(count)[:, None]
    indices = rows.indices.astype(int)
    columns = indices * count + copies if interleaved else indices + width * copies
    ends = np.append(0, rows.indptr[1:] + rows.nnz * copies)
    stacked = compressed(np.tile(rows.data, count), columns.ravel(), ends, width * count)
    if not interleaved:
        return stacked
    return take_rows(stacked, np.arange(count * height).reshape(count, height).T.ravel())


def picked(operator: AffineOperator, sources: Array) -> AffineOperator:
    """The entries with these numbers; -1 gives a zero."""
    sources = sources.ravel()
    if len(sources) == len(operator.g) and (sources == np.arange(len(sources))).all():
        return operator
    if operator.products or sources.min(initial=0) < 0:
        return operator.mapped(
            scaled(
                selection(np.maximum(sources, 0), len(operator.g)), np.where(sources >= 0, 1.0, 0.0)
            )
        )
    return AffineOperator(take_rows(operator.F, sources), operator.g[sources])


def real_part(operator: AffineOperator) -> AffineOperator:
    if not operator.is_complex:
        return operator
    products: list[Product] = []
    for product in operator.products:
        products += _real_products(product)
    F = sparse.csr_array(operator.F.real, copy=True)
    F.eliminate_zeros()
    return AffineOperator(F, operator.g.real, tuple(products))


def _real_products(product: Product) -> list[Product]:
    """Real products whose sum is the real part of a complex one."""
    if product.shape[1] == 1 and product.right is None and product.left is not None:
        used = np.unique(product.inner.indices)
        left = product.left @ product.inner[:, used]
        left = np.ascontiguousarray((left if product.outer is None else product.outer @ left).real)
        return [Product(selection(used, product.inner.shape[1]), (len(used), 1), left, None)]
    choices: list[tuple[complex, list[Matrix]]] = [(1, [])]
    factors: list[Matrix] = [product.inner, product.left, product.right, product.outer]
    for factor in factors:
        parts = [(1, factor.real), (1j, factor.imag)] if np.iscomplexobj(factor) else [(1, factor)]
        choices = [
            (so_far * unit, [*chosen, part]) for so_far, chosen in choices for unit, part in parts
        ]
    return [
        Product(inner * unit.real, product.shape, left, right, outer)
        for unit, (inner, left, right, outer) in choices
        if unit.real
    ]


def _entries(node: Any) -> Array:
    return np.broadcast_to(dense(node.value), node.shape).ravel() * 1.0


def summing(node: Any) -> Sparse:
    """The matrix of a sum along axes, or of a trace."""
    shape, targets = node.args[0].shape, np.arange(node.size)
    numbers = np.arange(node.args[0].size).reshape(shape)
    if internals.operation(node) == "trace":
        groups = np.einsum("...ii->...i", numbers)
    else:
        axes = range(len(shape)) if node.axis is None else np.atleast_1d(node.axis)
        groups = np.moveaxis(numbers, list(axes), range(-len(axes), 0))
    ends = np.r_[targets, node.size] * (groups.size // node.size)
    return compressed(np.ones(groups.size), groups.flatten(), ends, numbers.size)


def _added(parts: list[AffineOperator]) -> AffineOperator:
    first, *others = [part.F for part in parts if part.F.nnz] or [parts[0].F]
    products = tuple(product for part in parts for product in part.products)
    return AffineOperator(sum(others, first), sum((p.g for p in parts[1:]), parts[0].g), products)


def _scaled(operator: AffineOperator, factors: Array) -> AffineOperator:
    if (factors == factors[0]).all():
        products = tuple(replace(p, inner=p.inner * factors[0]) for p in operator.products)
    else:
        rows = sparse.diags_array(factors, format="csr")
        products = operator.mapped(rows).products if operator.products else ()
    F = scaled(operator.F, factors)
    if not F.data.all():
        F.eliminate_zeros()
    return AffineOperator(F, operator.g * factors, products)


def _conjugate(operator: AffineOperator) -> AffineOperator:
    products = tuple(product.entrywise(np.conj) for product in operator.products)
    return AffineOperator(operator.F.conj(), operator.g.conj(), products)
