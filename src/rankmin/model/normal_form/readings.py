"""Which entries of a large matrix variable an expression reads, found from its small end.

Sparse weights on the expression's entries are pulled back through its atoms, so that the work
follows the entries that are read.
"""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, as_sparse, dense, entry_rows, identity
from rankmin.model import internals
from rankmin.model.affine import summing


class NotSparse(Exception):
    """An expression reads many entries, or reads them through an atom that is not linear."""


class Readings:
    """The small expressions through which some trees read a variable.

    Args:
        variable: The matrix.
        most: An expression with more entries than this is large.

    Attributes:
        found: By id, each such expression, and its entries as a map of the variable's by rows.
    """

    def __init__(self, variable: cp.Variable, most: int) -> None:
        self.variable, self.most = variable, most
        self.found: dict[int, tuple[Any, Sparse]] = {}
        self._holding: dict[int, bool] = {}

    def add(self, root: Any) -> None:
        """Take in an expression or a constraint."""
        if id(root) in self.found or not self._holds(root):
            return
        if isinstance(root, cp.Expression) and root.size > self.most:
            raise NotSparse
        if any(part.size > self.most and self._holds(part) for part in root.args):
            if not isinstance(root, cp.Expression):
                raise NotSparse
            self.found[id(root)] = root, self._pulled(root, identity(root.size))
            return
        for part in root.args:
            self.add(part)

    def _holds(self, node: Any) -> bool:
        if id(node) not in self._holding:
            if internals.hidden_parts(node) and any(v is self.variable for v in node.variables()):
                raise NotSparse
            self._holding[id(node)] = node is self.variable or any(map(self._holds, node.args))
        return self._holding[id(node)]

    @cached_property
    def _numbers(self) -> Array:
        return np.arange(self.variable.size, dtype=np.int32).reshape(self.variable.shape)

    def _pulled(self, node: Any, weights: Sparse) -> Sparse:
        """From weights on a node's entries, those on the variable's."""
        if node is self.variable:
            return weights
        kind, moving = internals.operation(node), [p for p in node.args if self._holds(p)]
        if kind == "add" and [p.shape for p in moving] == [node.shape] * len(node.args):
            first, *others = (self._pulled(part, weights) for part in moving)
            return sum(others, first)
        fixed = [part for part in node.args if not self._holds(part)]
        if len(moving) != 1 or node.is_complex() or not all(part.is_constant() for part in fixed):
            raise NotSparse
        inner = moving[0]
        if kind == "negate":
            weights = -weights
        elif internals.only_picks(node) or type(node).__name__ in ("diag_mat", "upper_tri"):
            numbers = self._numbers if inner is self.variable else np.arange(inner.size)
            sources = np.asarray(internals.applied(node, [numbers.reshape(inner.shape)]))
            weights = _moved(weights, sources.flat[weights.indices].astype(int), inner.size)
        elif kind in ("sum", "trace"):
            weights = weights @ summing(node)
        elif kind in ("scale", "divide") and inner.shape == node.shape:
            if kind == "divide" and inner is not node.args[0]:
                raise NotSparse
            factors = np.broadcast_to(dense(internals.unbroadcast(fixed[0]).value), node.shape)
            factors = factors.flat[weights.indices] * 1.0
            weights = weights.copy()
            weights.data *= factors if kind == "scale" else 1 / factors
            weights.eliminate_zeros()
        elif kind == "matmul" and all(1 <= part.ndim <= 2 for part in node.args):
            weights = self._through_product(node, weights)
        else:
            raise NotSparse
        return self._pulled(inner, weights)

    def _through_product(self, node: Any, weights: Sparse) -> Sparse:
        (left, right), shared = node.args, node.args[1].shape[0]
        width = right.size // shared
        row, column = np.divmod(weights.indices.astype(int), width)
        if on_left := left.is_constant():
            factor, lines = as_sparse(left.value.reshape(-1, shared)), row
        else:
            factor, lines = as_sparse(right.value.reshape(shared, -1).T), column
        if np.diff(factor.indptr)[lines].sum() > 4 * self.most:
            raise NotSparse
        terms = factor[lines]
        of_term, within = entry_rows(terms), terms.indices.astype(int)
        places = within * width + column[of_term] if on_left else row[of_term] * shared + within
        cells = entry_rows(weights)[of_term], places
        shape = weights.shape[0], (right if on_left else left).size
        return sparse.csr_array((terms.data * weights.data[of_term], cells), shape=shape)


def _moved(weights: Sparse, columns: Array, width: int) -> Sparse:
    return sparse.csr_array((weights.data, columns, weights.indptr), (weights.shape[0], width))
