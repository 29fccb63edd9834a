"""Recognize `minimize rank subject to misfit <= cap`, where the misfit is a smooth cost."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import dense
from rankmin.model import internals, signs
from rankmin.model.building import Model, as_number
from rankmin.model.compiler import Compiler
from rankmin.model.costs import SplitCost
from rankmin.model.normal_form.addends import scaled_variable
from rankmin.model.normal_form.form import NormalForm
from rankmin.model.terms import SUPPORTS, Counted, Minimize, RankSum, Term

# Among more such constraints than this, no single one is the misfit.
_MOST_CANDIDATES = 4


@dataclass(frozen=True)
class BoundedMisfit:
    """Such a problem, which can also be stated with the misfit as its cost and a limit on the rank.

    Attributes:
        comes_first: Whether that statement is the better one to search. Annealing on cones suits
            squares with few data, and is slow for other losses and for regressions.
    """

    form: NormalForm
    constraint: cp.Constraint
    misfit: cp.Expression
    cap: float
    comes_first: bool

    @property
    def term(self) -> Term:
        return self.form.objective.minimized.terms[0][1]

    @property
    def full_rank(self) -> int:
        shape, counted = self.term.expression.shape, self.term.counted
        if self.term.sampled is not None:
            return int(min(self.term.sampled.shape))
        if counted is Counted.ENTRIES or len(shape) < 2:
            return int(self.term.expression.size)
        return int({Counted.ROWS: shape[0], Counted.COLUMNS: shape[1]}.get(counted, min(shape)))

    def at_rank(self, rank: int, compiler: Compiler, keep_smooth: bool) -> Model:
        """The new limit is the first, so the terms keep their order."""
        limit = RankSum(((1, self.term),)) <= rank
        others = [other for other in self.form.constraints if other is not self.constraint]
        if not rank and self.term.counted is not Counted.NEGATIVE_EIGENVALUES:
            others.append(self.term.expression == 0)  # the problem is then convex, and has a bound
        limits = [limit, *self.form.bounds]
        return self.form.lowered(Minimize(self.misfit), limits, others, keep_smooth, compiler)


def find_misfit(form: NormalForm) -> BoundedMisfit | None:
    """Find the cap on a misfit. None also where the other statement would add nothing."""
    terms, constraints = form.objective.minimized.terms, form.constraints
    if len(terms) != 1 or not form.objective.minimized.cost.is_constant():
        return None
    candidates = list(filter(_bounds_a_cost, constraints))
    if not 0 < len(candidates) <= _MOST_CANDIDATES or not as_number(terms[0][0]) > 0:
        return None
    term, found = terms[0][1], []
    for constraint in candidates:
        low, high = constraint.args
        misfit, cap = (low, high) if high.is_constant() else (-high, -low)
        most = as_number(cap)
        if internals.is_euclidean_norm(misfit) and misfit.args[0].is_affine() and most > 0:
            misfit, most = cp.sum_squares(misfit.args[0]), most**2
        split = SplitCost.of(misfit, True, False)
        exact = most <= 0 and signs.is_nonneg(misfit)
        if not (split.smooth and split.rest.is_constant()) or exact:
            continue
        entries = sum(len(numbers) for _, _, numbers in split.smooth)
        on_supports = term.counted in SUPPORTS
        alone = all(other is constraint or _is_box(other) for other in constraints)
        if not all(loss.quadratic for loss, _, _ in split.smooth):
            first = True
        elif on_supports:
            first = len(constraints) == 1 and entries >= term.expression.size
        else:
            first = alone and any(_regresses_on(term, node) for _, node, _ in split.smooth)
        if first or on_supports:
            found.append(((first, entries), BoundedMisfit(form, constraint, misfit, most, first)))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _bounds_a_cost(constraint: Any) -> bool:
    if type(constraint) is not cp.constraints.Inequality or constraint.size != 1:
        return False
    if constraint.expr.is_affine():
        return False
    return any(side.is_constant() and np.isfinite(side.value) for side in constraint.args)


def _is_box(constraint: Any) -> bool:
    """Whether it bounds every entry of a variable by one number."""
    if type(constraint) is not cp.constraints.Inequality:
        return False
    entries, limit = sorted(constraint.args, key=lambda side: side.is_constant())
    entries = entries.args[0] if isinstance(entries, cp.abs) else entries
    return (
        isinstance(entries, cp.Variable) and limit.is_constant() and np.ptp(dense(limit.value)) == 0
    )


def _regresses_on(term: Term, node: Any) -> bool:
    """Whether data multiply the matrix whose rank counts."""
    if term.counted is not Counted.RANK or not internals.is_atom(node):
        return False
    if internals.operation(node) == "matmul" and any(_is_counted(term, part) for part in node.args):
        return bool(node.ndim == 2)
    return any(_regresses_on(term, part) for part in node.args)


def _is_counted(term: Term, node: Any) -> bool:
    """Whether this is the term's matrix, or the same variable transposed or in other units."""
    variable = scaled_variable(term.expression)
    return node is term.expression or (variable is not None and scaled_variable(node) is variable)
