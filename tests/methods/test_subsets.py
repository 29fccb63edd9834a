"""Costs under `card`, and two-valued lifts, against enumeration."""

from functools import partial
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, optimize

import rankmin as rm
from rankmin.core.clock import Clock
from rankmin.core.proofs.subsets import SubsetBounds
from rankmin.core.subsets.design import find_design
from rankmin.core.subsets.regression import Regression
from rankmin.methods.loops.tree import Tree


def correlated(rng, rows, columns):
    mixing = linalg.cholesky(linalg.toeplitz(0.8 ** np.arange(columns)))
    return rng.standard_normal((rows, columns)) @ mixing


def residual(A, y):
    return np.linalg.norm(A @ np.linalg.lstsq(A, y, 1e-9)[0] - y) ** 2


def supports(count, size):
    return [list(kept) for kept in combinations(range(count), size)]


def regression_of(problem):
    """The `Regression` that a solve of this problem works on."""
    return Regression(find_design(problem._build(True).program, 10))


@pytest.mark.parametrize("is_complex", [False, True])
def test_every_move_is_predicted_exactly(is_complex):
    rng = np.random.default_rng(0)
    A, y = correlated(rng, 20, 7), rng.standard_normal(20)
    A = A + 1j * correlated(rng, 20, 7) if is_complex else A
    x, support = cp.Variable(7, complex=is_complex), [1, 4, 5]
    regression = regression_of(rm.Problem(rm.Minimize(cp.sum_squares(A @ x - y) + rm.card(x))))
    predicted = regression.predict(regression.fit(np.array(support), None), removals=True)
    for leaving, joining in product(range(4), [0, 2, 3, 6, 7]):
        kept = support[:leaving] + support[leaving + 1 :] + [joining] * (joining < 7)
        assert predicted[leaving, joining] == pytest.approx(residual(A[:, kept], y))


@pytest.mark.parametrize("work", [1e-9, 1e-3, np.inf])
def test_branching_never_passes_the_best_subset(work):
    rng = np.random.default_rng(1)
    A, y, x = correlated(rng, 15, 10), rng.standard_normal(15), cp.Variable(10)
    problem = rm.Problem(rm.Minimize(cp.sum_squares(A @ x - y)), [rm.card(x) <= 3])
    bounds = SubsetBounds.of(regression_of(problem).design, np.zeros(0), 1.0)
    tree = Tree(bounds.root, partial(bounds.expand, lambda value, support: None))
    tree.explore(lambda: np.inf, Clock(), work)
    best = min(residual(A[:, kept], y) for kept in supports(10, 3))
    least = best if work == np.inf else residual(A, y)
    assert least * (1 - 1e-9) <= tree.bound <= best


def test_best_subset_is_proved_beside_offsets_units_and_a_repeated_column():
    rng = np.random.default_rng(2)
    A = correlated(rng, 30, 12)
    y = A @ rng.standard_normal(12) + rng.standard_normal(30)
    best = min(residual(np.c_[A[:, kept], np.ones(30)], y) for kept in supports(12, 3))
    raw = (np.c_[A, A[:, 0]] + 1e6) * 10 ** rng.uniform(-3, 3, 13)
    x, intercept = cp.Variable(13), cp.Variable()
    cost = cp.sum_squares(raw @ x + intercept - y - 1e6)
    result = rm.Problem(rm.Minimize(cost), [rm.card(x) <= 3]).solve()
    assert result.status == "optimal"
    assert cost.value == pytest.approx(best, rel=1e-6)


def test_two_terms_keep_their_own_limit_and_price():
    rng = np.random.default_rng(3)
    A, y, x = correlated(rng, 20, 9), 3 * rng.standard_normal(20), cp.Variable(9)
    best = min(
        residual(A[:, first + [5 + k for k in second]], y) + 4 * size
        for first in supports(5, 2)
        for size in range(5)
        for second in supports(4, size)
    )
    objective = rm.Minimize(cp.sum_squares(A @ x - y) + 4 * rm.card(x[5:]))
    result = rm.Problem(objective, [rm.card(x[:5]) <= 2]).solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(best)


def test_planted_columns_are_found_among_thousands():
    rng = np.random.default_rng(4)
    A, x, planted = rng.standard_normal((100, 2000)), cp.Variable(2000), np.arange(0, 2000, 250)
    y = A[:, planted].sum(axis=1) + 0.1 * rng.standard_normal(100)
    rm.Problem(rm.Minimize(cp.norm(A @ x - y)), [rm.card(x) <= 8]).solve()
    assert np.array_equal(np.flatnonzero(x.value), planted)


def test_change_points_match_enumeration():
    y, x = 1e4 + np.cumsum(np.random.default_rng(5).standard_normal(50)), cp.Variable(50)
    splits = (np.split(y, np.add(kept, 1)) for kept in supports(49, 2))
    best = min(sum(len(part) * part.var() for part in parts) for parts in splits)
    result = rm.Problem(rm.Minimize(cp.sum_squares(x - y)), [rm.card(cp.diff(x)) <= 2]).solve()
    assert result.value == pytest.approx(best)


def test_logistic_subset_matches_enumeration():
    rng = np.random.default_rng(6)
    A, x = correlated(rng, 60, 7), cp.Variable(7)
    A = A * np.sign(A @ rng.standard_normal(7) + 2 * rng.logistic(size=60))[:, None]
    best = min(
        optimize.minimize(lambda w, M=A[:, kept]: np.logaddexp(0, -M @ w).sum(), np.zeros(2)).fun
        for kept in supports(7, 2)
    )
    result = rm.Problem(rm.Minimize(cp.sum(cp.logistic(-A @ x))), [rm.card(x) <= 2]).solve()
    assert result.value == pytest.approx(best)


def test_capped_long_only_portfolio_matches_enumeration():
    loadings, x = correlated(np.random.default_rng(7), 12, 8), cp.Variable(8)
    risk = loadings.T @ loadings / 1e3
    best = min(
        optimize.minimize(
            lambda w, M=loadings[:, kept]: np.sum((M @ w) ** 2),
            np.full(3, 1 / 3),
            bounds=[(0, 0.4)] * 3,
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
            tol=1e-12,
        ).fun
        for kept in supports(8, 3)
    )
    constraints = [x >= 0, x <= 0.4, cp.sum(x) == 1, rm.card(x) <= 3]
    result = rm.Problem(rm.Minimize(cp.quad_form(x, risk)), constraints).solve()
    assert result.value == pytest.approx(best / 1e3)
    assert x.value.sum() == pytest.approx(1, abs=1e-9)


def test_sparse_discriminant_matches_enumeration():
    rng = np.random.default_rng(8)
    between, within = (np.cov(correlated(rng, 30, 10).T) for _ in range(2))
    blocks = (np.ix_(kept, kept) for kept in supports(10, 3))
    best = max(linalg.eigvalsh(between[kept], within[kept])[-1] for kept in blocks)
    X = cp.Variable((10, 10), PSD=True)
    constraints = [cp.trace(within @ X) == 1, rm.rank(X) <= 1, rm.card(cp.diag(X)) <= 3]
    result = rm.Problem(rm.Maximize(cp.trace(between @ X)), constraints).solve()
    assert result.value == pytest.approx(best)


def test_antenna_selection_matches_enumeration():
    rng = np.random.default_rng(9)
    channels = rng.standard_normal((2, 7)) + 1j * rng.standard_normal((2, 7))

    def power(H):
        # Two users have a closed form: one constraint is tight, or both are.
        (a, c), (_, b) = np.abs(H @ H.conj().T)
        return 1 / min(a, b) if c >= min(a, b) else (a + b - 2 * c) / (a * b - c**2)

    X = cp.Variable((7, 7), hermitian=True)
    constraints = [X >> 0, *(cp.real(h.conj() @ X @ h) >= 1 for h in channels)]
    constraints += [rm.rank(X) <= 1, rm.card(cp.diag(X)) <= 2]
    result = rm.Problem(rm.Minimize(cp.real(cp.trace(X))), constraints).solve()
    assert result.value == pytest.approx(min(power(channels[:, kept]) for kept in supports(7, 2)))


@pytest.mark.parametrize("low", [-1, 0])
def test_unconstrained_binary_cost_matches_enumeration(low):
    form = np.random.default_rng(10).standard_normal((13, 13))
    vectors = np.array([(1, *bits) for bits in product([low, 1], repeat=12)])
    X = cp.Variable((13, 13), PSD=True)
    rows = [cp.diag(X) == 1] if low else [cp.diag(X) == X[:, 0], X[0, 0] == 1]
    result = rm.Problem(rm.Minimize(cp.trace(form @ X)), [*rows, rm.rank(X) <= 1]).solve()
    assert result.value == pytest.approx(((vectors @ form) * vectors).sum(axis=1).min())


@pytest.mark.parametrize("power", [30, 37, 43])
def test_the_bound_allows_for_near_twins_in_a_wide_matrix(power):
    rng, x = np.random.default_rng(1), cp.Variable(8)
    A = rng.integers(-9, 10, (5, 8)).astype(float)
    difference = rng.integers(-9, 10, 5)
    A[:, 1] = A[:, 0] + 2.0**-power * difference  # exact in floating point
    y = difference + 0.05 * rng.standard_normal(5)
    result = rm.Problem(rm.Minimize(cp.sum_squares(A @ x - y)), [rm.card(x) <= 2]).solve()
    assert result.value_bound <= residual(np.c_[A[:, 0], difference], y)
