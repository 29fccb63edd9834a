"""Restate a model so that CVXPY's `value` of each part is an array of that part's shape.

It is not for `quad_form` of a column or for `perspective`, and a stack fails on sparse values.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from rankmin.core.arrays import dense
from rankmin.model import internals
from rankmin.model.trees import nodes


def evaluable(roots: list[Any]) -> Callable[[Any], Any]:
    """Gives the equivalent of each root, which for most models is the root itself."""
    substitutes: dict[int, Any] = {}
    found = nodes(roots)
    for node in found:
        if isinstance(node, cp.perspective):
            substitutes[id(node)] = internals.closed_perspective(node)
        elif internals.has_attribute(node, "diag"):
            substitutes[id(node)] = internals.densified(node)
        elif len(node.args) > 1 and internals.operation(node) == "move":
            for part in (part for part in node.args if part.is_constant()):
                if (value := part.value) is not None and dense(value) is not value:
                    substitutes[id(part)] = cp.Constant(dense(value).reshape(part.shape))
    for node in reversed(found):
        if isinstance(node, cp.QuadForm) and node.args[0].ndim == 2:
            form = internals.replaced(node, substitutes)
            substitutes[id(node)] = cp.reshape(form, node.shape, order="C")
    return (
        (lambda root: internals.replaced(root, substitutes)) if substitutes else lambda root: root
    )
