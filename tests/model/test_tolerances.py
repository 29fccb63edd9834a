"""Small rows and small entries are judged by their own terms, whatever stands beside them."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.model.magnitudes import term_sizes

YEARS = np.arange(1990.0, 2021)
WAVE = np.sin((YEARS - 1990) / 5)


def solve(cost, constraints=()):
    return rm.Problem(rm.Minimize(cost), constraints).solve()


def least_squares(A, y, count):
    """The least sum of squares over all choices of so many columns."""
    bases = (np.linalg.qr(A[:, list(own)])[0] for own in combinations(range(A.shape[1]), count))
    return min(np.sum((y - Q @ (Q.T @ y)) ** 2) for Q in bases)


def assert_reaches(result, least):
    assert result.value == pytest.approx(least, rel=1e-5)
    assert result.value_bound <= least * (1 + 1e-6)


@pytest.mark.parametrize(("columns", "count"), [(4, 4), (4, 3), (5, 4)])
def test_a_polynomial_in_years_reaches_its_least_cost(columns, count):
    A, x = np.vander(YEARS, columns), cp.Variable(columns)
    result = solve(cp.sum_squares(A @ x - WAVE), [rm.card(x) <= count])
    assert_reaches(result, least_squares(A, WAVE, count))


def test_a_cap_that_only_the_whole_cubic_meets():
    A, x = np.vander(YEARS, 4), cp.Variable(4)
    assert least_squares(A, WAVE, 4) < 0.2 < least_squares(A, WAVE, 3)
    assert solve(rm.card(x), [cp.sum_squares(A @ x - WAVE) <= 0.2]).rank == 4
    assert np.sum((A @ x.value - WAVE) ** 2) <= 0.2


def test_two_cubics_that_share_their_rows():
    A, W = np.vander(YEARS, 4), cp.Variable((4, 2))
    result = solve(cp.sum_squares(A @ W - np.outer(WAVE, [1, 2])), [rm.card(W, axis=1) <= 4])
    assert_reaches(result, 5 * least_squares(A, WAVE, 4))


def test_a_poor_fit_of_low_rank_to_years_is_not_optimal():
    A, W = np.vander(YEARS, 4), cp.Variable((4, 2))
    result = solve(cp.sum_squares(A @ W - np.outer(WAVE, [1, 2])), [rm.rank(W) <= 1])
    assert result.status == "feasible" or result.value <= 5.001 * least_squares(A, WAVE, 4)


def test_a_regression_on_timestamps_is_proved():
    rng, stamps, x = np.random.default_rng(0), 1.7e9 + 60 * np.arange(31), cp.Variable(4)
    A = np.c_[np.ones(31), stamps, rng.normal(size=(31, 2))]
    y = 0.01 * (stamps - stamps[0]) + A[:, 2] + 0.1 * rng.normal(size=31)
    result = solve(cp.sum_squares(A @ x - y), [rm.card(x) <= 3])
    assert result.status == "optimal"
    assert_reaches(result, least_squares(A, y, 3))


def test_sparse_fits_a_cubic_in_years():
    A = np.vander(YEARS, 4)
    fitted = rm.sparse(A, WAVE, rank=4).fitted
    assert np.sum((fitted - WAVE) ** 2) == pytest.approx(least_squares(A, WAVE, 4), rel=1e-5)


SMALL_NEEDS = {
    "row": lambda x, large, small: [x[0] >= large, x[1] + x[2] >= small],
    "rows": lambda x, large, small: [np.array([[1, 0, 0], [0, 1, 1]]) @ x >= [large, small]],
    "ball": lambda x, large, small: [x[0] >= large, cp.norm(x[1:] - [0, 2 * small]) <= small],
    "matrix": lambda x, large, small: [cp.diag(x) >> np.diag([large, small, 0])],
}


@pytest.mark.parametrize("need", SMALL_NEEDS)
@pytest.mark.parametrize(("large", "small"), [(1e8, 0.01), (1e3, 1e-9)])
def test_a_small_need_beside_a_large_budget_is_met(need, large, small):
    x = cp.Variable(3)
    constraints = [*SMALL_NEEDS[need](x, large, small), x >= 0, cp.sum(x) <= 2 * large]
    assert solve(rm.card(x), constraints).rank == np.count_nonzero(x.value) == 2
    assert x.value[1] + x.value[2] >= 0.9999 * small


def test_a_small_need_is_passed_on_by_a_row_without_data():
    x = cp.Variable(3)
    assert solve(rm.card(x), [x[0] >= 1e8, x[1] >= 0.01, x[2] >= x[1], cp.sum(x) <= 2e8]).rank == 3


def test_picofarads_beside_kilohms():
    x = cp.Variable(3)
    assert solve(rm.card(x), [x >= [1e3, 1e-12, 0], x <= [1e4, 1e-11, 1]]).rank == 2
    assert x.value[1] >= 0.9999e-12


def test_a_small_need_among_whole_rows():
    X = cp.Variable((3, 2))
    constraints = [X[0, 0] >= 1e8, X[1, 0] + X[2, 1] >= 0.01, X >= 0, cp.sum(X) <= 2e8]
    assert solve(rm.card(X, axis=1), constraints).rank == X.value.any(axis=1).sum() == 2


@pytest.mark.parametrize("seed", [33, 39])  # their round-off is negative
def test_a_zero_that_is_left_by_elimination_breaks_no_sign(seed):
    a, b, c, value = np.random.default_rng(seed).uniform(0.5, 2, 4)
    x = cp.Variable(2)
    result = solve(rm.card(x), [a * x[0] == a * value, b * x[0] + c * x[1] == b * value, x >= 0])
    assert (result.status, result.rank) == ("optimal", 1)


def test_rows_whose_terms_are_all_zero_still_verify():
    x = cp.Variable(4)
    result = solve(rm.card(x), [x[0] + x[1] + x[2] == 1e8, x[3] == 0, x >= 0])
    assert (result.status, result.rank) == ("optimal", 1)


@pytest.mark.parametrize("large", [1e10, 1e13])
def test_a_small_entry_beside_a_large_one_is_counted(large):
    x = cp.Variable(3)
    result = solve(cp.sum_squares(x - np.array([large, 1, 2])), [rm.card(x) <= 2])
    assert result.rank == np.count_nonzero(x.value) == 2
    assert result.value == pytest.approx(1, rel=1e-4)


def test_a_small_entry_pays_its_price():
    x = cp.Variable(3)
    assert_reaches(solve(cp.sum_squares(x - np.array([1e10, 1, 2])) + 2 * rm.card(x)), 5)


@pytest.mark.parametrize("counted", [lambda x: x - 1, cp.diff], ids=["changes", "steps"])
def test_a_small_entry_of_an_expression_is_counted(counted):
    x = cp.Variable(3)
    result = solve(cp.sum_squares(x - np.array([1e10, 1, 2])), [rm.card(counted(x)) <= 1])
    assert result.rank == (np.abs(counted(x).value) > 1e-3).sum() == 1


def test_the_rank_of_a_value_with_one_axis():
    X = cp.Variable((3, 3))
    result = solve(cp.sum_squares(X - 1), [rm.rank(cp.upper_tri(X)) <= 1])
    assert result.value == pytest.approx(0, abs=1e-9)


def test_the_sizes_of_terms_do_not_cancel():
    A, x = np.array([[1.0, -2], [0, 3]]), cp.Variable(2, value=np.array([4.0, -5]))
    assert term_sizes(A @ x / -2 - [1, -1] - x[0]) == pytest.approx([12, 12.5])


@pytest.mark.parametrize(("degree", "counted"), [(5, 6), (9, 10), (8, 1)])
def test_powers_that_fade_into_round_off_give_no_bound_above_the_fit(degree, counted):
    years = np.arange(1990.0, 2021)
    y, x = np.sin((years - 1990) / 5), cp.Variable(degree + 1)
    least = np.sum((np.polynomial.Polynomial.fit(years, y, degree)(years) - y) ** 2)
    cost = cp.sum_squares(np.vander(years, degree + 1) @ x - y)
    problem = rm.Problem(rm.Minimize(cost), [rm.card(x[:counted]) <= counted])
    assert problem.solve(rm.methods.Auto(effort=0.02), time_limit=1).value_bound <= least


def test_a_ball_of_one_point_refutes_no_bound():
    x, start = cp.Variable(3), np.array([1, -0.5, -1.5])
    touching = cp.norm(cp.hstack([x[2] + 1.5, 1, -3])) <= np.sqrt(10)
    cost = x[1] - x[2] + cp.sum_squares(x - start)
    result = solve(cost, [cp.abs(x) <= 3, touching, rm.card(x[2] - 0.5) <= 1])
    assert result.value == pytest.approx(0.75, abs=1e-3)
