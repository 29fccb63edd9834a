"""Measure the values in the user's variables on the user's own constraints and expressions."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, adjoint, dense, peak
from rankmin.core.program import gauges
from rankmin.core.program.check import SMALL_SHARE, ZERO_TOLERANCE, count_ranks, plain_pieces
from rankmin.core.program.cones import Cones
from rankmin.model import inertia, internals
from rankmin.model.building import Model
from rankmin.model.factors import Kept, kept
from rankmin.model.magnitudes import magnitude, round_off, term_sizes
from rankmin.model.terms import SUPPORTS, Counted, Term
from rankmin.model.trees import evaluated

VIOLATION_TOLERANCE = 1e-7
_RANK_TOLERANCE = 1e-9
_INERTIA_TOLERANCE = 1e-8  # an eigenvalue is held at zero by an inequality, which has a tolerance
_LAST_DIGITS = 2e-12
_EXACT_FIT = 1e-9  # of the cost at zero: more than this is no round-off
# Shares of the largest value in a constraint, below which a row's terms may all be round-off.
_FAINT, _FAINT_WITHOUT_DATA = 1e-12, 1e-8
_ROW_WISE = (cp.constraints.Equality, cp.constraints.Inequality)


@dataclass(frozen=True)
class Measured:
    """What the written values are. `value` is the objective as minimized."""

    ranks: tuple[int, ...]
    singular_values: tuple[Array, ...]
    value: float
    violation: float
    verified: bool
    round_off: float
    kept: tuple[Kept, ...] = ()


def measure(model: Model) -> Measured:
    program, written = model.program, model.original or model
    with np.errstate(all="ignore"):
        violations = [_violation(constraint) for constraint in written.constraints]
        pairs = zip(violations, written.constraints, strict=True)
        holds = all(_tolerable(*pair, program.counts_groups) for pair in pairs)
        cost = float(np.real(written.cost.value))
    for matrix in model.sampled.values():
        entries = matrix.entries.value
        violations.append(peak(matrix.read(matrix.value) - entries))
        holds = holds and violations[-1] <= VIOLATION_TOLERANCE * max(peak(entries), 1)
    matrices = tuple(map(kept, model.terms))
    values = list(map(_singular_values, model.terms, matrices))
    ranks = _counted(model, values)
    value = cost + float(program.piece_weights @ ranks)
    return Measured(
        ranks=tuple(program.term_ranks(ranks).tolist()),
        singular_values=tuple(-np.sort(-spectrum) for spectrum in values),
        value=value,
        violation=max(violations, default=0.0),
        verified=holds and program.within_limits(ranks) and bool(np.isfinite(value)),
        round_off=_round_off(model, cost),
        kept=matrices,
    )


def _counted(model: Model, values: list[Array]) -> Array:
    """Each piece's rank. A negative eigenvalue is judged beside all those of its matrix."""
    program = model.program
    ranks = count_ranks(program, _by_block(model, values), _RANK_TOLERANCE)
    if model.line_units:
        # A line in small units must not hide a singular value.
        even = list(values)
        for number, table in model.line_units.items():
            matrix = dense(model.terms[number].expression.value) / table
            even[number] = np.linalg.svd(matrix, compute_uv=False)
        ranks = np.maximum(ranks, count_ranks(program, _by_block(model, even), _RANK_TOLERANCE))
    plain = plain_pieces(program)
    units = np.concatenate([np.zeros(0), *(block.units for block in program.blocks)])
    for number, term in enumerate(model.terms):
        piece = program.term_of_piece == number
        if term.counted in SUPPORTS:
            if plain[piece].any() and _has_exact_zeros(term.expression):
                ranks[piece] = np.where(plain[piece], values[number] > 0, ranks[piece])
            elif (suspect := (ranks[piece] == 0) & (values[number] > _FAINT * units[piece])).any():
                terms = _lengths(term, term_sizes(term.expression))
                ranks[piece] += suspect & (values[number] > SMALL_SHARE * terms)
        elif term.counted is Counted.NEGATIVE_EIGENVALUES:
            unit = units[piece].item()
            size = min(peak(inertia.eigenvalues(term.expression)), unit)
            floor = max(_INERTIA_TOLERANCE * size, ZERO_TOLERANCE * unit)
            ranks[piece] = (values[number] > floor).sum()
    return ranks


def _has_exact_zeros(node: Any) -> bool:
    """Whether the entries are those of variables, which are written without arithmetic."""
    if isinstance(node, cp.Variable):
        return not internals.attribute_names(node) & {"PSD", "NSD"}
    return internals.operation(node) == "move" and all(map(_has_exact_zeros, node.args))


def _round_off(model: Model, cost: float) -> float:
    """How much of the cost may come from the last few digits of its terms.

    An entry under `card` has digits of its own. Other entries are as good as their largest.
    """
    if not (model.program.has_cost and np.isfinite(cost)):
        return 0.0
    counted = set[int]()
    if model.program.counts_groups:
        counted = {v.id for term in model.terms for v in term.expression.variables()}

    def largest(variable: Any) -> Array:
        return np.full(variable.shape, peak(magnitude(variable)))

    def by_entry(variable: Any) -> Array:
        return magnitude(variable) if variable.id in counted else largest(variable)

    with np.errstate(all="ignore"):
        error = 2 * peak(round_off(model.cost, _LAST_DIGITS, by_entry))
        if error < abs(cost):
            return error
        # The cost may be zero. Huge terms that cancel must not make a poor fit pass for that.
        error = 2 * peak(round_off(model.cost, _LAST_DIGITS, largest)) if counted else error
        at_zero = abs(_cost_at_zero(model))
    return min(error, _EXACT_FIT * at_zero) if 0 < at_zero < np.inf else error


def _cost_at_zero(model: Model) -> float:
    held = {variable: variable.value for variable in model.cost.variables()}
    try:
        for variable in held:
            internals.assign_unchecked(variable, np.zeros(variable.shape))
        return float(np.real(model.cost.value))
    except (ValueError, AssertionError):  # zero is outside an atom's domain
        return np.inf
    finally:
        for variable, value in held.items():
            internals.assign_unchecked(variable, value)


def _violation(constraint: Any) -> float:
    if isinstance(constraint, (cp.ExpCone, cp.PowCone3D)):
        # CVXPY measures these with a conic solver, whose error is above our tolerance.
        points = np.column_stack([np.ravel(side.value) for side in constraint.args])
        cones = Cones(exp=len(points))
        if isinstance(constraint, cp.PowCone3D):
            cones = Cones(power=tuple(np.ravel(constraint.alpha.value)))
        return peak(gauges.outside(cones, points)[0])
    # CVXPY's `violation` evaluates the expression twice, and builds atoms for a semidefinite one.
    kind = type(constraint)
    if kind in (cp.constraints.Equality, cp.constraints.Inequality, cp.constraints.PSD):
        excess = evaluated(constraint.expr)
        if kind is cp.constraints.PSD:
            if not np.isfinite(excess).all():
                return np.inf
            excess = -np.linalg.eigvalsh(excess + adjoint(excess)) / 2
        if kind is not cp.constraints.Equality:
            excess = np.maximum(excess, 0)
    elif kind is cp.constraints.NonNeg:  # CVXPY's measure fails on a scalar
        excess = np.maximum(-evaluated(constraint.expr), 0)
    else:
        excess = np.asarray(dense(constraint.violation()))
    worst = peak(excess)
    return np.inf if np.isnan(worst) else worst


def _tolerable(violation: float, constraint: Any, exact_zeros: bool) -> bool:
    """Large data get a tolerance in proportion; small data were checked in scaled units.

    Each row is judged by its own terms, down to the round-off of the largest. Without `exact_zeros`
    in the point, a row that has no data cannot tell its terms from a solver's error.
    """
    if violation <= VIOLATION_TOLERANCE:
        return True
    size = max(size_on_the_way(side) for side in constraint.args)
    if not (np.isfinite(violation) and violation <= VIOLATION_TOLERANCE * size):
        return False
    if type(constraint) not in (*_ROW_WISE, cp.constraints.PSD):
        terms = max(peak(term_sizes(side)) for side in constraint.args)
        return violation <= max(SMALL_SHARE * terms, _FAINT_WITHOUT_DATA * size)
    expression = constraint.expr
    has_data = term_sizes(expression, lambda variable: np.zeros(variable.shape)) > 0
    faint = size * np.where(has_data | exact_zeros, _FAINT, _FAINT_WITHOUT_DATA)
    allowed = np.maximum(SMALL_SHARE * term_sizes(expression), faint + VIOLATION_TOLERANCE)
    excess = evaluated(expression)
    if type(constraint) is cp.constraints.PSD:
        roots = np.sqrt(np.diagonal(allowed, axis1=-2, axis2=-1))
        even = (excess + adjoint(excess)) / (2 * roots[..., None] * roots[..., None, :])
        return bool(np.linalg.eigvalsh(even).min() >= -1)
    excess = np.abs(excess) if type(constraint) is cp.constraints.Equality else excess
    return bool((excess <= allowed).all())


def size_on_the_way(expression: Any) -> float:
    """The largest value met on the way to an expression's, in which large terms may cancel."""
    if not expression.args:
        return peak(np.asarray(dense(expression.value)))
    if isinstance(expression, cp.Expression) and expression.is_constant():
        return peak(np.asarray(dense(expression.value)))
    sizes = [size_on_the_way(part) for part in expression.args]
    if internals.is_product(expression):
        return sizes[0] * sizes[1]
    return max(*sizes, peak(np.asarray(dense(expression.value))))


def _singular_values(term: Term, matrix: Kept) -> Array:
    """In the order of the term's pieces."""
    if term.sampled is not None:
        return term.sampled.decompose(term.sampled.value).values[0]
    if term.counted is Counted.NEGATIVE_EIGENVALUES:
        return np.maximum(-inertia.eigenvalues(term.expression), 0)
    value = np.asarray(dense(term.expression.value) if matrix is None else matrix[0])
    if term.counted is not Counted.RANK or value.size == 1:
        return _lengths(term, value)
    return np.linalg.svd(np.atleast_2d(value), compute_uv=False)


def _lengths(term: Term, value: Array) -> Array:
    """Those of the entries, rows or columns that `card` counts."""
    if term.counted is Counted.ENTRIES or value.size == 1:
        return np.abs(value).ravel()
    return np.linalg.norm(value, axis=1 if term.counted is Counted.ROWS else 0)


def _by_block(model: Model, values: list[Array]) -> list[Array]:
    """Each block's singular values in scaled units, from each term's."""
    stacks = []
    for block in model.program.blocks:
        joined = np.concatenate([values[term] for term in dict.fromkeys(block.terms.tolist())])
        stacks.append(
            joined.reshape(block.count, len(joined) // block.count) / block.units[:, None]
        )
    return stacks
