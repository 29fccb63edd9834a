"""Quick walks over long sums of scaled terms, on which CVXPY's own spend most of their time."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, dense
from rankmin.model import internals

_WRAPPERS = {cp.sigma_max, cp.constraints.Equality, cp.constraints.Inequality}


def nodes(roots: Iterable[Any]) -> list[Any]:
    """Every node once, with those that atoms, cones and bounds hold beside their `args`."""
    found: dict[int, Any] = {}
    waiting = list(roots)[::-1]
    while waiting:
        node = waiting.pop()
        if id(node) not in found:
            found[id(node)] = node
            if internals.operation(node):
                waiting += node.args[::-1]
            elif type(node) is not cp.Constant and not internals.is_transform(node):
                waiting += [*node.args, *internals.hidden_parts(node)][::-1]
    return list(found.values())


def is_arithmetic(node: Any) -> bool:
    """A constant or an affine atom. Most nodes are, and `isinstance` is slow on CVXPY's classes."""
    return type(node) is cp.Constant or internals.operation(node) is not None


def variables_and_parameters(roots: Iterable[Any]) -> tuple[list[Any], list[Any]]:
    """Each once, in the order in which they appear."""
    variables: dict[int, Any] = {}
    parameters: dict[int, Any] = {}
    waiting, seen = list(roots)[::-1], set()
    while waiting:
        node = waiting.pop()
        if type(node) is cp.Constant or id(node) in seen:
            continue
        seen.add(id(node))
        if internals.operation(node) or type(node) in _WRAPPERS:
            waiting += node.args[::-1]
        else:
            variables.update((variable.id, variable) for variable in node.variables())
            parameters.update((parameter.id, parameter) for parameter in node.parameters())
    return list(variables.values()), list(parameters.values())


def is_plainly_convex(constraint: Any) -> bool:
    """Whether it compares affine expressions, or caps the spectral norm of one, with no Parameter.

    Where this says no, CVXPY's rules may still say yes.
    """
    sides = list(constraint.args)
    if type(constraint) is cp.constraints.Inequality and type(sides[0]) is cp.sigma_max:
        sides[0] = sides[0].args[0]
    elif type(constraint) not in (cp.constraints.Equality, cp.constraints.Inequality):
        return False
    seen = set()
    while sides:
        node = sides.pop()
        if type(node) in (cp.Constant, cp.Variable) or id(node) in seen:
            continue
        seen.add(id(node))
        if (kind := internals.operation(node)) in (None, "divide"):
            return False
        if kind in ("scale", "matmul") and not any(
            type(internals.unbroadcast(part)) is cp.Constant for part in node.args
        ):
            return False
        sides += node.args
    return True


def evaluated(node: Any) -> Array:
    """An expression's value, where all its variables have one."""
    value = np.asarray(_value(node))
    return value if value.size == node.size else np.broadcast_to(value, node.shape)


def _value(node: Any) -> Any:
    """A scalar is left for NumPy to broadcast."""
    node = internals.unbroadcast(node)
    kind = internals.operation(node)
    if kind == "add":
        return sum(map(_value, node.args))
    if kind == "scale":
        return np.multiply(_value(node.args[0]), _value(node.args[1]))
    if kind == "negate":
        return -_value(node.args[0])
    if kind == "conj":
        return np.conj(_value(node.args[0]))
    if type(node) is cp.sigma_max and node.args[0].ndim == 2:
        return np.linalg.svd(evaluated(node.args[0]), compute_uv=False)[0]
    value = np.asarray(dense(node.value))
    value = value if value.dtype.kind in "fc" else value.astype(float)
    return value if value.shape == node.shape else value.reshape(node.shape)
