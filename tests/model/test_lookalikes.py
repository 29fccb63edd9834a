"""Models that agree with a provable structure at one point, but not in their coefficients."""

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm

SPIKE, EYE = np.diag([3.0, 1, 1]), np.eye(3)


def solve(cost, constraints):
    return rm.Problem(rm.Minimize(cost), constraints).solve(time_limit=5)


def assert_allows(result, value):
    """A feasible point of this value exists."""
    assert result.status not in ("infeasible", "unbounded")
    assert result.value_bound is None or result.value_bound <= value + 1e-6
    assert result.status != "optimal" or result.value <= value + 1e-4


def test_a_cone_on_one_scalar_says_nothing_of_a_rank_in_another():
    s, t = cp.Variable(), cp.Variable()
    rank, constraints = rm.rank(SPIKE - s * EYE), [t * EYE >> SPIKE, s + t <= 10]
    least = solve(rank, constraints)  # 1, at s = 1 and t = 3
    assert least.lower_bound <= 1
    assert_allows(least, 1)
    assert_allows(solve(0, [rank <= 1, *constraints]), 0)


def test_a_cone_on_one_scalar_outlives_a_block_in_another():
    s, t, B = cp.Variable(), cp.Variable(), np.array([[1, 0.5], [0.5, 1]])
    result = solve(s + t, [t * B >> 0, s >= -1, rm.rank(s * B) <= 2])
    assert_allows(result, -1)
    assert result.value == pytest.approx(-1, abs=1e-5)


@pytest.mark.parametrize("as_row", [False, True])
def test_a_regression_with_one_output_is_not_entrywise(as_row):
    line, data = np.array([[1.0, 1], [1, 2], [1, 3]]), np.array([[1.0], [0], [-1]])
    W = cp.Variable((1, 2) if as_row else (2, 1))  # (2, -1) fits exactly
    misfit = cp.sum_squares(line @ (W.T if as_row else W) - data)
    assert_allows(solve(rm.rank(W), [misfit <= 0.5]), 1)


def test_a_faint_coefficient_keeps_two_rows_apart():
    x = cp.Variable(2)  # x = (1, 1e18) is feasible
    result = solve(rm.card(x), [x[0] + 1e-18 * x[1] >= 2, x[0] <= 1, x[1] <= 1e19])
    assert_allows(result, 2)
