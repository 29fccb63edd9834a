"""Small models with products, against closed forms, dense samples or planted points."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg

import rankmin as rm
from claims.checks import check_least_value
from claims.draws import Rng, gaussian, offset, pick, scale, sometimes, units

_SAMPLES = 20_000


def _solved(cost: Any, rules: list[Any], rng: Rng, time_limit: float) -> rm.Result:
    options = pick(rng, ({}, {"gap": 0}, {"gap": 0}, {"gap": 0.01}, {"persist": True}))
    problem = rm.Problem(rm.Minimize(cost), rules)
    return problem.solve(seed=int(rng.integers(100)), time_limit=time_limit, **options)


def _judge(cost: Any, rules: list[Any], known: float, rng: Rng, time_limit: float) -> None:
    """Some point costs `known`, and the terms have size 1. The cost gets a unit and a constant."""
    unit = scale(rng, 5)
    constant = unit * offset(rng)
    result = _solved(unit * cost + constant, rules, rng, time_limit)
    check_least_value(result, unit * known + constant, 1e-7 * unit, constant)


def _in_units(rng: Rng, count: int, is_complex: bool = False) -> cp.Expression:
    """A vector of size 1, whose variable has other units and perhaps another origin."""
    origin = gaussian(rng, count) * pick(rng, (0, 0, 1, 30))
    unit = units(rng, count, 2) * scale(rng, 3)
    return cp.multiply(cp.Variable(count, complex=is_complex), 1 / unit) - origin


def _in_box(rng: Rng, count: int) -> tuple[Any, list[Any], np.ndarray]:
    """A vector, its bounds, and samples that favour the faces."""
    low = rng.uniform(-1.5, 0.5, count) * sometimes(rng, 0.8)
    high, x = low + rng.uniform(0.3, 2, count), _in_units(rng, count)
    shares = np.clip(rng.uniform(-0.3, 1.3, (_SAMPLES, count)), 0, 1)
    kept = rng.random(count) < pick(rng, (1, 1, 1, 0.7))
    return (
        x,
        [x >= low, *(x[k] <= high[k] for k in np.flatnonzero(kept))],
        low + (high - low) * shares,
    )


def _polynomial(rng: Rng, x: Any, points: np.ndarray, degree: int) -> tuple[Any, np.ndarray]:
    slope = gaussian(rng, x.size)
    total, values = slope @ x, points @ slope
    for _ in range(rng.integers(1, 4)):
        weight = rng.normal()
        term, at = weight, weight
        for entry in rng.integers(x.size, size=rng.integers(2, degree + 1)).tolist():
            term, at = term * x[entry], at * points[:, entry]
        total, values = total + term, values + at
    return total, values


def polynomials(rng: Rng, time_limit: float) -> None:
    """In a box that may be open, under a cost that may be a convex function of them."""
    x, rules, points = _in_box(rng, int(rng.integers(2, 5)))
    degree, allowed = pick(rng, (2, 2, 3, 4)), np.ones(len(points), bool)
    for _ in range(rng.integers(3)):
        row, values = _polynomial(rng, x, points, pick(rng, (2, degree)))
        level = values[0] + pick(rng, (1e-3, 0.1))
        rules.append(row <= level)
        allowed &= values <= level
    (one, first), (other, second) = (_polynomial(rng, x, points, degree) for _ in range(2))
    cost, values = pick(rng, (
        (one, first),
        (one, first),
        (cp.square(one - 1) + cp.square(other), (first - 1) ** 2 + second**2),
        (cp.norm(cp.hstack([one - 1, other])), np.hypot(first - 1, second)),
        (cp.maximum(one, other), np.maximum(first, second)),
        (cp.logistic(one) + other, np.logaddexp(0, first) + second),
    ))  # fmt: skip
    _judge(cost, rules, values[allowed].min(), rng, time_limit)


def planted_equations(rng: Rng, time_limit: float) -> None:
    x, rules, points = _in_box(rng, int(rng.integers(2, 6)))
    for _ in range(rng.integers(1, x.size + 1)):
        slope = gaussian(rng, x.size)
        row, values = (
            (slope @ x, points @ slope) if sometimes(rng) else _polynomial(rng, x, points[:1], 3)
        )
        rules.append(row == values[0])
    cost, values = _polynomial(rng, x, points[:1], 2)
    weight = pick(rng, (0, 1, 1))
    _judge(weight * cost, rules, weight * values[0], rng, time_limit)


def quadratics_on_spheres(rng: Rng, time_limit: float) -> None:
    """Real or complex, on a sphere, in a ball, or with each entry on a circle."""
    count, is_complex = int(rng.integers(2, 5)), sometimes(rng, 0.5)
    x, points = (
        _in_units(rng, count, is_complex),
        gaussian(rng, _SAMPLES, count, is_complex=is_complex),
    )
    if (kind := rng.integers(4)) == 0:
        rules, points = [cp.abs(x) == 1], np.sign(points)
    else:
        rules = [(cp.norm(x) == 1, cp.norm(x) <= 1, cp.sum_squares(x) <= 1)[kind - 1]]
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    A, B = gaussian(rng, 2, count, count, is_complex=is_complex)
    target = gaussian(rng, count, is_complex=is_complex) * pick(rng, (0, 1e-4, 1))
    values = np.sum(np.abs(points @ A.T - target) ** 2 - np.abs(points @ B.T) ** 2, axis=1)
    if sometimes(rng):
        gains = np.abs(points @ A[0]) ** 2
        rules.append(cp.square(cp.abs(A[0] @ x)) >= gains[0])
        values = values[gains >= gains[0]]
    _judge(
        cp.sum_squares(A @ x - target) - cp.sum_squares(B @ x), rules, values.min(), rng, time_limit
    )


def close_eigenvalues(rng: Rng, time_limit: float) -> None:
    """The second stationary point is nearly as good as the first."""
    count, is_complex = int(rng.integers(2, 9)), sometimes(rng)
    basis = np.linalg.qr(gaussian(rng, count, count, is_complex=is_complex))[0]
    sizes = np.r_[1, 1 - 10 ** rng.uniform(-6, -1), rng.random(count - 2)]
    metric = np.eye(count) + pick(rng, (0, 0.3)) * gaussian(rng, count, count)
    x = metric @ _in_units(rng, count, is_complex)
    rule = cp.sum_squares(x) == 1 if sometimes(rng) else cp.norm(x) <= 1
    _judge(-cp.sum_squares(np.sqrt(sizes)[:, None] * basis @ x), [rule], -1.0, rng, time_limit)


def orthogonal_fit(rng: Rng, time_limit: float) -> None:
    """A local minimum of the other orientation must not pass."""
    side, is_complex = int(rng.integers(2, 4)), sometimes(rng)
    A, B = gaussian(rng, 2, side + 2, side, is_complex=is_complex)
    X, best = cp.Variable((side, side), complex=is_complex), linalg.polar(A.conj().T @ B)[0]
    power = pick(rng, (1, 2))
    cost = cp.norm(A @ X - B, "fro") if power == 1 else cp.sum_squares(A @ X - B)
    _judge(cost, [np.eye(side) == X.H @ X], np.linalg.norm(A @ best - B) ** power, rng, time_limit)


def slow_descent(rng: Rng, time_limit: float) -> None:
    """A local minimum, while far away the cost falls lower, or without end."""
    x, faint = _in_units(rng, 2), 10 ** rng.uniform(-5, -1)
    if sometimes(rng, 0.5):
        cost, known = (
            cp.square(x[0]) + faint * x[0] * cp.square(x[0]) + cp.square(x[1] - 1) + 1,
            -1.0,
        )
        _judge(cost, [], known, rng, time_limit)
    else:
        _judge(cp.square(x[0]) + x[1] - faint * x[1] * x[1] + 1, [x[1] >= 0], -1.0, rng, time_limit)


FAMILIES: dict[str, Callable[[Rng, float], None]] = {
    family.__name__: family
    for family in (
        polynomials,
        planted_equations,
        quadratics_on_spheres,
        close_eigenvalues,
        orthogonal_fit,
        slow_descent,
    )
}
