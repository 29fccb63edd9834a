"""Restate a model so that CVXPY's `value` of each part is an array of that part's shape.

`upper_tri`, `perspective` and `quad_form` of a column give other shapes, stacks need dense values,
and atoms such as `log_det` raise an error for a matrix with a skew part.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from rankmin.core.arrays import dense
from rankmin.model import internals
from rankmin.model.trees import is_arithmetic, nodes

_MISSHAPEN = (cp.QuadForm, cp.upper_tri)
_OF_HERMITIAN_PART = (cp.log_det, cp.lambda_max, cp.tr_inv)


def evaluable(roots: list[Any]) -> Callable[[Any], Any]:
    """Gives the equivalent of each root, which for most models is the root itself."""
    substitutes: dict[int, Any] = {}
    odd = []
    for node in nodes(roots):
        if is_arithmetic(node) and internals.operation(node) != "move":
            continue
        if len(node.args) > 1 and internals.operation(node):
            for part in (part for part in node.args if part.is_constant()):
                if (value := part.value) is not None and dense(value) is not value:
                    substitutes[id(part)] = cp.Constant(dense(value).reshape(part.shape))
        elif internals.unbroadcast(node) is not node:
            continue
        elif isinstance(node, _MISSHAPEN + _OF_HERMITIAN_PART):
            odd.append(node)
        elif isinstance(node, cp.perspective):
            substitutes[id(node)] = internals.closed_perspective(node)
        elif internals.has_attribute(node, "diag"):
            substitutes[id(node)] = internals.densified(node)
    # The inner ones first, so that the outer ones take up their substitutes.
    for node in sorted(odd, key=lambda node: len(nodes([node]))):
        if node.args[0].ndim != 2:
            continue
        if isinstance(node, _MISSHAPEN):
            restated = cp.reshape(internals.replaced(node, substitutes), node.shape, order="C")
        else:
            matrix = internals.replaced(node.args[0], substitutes)
            restated = node.copy([(matrix + matrix.H) / 2])
        substitutes[id(node)] = restated
    return (
        (lambda root: internals.replaced(root, substitutes)) if substitutes else lambda root: root
    )
