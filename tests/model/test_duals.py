"""Dual values, against CVXPY's on convex models and against finite differences on others."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm


def sparse_fit(rng, shift):
    x, A = cp.Variable(6), rng.normal(size=(9, 6))
    rules = [cp.sum(x) == 1 + shift[0], cp.norm(x) <= 0.8 + shift[1], x >= -0.05 + shift[2]]
    return rm.Minimize(cp.sum_squares(A @ x - 3 * rng.normal(size=9))), rules, [rm.card(x) <= 3]


def nearest_of_low_rank(rng, shift):
    X, weights = cp.Variable((4, 3)), rng.uniform(1, 2, (4, 3))
    rules = [X[0, 0] == 1 + shift[0], cp.sum(X) <= -2 + shift[1], X[1, 1] >= 1 + shift[2]]
    cost = cp.sum_squares(cp.multiply(weights, X - rng.normal(size=(4, 3))))
    return rm.Minimize(cost), rules, [rm.rank(X) <= 2]


def phases(rng, shift):
    X, C = cp.Variable((3, 3), hermitian=True), rng.normal(size=(3, 3, 2)) @ [1, 1j]
    rules = [cp.real(X[k, k]) == 1 + shift[k] for k in range(3)]
    return rm.Maximize(cp.real(cp.trace(C @ X))), rules, [X >> 0, rm.rank(X) <= 1]


def products(rng, shift):
    x, Q = cp.Variable(4), rng.normal(size=(4, 4))
    rules = [cp.norm(x) == 2 + shift[0], x[0] * x[1] >= 1 + shift[1], x[2] ** 2 >= 1 + shift[2]]
    return rm.Maximize(x @ (Q + Q.T) @ x + cp.sum(x)), rules, []


def small_units(rng, shift):
    sides = [cp.Variable(nonneg=True) for _ in range(3)]
    a, b, c = sides
    rules = [a * b * c * 1e9 >= 8 + shift[0], 1e3 * a <= rng.uniform(1, 1.5) + shift[1]]
    return rm.Minimize(a * b + b * c + c * a), [*rules, 1e3 * b <= 9 + shift[2]], []


def matrix_inequality(rng, shift):
    K, P = cp.Variable((1, 2)), cp.Variable((2, 2), PSD=True)
    flow = (np.array([[0, 1], [-rng.uniform(1, 3), 0]]) - np.array([[0.0], [1]]) @ K) @ P
    rules = [flow + flow.T << -np.eye(2) + shift[0] * np.eye(2), cp.sum(K) <= 50 + shift[1]]
    return rm.Minimize(cp.trace(P) + cp.trace(K @ P @ K.T)), rules, []


def switched(rng, shift):
    x, on = cp.Variable(3), cp.Variable(3, boolean=True)
    rules = [cp.sum(x) == 3 + shift[0], x <= 1.7 * on + shift[1], cp.sum(on) <= 2.5 + shift[2]]
    return rm.Minimize(rng.uniform(1, 3, 3) @ cp.square(x) + cp.sum(on)), rules, []


def entropy(rng, shift):
    x = cp.Variable(4)
    gain = cp.sum(cp.entr(x)) + rng.normal(size=4) @ x
    return rm.Maximize(gain), [cp.sum(x) == 1 + shift[0]], [rm.card(x) <= 2]


MODELS = [sparse_fit, nearest_of_low_rank, phases, products, small_units, matrix_inequality]


@pytest.mark.parametrize(("seed", "model"), list(enumerate([*MODELS, switched, entropy])))
def test_duals_are_slopes_of_the_value(seed, model):
    rng, shift = np.random.default_rng(seed), cp.Parameter(3, value=np.zeros(3))
    objective, rules, others = model(rng, shift)
    problem, direction = rm.Problem(objective, rules + others), 1e-3 * rng.uniform(0.5, 1, 3)
    problem.solve()
    duals, before = [rule.dual_value for rule in rules], [rule.expr.value for rule in rules]
    shift.value, predicted = direction, 0
    for rule, dual, excess in zip(rules, duals, before, strict=True):
        assert np.shape(dual) == rule.shape
        sign = -1 if isinstance(rule, cp.constraints.PSD) else 1
        predicted += sign * np.sum(dual * (rule.expr.value - excess))
    above = problem.solve(warm_start=True).value
    shift.value = -direction
    below = problem.solve(warm_start=True).value
    assert objective.sign * (above - below) / 2 == pytest.approx(predicted, rel=2e-3)


def test_signs_and_shapes_are_those_of_cvxpy():
    rng = np.random.default_rng(0)
    z, S, y = cp.Variable(3, complex=True), cp.Variable((2, 2), symmetric=True), cp.Variable((2, 3))
    rules = [z[:2] == [1 + 2j, -1j], S >> np.eye(2), y >= 0, cp.SOC(S[0, 0], y[0]), y[1, 0] == 2]
    rules += [cp.NonNeg(1 - y[1, 1:]), cp.exp(y[0, 0]) <= 1.2]
    cost = cp.sum_squares(z - 1j) + cp.sum_squares(S - np.array([[0, 1], [1, 2]]))
    objective = cp.Maximize(-cost - cp.sum_squares(y - 3 * rng.normal(1, 1, (2, 3))))
    cp.Problem(objective, rules).solve(cp.SCS, eps=1e-10)
    expected = [[dual.value for dual in rule.dual_variables] for rule in rules]
    rm.Problem(objective, rules).solve()
    for rule, values in zip(rules, expected, strict=True):
        for dual, value in zip(rule.dual_variables, values, strict=True):
            assert np.ravel(dual.value) == pytest.approx(np.ravel(value), abs=2e-3)


@pytest.mark.parametrize("rank", [1, 3])
def test_the_dual_of_a_hermitian_inequality(rank):
    X, C = cp.Variable((3, 3), hermitian=True), np.array([[2, 1j, 0], [-1j, 3, 1], [0, 1, 1]])
    rules = [X >> 0, cp.real(cp.trace(X)) == 1]
    rm.Problem(rm.Minimize(cp.real(cp.trace(C @ X))), [*rules, rm.rank(X) <= rank]).solve()
    slack = C - np.linalg.eigvalsh(C)[0] * np.eye(3)
    assert rules[0].dual_value == pytest.approx(slack, abs=1e-4)


def test_duals_belong_to_the_last_solve():
    x, budget = cp.Variable(3, nonneg=True), cp.Parameter(value=3.0)
    rule, cost = cp.sum(x) <= budget, cp.sum_squares(x - np.array([4, 3, 1]))
    problem = rm.Problem(rm.Minimize(cost), [rule, rm.card(x) <= 2])
    problem.solve()
    budget.value, x.value = -1.0, np.ones(3)
    assert pickle.loads(pickle.dumps(problem)).constraints[0].dual_value == pytest.approx(4, 1e-5)
    assert rule.dual_value == pytest.approx(4, rel=1e-5)
    assert (budget.value, x.value.tolist()) == (-1, [1, 1, 1])
    problem.solve()
    assert rule.dual_value is None
    budget.value = 5.0
    problem.solve()
    cp.Problem(cp.Minimize(cost), [rule]).solve(cp.CLARABEL)
    assert rule.dual_value == pytest.approx(2, rel=1e-3)
