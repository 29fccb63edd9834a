"""Rewrite long sums of scaled variables as one matrix product, which CVXPY compiles far sooner.

CVXPY's time grows with the nodes of the expression trees, so a fit such as
`sum(c[k, p] * R[p] for p in poles)` at each frequency k would take longer to compile than to solve.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression
from scipy import sparse

from rankmin.core.arrays import dense

_SHORTEST_SUM = 4
_FEWEST_SUMS = 4
_LARGEST_SUMMAND = 400

Summand = tuple[
    complex, Any, bool
]  # a factor, a variable or constant, and whether it is conjugated


def collapse(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """Equivalent constraints, over one more variable that lists the summands' real entries."""
    sums: dict[int, tuple[Any, list[Summand]]] = {}
    for constraint in constraints:
        _find_sums(constraint, sums, set())
    if len(sums) < _FEWEST_SUMS:
        return constraints
    parts = (part for _, summands in sums.values() for _, part, _ in summands)
    variables = list({id(part): part for part in parts if isinstance(part, cp.Variable)}.values())
    entries = [real_entries(variable) for variable in variables]
    firsts = np.cumsum([0, *(part.size for part in entries)])
    listed, first = (
        cp.Variable(int(firsts[-1])),
        dict(zip(map(id, variables), firsts, strict=False)),
    )
    products = {
        key: _product(node.shape, summands, first, listed) for key, (node, summands) in sums.items()
    }
    return [*(_replaced(c, products) for c in constraints), listed == cp.hstack(entries)]


def real_entries(expression: cp.Expression) -> cp.Expression:
    """The entries by rows: their real parts, then any imaginary parts."""
    entries = cp.reshape(expression, (expression.size,), order="C")
    return cp.hstack([cp.real(entries), cp.imag(entries)]) if expression.is_complex() else entries


def _find_sums(node: Any, sums: dict[int, tuple[Any, list[Summand]]], seen: set[int]) -> None:
    if id(node) in seen or not node.args:
        return
    seen.add(id(node))
    if isinstance(node, AddExpression) and node.size <= _LARGEST_SUMMAND:
        summands = _summands(node, 1.0, False, node.shape)
        if summands and sum(isinstance(s[1], cp.Variable) for s in summands) >= _SHORTEST_SUM:
            sums[id(node)] = node, summands
            return
    for part in node.args:
        _find_sums(part, sums, seen)


def _summands(
    node: Any, factor: complex, flipped: bool, shape: tuple[int, ...]
) -> list[Summand] | None:
    """None if the expression is anything but a combination of variables and constants."""
    if (constant := _constant(node)) is not None or (
        isinstance(node, cp.Variable) and node.shape == shape
    ):
        return [(factor, node if constant is None else constant, flipped)]
    if isinstance(node, AddExpression):
        parts = [_summands(part, factor, flipped, shape) for part in node.args]
        return None if None in parts else [summand for part in parts for summand in part or ()]
    if isinstance(node, NegExpression):
        return _summands(node.args[0], -factor, flipped, shape)
    if isinstance(node, cp.conj):
        return _summands(node.args[0], factor, not flipped, shape)
    if isinstance(node, cp.multiply):
        for scalar, other in (node.args, node.args[::-1]):
            if (value := _constant(scalar)) is not None and value.size == 1:
                number = value.item().conjugate() if flipped else value.item()
                return _summands(other, factor * number, flipped, shape)
    return None


def _constant(node: Any) -> np.ndarray | None:
    if type(node).__name__ == "Promote":
        node = node.args[0]
    return np.asarray(dense(node.value)) if isinstance(node, cp.Constant) else None


def _product(
    shape: tuple[int, ...], summands: list[Summand], first: dict[int, int], listed: cp.Variable
) -> cp.Expression:
    size, constant = int(np.prod(shape)), np.zeros(shape)
    factors, starts = [], []
    for factor, part, flipped in summands:
        if not isinstance(part, cp.Variable):
            constant = constant + factor * (part.conj() if flipped else part)
            continue
        factors += [factor, factor * (-1j if flipped else 1j)][: 1 + part.is_complex()]
        starts += [first[id(part)], first[id(part)] + size][: 1 + part.is_complex()]
    places = np.tile(np.arange(size), len(starts)), np.add.outer(starts, np.arange(size)).ravel()
    matrix = sparse.csc_array((np.repeat(factors, size), places), shape=(size, listed.size))
    return cp.reshape(matrix @ listed + constant.ravel(), shape, order="C")


def _replaced(node: Any, products: dict[int, Any]) -> Any:
    if id(node) not in products:
        parts = [_replaced(part, products) for part in node.args]
        same = all(new is old for new, old in zip(parts, node.args, strict=True))
        products[id(node)] = node if same else node.copy(parts)
    return products[id(node)]
