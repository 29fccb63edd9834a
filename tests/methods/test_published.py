"""The property that defines each published method."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import planted
import pytest

import rankmin as rm


def hard(psd=True):
    return planted.measured(2, 7, 7 if psd else 5, 3, 18 if psd else 22, psd=psd)


def steps(result, method):
    return [step for step in result.history if step.stage == method]


def at_rank_one(problem, method):
    bounded = [*problem.constraints, rm.rank(problem.matrix) <= 1]
    return rm.Problem(rm.Minimize(0), bounded).solve(method, polish=False)


def never_rises(merits):
    return len(merits) > 1 and all(b <= a + 1e-6 * (1 + abs(a)) for a, b in pairwise(merits))


@pytest.mark.parametrize("psd", [True, False])
def test_nuclear_finds_the_least_nuclear_norm(psd):
    problem = hard(psd)
    least = cp.Problem(cp.Minimize(cp.normNuc(problem.matrix)), problem.constraints)
    least.solve("CLARABEL")
    (step,) = steps(problem.solve("trace"), "nuclear")
    assert step.singular_values[0].sum() == pytest.approx(least.value, rel=1e-5)


@pytest.mark.parametrize("psd", [True, False])
@pytest.mark.parametrize("method", ["logdet", "anti-centering", "potential-reduction"])
def test_the_surrogate_never_rises(method, psd):
    result = hard(psd).solve(method, polish=False)
    assert never_rises([step.merit for step in steps(result, method)])


def test_logdet_lowers_the_log_det_of_the_users_matrix():
    spectra = [s.singular_values[0] for s in steps(hard().solve("logdet", polish=False), "logdet")]
    assert never_rises([np.log(values + 0.03 * spectra[0][0]).sum() for values in spectra])


@pytest.mark.parametrize("psd", [True, False])
@pytest.mark.parametrize(
    "method",
    [
        rm.methods.AlternatingProjections(iterations=8),
        rm.methods.Factorization(iterations=8),
        rm.methods.Linearization(iterations=8),
        rm.methods.LrfGradient(iterations=8, from_above=False),
    ],
    ids=lambda method: method.name,
)
def test_the_merit_at_a_fixed_rank_never_rises(method, psd):
    after_the_start = steps(at_rank_one(hard(psd), method), method.name)[1:]
    assert never_rises([step.merit for step in after_the_start])


def test_the_functional_at_rank_one_is_the_squared_trace_less_the_squared_norm():
    method = rm.methods.LrfGradient(iterations=3, from_above=False)
    ratios = [
        step.merit / (step.singular_values[0].sum() ** 2 - np.sum(step.singular_values[0] ** 2))
        for step in steps(at_rank_one(hard(), method), method.name)[1:]
    ]
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-5)


def test_anti_centering_starts_inside_and_ends_on_the_boundary():
    ranks = [s.rank for s in steps(hard().solve("anti-centering"), "anti-centering")]
    assert ranks[0] == 7
    assert ranks[-1] <= 5


def test_bilinear_reaches_ranks_that_trace_and_logdet_miss():
    """Section 3.1 of Mohan (2018)."""
    methods = ("trace", "logdet", "lrf-bilinear")
    problems = [planted.measured(seed, 8, 8, 1, 10, psd=True) for seed in range(8)]
    trace, logdet, bilinear = np.array([[p.solve(m).rank for p in problems] for m in methods])
    assert (bilinear < np.minimum(trace, logdet)).any()
    assert bilinear.sum() < logdet.sum() <= trace.sum()


def test_the_polish_can_be_switched_off():
    problem = planted.measured(1, 6, 4, 1, 19)
    assert "polish" in {step.stage for step in problem.solve("nuclear", solver="SCS").history}
    history = problem.solve("nuclear", solver="SCS", polish=False).history
    assert [(step.stage, step.rank) for step in history] == [("nuclear", 1)]


def test_a_tiny_delta_survives_solver_noise():
    problem = hard()
    problem.check(problem.solve(rm.methods.LogDet(delta=1e-9, iterations=3), solver="SCS"))


def test_another_solver_works_by_way_of_cvxpy():
    problem = planted.sparse_vector(0)
    problem.check(result := problem.solve("logdet", solver="SCIPY"))
    assert result.rank == 2


@pytest.mark.parametrize("options", [{"delta": 0}, {"iterations": 2.5}, {"tolerance": "small"}])
def test_a_bad_option_is_named(options):
    with pytest.raises(rm.InputError, match=next(iter(options))):
        rm.methods.LogDet(**options)


def test_a_cone_too_large_for_clarabel_is_refused_before_it_is_built():
    X = cp.Variable((200, 200), PSD=True)
    problem = rm.Problem(rm.Minimize(rm.rank(X)), [cp.diag(X) == 1])
    with pytest.raises(rm.InputError, match="GB"):
        problem.solve("nuclear", solver="CLARABEL")
    assert problem.solve().rank == 1


def test_cone_complementarity_makes_x_the_inverse_of_y():
    X, Y = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 3), symmetric=True)
    coupling = cp.bmat([[X, np.eye(3)], [np.eye(3), Y]])
    constraints = [coupling >> 0, X[0, 0] + X[1, 2] >= 4, Y[0, 0] + Y[0, 1] >= 3]
    result = planted.Planted(coupling, constraints, 3).solve("cone-complementarity")
    assert result.rank == 3
    np.testing.assert_allclose(X.value @ Y.value, np.eye(3), atol=1e-6)
    with pytest.raises(rm.InputError, match="one rank term"):
        hard().solve("cone-complementarity")
