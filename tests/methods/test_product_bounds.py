"""Bounds and proofs for products of variables, against closed forms and enumeration."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg

import rankmin as rm

RNG = np.random.default_rng(0)
TALL = RNG.normal(size=(40, 35))
SYMMETRIC = TALL[:35] + TALL[:35].T
CHANNELS = RNG.normal(size=(3, 4)) + 1j * RNG.normal(size=(3, 4))


def eigenvalue_on_a_plane():
    x, basis = cp.Variable(35), linalg.null_space(TALL[:2])
    least = 4 * linalg.eigvalsh(basis.T @ SYMMETRIC @ basis)[0]
    return x @ SYMMETRIC @ x, [cp.norm(x) == 2, TALL[:2] @ x == 0], least


def generalized_eigenvalue():
    x, least = cp.Variable(35), linalg.eigvalsh(SYMMETRIC, TALL.T @ TALL)[0]
    return x @ SYMMETRIC @ x, [cp.sum_squares(TALL @ x) <= 1], least


def trust_region():
    x, best = cp.Variable(35), TALL[-1] / np.linalg.norm(TALL[-1])
    slope = -2 * (SYMMETRIC @ best + (1 - linalg.eigvalsh(SYMMETRIC)[0]) * best)
    return x @ SYMMETRIC @ x + slope @ x, [cp.norm(x) <= 1], best @ SYMMETRIC @ best + slope @ best


def downlink():
    """The least power is that of the uplink, which a fixed point gives."""
    V, powers, mine = cp.Variable((4, 3), complex=True), np.ones(3), np.eye(3)
    for _ in range(500):
        heard = CHANNELS @ np.linalg.inv(np.eye(4) + CHANNELS.conj().T * powers @ CHANNELS)
        powers = 1 / (1.5 * np.sum(heard * CHANNELS.conj(), axis=1).real)
    gains = cp.square(cp.abs(CHANNELS @ V))
    signal, rest = (cp.sum(cp.multiply(mask, gains), axis=1) for mask in (mine, 1 - mine))
    return cp.sum_squares(V), [signal >= 2 * (rest + 1)], powers.sum()


@pytest.mark.parametrize(
    "model", [eigenvalue_on_a_plane, generalized_eigenvalue, trust_region, downlink]
)
def test_a_tight_problem_is_proved_by_its_first_minimum(model):
    cost, rules, least = model()
    result = rm.Problem(rm.Minimize(cost), rules).solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-6))
    assert result.value_bound <= least + 1e-9 * abs(least)
    assert not {"local restarts", "lifted products"} & {stage.name for stage in result.stages}


def test_a_box_quadratic_closes_its_gap_at_the_best_corner():
    x, Q = cp.Variable(10), SYMMETRIC[:10, :10] * (1 - np.eye(10))
    corners = np.array(list(product((-1, 1), repeat=10)))
    result = rm.Problem(rm.Maximize(x @ Q @ x), [cp.abs(x) <= 1]).solve(gap=0)
    best = np.sum(corners @ Q * corners, axis=1).max()
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-6))


def test_a_deeper_product_under_a_logarithm_closes_its_gap():
    x, y, grid = cp.Variable(), cp.Variable(), np.linspace(0, 1, 100_001)
    gain = cp.log(1 + x * x * y) + cp.log(2 + x)
    result = rm.Problem(rm.Maximize(gain), [x >= 0, y >= 0, x + y == 1]).solve(persist=True)
    best = np.max(np.log(1 + grid**2 * (1 - grid)) + np.log(2 + grid))
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=2e-6))


@pytest.mark.parametrize("cost", [cp.sum, lambda x: cp.sum(cp.logistic(x))])
@pytest.mark.parametrize(("level", "feasible"), [(0.49, True), (0.51, False)])
def test_an_empty_relaxation_proves_infeasibility(cost, level, feasible):
    x = cp.Variable(3)
    result = rm.Problem(rm.Minimize(cost(x)), [cp.norm(x) <= 1, x[0] * x[1] >= level]).solve()
    assert result.status in (("optimal", "feasible") if feasible else ("infeasible",))


def test_a_local_minimum_of_an_unbounded_cost_gets_no_bound():
    x = cp.Variable()
    cost = cp.square(x) + 1e-3 * x * cp.square(x) + 1
    result = rm.Problem(rm.Minimize(cost)).solve(gap=0, time_limit=0.5)
    assert result.status in ("feasible", "not_found")
    assert result.value_bound is None
