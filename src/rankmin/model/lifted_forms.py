"""The quadratic functions in a problem on a lift, as numbers that can be restated."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, inverse_or_one, scaled, selection, stack_rows
from rankmin.core.program.frames import are_curved
from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.compiler import Compiler
from rankmin.model.lowering import lower

# How far a function is trusted to show where the vector lies. Limits may be loose, and a linear
# cost's own minimum may be far outside them.
_RESIDUAL, _LIMIT, _COST, _LINEAR_LIMIT = 1.0, 1e-3, 1e-6, 1e-9
_COMPARISONS = (cp.constraints.Equality, cp.constraints.Inequality)


class LiftedForms:
    """Reads the largest affine expressions in the lifted matrix and x alone, at the Parameters'
    present values. x is None for a homogeneous lift.

    Attributes:
        forms: For each real number in them, the Hermitian Q of `[1; x]^H Q [1; x]`, by rows.
        trust: A weight for each, in the choice of a centre and units.
        at_most_zero: Marks those that an inequality holds down.
    """

    def __init__(
        self,
        matrix: Any,
        x: Any,
        cost: Any,
        constraints: list[Any],
        compiler: Compiler | None = None,
    ) -> None:
        self._variables = [matrix] if x is None else [matrix, x]
        self.side = matrix.shape[0] + (x is None)
        self._cost, self._constraints = cost, constraints
        self._found: list[tuple[cp.Expression, float]] = []
        self._mapped(self._note)
        nodes = [node for node, _ in self._found]
        maps = lower([], cp.Constant(0.0), [*self._variables, *nodes], compiler).maps
        lifted, used = maps[: len(self._variables)], maps[len(self._variables) :]
        self._ends = np.cumsum([0, *(len(affine.g) for affine in used)])
        side, first = self.side, int(x is None)
        grid = np.arange(side**2).reshape(side, side)
        entries = sparse.csr_array((lifted[0].F.shape[1], side**2))
        for affine, places in zip(
            lifted, (grid[first:, first:].ravel(), grid[1:, 0]), strict=False
        ):
            picked = selection(places, side**2)
            if len(affine.g) > len(places):
                picked = sparse.vstack([picked, 1j * picked], "csr")
            lengths = affine.F.multiply(affine.F).sum(axis=0)
            entries = entries + scaled(affine.F, None, inverse_or_one(lengths)).T @ picked
        forms = stack_rows([affine.F for affine in used], entries.shape[0]) @ entries
        constants = np.concatenate([np.zeros(0), *(affine.g for affine in used)])
        forms = forms + sparse.csr_array(constants[:, None]) @ selection(np.zeros(1, int), side**2)
        self.forms = sparse.csr_array((forms + forms[:, grid.T.ravel()].conj()) / 2)
        trust = np.repeat([trust for _, trust in self._found], np.diff(self._ends))
        self.at_most_zero = trust == _LIMIT
        self.trust = np.where(self.at_most_zero & ~are_curved(self.forms), _LINEAR_LIMIT, trust)

    def restated(self, slopes: Sparse, constants: Array, unknowns: Any) -> tuple[Any, list[Any]]:
        """The cost and the constraints, with `slopes @ unknowns + constants` for the functions."""
        spans = iter(zip(self._ends, self._ends[1:], strict=False))

        def rows(start: int, end: int) -> Any:
            return slopes[start:end] @ unknowns + constants[start:end]

        def replaced(node: cp.Expression, _: float) -> Any:
            start, end = next(spans)
            flat = rows(start, start + node.size)
            if end - start > node.size:
                flat = flat + 1j * rows(start + node.size, end)
            return cp.reshape(flat, node.shape, order="C")

        return self._mapped(replaced)

    def _note(self, node: cp.Expression, trust: float) -> cp.Expression:
        self._found.append((node, trust))
        return node

    def _mapped(self, change: Callable[[Any, float], Any]) -> tuple[Any, list[Any]]:
        lift_ids = {variable.id for variable in self._variables}

        def is_form(node: Any) -> bool:
            read = {variable.id for variable in node.variables()}
            return (
                isinstance(node, cp.Expression)
                and bool(read)
                and read <= lift_ids
                and node.is_affine()
            )

        def visit(node: Any, trust: float) -> Any:
            if not any(variable.id in lift_ids for variable in node.variables()):
                return node
            if isinstance(node, _COMPARISONS) and is_form(node.expr):
                if isinstance(node, cp.constraints.Equality):
                    return change(node.expr, _RESIDUAL) == 0
                return change(node.expr, _LIMIT) <= 0
            if is_form(node):
                return change(node, trust)
            if internals.is_atom(node) and not (node.is_atom_convex() and node.is_atom_concave()):
                trust = _RESIDUAL
            if isinstance(node, cp.perspective):
                raise InputError("give the perspective a variable of its own, equal to the lift's")
            return internals.rebuilt(node, [visit(part, trust) for part in node.args])

        cost = visit(self._cost, _COST) if isinstance(self._cost, cp.Expression) else self._cost
        return cost, [visit(constraint, _COST) for constraint in self._constraints]
