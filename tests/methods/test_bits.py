"""Models with 0/1 variables, against the enumeration of their choices."""

from itertools import permutations, product

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm


def choices(count):
    return np.array(list(product((0.0, 1.0), repeat=count)))


def solved(cost, rules=(), **options):
    return rm.Problem(rm.Minimize(cost), list(rules)).solve(**options)


def stages(result):
    return {stage.name for stage in result.stages}


SPELLINGS = {
    "boolean": lambda x: (2 * cp.Variable(x.size, boolean=True) - 1, []),
    "square": lambda x: (x, [x**2 == 1]),
    "abs": lambda x: (x / 3, [cp.abs(x) == 3]),
    "product": lambda x: (2 * x - 1, [cp.multiply(x, 1 - x) == 0]),
    "idempotent": lambda x: (2 * x - 1, [x**2 == x]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_few_signs_are_enumerated_in_any_spelling(spelling):
    rng = np.random.default_rng(0)
    H, y = rng.normal(size=(8, 8)), 2 * rng.normal(size=8)
    signs, rules = SPELLINGS[spelling](cp.Variable(8))
    result, every = solved(cp.sum_squares(H @ signs - y), rules), 2 * choices(8) - 1
    assert result.status == "optimal"
    assert "enumeration" in stages(result)
    assert np.allclose(signs.value, every[np.linalg.norm(every @ H.T - y, axis=1).argmin()])


def test_complex_symbols_are_detected():
    rng = np.random.default_rng(1)
    H, sent = rng.normal(size=(6, 6, 2)) @ [1, 1j], rng.choice([-1, 1], (6, 2)) @ [1, 1j]
    s = cp.Variable(6, complex=True)
    rules = [cp.real(s) ** 2 == 1, cp.imag(s) ** 2 == 1]
    assert solved(cp.norm(H @ s - H @ sent - 0.1), rules).status == "optimal"
    assert np.allclose(s.value, sent)


def test_walks_keep_an_assignment():
    rng = np.random.default_rng(2)
    F, D, X = rng.random((6, 6)), rng.random((6, 6)), cp.Variable((6, 6), boolean=True)
    result = solved(cp.trace(F @ X @ D @ X.T), [cp.sum(X, 0) == 1, cp.sum(X, 1) == 1])
    least = min(np.trace(F @ D[np.ix_(p, p)]) for p in permutations(range(6)))
    assert result.value == pytest.approx(least)
    assert result.value_bound <= least * (1 + 1e-9)
    assert set(X.value.ravel()) == {0, 1}


@pytest.mark.parametrize("digits", [0, 12])
def test_a_gap_is_closed_beyond_enumeration(digits):
    rng = np.random.default_rng(3)
    parts, z = rng.normal(size=(2, 12, 12)).round(digits), cp.Variable(24, boolean=True)
    Q, every = (
        np.block([[parts[0], np.zeros((12, 12))], [np.zeros((12, 12)), parts[1]]]),
        choices(12),
    )
    result = solved(z @ (Q @ z), gap=0)
    assert result.status == "optimal"
    assert result.value == pytest.approx(sum((every @ P * every).sum(1).min() for P in parts))


@pytest.mark.parametrize("by_product", [False, True])
def test_facilities_go_to_highs(by_product):
    rng = np.random.default_rng(4)
    rent, haul, every = rng.uniform(1e3, 3e3, 5), rng.uniform(0, 2e3, (5, 7)), choices(5)[1:]
    z, x = cp.Variable((5, 1), boolean=True), cp.Variable((5, 7), nonneg=True)
    served, limit = (cp.multiply(z, x), x <= 1) if by_product else (x, x <= z)
    result = solved(rent @ z + cp.sum(cp.multiply(haul, served)), [limit, cp.sum(served, 0) == 1])
    assert result.status == "optimal"
    assert "integer program" in stages(result)
    assert result.value == pytest.approx(min(rent @ c + haul[c > 0].min(0).sum() for c in every))


def test_units_with_quadratic_costs_are_committed():
    rng, every = np.random.default_rng(5), choices(10)[1:]
    bend, idle = rng.uniform(0.01, 0.05, 10), rng.uniform(200, 900, 10)
    on, power = cp.Variable(10, boolean=True), cp.Variable(10, nonneg=True)
    result = solved(bend @ power**2 + idle @ on, [cp.sum(power) == 500, power <= 500 * on])
    assert result.status == "optimal"
    assert result.value == pytest.approx((500**2 / (every @ (1 / bend)) + every @ idle).min())
    assert not power.value[on.value == 0].any()


def test_a_tree_proves_a_design_under_a_log_det():
    A, z = np.random.default_rng(6).normal(size=(9, 2)), cp.Variable(9, boolean=True)
    result = solved(-cp.log_det(A.T @ cp.diag(z) @ A + np.eye(2)), [cp.sum(z) <= 3])
    most = max(np.linalg.det(A.T * c @ A + np.eye(2)) for c in choices(9) if c.sum() <= 3)
    assert result.status == "optimal"
    assert result.value == pytest.approx(-np.log(most))


def test_shut_rows_beside_a_rank_are_exact_zeros():
    rng = np.random.default_rng(7)
    A, Y = rng.normal(size=(20, 5)), rng.normal(size=(20, 3))
    W, z = cp.Variable((5, 3)), cp.Variable(5, boolean=True)
    rules = [cp.max(cp.abs(W), axis=1) <= 20 * z, cp.sum(z) <= 2, rm.rank(W) <= 1]
    result = solved(cp.sum_squares(A @ W - Y), rules)
    spans = (np.linalg.qr(A[:, c > 0])[0] for c in choices(5) if c.sum() == 2)
    explained = max(np.linalg.norm(U.T @ Y, 2) ** 2 for U in spans)
    assert result.value == pytest.approx((Y**2).sum() - explained)
    assert not W.value[z.value == 0].any()


def test_centres_and_memberships_alternate():
    groups = np.random.default_rng(8).normal(size=(2, 5, 2)) + np.array([[[0]], [[9]]])
    Z, C = cp.Variable((10, 2), boolean=True), cp.Variable((2, 2))
    result = solved(cp.sum_squares(groups.reshape(10, 2) - Z @ C), [cp.sum(Z, 1) == 1])
    assert result.value == pytest.approx(5 * groups.var(axis=1).sum())


def test_no_choice_and_no_least_cost():
    z, x = cp.Variable(3, boolean=True), cp.Variable()
    assert solved(z[0], [2 * cp.sum(z) == 3]).status == "infeasible"
    assert solved(x, [cp.norm(z - 0.5) <= x, x <= 0.8]).status == "infeasible"
    assert solved(x + z[0], [x <= z[1]]).status == "unbounded"
