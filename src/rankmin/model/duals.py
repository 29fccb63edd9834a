"""The multipliers at a solve's point, which are worked out when the first one is read.

They are those of one convex problem in a step from the point. Products, ranks and matrix
inequalities are replaced by their tangents, bits are fixed, and the step's length is penalized.
At a stationary point the best step is zero, and the multipliers are the model's.
"""

import warnings
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, adjoint, dense, inverse_or_one, peak
from rankmin.core.presolve import scaling
from rankmin.model import internals
from rankmin.model.building import as_number, build
from rankmin.model.constants import with_exact_constants
from rankmin.model.evaluable import evaluable
from rankmin.model.products import Convexified, Definition, compares_lengths
from rankmin.model.terms import SUPPORTS, Counted, Minimize, Term, distinct_terms
from rankmin.model.trees import evaluated

MOST_ENTRIES = 250_000  # of all variables
_LARGEST_CONE = 100
_PROBES, _PROBE_LENGTH = 4, 0.1
_ZERO = 1e-5  # of its unit: a value or a slack below this is a solver's error
_LOOSENED = 1e-7  # leaves no multiplier to an inequality that what is held implies
_LONGEST_STEP = 2e-3  # after a longer one, the point is not stationary
_ACCURACY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)

# Gives the values of a constraint's dual variables, for a cost of size 1.
Reading = Callable[[], list[Any]]


class Duals:
    """Keeps a point and the Parameters' values, so that later changes do not reach its duals.

    Args:
        constraints: The user's, which `convex.successors` stand for.
        holders: The variables and Parameters of both.
    """

    def __init__(
        self,
        convex: Convexified,
        constraints: list[Any],
        holders: list[Any],
        ranks: tuple[int, ...],
    ) -> None:
        self._convex, self._constraints, self._ranks = convex, constraints, ranks
        self._point = [(holder, copy(internals.stored_value(holder))) for holder in holders]
        self._values: list[list[Any]] | None = None

    def attach(self) -> None:
        for place, constraint in enumerate(self._constraints):
            internals.defer_duals(constraint, self, place)

    def __getitem__(self, place: int) -> list[Any]:
        """The values of a constraint's dual variables; none where they cannot be had."""
        if self._values is None:
            with internals.holding(self._point), np.errstate(all="ignore"):
                self._values = self._solved() or [[] for _ in self._constraints]
            self._point = []
        return self._values[place]

    def _solved(self) -> list[list[Any]] | None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # CVXPY's advice is on a model that no user wrote
                found = _Displacement(self._convex, self._ranks).multipliers()
        except (cp.SolverError, cp.error.DCPError, ValueError, NotImplementedError):
            return None
        if found is None:
            return None
        totals: dict[int, list[Any]] = {}
        for given, values in zip(self._constraints, found, strict=True):
            if compares_lengths(given):
                values = [values[0] * sum(map(evaluated, given.args))]
            totals.setdefault(id(given), [v if np.ndim(v) else np.asarray(v)[()] for v in values])
        return [totals[id(given)] for given in self._constraints]


class _HeldRank(NamedTuple):
    """A matrix at the probes, and the equation that keeps it on its tangent space."""

    probed: Array
    tangent: cp.Constraint
    size: float


class _Displacement:
    """The convex problem, in steps of unit size."""

    def __init__(self, convex: Convexified, ranks: tuple[int, ...]) -> None:
        self._convex, self._terms = convex, _binding_terms(convex, ranks)
        self._steps: list[cp.Variable] = []
        self._rules: list[cp.Constraint] = []
        self._held: list[_HeldRank] = []
        self._moved: dict[int, Any] = {}
        self._seen: list[Any] = []
        results = {id(one.result) for one in convex.nonconvex.definitions}
        self._variables = [v for v in convex.variables if id(v) not in results]
        for variable, unit in zip(self._variables, self._units(), strict=True):
            self._moved[id(variable)] = self._stepped(variable, unit)
        random = np.random.default_rng(0)
        self._probes = [[(step, np.zeros(step.shape)) for step in self._steps]]
        # A step upwards stays in the domain of an atom such as `entr`, where another may not.
        for shaped in (np.abs, *[np.positive] * _PROBES):
            normal = (shaped(random.standard_normal((2, *step.shape))) for step in self._steps)
            pairs = zip(self._steps, normal, strict=True)
            self._probes.append([(s, _PROBE_LENGTH * _suited(s, *parts)) for s, parts in pairs])
        for definition in convex.nonconvex.definitions:
            self._moved[id(definition.result)] = self._tangent_product(definition)

    def multipliers(self) -> list[list[Any]] | None:
        convex = self._convex
        for term, rank in self._terms:
            self._hold(term, rank)
        readings = {id(rule): self._added(rule) for rule in _once(convex.constraints)}
        for rule in (rule for variable in self._variables for rule in variable.domain):
            self._added(rule)
        cost = self._restated(convex.objective.minimized.cost)
        size = float(self._sizes(cost))
        length: Any = sum(cp.sum_squares(step) for step in self._steps)
        cost = with_exact_constants(cost / (size or 1.0) <= 0).args[0]
        problem = cp.Problem(cp.Minimize(cost + length / 2), self._rules)
        if not {v.id for v in problem.variables()}.isdisjoint(v.id for v in convex.variables):
            return None  # a perspective keeps its variables
        problem.solve(cp.CLARABEL, ignore_dpp=True, **_ACCURACY)
        if problem.status not in cp.settings.SOLUTION_PRESENT or length.value > _LONGEST_STEP**2:
            return None
        return [[size * value for value in readings[id(rule)]()] for rule in convex.successors]

    def _units(self) -> list[Array]:
        """The size of each entry. That of a zero comes from the data, and what is held has none."""
        convex = self._convex
        cost = Minimize(convex.objective.minimized.cost)
        model = build(cost, [], convex.constraints, True, also=self._variables)
        sizes = scaling.sizes(model.lowered)[0]
        maps = dict(zip(map(id, model.variables), model.maps, strict=True))
        units = {}
        for variable in self._variables:
            value = np.abs(evaluated(variable))
            typical = (abs(maps[id(variable)].F) @ sizes).reshape(-1, *variable.shape).max(axis=0)
            floor = (
                typical if (value <= _ZERO * typical).all() else np.minimum(typical, peak(value))
            )
            units[id(variable)] = np.where(typical > 0, np.maximum(value, floor), 0.0)
        for bits in convex.nonconvex.bits:
            (variable,) = bits.variables()
            numbers = np.arange(variable.size).reshape(variable.shape)
            with internals.holding([(variable, numbers)]):
                units[id(variable)].flat[evaluated(bits).astype(int).ravel()] = 0
        for term, _ in self._terms:
            if term.counted is Counted.ENTRIES and id(variable := term.expression) in units:
                units[id(variable)] = np.where(evaluated(variable) == 0, 0.0, units[id(variable)])
        return list(units.values())

    def _stepped(self, variable: cp.Variable, unit: Array) -> cp.Expression:
        attributes = internals.attribute_names(variable)
        kind = {"complex": variable.is_complex() and "imag" not in attributes}
        if "symmetric" in attributes and variable.is_complex():
            raise NotImplementedError("CVXPY has no step that is complex and symmetric")
        if attributes & {"PSD", "NSD", "hermitian", "symmetric"}:
            kind = {"hermitian" if variable.is_complex() else "symmetric": True}
        self._steps.append(cp.Variable(variable.shape, **kind))
        step = cp.multiply(unit * 1j if "imag" in attributes else unit, self._steps[-1])
        return internals.with_sign_of(variable, evaluated(variable) + step)

    def _tangent_product(self, definition: Definition) -> cp.Expression:
        left, right = (cp.vec(self._restated(side), order="C") for side in definition[:2])
        at_left, at_right = (evaluated(side).ravel() for side in definition[:2])
        results, lefts, rights = definition.pairs()
        by_left = sparse.csr_array((at_right[rights], (results, lefts)))
        by_right = sparse.csr_array((at_left[lefts], (results, rights)))
        tangent = by_left @ left + by_right @ (right - at_right)
        if tangent.is_complex() and not definition.result.is_complex():
            tangent = cp.real(tangent)
        return cp.reshape(tangent, definition.result.shape, order="C")

    def _restated(self, expression: Any) -> Any:
        """The expression in the steps, with arguments of size 1 in its homogeneous atoms."""
        if id(expression) not in self._moved and not expression.is_constant():
            parts = [self._restated(part) for part in expression.args]
            degree = _degree(expression)
            if degree and 0 < (size := peak(evaluated(expression.args[0]))) < np.inf:
                size = max(size, _PROBE_LENGTH * peak(self._sizes(parts[0])))
                parts[0] = parts[0] / size
                new = size**degree * internals.rebuilt(expression, parts)
            else:
                new = internals.rebuilt(expression, parts)
            self._moved[id(expression)] = new
            self._seen.append(expression)  # so that no other node takes its id
        return self._moved.get(id(expression), expression)

    def _probed(self, expression: Any) -> Array:
        """Its values at the point, and then at each probe."""
        expression, values = evaluable([expression])(expression), []
        for probe in self._probes:
            with internals.holding(probe):
                values.append(evaluated(expression))
        return np.array(values)

    def _sizes(self, expression: Any) -> Array:
        """By how much a step of unit size changes each entry."""
        probed = self._probed(expression)
        changes = np.abs(probed[1:] - probed[0]) / _PROBE_LENGTH
        if not np.isfinite(changes).any(axis=0).all():
            raise ValueError("each probe has left an atom's domain")
        return np.where(np.isfinite(changes), changes, 0).max(axis=0)

    def _listed(self, rule: cp.Constraint) -> cp.Constraint:
        self._rules.append(with_exact_constants(rule))
        return self._rules[-1]

    def _hold(self, term: Term, rank: int) -> None:
        matrix = self._restated(term.expression)
        if term.counted is Counted.NEGATIVE_EIGENVALUES:
            self._semidefinite(matrix)
        elif term.counted in SUPPORTS or matrix.size == 1:
            value = evaluated(term.expression)
            axis = {Counted.ROWS: 1, Counted.COLUMNS: 0}.get(term.counted, ())
            lengths = (np.abs(value) ** 2).sum(axis=axis, keepdims=True)
            least = np.r_[np.inf, -np.sort(-np.ravel(lengths))][rank]
            zeros = np.flatnonzero(np.broadcast_to(lengths < least, value.shape))
            if len(zeros):
                self._rows(cp.vec(matrix, order="C")[zeros], is_equation=True)
        elif rank < min(matrix.shape) and (size := peak(self._sizes(matrix))):
            probed = self._probed(matrix)
            left, _, right = np.linalg.svd(probed[0], full_matrices=False)
            tangent: Any = 0
            if rank:
                shapes = (rank, matrix.shape[1]), (matrix.shape[0], rank)
                A, B = (cp.Variable(shape, complex=matrix.is_complex()) for shape in shapes)
                tangent = left[:, :rank] @ A + B @ right[:rank]
            rule = self._listed((matrix - probed[0]) / size == tangent)
            self._held.append(_HeldRank(probed, rule, size))

    def _added(self, rule: Any) -> Reading:
        kind = type(rule)
        if kind in (cp.constraints.Equality, cp.constraints.Zero, cp.constraints.Inequality):
            return self._rows(self._restated(rule.expr), kind is not cp.constraints.Inequality)
        if kind is cp.constraints.NonNeg:
            return self._rows(-self._restated(rule.expr), is_equation=False)
        if kind is cp.constraints.PSD and rule.expr.ndim == 2:
            return self._semidefinite(self._restated(rule.expr))
        sides = [self._restated(side) for side in rule.args]
        size = max(peak(self._sizes(side)) for side in sides) or 1.0
        cone = self._listed(rule.copy([side / size for side in sides]))
        return lambda: [dense(dual.value) / size for dual in cone.dual_variables]

    def _rows(self, excess: Any, is_equation: bool) -> Reading:
        """Rows that no step moves, and those with slack, have no multiplier."""
        at_point, sizes = self._probed(excess)[0].ravel(), self._sizes(excess).ravel()
        binding = np.flatnonzero((sizes > 0) & (is_equation | (at_point.real > -_ZERO * sizes)))
        if not len(binding):
            return lambda: [np.zeros(excess.shape, at_point.dtype)]
        scales = inverse_or_one(sizes[binding])
        rows = cp.multiply(scales, cp.vec(excess, order="C")[binding] - at_point[binding])
        rule = self._listed(rows == 0 if is_equation else rows <= _LOOSENED)

        def reading() -> list[Any]:
            values, found = np.zeros_like(at_point), rule.dual_value
            if not is_equation:
                unused = (found < np.sqrt(_LOOSENED)) & (rows.value < _LOOSENED / 2)
                found = np.where(unused, 0, found)
            values[binding] = scales * found
            return [values.reshape(excess.shape)]

        return reading

    def _semidefinite(self, matrix: Any) -> Reading:
        """The matrix stays semidefinite on its null space."""
        matrix = cp.reshape(matrix, (1, 1), order="C") if matrix.size == 1 else matrix
        probed, size = self._probed(matrix), peak(self._sizes(matrix))
        for held in (held for held in self._held if held.probed.shape == probed.shape):
            for sign in (1, -1):
                if peak(held.probed - sign * probed) <= _LOOSENED * size:
                    # The rank's multiplier does this one's work, and more.
                    return lambda: [_positive_part(-sign * held.tangent.dual_value / held.size)]
        values, vectors = np.linalg.eigh((probed[0] + adjoint(probed[0])) / 2)
        null = vectors[:, np.abs(values) < _ZERO * size]
        if not null.size:
            return lambda: [np.zeros_like(probed[0])]
        if null.shape[1] > _LARGEST_CONE:
            raise cp.SolverError("the cone needs too much memory")
        block = adjoint(null) @ (matrix - probed[0]) @ null / size
        block = (block + block.H) / 2 + _LOOSENED * np.eye(null.shape[1])
        if not block.is_complex():
            rule = self._listed(block >> 0)
            return lambda: [null @ rule.dual_value @ null.T / size]
        real, imaginary = cp.real(block), cp.imag(block)
        rule = self._listed(cp.bmat([[real, -imaginary], [imaginary, real]]) >> 0)
        doubled = np.hstack([null, 1j * null])
        return lambda: [doubled @ rule.dual_value @ adjoint(doubled) / size]


def _binding_terms(convex: Convexified, ranks: tuple[int, ...]) -> list[tuple[Term, int]]:
    """The terms that have a price, or that a bound keeps from growing, with their ranks."""
    terms = distinct_terms(convex.objective, convex.bounds)
    rank_of = {term.key: rank for term, rank in zip(terms, ranks, strict=True)}
    binding = {t.key for weight, t in convex.objective.minimized.terms if as_number(weight)}
    for excess in (bound.excess for bound in convex.bounds):
        weighted = [(as_number(weight), term.key) for weight, term in excess.terms]
        room = -as_number(excess.rest) - sum(weight * rank_of[key] for weight, key in weighted)
        binding |= {key for weight, key in weighted if weight > room}
    return [(term, rank_of[term.key]) for term in terms if term.key in binding]


def _degree(node: Any) -> float | None:
    """That of an atom which is homogeneous in its first argument."""
    if isinstance(node, cp.quad_over_lin | cp.QuadForm):
        return 2
    is_norm = isinstance(node, cp.abs | cp.Pnorm | cp.norm1 | cp.norm_inf | cp.sigma_max)
    return 1 if is_norm else internals.exponent(node)


def _suited(step: cp.Variable, real: Array, imaginary: Array) -> Array:
    value = real + 1j * imaginary if step.is_complex() else real
    is_mirrored = internals.attribute_names(step) & {"symmetric", "hermitian"}
    return (value + adjoint(value)) / 2 if is_mirrored else value


def _positive_part(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh((matrix + adjoint(matrix)) / 2)
    return (vectors * np.maximum(values, 0)) @ adjoint(vectors)


def _once(items: list[Any]) -> list[Any]:
    return list({id(item): item for item in items}.values())
