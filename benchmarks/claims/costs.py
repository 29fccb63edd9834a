"""Models with a cost, against enumeration, singular values, or a planted primal-dual pair."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import cvxpy as cp
import numpy as np

import rankmin as rm
from claims.checks import check_least_value, check_point, check_rank
from claims.draws import (
    ANSWERED,
    Rng,
    design,
    gaussian,
    offset,
    pick,
    scale,
    solved,
    sometimes,
    units,
)

_ROUND_OFF = 1e-12  # of the data, in a residual
_CANCELLATION = 1e-7  # of the terms of a linear cost, which the constraints fix no more closely


def _least_squares(A: np.ndarray, y: np.ndarray) -> float:
    A = A / np.linalg.norm(A, axis=0)
    return float(np.sum((A @ np.linalg.lstsq(A, y, 1e-10)[0] - y) ** 2))


def _regression(rng: Rng) -> tuple[cp.Variable, Any, list[float], float, float]:
    """The coefficients, the residual, its least squared norm for each number of nonzeros, the
    size of the noise, and that of the data."""
    count = int(rng.integers(1, 7))
    rows, shift, unit = count + int(rng.integers(2, 6)), offset(rng), scale(rng, 4)
    A, signal = design(rng, rows, count), 10 ** rng.uniform(1, 5) if sometimes(rng) else 1.0
    y = A @ (signal * gaussian(rng, count) * (rng.random(count) < 0.5)) + gaussian(rng, rows)
    y, always = unit * (y + shift), np.ones((rows, int(bool(shift))))
    least = [
        min(_least_squares(np.c_[A[:, kept], always], y) for kept in combinations(range(count), k))
        for k in range(count + 1)
    ]
    x = cp.Variable(count)
    residual = (A * units(rng, count)) @ x - y + (cp.Variable() if shift else 0)
    return x, residual, least, unit, float(np.linalg.norm(y))


def _squared_round_off(value: float, data: float) -> float:
    return (np.sqrt(value) + _ROUND_OFF * data) ** 2 - value


def best_subset(rng: Rng, time_limit: float) -> None:
    x, residual, least, _, data = _regression(rng)
    most, squared = int(rng.integers(1, x.size + 1)), sometimes(rng, 0.7)
    cost = cp.sum_squares(residual) if squared else cp.norm(residual)
    result = solved(rm.Problem(rm.Minimize(cost), [rm.card(x) <= most]), rng, time_limit)
    best = least[most] if squared else np.sqrt(least[most])
    round_off = _squared_round_off(best, data) if squared else _ROUND_OFF * data
    check_least_value(result, best, round_off)
    if result.status in ANSWERED:
        assert result.rank <= most, str(result)
        check_rank(result, x.value, data)
        assert np.isclose(result.value, cost.value, 1e-9, round_off), f"{cost.value}: {result}"


def priced_subset(rng: Rng, time_limit: float) -> None:
    x, residual, least, noise, data = _regression(rng)
    price, fit = noise**2 * 10 ** rng.uniform(-1, 1), cp.sum_squares(residual)
    result = solved(rm.Problem(rm.Minimize(fit + price * rm.card(x))), rng, time_limit)
    best = min(value + price * k for k, value in enumerate(least))
    check_least_value(result, best, _squared_round_off(best, data))
    if result.status in ANSWERED:
        check_rank(result, x.value, data)
        assert np.isclose(result.value, fit.value + price * result.rank, 1e-9, 0), str(result)


def _supports(count: int, most: int) -> list[list[int]]:
    return [list(kept) for k in range(1, most + 1) for kept in combinations(range(count), k)]


def awkward_subset(rng: Rng, time_limit: float) -> None:
    """Columns that repeat, are complex, outnumber the rows or sit far from zero."""
    count, rows, is_complex = int(rng.integers(3, 9)), int(rng.integers(6, 14)), sometimes(rng)
    A = gaussian(rng, rows, count, is_complex=is_complex)
    A += 3 * rng.random() * A[:, :1]
    if sometimes(rng):
        A[:, -1] = 2 * A[:, 0]
    y = A @ (gaussian(rng, count) * (rng.random(count) < 0.5)) + gaussian(rng, rows)
    most, shift, unit = int(rng.integers(1, 4)), offset(rng), scale(rng, 4)
    A, y = A + offset(rng), unit * (y + shift)
    centred, target = A - A.mean(axis=0), y - y.mean()
    fits = (centred[:, kept] for kept in _supports(count, most))
    best = min(np.linalg.norm(M @ np.linalg.lstsq(M, target, 1e-8)[0] - target) ** 2 for M in fits)
    x, intercept = cp.Variable(count, complex=is_complex), cp.Variable(complex=is_complex)
    cost = cp.sum_squares((A * units(rng, count)) @ x + intercept - y)
    result = solved(rm.Problem(rm.Minimize(cost), [rm.card(x) <= most]), rng, time_limit)
    data = float(np.linalg.norm(y) + unit * np.linalg.norm(A))
    check_least_value(result, best, _squared_round_off(best, data))


def change_points(rng: Rng, time_limit: float) -> None:
    count, most, unit = int(rng.integers(4, 11)), int(rng.integers(1, 3)), scale(rng, 4)
    y = unit * (np.cumsum(gaussian(rng, count)) + offset(rng))
    splits = (np.split(y, np.add(kept, 1)) for kept in _supports(count - 1, most))
    best = min(sum(len(part) * part.var() for part in parts) for parts in splits)
    x = cp.Variable(count)
    problem = rm.Problem(rm.Minimize(cp.sum_squares(x - y)), [rm.card(cp.diff(x)) <= most])
    round_off = _squared_round_off(best, float(np.linalg.norm(y)))
    check_least_value(solved(problem, rng, time_limit), best, round_off)


def sparse_portfolio(rng: Rng, time_limit: float) -> None:
    """Risk less return, for weights that sum to one; long-only or not."""
    count, most, long_only = int(rng.integers(3, 8)), int(rng.integers(1, 4)), sometimes(rng, 0.5)
    unit, loadings = scale(rng, 4), gaussian(rng, count + 3, count) * units(rng, count, 1)
    risk, returns = unit * loadings.T @ loadings, unit * gaussian(rng, count) * sometimes(rng, 0.5)
    values = []
    for kept in _supports(count, most):
        kept_risk, ones = risk[np.ix_(kept, kept)], np.ones((len(kept), 1))
        system = np.block([[2 * kept_risk / unit, ones], [ones.T, 0]])
        weights = np.linalg.solve(system, np.r_[returns[kept] / unit, 1])[:-1]
        if weights.min() >= 0 or not long_only:
            values.append(weights @ kept_risk @ weights - returns[kept] @ weights)
    x = cp.Variable(count)
    constraints = [cp.sum(x) == 1, *[x >= 0] * long_only]
    objective = rm.Minimize(cp.quad_form(x, risk) - returns @ x)
    result = solved(rm.Problem(objective, [*constraints, rm.card(x) <= most]), rng, time_limit)
    check_least_value(result, min(values), _CANCELLATION * unit)
    if result.status in ANSWERED:
        check_point(result, constraints, 1.0)


def sparse_component(rng: Rng, time_limit: float) -> None:
    count, most, is_complex = int(rng.integers(3, 7)), int(rng.integers(1, 4)), sometimes(rng)
    samples = gaussian(rng, count, count, is_complex=is_complex)
    table, weights = scale(rng, 4) * samples.conj().T @ samples, units(rng, count, 1)
    even = table / np.sqrt(np.outer(weights, weights))
    best = max(np.linalg.eigvalsh(even[np.ix_(kept, kept)])[-1] for kept in _supports(count, most))
    X = cp.Variable((count, count), **{"hermitian" if is_complex else "symmetric": True})
    real = cp.real if is_complex else cp.Expression.cast_to_const
    constraints = [X >> 0, weights @ real(cp.diag(X)) == 1]
    constraints += [rm.rank(X) <= 1, rm.card(cp.diag(X)) <= most]
    problem = rm.Problem(rm.Maximize(real(cp.trace(table @ X))), constraints)
    check_least_value(solved(problem, rng, time_limit), best, _CANCELLATION * best, sign=-1)


def _nearest(rng: Rng) -> tuple[cp.Variable, np.ndarray, np.ndarray, float]:
    """A variable, a matrix to come near, the least squared distance at each rank, and a unit."""
    rows, columns = (int(n) for n in rng.integers(1, 5, 2))
    kind, unit = pick(rng, ("real", "real", "complex", "PSD")), scale(rng, 4)
    if kind == "PSD":
        M = gaussian(rng, rows, rows)
        M = unit * (M + M.T + abs(offset(rng)))
        values = np.linalg.eigvalsh(M)[::-1]
        gains, left = np.maximum(values, 0) ** 2, np.sum(np.minimum(values, 0) ** 2)
    else:
        M = gaussian(rng, rows, columns, is_complex=kind == "complex") * units(rng, columns, 1.5)
        M = unit * (M + offset(rng))
        gains, left = np.linalg.svd(M, compute_uv=False) ** 2, 0.0
    X = cp.Variable(M.shape, **({} if kind == "real" else {kind: True}))
    return X, M, left + np.r_[np.cumsum(gains[::-1])[::-1], 0], unit


def bounded_rank(rng: Rng, time_limit: float) -> None:
    X, M, least, _ = _nearest(rng)
    most, data = int(rng.integers(1, len(least))), float(np.linalg.norm(M))
    problem = rm.Problem(rm.Minimize(cp.sum_squares(X - M)), [rm.rank(X) <= most])
    result, round_off = solved(problem, rng, time_limit), _squared_round_off(least[most], data)
    # Where the fit is exact, a point is only as close to it as the constraints are verified.
    check_least_value(result, least[most], round_off + (1e-9 * data) ** 2)
    if result.status in ANSWERED:
        assert result.rank <= most, str(result)
        check_rank(result, X.value, data)
        assert np.isclose(result.value, np.sum(abs(X.value - M) ** 2), 1e-9, round_off), str(result)


def priced_rank(rng: Rng, time_limit: float) -> None:
    X, M, least, unit = _nearest(rng)
    price, data = unit**2 * 10 ** rng.uniform(-1, 1), float(np.linalg.norm(M))
    problem = rm.Problem(rm.Minimize(cp.sum_squares(X - M) + price * rm.rank(X)))
    result, best = solved(problem, rng, time_limit), min(least + price * np.arange(len(least)))
    check_least_value(result, best, _squared_round_off(best, data))
    if result.status in ANSWERED:
        check_rank(result, X.value, data)
        value = np.sum(abs(X.value - M) ** 2) + price * result.rank
        assert np.isclose(result.value, value, 1e-9, 0), f"{value}: {result}"


def largest_eigenvalue(rng: Rng, time_limit: float) -> None:
    side, unit = int(rng.integers(1, 5)), scale(rng)
    C, constant = gaussian(rng, side, side), unit * offset(rng)
    C, X = unit * (C + C.T), cp.Variable((side, side), PSD=True)
    constraints = [cp.trace(X) == 1, rm.rank(X) <= 1]
    problem = rm.Problem(rm.Maximize(cp.trace(C @ X) + constant), constraints)
    result, best = solved(problem, rng, time_limit), np.linalg.eigvalsh(C)[-1] + constant
    check_least_value(result, best, _CANCELLATION * np.linalg.norm(C), constant, sign=-1)
    if result.status in ANSWERED:
        check_point(result, constraints, 1.0)
        check_rank(result, X.value, 1.0)


def fixed_charges(rng: Rng, time_limit: float) -> None:
    """Each activity pays for itself at its capacity, or stays at zero."""
    count, unit = int(rng.integers(1, 7)), scale(rng, 4)
    capacity, gains = units(rng, count), unit * gaussian(rng, count)
    if sometimes(rng):
        gains[0] = unit * 10 ** rng.uniform(2, 6)
    price, constant, x = unit * rng.uniform(0.1, 1), unit * offset(rng), cp.Variable(count)
    constraints = [x >= 0, x <= capacity]
    objective = rm.Maximize((gains / capacity) @ x + constant - price * rm.card(x))
    result = solved(rm.Problem(objective, constraints), rng, time_limit)
    best = np.maximum(gains - price, 0).sum() + constant
    check_least_value(result, best, _CANCELLATION * np.abs(gains).sum(), constant, sign=-1)
    if result.status == "optimal":
        assert result.value > best - price, f"{best}: {result}"
    if result.status in ANSWERED:
        check_point(result, constraints, capacity.max())
        check_rank(result, x.value, capacity.max())


class _Cone:
    """The orthant, the second-order cone or the PSD cone, with two points of it: `slack` and
    `dual` are orthogonal, and `inside` is in its interior."""

    def __init__(self, rng: Rng) -> None:
        self.kind, self.side = pick(rng, ("LP", "SOCP", "SDP")), int(rng.integers(2, 5))
        active = np.arange(self.side) < rng.integers(1, self.side)
        sizes = rng.uniform(0.5, 2, self.side)
        if self.kind == "LP":
            self.slack, self.dual, self.inside = sizes * ~active, sizes * active, np.ones(self.side)
        elif self.kind == "SOCP":
            u = gaussian(rng, self.side - 1)
            self.slack, self.dual = np.r_[np.linalg.norm(u), u], np.r_[np.linalg.norm(u), -u]
            self.inside = np.eye(self.side)[0]
        else:
            Q = np.linalg.qr(gaussian(rng, self.side, self.side))[0]
            self.slack, self.dual = (((Q * sizes * on) @ Q.T).ravel() for on in (~active, active))
            self.inside = np.eye(self.side).ravel()

    def columns(self, rng: Rng, count: int) -> np.ndarray:
        if self.kind != "SDP":
            return design(rng, self.side, count)
        F = gaussian(rng, count, self.side, self.side)
        return (F + F.mT).reshape(count, -1).T

    def holds(self, vector: Any) -> cp.Constraint:
        if self.kind == "SDP":
            return cp.reshape(vector, (self.side, self.side), order="C") >> 0
        return vector >= 0 if self.kind == "LP" else cp.norm(vector[1:]) <= vector[0]


def _solve_conic(
    rng: Rng, time_limit: float, cone: _Cone, A: np.ndarray, b: np.ndarray, c: np.ndarray
) -> rm.Result:
    """Minimize `c @ x` with `A @ x + b` in the cone, in other units and perhaps with an idle
    bound on the nonzeros."""
    unit, x = units(rng, len(c)), cp.Variable(len(c))
    constraints = [cone.holds((A * unit) @ x + b)]
    constraints += [rm.card(x) <= len(c)] if sometimes(rng) else []
    result = solved(rm.Problem(rm.Minimize((c * unit) @ x), constraints), rng, time_limit)
    if result.status in ANSWERED:
        size = max(np.abs(A * unit).max() * np.abs(x.value).max(), np.abs(b).max())
        check_point(result, constraints, size)
    return result


def conic_optimum(rng: Rng, time_limit: float) -> None:
    cone, count = _Cone(rng), int(rng.integers(1, 4))
    A, unit = cone.columns(rng, count), scale(rng, 4)
    point = unit * (gaussian(rng, count) + offset(rng))
    b, c = unit * cone.slack - A @ point, scale(rng, 4) * A.T @ cone.dual
    result = _solve_conic(rng, time_limit, cone, A, b, c)
    check_least_value(result, c @ point, _CANCELLATION * np.abs(c) @ np.abs(point))


def conic_nearly_infeasible(rng: Rng, time_limit: float) -> None:
    """The dual point is orthogonal to every column, so the margin's sign decides."""
    cone, count = _Cone(rng), int(rng.integers(1, 4))
    A, y = cone.columns(rng, count), cone.dual / np.linalg.norm(cone.dual)
    A -= np.outer(y, y @ A)
    feasible = sometimes(rng, 0.6)
    margin = 10 ** rng.uniform(-9, -1) if feasible else -(10 ** rng.uniform(-2, 0))
    point, unit = gaussian(rng, count) + (offset(rng) if feasible else 0), scale(rng, 4)
    b = unit * (cone.slack + margin * cone.inside - A @ point)
    result = _solve_conic(rng, time_limit, cone, A, b, np.zeros(count))
    assert result.status != "unbounded", str(result)
    assert result.status != "infeasible" or not feasible, f"margin {margin:.3g}: {result}"


def conic_unbounded(rng: Rng, time_limit: float) -> None:
    """The first unknown lowers the cost, and leads along or into the cone."""
    cone, count = _Cone(rng), int(rng.integers(1, 4))
    A, c = cone.columns(rng, count), gaussian(rng, count)
    A[:, 0], c[0] = cone.slack + pick(rng, (1e-6, 1)) * cone.inside, -(10 ** rng.uniform(-4, 0))
    b = scale(rng, 4) * (cone.inside - A @ gaussian(rng, count))
    result = _solve_conic(rng, time_limit, cone, A, b, c * scale(rng, 4))
    assert result.status not in ("optimal", "infeasible"), str(result)
    assert result.value_bound is None, str(result)


def distant_optimum(rng: Rng, time_limit: float) -> None:
    """Two nearly parallel lines meet up to 1e9 away."""
    slope, width, x = 1 - 10 ** rng.uniform(-9, -2), scale(rng, 3), cp.Variable(2)
    constraints = [x[0] - x[1] <= width, x[1] <= slope * x[0]]
    constraints += [rm.card(x) <= 2] if sometimes(rng, 0.5) else []
    result = solved(rm.Problem(rm.Maximize(x[0]), constraints), rng, time_limit)
    best = width / (1 - slope)
    check_least_value(result, best, 1e-15 * best / (1 - slope), sign=-1)


FAMILIES: dict[str, Callable[[Rng, float], None]] = {
    family.__name__: family
    for family in (
        best_subset,
        priced_subset,
        awkward_subset,
        change_points,
        sparse_portfolio,
        sparse_component,
        bounded_rank,
        priced_rank,
        largest_eigenvalue,
        fixed_charges,
        conic_optimum,
        conic_nearly_infeasible,
        conic_unbounded,
        distant_optimum,
    )
}
