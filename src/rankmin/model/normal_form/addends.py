"""Take expressions apart into weighted addends, and put like expressions together in a vector."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, dense
from rankmin.model import internals
from rankmin.model.summands import constant

_ENTRYWISE = (cp.abs, cp.logistic, cp.exp, cp.log, cp.entr, cp.huber, cp.maximum, cp.minimum)


class Addend(NamedTuple):
    """A node times a real number, or entry by entry times an array. No weight is zero."""

    weight: Any
    node: Any


def addends(node: Any, weight: Any = 1.0) -> list[Addend]:
    """The parts whose sum, once broadcast, is the expression. Parameters stay inside the nodes."""
    kind = internals.operation(node)
    if kind == "add":
        return [addend for part in node.args for addend in addends(part, weight)]
    if kind == "negate":
        return addends(node.args[0], -weight)
    if kind in ("scale", "divide"):
        other, factor = node.args
        if kind == "scale" and constant(factor) is None:
            other, factor = factor, other
        value = constant(factor)
        if value is not None and np.isrealobj(value) and value.all() and np.isfinite(value).all():
            scale = float(value) if value.ndim == 0 else value.astype(float)
            return addends(other, weight * scale if kind == "scale" else weight / scale)
    return [Addend(weight, node)]


def total(parts: Sequence[Addend], shape: tuple[int, ...]) -> cp.Expression:
    """The sum of addends, broadcast to a shape."""
    nodes = [_weighted(*part) for part in parts] or [cp.Constant(np.zeros(shape))]
    whole = sum(nodes[1:], nodes[0])
    return whole if whole.shape == shape else cp.multiply(np.ones(shape), whole)


def _weighted(weight: Any, node: Any) -> cp.Expression:
    if np.ndim(weight) == 0 and abs(weight) == 1:
        return node if weight > 0 else -node
    return cp.multiply(weight, node)


def indexed(node: Any) -> Any:
    """The expression from which indexing, reshaping and transposing take a node's entries."""
    while internals.only_picks(node):
        node = node.args[0]
    return node


def entry_numbers(node: Any, numbers: Array) -> Array:
    """Which entries of `indexed(node)` a node has, in its shape. `numbers` counts them by rows."""
    if not internals.only_picks(node):
        return numbers.reshape(node.shape)
    picked = internals.applied(node, [entry_numbers(node.args[0], numbers)])
    return np.asarray(picked).reshape(node.shape)


def flat(node: Any) -> cp.Expression:
    return node if node.ndim == 1 else cp.reshape(node, (node.size,), order="C")


def entrywise_kind(node: Any) -> tuple[Any, ...] | None:
    """A key that is equal for atoms which apply the same function to each entry."""
    power = internals.exponent(node)
    if power is None and type(node) not in _ENTRYWISE:
        return None
    settings = internals.hidden_parts(node)
    if any(type(part) is not cp.Constant or part.size > 1 for part in settings):
        return None
    return type(node), len(node.args), power, *(part.value.item() for part in settings)


def stacked(nodes: Sequence[Any], shapes: Sequence[tuple[int, ...]] = ()) -> cp.Expression:
    """All the nodes' entries by rows, once broadcast to any `shapes`, in as few atoms as may be."""
    pairs = list(zip(nodes, shapes or [node.shape for node in nodes], strict=True))
    if all(type(internals.unbroadcast(node)) is cp.Constant for node in nodes):
        values = [np.broadcast_to(np.asarray(constant(n)), shape).ravel() for n, shape in pairs]
        return cp.Constant(np.concatenate(values))
    nodes = [total([Addend(1.0, node)], shape) for node, shape in pairs]
    first, source = nodes[0], indexed(nodes[0])
    if all(indexed(node) is source for node in nodes):
        every = np.arange(source.size)
        numbers = np.concatenate([entry_numbers(node, every).ravel() for node in nodes]).astype(int)
        return flat(source) if np.array_equal(numbers, every) else flat(source)[numbers]
    if all(type(node) is type(first) and len(node.args) == len(first.args) for node in nodes):
        kind, function = internals.operation(first), entrywise_kind(first)
        alike = function is not None and all(entrywise_kind(node) == function for node in nodes)
        if alike or kind in ("add", "negate", "scale", "divide", "real", "imag", "conj"):
            shapes = [node.shape for node in nodes]
            columns = zip(*(node.args for node in nodes), strict=True)
            together = first.copy([stacked(column, shapes) for column in columns])
            # A stack of constants and variables, or of both signs, can hide the curvature.
            if together.curvature == first.curvature:
                return together
        elif kind == "matmul" and (product := _one_product(nodes)) is not None:
            return product
    return cp.hstack([flat(node) for node in nodes])


def _one_product(products: Sequence[Any]) -> cp.Expression | None:
    """The entries of `A_i @ X` for one X, as those of one product."""
    right, lefts = products[0].args[1], [product.args[0] for product in products]
    if right.ndim > 2 or any(product.args[1] is not right for product in products):
        return None
    if not all(type(left) is cp.Constant and left.ndim in (1, 2) for left in lefts):
        return None
    rows = [left.value.reshape((-1, right.shape[0])) for left in lefts]
    if all(map(sparse.issparse, rows)):
        return flat(cp.Constant(sparse.vstack(rows, "csc")) @ right)
    return flat(np.vstack([dense(part) for part in rows]) @ right)


def scaled_variable(node: Any) -> cp.Variable | None:
    """The variable whose entries these are, but for their order and for nonzero factors."""
    while not isinstance(node, cp.Variable):
        first, *others = addends(node)
        inner = indexed(first.node)
        if others or inner is node or inner.size != node.size:
            return None
        node = inner
    return node
