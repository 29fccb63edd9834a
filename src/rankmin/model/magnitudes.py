"""How large the terms behind each entry of an expression are, and what their last digits decide."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, dense, peak
from rankmin.model import internals

# Gives a nonnegative array for a variable, or for an atom that is not linear.
Rule = Callable[[Any], Array]


def magnitude(node: Any) -> Array:
    return np.abs(np.asarray(dense(node.value))) * 1.0


def term_sizes(expression: Any, of_variable: Rule = magnitude) -> Array:
    """Entry by entry, the sum of the magnitudes of the terms: `|A| |x| + |b|` for `A x - b`.

    An atom that is not linear passes on the sizes of its arguments.
    """

    def of_atom(node: Any) -> Array:
        parts = [term_sizes(part, of_variable) for part in node.args]
        spread = (part if part.shape == node.shape else np.array(peak(part)) for part in parts)
        return sum(spread, magnitude(node))

    return _summed(expression, 1.0, of_variable, of_atom)


def slope_sizes(affine: Any, of_variable: Rule) -> Array:
    """As `term_sizes`, without the constant terms: `|A| |x|` for `A x - b`."""
    return _summed(affine, 0.0, of_variable, magnitude)


def round_off(expression: Any, share: float, of_variable: Rule) -> Array:
    """How much of each entry may come from errors of this share in the data and the variables.

    An argument's error is used to move it towards zero, so that a residual which is exact lends
    nothing to one that is not.
    """

    def of_atom(node: Any) -> Array:
        error = share * magnitude(node)
        if not internals.is_atom(node):
            return error
        moved = [
            part.value if part.is_constant() else _shrunk(part, round_off(part, share, of_variable))
            for part in node.args
        ]
        after = np.reshape(dense(internals.applied(node, moved)), node.shape)
        change = np.abs(after - np.reshape(dense(node.value), node.shape))
        return error + np.where(np.isfinite(change), change, 0)

    return _summed(expression, share, lambda variable: share * of_variable(variable), of_atom)


def _shrunk(node: Any, error: Array) -> Array:
    value = np.asarray(dense(node.value))
    sizes = np.abs(value)
    return value * (np.maximum(sizes - error, 0) / np.where(sizes > 0, sizes, 1))


def _summed(node: Any, share: float, of_variable: Rule, of_atom: Rule) -> Array:
    """Carry magnitudes through the linear atoms. A constant term counts by this share."""

    def below(part: Any) -> Array:
        return _summed(part, share, of_variable, of_atom)

    kind = internals.operation(node)
    if isinstance(node, cp.Variable):
        sizes = of_variable(node)
    elif node.is_constant():
        sizes = share * magnitude(node)
    elif kind in ("negate", "conj", "real", "imag"):
        sizes = below(node.args[0])
    elif kind in ("add", "move", "sum", "trace", "Trace"):
        sizes = internals.applied(node, [below(part) for part in node.args])
    elif kind in ("scale", "matmul", "divide") and any(part.is_constant() for part in node.args):
        factors = [_factor(part) if part.is_constant() else below(part) for part in node.args]
        sizes = internals.applied(node, factors)
    else:
        sizes = of_atom(node)
    sizes = np.asarray(dense(sizes), float)
    return sizes.reshape(node.shape) if sizes.size == node.size else sizes + np.zeros(node.shape)


def _factor(constant: Any) -> Any:
    value = constant.value
    return abs(value) if sparse.issparse(value) else np.abs(value) * 1.0
