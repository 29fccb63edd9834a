"""Fits with intercepts, stated with a limit on the rank or with a cap on the misfit."""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import cvxpy as cp
import numpy as np

import rankmin as rm
from claims.checks import check_least_rank, check_least_value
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

_ROUND_OFF = 1e-11  # of the data, in a residual


def _either_way(
    rng: Rng, time_limit: float, term: Any, residual: Any, least: Any, data: float, *others: Any
) -> None:
    """`least` has the least squared residual at each rank."""
    rank, squared = int(rng.integers(len(least))), sometimes(rng, 0.6)
    cost = cp.sum_squares(residual) if squared else cp.norm(cp.vec(residual, order="C"))
    power = 2 if squared else 1
    best, loose = ((np.sqrt(least[rank]) + margin) ** power for margin in (0, _ROUND_OFF * data))
    if sometimes(rng, 0.5):
        problem = rm.Problem(rm.Minimize(cost), [term <= rank, *others])
        check_least_value(solved(problem, rng, time_limit), best, loose - best)
        return
    cap = loose * (1 + 10 ** rng.uniform(-7, -1))
    result = solved(rm.Problem(rm.Minimize(term), [cost <= cap, *others]), rng, time_limit)
    check_least_rank(result, rank)
    if result.status in ANSWERED:
        length = np.linalg.norm(residual.value)
        assert length <= cap ** (1 / power) + 1e-6 * data, f"{length}: {result}"


def reduced_rank(rng: Rng, time_limit: float) -> None:
    """With row weights, and with enough rows at times to keep the product dense."""
    inputs, outputs = (int(side) for side in rng.integers(1, 7, 2))
    rows, unit = inputs + pick(rng, (3, 10, 2000)), scale(rng, 4)
    A = design(rng, rows, inputs)
    Y = A @ low_rank(rng, inputs, outputs, 2) * 10 ** rng.uniform(-1, 3) + gaussian(
        rng, rows, outputs
    )
    A, Y = A + offset(rng) / 10, unit * (Y + offset(rng))
    roots = rng.uniform(0.3, 3, (rows, 1)) if sometimes(rng) else np.ones((rows, 1))
    near, target = (roots * (M - np.average(M, 0, roots[:, 0] ** 2)) for M in (A, Y))
    fitted = near @ np.linalg.lstsq(near, target, 1e-8)[0]
    squares = np.linalg.svd(fitted, compute_uv=False)[: min(inputs, outputs)] ** 2
    least = np.sum((fitted - target) ** 2) + np.cumsum(squares[::-1])[::-1]
    data, A = float(np.linalg.norm(Y) + np.linalg.norm(A) * unit), A * units(rng, inputs)
    if sometimes(rng):
        X = cp.Variable((outputs, inputs))
        residual = cp.multiply(roots.T, X @ A.T + cp.Variable((outputs, 1)) @ roots.T**0 - Y.T)
    else:
        X = cp.Variable((inputs, outputs))
        residual = cp.multiply(roots, A @ X + roots**0 @ cp.Variable((1, outputs)) - Y)
    _either_way(rng, time_limit, rm.rank(X), residual, least, data)


def kinks(rng: Rng, time_limit: float) -> None:
    """A step or a broken line, which is at times held straight in some places."""
    count, order, unit = int(rng.integers(6, 11)), int(rng.integers(1, 3)), scale(rng, 4)
    y = unit * (np.cumsum(gaussian(rng, count)) + offset(rng))
    t, places = np.arange(count)[:, None], np.arange(count - order)
    shapes = np.maximum(t - places - order + 1, 0) if order == 2 else 1.0 * (t > places)
    held = rng.permutation(places)[: pick(rng, (0, 1, 3))]
    free, least = np.setdiff1d(places, held), []
    for size in range(min(len(free), 2) + 1):
        bases = (np.c_[t ** np.arange(order), shapes[:, kept]] for kept in combinations(free, size))
        fits = (B @ np.linalg.lstsq(B, y - y.mean())[0] for B in bases)
        least.append(min(np.sum((fit - (y - y.mean())) ** 2) for fit in fits))
    x = cp.Variable(count)
    bends = cp.diff(x, order)
    straight = [bends[held] == 0] if len(held) else []
    _either_way(rng, time_limit, rm.card(bends), x - y, least, float(np.linalg.norm(y)), *straight)


def likelihood(rng: Rng, time_limit: float) -> None:
    """The planted matrix meets the cap, with little to spare."""
    shape, rank = rng.integers(3, 8, 2), int(rng.integers(0, 3))
    planted, level = low_rank(rng, *shape, rank) / 2, rng.uniform(-1, 3) * sometimes(rng)
    X, intercept = cp.Variable(tuple(shape)), cp.Variable() if level else cp.Constant(0)
    truth, Z, kind = planted + level, X + intercept, rng.integers(3)
    if kind == 0:
        loss = cp.logistic(-cp.multiply(np.sign(truth + rng.logistic(size=shape)), Z))
    elif kind == 1:
        loss = cp.exp(Z) - cp.multiply(rng.poisson(np.exp(truth)), Z)
    else:
        loss = cp.huber(Z - truth - 0.1 * rng.standard_t(2, shape), 0.2)
    loss = scale(rng) * cp.sum(loss)
    X.value = planted
    if level:
        intercept.value = level
    cap = loss.value + 1e-6 * abs(loss.value)
    limit = -loss >= -cap if sometimes(rng) else loss <= cap
    result = solved(rm.Problem(rm.Minimize(rm.rank(X)), [limit]), rng, time_limit)
    check_least_rank(result, rank)
    if result.status in ANSWERED:
        assert loss.value <= cap + 1e-4 * abs(cap), f"{loss.value} above {cap}: {result}"


FAMILIES: dict[str, Callable[[Rng, float], None]] = {
    "reduced_rank": reduced_rank,
    "kinks": kinks,
    "likelihood": likelihood,
}
