"""Recognize `minimize rank subject to misfit <= cap`, where the misfit is a smooth cost."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.model import internals, signs
from rankmin.model.building import Model, as_number, build
from rankmin.model.compiler import Compiler
from rankmin.model.costs import SplitCost
from rankmin.model.terms import Counted, Minimize, RankLimit, RankSum, Term

# Among more such constraints than this, no single one is the misfit.
_MOST_CANDIDATES = 4


@dataclass(frozen=True)
class BoundedMisfit:
    """Such a problem, which can also be stated with the misfit as its cost and a limit on the rank.

    Attributes:
        comes_first: Whether that statement is the better one to search. Annealing on cones suits
            squares with few data, and is slow for other losses and for regressions.
    """

    objective: Minimize
    bounds: list[RankLimit]
    constraints: list[cp.Constraint]
    constraint: cp.Constraint
    misfit: cp.Expression
    cap: float
    comes_first: bool

    @property
    def term(self) -> Term:
        return self.objective.minimized.terms[0][1]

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
        others = [own for own in self.constraints if own is not self.constraint]
        if not rank and self.term.counted is not Counted.NEGATIVE_EIGENVALUES:
            others.append(self.term.expression == 0)  # the problem is then convex, and has a bound
        return build(Minimize(self.misfit), [limit, *self.bounds], others, keep_smooth, compiler)


def find_misfit(
    objective: Minimize, bounds: list[RankLimit], constraints: list[cp.Constraint]
) -> BoundedMisfit | None:
    """None also where the other statement would add nothing."""
    terms, rest = objective.minimized.terms, objective.minimized.rest
    if len(terms) != 1 or (isinstance(rest, cp.Expression) and not rest.is_constant()):
        return None
    candidates = [own for own in constraints if _bounds_a_cost(own)]
    if not 0 < len(candidates) <= _MOST_CANDIDATES or not as_number(terms[0][0]) > 0:
        return None
    term, found = terms[0][1], []
    for constraint in candidates:
        low, high = constraint.args
        misfit, cap = (low, high) if high.is_constant() else (-high, -low)
        split, most = SplitCost.of(misfit, True, False), as_number(cap)
        exact = most <= 0 and signs.is_nonneg(misfit)
        if not (split.smooth and split.rest.is_constant()) or exact:
            continue
        entries = sum(len(own) for _, _, own in split.smooth)
        on_supports = term.counted not in (Counted.RANK, Counted.NEGATIVE_EIGENVALUES)
        if not all(loss.quadratic for loss, _, _ in split.smooth):
            first = True
        elif on_supports:
            first = len(constraints) == 1 and entries >= term.expression.size
        else:
            first = len(constraints) == 1 and any(
                _regresses_on(term, n) for _, n, _ in split.smooth
            )
        if first or on_supports:
            own = BoundedMisfit(objective, bounds, constraints, constraint, misfit, most, first)
            found.append(((first, entries), own))
    return max(found, key=lambda pair: pair[0])[1] if found else None


def _bounds_a_cost(constraint: Any) -> bool:
    if type(constraint) is not cp.constraints.Inequality or constraint.size != 1:
        return False
    if constraint.expr.is_affine() or any(own.value is None for own in constraint.parameters()):
        return False
    return any(side.is_constant() and np.isfinite(side.value) for side in constraint.args)


def _regresses_on(term: Term, node: Any) -> bool:
    """Whether data multiply the matrix whose rank counts."""
    if term.counted is not Counted.RANK or not internals.is_atom(node):
        return False
    if internals.operation(node) == "matmul" and any(own is term.expression for own in node.args):
        return bool(node.ndim == 2)
    return any(_regresses_on(term, own) for own in node.args)
