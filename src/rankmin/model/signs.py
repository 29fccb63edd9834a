"""Signs that follow from an expression's form.

CVXPY's own are hints: it takes any slice of a PSD matrix for PSD, and so its trace for nonnegative.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.model import internals

_NEVER_NEGATIVE = (
    *(cp.abs, cp.Pnorm, cp.norm1, cp.norm_inf, cp.normNuc, cp.sigma_max, cp.quad_over_lin),
    *(cp.huber, cp.exp, cp.logistic, cp.kl_div, cp.MatrixFrac, cp.tr_inv),
)


def is_nonneg(node: Any) -> bool:
    """Whether every entry is 0 or more throughout the domain, at the Parameters' values."""
    return _has_sign(node, 1)


def _has_sign(node: Any, sign: int) -> bool:
    if node.is_complex():
        return False
    if isinstance(node, cp.Variable):
        return bool(node.is_nonneg() if sign > 0 else node.is_nonpos())
    if node.is_constant():
        value = node.value.tocoo().data if sparse.issparse(node.value) else node.value
        return value is not None and bool(np.all(sign * np.asarray(value, float) >= 0))
    kind, first = internals.operation(node), node.args[0]
    if kind == "negate":
        return _has_sign(first, -sign)
    if kind in ("scale", "matmul", "divide"):
        factor, other = node.args if first.is_constant() else node.args[::-1]
        return any(_has_sign(factor, side) and _has_sign(other, side * sign) for side in (1, -1))
    if kind == "trace" and internals.has_attribute(first, "PSD" if sign > 0 else "NSD"):
        return True
    if kind in ("add", "sum", "trace", "move") or isinstance(
        node, (cp.max, cp.min, cp.sum_largest)
    ):
        return all(_has_sign(part, sign) for part in node.args)
    if isinstance(node, (cp.maximum, cp.minimum)):
        enough = any if isinstance(node, cp.maximum) == (sign > 0) else all
        return enough(_has_sign(part, sign) for part in node.args)
    if isinstance(node, cp.QuadForm):
        return bool(node.is_atom_convex() if sign > 0 else node.is_atom_concave())
    if (power := internals.exponent(node)) is not None:
        return _has_sign(first, sign) if power == 1 else sign > 0
    return sign > 0 and isinstance(node, _NEVER_NEGATIVE)
