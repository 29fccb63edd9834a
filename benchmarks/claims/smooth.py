"""Smooth costs under a rank bound, against closed forms or the best of some points of that rank."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import optimize, special

import rankmin as rm
from claims.checks import check_least_value, check_point, check_rank
from claims.draws import (
    ANSWERED,
    Rng,
    design,
    gaussian,
    low_rank,
    offset,
    pick,
    scale,
    solved,
    sometimes,
    units,
)

_ROUND_OFF = 1e-9  # of the data, which is how closely a point is verified


def _truncated(M: np.ndarray, rank: int) -> np.ndarray:
    left, values, right = np.linalg.svd(M, full_matrices=False)
    return left[:, :rank] * values[:rank] @ right[:rank]


def _lowest(cost: Callable[[np.ndarray], float], start: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        found = optimize.minimize(cost, start, options={"maxiter": 30})
    return min(found.fun, cost(start))


def reduced_rank_regression(rng: Rng, time_limit: float) -> None:
    inputs, outputs = (int(n) for n in rng.integers(1, 6, 2))
    rows, rank = inputs + int(rng.integers(1, 6)), int(rng.integers(1, min(inputs, outputs) + 1))
    A, weights = design(rng, rows, inputs), units(rng, outputs, 1.5)
    Y = scale(rng, 4) * (gaussian(rng, rows, outputs) + offset(rng))
    even = A / np.linalg.norm(A, axis=0)
    fitted = _truncated(even @ np.linalg.lstsq(even, Y * weights, 1e-10)[0], rank)
    best, data = np.linalg.norm(fitted - Y * weights), np.linalg.norm(Y * weights)
    X = cp.Variable((inputs, outputs))
    residual = ((A * units(rng, inputs, 2)) @ X - Y) @ np.diag(weights)
    squared = sometimes(rng, 0.7)
    cost = cp.sum_squares(residual) if squared else cp.norm(residual, "fro")
    result = solved(rm.Problem(rm.Minimize(cost), [rm.rank(X) <= rank]), rng, time_limit)
    power = 1 + squared
    check_least_value(result, best**power, (best + _ROUND_OFF * data) ** power - best**power)


def entrywise_loss(rng: Rng, time_limit: float) -> None:
    rows, columns = (int(n) for n in rng.integers(1, 6, 2))
    rank, kind = int(rng.integers(1, 3)), pick(rng, ("huber", "abs", "logistic", "exp", "kl"))
    truth, weights = low_rank(rng, rows, columns, rank), rng.uniform(0.1, 2, (rows, columns))
    weights *= rng.random(weights.shape) > 0.3 * sometimes(rng)
    unit, X = scale(rng, 3) if kind in ("huber", "abs") else 1.0, cp.Variable((rows, columns))
    M = unit * (truth + rng.standard_t(2, truth.shape) * pick(rng, (0, 0.1, 1)))
    counts, shares = rng.poisson(np.exp(truth.clip(-2, 2))), rng.uniform(0.05, 0.95, truth.shape)
    losses, by_hand = {
        "huber": lambda: (cp.huber(X - M, unit), lambda Z: 2 * special.huber(unit, Z - M)),
        "abs": lambda: (cp.abs(X - M), lambda Z: np.abs(Z - M)),
        "logistic": lambda: (
            cp.logistic(X) - cp.multiply(shares, X),
            lambda Z: np.logaddexp(0, Z) - shares * Z,
        ),
        "exp": lambda: (cp.exp(X) - cp.multiply(counts, X), lambda Z: np.exp(Z) - counts * Z),
        "kl": lambda: (cp.kl_div(counts, X), lambda Z: special.kl_div(counts, Z)),
    }[kind]()

    def cost(z: np.ndarray) -> float:
        factors = z.reshape(-1, rank) ** (2 if kind == "kl" else 1)
        return float(np.sum(weights * by_hand(unit * factors[:rows] @ factors[rows:].T)))

    known = _lowest(cost, gaussian(rng, (rows + columns) * rank))
    objective = cp.sum(cp.multiply(weights, losses))
    result = solved(rm.Problem(rm.Minimize(objective), [rm.rank(X) <= rank]), rng, time_limit)
    check_least_value(result, known, 1e-7 * max(unit, unit**2))
    if result.status in ANSWERED:
        check_rank(result, X.value, unit)


def unit_diagonal(rng: Rng, time_limit: float) -> None:
    """A linear or a weighted quadratic cost over correlation matrices, in any units."""
    side, rank, is_complex = int(rng.integers(3, 9)), int(rng.integers(1, 4)), sometimes(rng)
    C = gaussian(rng, side, side, is_complex=is_complex)
    C, deviations, unit = (C + C.conj().T) / 3, units(rng, side, 1), scale(rng, 4)
    weights = rng.uniform(0.2, 2, (side, side)) if sometimes(rng) else np.ones((side, side))
    linear, X = sometimes(rng, 0.5), cp.Variable((side, side), hermitian=is_complex)
    real = cp.real if is_complex else cp.Expression.cast_to_const
    X = X if is_complex else cp.Variable((side, side), symmetric=True)
    R = cp.multiply(X, 1 / np.outer(deviations, deviations))

    def cost(z: np.ndarray) -> float:
        V = (z.view(complex) if is_complex else z).reshape(side, rank)
        V = V / np.linalg.norm(V, axis=1, keepdims=True)
        G = V @ V.conj().T
        return float(np.trace(C @ G).real if linear else np.sum(abs(weights * (G - C)) ** 2))

    known = unit * _lowest(cost, gaussian(rng, side * rank * (1 + is_complex)))
    objective = real(cp.trace(C @ R)) if linear else cp.sum_squares(cp.multiply(weights, R - C))
    constraints = [X >> 0, real(cp.diag(X)) == deviations**2, rm.rank(X) <= rank]
    result = solved(rm.Problem(rm.Minimize(unit * objective), constraints), rng, time_limit)
    check_least_value(result, known, 1e-7 * unit * side)
    if result.status in ANSWERED:
        check_point(result, constraints, deviations.max() ** 2)


def binary_least_squares(rng: Rng, time_limit: float) -> None:
    count, unit = int(rng.integers(2, 9)), scale(rng, 4)
    A = unit * (design(rng, count + 2, count) * units(rng, count, 1.5) + offset(rng) / 1e3)
    b = A @ (rng.random(count) < 0.5) + unit * gaussian(rng, count + 2) * pick(rng, (0, 1e-3, 1))
    choices = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    lift, best = rm.Lift(count, binary=True), np.sum((choices @ A.T - b) ** 2, axis=1).min()
    problem = lift.problem(rm.Minimize(cp.sum_squares(A @ lift.x - b)))
    result = problem.solve(time_limit=time_limit, gap=pick(rng, (None, 0.0)))
    check_least_value(result, best, (np.sqrt(best) + _ROUND_OFF * np.abs(A).sum()) ** 2 - best)


FAMILIES: dict[str, Callable[[Rng, float], None]] = {
    family.__name__: family
    for family in (reduced_rank_regression, entrywise_loss, unit_diagonal, binary_least_squares)
}
