"""The convex relaxation of a problem, as a CVXPY problem in the user's variables."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, row_lengths
from rankmin.errors import InputError
from rankmin.model.inertia import covered
from rankmin.model.lowering import lower
from rankmin.model.maps import AffineMap
from rankmin.model.products import Convexified
from rankmin.model.summands import real_entries
from rankmin.model.terms import Counted, Term
from rankmin.model.trees import variables_and_parameters

_MOST_LIFTED = 1000
_MOST_PRODUCT_TERMS = 300_000


def relaxed(convex: Convexified, implied: list[cp.Constraint]) -> cp.Problem:
    """Bounds on ranks are dropped, and each term of the objective becomes its usual norm."""
    minimized, constraints = convex.objective.minimized, [*convex.constraints, *implied]
    cost = minimized.cost
    for weight, term in minimized.terms:
        cost = cost + weight * _norm(term, constraints)
    if convex.nonconvex.definitions:
        constraints += _Lifted(convex).constraints()
    goal = cp.Minimize(cost) if convex.objective.sign > 0 else cp.Maximize(-cost)
    return cp.Problem(goal, constraints)


def _norm(term: Term, constraints: list[Any]) -> cp.Expression:
    """It may add to the constraints."""
    matrix = term.expression
    if term.sampled is not None:
        raise InputError("a sampled matrix has no relaxation in CVXPY: use a whole variable")
    if term.counted is Counted.NEGATIVE_EIGENVALUES:
        matrix, conditions = covered(matrix)
        constraints += conditions
    elif term.counted is Counted.ENTRIES or matrix.size == 1:
        return cp.sum(cp.abs(matrix))
    elif term.counted is not Counted.RANK:
        return cp.sum(cp.norm(matrix, 2, axis=1 if term.counted is Counted.ROWS else 0))
    elif not matrix.is_psd():
        return cp.normNuc(matrix)
    return cp.real(cp.trace(matrix)) if matrix.is_complex() else cp.trace(matrix)


class _Lifted:
    """The matrix `[1; z] [1; z]'` of the real unknowns z that are multiplied (Shor, 1987).

    An affine function of them is a row of coefficients of `[1; z]`.
    """

    def __init__(self, convex: Convexified) -> None:
        self._definitions = convex.nonconvex.definitions
        factors = [side for definition in self._definitions for side in definition[:2]]
        self._variables = variables_and_parameters(factors)[0]
        rules = [*convex.constraints, *(rule for v in self._variables for rule in v.domain)]
        equal = [rule.expr for rule in rules if type(rule) is cp.constraints.Equality]
        slacks = [slack for rule in rules for slack in _slacks(rule)]
        ids = {variable.id for variable in self._variables}
        groups = [self._variables, factors] + [
            [e for e in group if e.is_affine() and {v.id for v in e.variables()} <= ids]
            for group in (equal, slacks, convex.nonconvex.bits)
        ]
        maps = iter(lower([], cp.Constant(0.0), [e for group in groups for e in group]).maps)
        self._maps, self._factors, *linear = ([next(maps) for _ in group] for group in groups)
        self._used = np.unique(np.concatenate([affine.F.indices for affine in self._factors]))
        if len(self._used) > _MOST_LIFTED:
            raise InputError(
                f"the relaxation would lift {len(self._used):,} unknowns, and the limit is "
                f"{_MOST_LIFTED:,}"
            )
        self._equal, self._slacks, self._bits = map(self._rows_within, linear)
        self._side = len(self._used) + 1
        self._matrix = cp.Variable((self._side,) * 2, PSD=True, name="lifted")

    def constraints(self) -> list[cp.Constraint]:
        matrix, z = self._matrix, cp.Variable(self._maps[0].F.shape[1], name="unknowns")
        stated = [matrix[0, 0] == 1, matrix[1:, 0] == z[self._used]]
        for variable, affine in zip(self._variables, self._maps, strict=True):
            stated.append(real_entries(variable) == affine.F @ z + affine.g)
        flat, multiplied = cp.vec(matrix, order="C"), sparse.eye_array(self._side, format="csr")
        for number, definition in enumerate(self._definitions):
            sides = (affine.operator for affine in self._factors[2 * number : 2 * number + 2])
            left, right = (self._rows(side.F, side.g) for side in sides)
            results, lefts, rights = definition.pairs()
            summing = sparse.csr_array((np.ones(len(results)), (results, np.arange(len(results)))))
            forms = summing @ _row_products(left[lefts], right[rights])
            parts = [forms.real, forms.imag] if definition.result.is_complex() else [forms.real]
            stated.append(real_entries(definition.result) == sparse.vstack(parts, "csr") @ flat)
            multiplied = multiplied + abs(forms).sum(axis=0).reshape(self._side, -1)
        if self._bits.shape[0]:
            stated.append(_row_products(self._bits, self._bits) @ flat == self._bits @ matrix[:, 0])
        if 0 < self._equal.nnz * self._side <= _MOST_PRODUCT_TERMS:
            stated.append(self._equal @ matrix[:, 1:] == 0)
        slacks = self._slacks
        if slacks.nnz**2 <= _MOST_PRODUCT_TERMS:
            first, second = np.triu_indices(slacks.shape[0], 1)
        else:  # only the bounds on unknowns that the model multiplies (McCormick, 1976)
            slacks = slacks[row_lengths(slacks[:, 1:]) == 1]
            unknowns = slacks[:, 1:].indices + 1
            first, second = np.triu(
                (multiplied + multiplied.T)[np.ix_(unknowns, unknowns)], 1
            ).nonzero()
        if len(first):
            stated.append(_row_products(slacks[first], slacks[second]) @ flat >= 0)
        return stated

    def _rows(self, F: Sparse, g: Array) -> Sparse:
        return sparse.hstack([sparse.csr_array(g[:, None]), F[:, self._used]], "csr")

    def _rows_within(self, maps: list[AffineMap]) -> Sparse:
        """The rows that read lifted unknowns and no others."""
        rows = [sparse.csr_array((0, len(self._used) + 1))]
        for affine in maps:
            lengths = row_lengths(affine.F)
            kept = (row_lengths(affine.F[:, self._used]) == lengths) & (lengths > 0)
            rows.append(self._rows(affine.F[kept], affine.g[kept]))
        return sparse.vstack(rows, "csr")


def _slacks(rule: Any) -> list[cp.Expression]:
    """Expressions that a constraint keeps from being negative."""
    if type(rule) is not cp.constraints.Inequality:
        return [rule.expr] if type(rule) is cp.constraints.NonNeg else []
    if not all(
        np.isfinite(c.value).all() for c in rule.constants() if not sparse.issparse(c.value)
    ):
        return []
    small, large = rule.args
    is_size = isinstance(small, cp.abs) or (isinstance(small, cp.norm_inf) and small.size == 1)
    if is_size and not small.args[0].is_complex():
        return [large - small.args[0], large + small.args[0]]
    return [-rule.expr]


def _row_products(left: Sparse, right: Sparse) -> Sparse:
    """The Kronecker product of each row with its fellow."""
    side, entries = left.shape[1], sparse.coo_array(left)
    partners = sparse.coo_array(right[entries.row])
    source = partners.row
    columns = entries.col[source].astype(int) * side + partners.col
    data = entries.data[source] * partners.data
    return sparse.csr_array((data, (entries.row[source], columns)), (left.shape[0], side**2))
