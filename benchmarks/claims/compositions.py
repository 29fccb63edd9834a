"""Models put together at random from shared subexpressions, against CVXPY on every support."""

import warnings
from collections.abc import Callable
from itertools import combinations
from typing import Any

import cvxpy as cp
import numpy as np

import rankmin as rm
from claims.checks import check_least_value, check_point
from claims.draws import ANSWERED, Rng, gaussian, pick, sometimes

_SOLVER_ACCURACY = 1e-5
_LOSSES: tuple[Callable[[Any], Any], ...] = (
    cp.sum_squares,
    cp.sum_squares,
    cp.norm1,
    cp.norm,
    cp.norm_inf,
    lambda e: cp.sum(cp.huber(e, 0.7)),
    lambda e: cp.sum(cp.logistic(e)),
    lambda e: cp.sum(cp.pos(e)),
    lambda e: cp.sum(cp.neg(e)),
    lambda e: cp.sum(cp.square(cp.pos(e))),
    lambda e: cp.sum(cp.maximum(e, -0.3 * e)),
    lambda e: cp.sum(cp.pos(cp.abs(e) - 0.2)),
    lambda e: np.linspace(0.1, 9, e.size) @ cp.square(e),
    lambda e: cp.quad_form(e, np.eye(e.size) + 1),
)


def _expressions(rng: Rng, ranked: Any, other: cp.Variable) -> list[Any]:
    """Flat affine expressions, of which the later ones are made from the earlier."""
    rows = ranked.shape[0] + 3
    image = gaussian(rng, rows, ranked.shape[0]) @ ranked
    image = image + other if sometimes(rng, 0.5) else other + image
    pool = [cp.vec(image - 2 * gaussian(rng, *image.shape), order=pick(rng, "CF"))]
    changes: tuple[Callable[[Any], Any], ...] = (
        lambda e: -e,
        lambda e: 2.5 * e,
        lambda e: e / 3 + 1,
        lambda e: cp.multiply(gaussian(rng, e.size) * (rng.random(e.size) < 0.8), e),
        lambda e: e[::-1],
        lambda e: e[rng.integers(e.size, size=e.size)],
        lambda e: gaussian(rng, e.size, e.size) @ e / np.sqrt(e.size),
        lambda e: e - 0.5 * pick(rng, pool),
        lambda e: cp.hstack([cp.diff(e), cp.sum(e) / e.size]),
    )
    for _ in range(3):
        pool.append(pick(rng, changes)(pick(rng, pool)))
    return pool


def _convex_part(rng: Rng, ranked: cp.Variable) -> tuple[Any, list[Any]]:
    """A cost, and constraints that zero meets."""
    other = cp.Variable()
    pool = _expressions(rng, ranked, other)
    cost = pick(rng, (cp.sum_squares, cp.norm1))(pool[0])
    for _ in range(rng.integers(3)):
        cost = cost + rng.uniform(0.2, 3) * pick(rng, _LOSSES)(pick(rng, pool))
    ranked.value, other.value = np.zeros(ranked.shape), 0.0
    sides = (cp.abs, cp.norm, cp.max, cp.sum, lambda e: e[:2])
    bounded = [pick(rng, sides)(pick(rng, pool)) for _ in range(pick(rng, (0, 0, 1, 2)))]
    constraints = [side <= side.value + 0.2 for side in bounded]
    ranked.value = other.value = None
    return cost, constraints


def _least(cost: Any, constraints: list[Any]) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return float(cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL))
        except cp.SolverError:
            return np.inf


def _check(
    result: rm.Result, cost: Any, constraints: list[Any], known: Callable[[], float]
) -> None:
    if result.status in ANSWERED:
        check_point(result, constraints, 10.0)
        assert np.isclose(result.value, cost.value, 1e-9, 1e-12), str(result)
    best = known()
    check_least_value(result, best, 10 * _SOLVER_ACCURACY * (1 + best))


def under_card(rng: Rng, time_limit: float) -> None:
    x, most = cp.Variable(4), pick(rng, (1, 3, 4))
    cost, constraints = _convex_part(rng, x)
    problem = rm.Problem(rm.Minimize(cost), [*constraints, rm.card(x) <= most])
    zeros = [[x[entry] == 0 for entry in left] for left in combinations(range(4), 4 - most)]
    result = problem.solve(time_limit=time_limit)
    _check(
        result,
        cost,
        constraints,
        lambda: min(_least(cost, constraints + zeroed) for zeroed in zeros),
    )


def under_rank(rng: Rng, time_limit: float) -> None:
    """The known point has the rank's number of columns; at 2 it is the minimum."""
    X, most = cp.Variable((3, 2)), pick(rng, (1, 2, 2))
    cost, constraints = _convex_part(rng, X)
    problem = rm.Problem(rm.Minimize(cost), [*constraints, rm.rank(X) <= most])
    result, zeros = problem.solve(time_limit=time_limit), [X[:, 1] == 0] * (most == 1)
    _check(result, cost, constraints, lambda: _least(cost, constraints + zeros))


FAMILIES: dict[str, Callable[[Rng, float], None]] = {
    family.__name__: family for family in (under_card, under_rank)
}
