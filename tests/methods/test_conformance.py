"""What every method must do."""

import cvxpy as cp
import numpy as np
import planted
import pytest

import rankmin as rm

CASES = {
    "psd": lambda: planted.measured(0, 6, 6, 1, 13, psd=True),
    "rectangular": lambda: planted.measured(1, 6, 4, 1, 19),
    "hermitian": lambda: planted.measured(2, 4, 4, 1, 13, psd=True, is_complex=True),
    "complex": lambda: planted.measured(3, 4, 3, 1, 21, is_complex=True),
    "symmetric": planted.hankel_series,
    "ball": lambda: planted.in_ball(4),
    "card": lambda: planted.sparse_vector(5),
    "complex card": lambda: planted.sparse_vector(6, equations=15, is_complex=True),
}

pytestmark = pytest.mark.parametrize("method", rm.methods.GENERAL)


@pytest.mark.parametrize("case", CASES)
def test_reaches_an_easy_planted_rank(method, case):
    problem = CASES[case]()
    result = problem.solve(method)
    problem.check(result)
    assert result.rank == problem.rank
    assert result.history


def test_meets_a_rank_bound(method):
    problem = CASES["psd"]()
    bounded = [*problem.constraints, rm.rank(problem.matrix) <= 1]
    problem.check(result := rm.Problem(rm.Minimize(0), bounded).solve(method))
    assert result.rank == 1


def test_lowers_a_cost_under_a_rank_bound(method):
    data, X = np.diag([3.0, 1.0, 0.5]) + 0.1, cp.Variable((3, 3))
    result = rm.Problem(rm.Minimize(cp.sum_squares(X - data)), [rm.rank(X) <= 1]).solve(method)
    assert result.value == pytest.approx(np.sum(np.linalg.svd(data)[1][1:] ** 2), rel=1e-5)


def test_reports_infeasible_constraints(method):
    X = cp.Variable((3, 3), PSD=True)
    constraints = [cp.trace(X) == 1, X[0, 1] + X[1, 2] == 2]
    result = rm.Problem(rm.Minimize(rm.rank(X)), constraints).solve(method)
    assert result.status == "infeasible"
    assert X.value is None


def test_no_time_is_no_proof(method):
    result = CASES["rectangular"]().solve(method, time_limit=0)
    assert (result.status, result.stop_reason) == ("not_found", "time limit")


def test_ctrl_c_keeps_the_best_point(method):
    def interrupt(step):
        if step.verified:
            raise KeyboardInterrupt

    problem = planted.measured(7, 6, 6, 3, 15, psd=True)
    result = problem.solve(method, progress=interrupt)
    problem.check(result)
    assert result.stop_reason == "interrupted"


def test_a_seed_gives_one_answer(method):
    problems = [CASES["symmetric"]() for _ in range(2)]
    for problem in problems:
        problem.solve(method, seed=3)
    np.testing.assert_array_equal(problems[0].matrix.value, problems[1].matrix.value)
