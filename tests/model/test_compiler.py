"""New values of Parameters do not run CVXPY's reductions again, and mean what fresh ones do."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import rankmin as rm

rng = np.random.default_rng(0)
W = rng.normal(size=(3, 3))


@pytest.fixture
def compilations(monkeypatch):
    calls, apply = [], SolvingChain.apply

    def counted(chain, *args, **options):
        calls.append(chain)
        return apply(chain, *args, **options)

    monkeypatch.setattr(SolvingChain, "apply", counted)
    return calls


def numbers(problem):
    program = problem._build().lowered
    blocks = [part for block in program.blocks for part in (block.F.toarray(), block.g)]
    return [program.A.toarray(), program.b, program.cost, program.offset, program.weights, *blocks]


def models(p, M):
    """The objectives and constraints, for a positive scalar and a matrix."""
    X = cp.Variable((3, 3))
    curved = cp.sum(cp.exp(X)) <= 50
    return [
        (rm.rank(X), [cp.normNuc(X - M) <= p]),
        (rm.rank(M @ X - p), [curved, X[0] >= M[0] / p]),
        (p * rm.rank(X) + p * cp.normNuc(X) + 2 * cp.sum_squares(M @ X - W), [curved]),
        (rm.rank(X) - p * cp.sum(cp.log(X)) + cp.trace(M @ X), [p >= X]),
        (rm.rank(X), [cp.sum(cp.huber(X - M, p)) <= 1]),
    ]


@pytest.mark.parametrize("number", range(5))
def test_new_values_give_the_numbers_of_a_model_with_constants(number, compilations):
    p, M = cp.Parameter(nonneg=True), cp.Parameter((3, 3))
    cost, constraints = models(p, M)[number]
    problem = rm.Problem(rm.Minimize(cost), constraints)
    for step, (p.value, M.value) in enumerate([(1.0, np.eye(3)), (0.5, W), (2.0, np.triu(W))]):
        compilations.clear()
        reused = numbers(problem)
        assert len(compilations) == (step == 0)
        cost, constraints = models(float(p.value), M.value)[number]
        fresh = numbers(rm.Problem(rm.Minimize(cost), constraints))
        for ours, theirs in zip(reused, fresh, strict=True):
            assert ours == pytest.approx(theirs)


def test_small_complex_values_keep_their_real_part(compilations):
    x, data = cp.Variable(2, complex=True), cp.Parameter(2, complex=True)
    problem = rm.Problem(rm.Minimize(rm.card(x)), [cp.cumsum(x) == data])
    for data.value in (np.array([1 + 2j, 3j]), np.array([1e-6 + 1j, 2j]), np.array([1.0, 1.0])):
        assert problem.solve().status == "optimal"
        assert np.cumsum(x.value).real == pytest.approx(data.value.real, abs=1e-12)
    assert len(compilations) == 1


def test_a_sweep_of_a_rank_bound_compiles_once(compilations):
    x, most = cp.Variable(3), cp.Parameter(nonneg=True)
    cost = cp.max(cp.abs(x - [3, 2, 1]))
    curve = rm.Problem(rm.Minimize(cost), [rm.card(x) <= most]).sweep(most, [0, 1, 2])
    assert [result.value for result in curve.results] == pytest.approx([3, 2, 1], abs=1e-5)
    assert len(compilations) == 1


def test_a_lift_compiles_once(compilations):
    lift, target = rm.Lift(2, binary=True), cp.Parameter(2)
    problem = lift.problem(rm.Minimize(cp.max(cp.abs(lift.x - target))))
    for step, target.value in enumerate([np.array([0.9, 0.2]), np.array([0.1, 0.8])]):
        compilations.clear()
        problem.solve()
        assert lift.value == pytest.approx(target.value.round(), abs=1e-6)
        assert bool(compilations) == (step == 0)


def test_bounds_that_are_infinite_or_not_dpp_are_compiled_afresh():
    x, p = cp.Variable(), cp.Parameter(nonneg=True)
    not_dpp = rm.Problem(rm.Maximize(x), [p * cp.exp(p * x) <= 1])
    for p.value in (0.5, 2.0):
        assert not_dpp.solve().value == pytest.approx(-np.log(p.value) / p.value, abs=1e-5)
    p = cp.Parameter()
    capped = rm.Problem(rm.Maximize(x), [cp.exp(x) <= np.e**3, x <= p])
    try:
        p.value = np.inf
    except ValueError:
        pytest.skip("this CVXPY takes only finite parameters")
    for p.value in (1.0, np.inf, 2.0):
        assert capped.solve().value == pytest.approx(min(p.value, 3), abs=1e-5)


def test_parameters_in_the_bounds_of_a_variable():
    p = cp.Parameter()
    try:
        x = cp.Variable(bounds=[p, 9])
    except (TypeError, ValueError):
        pytest.skip("this CVXPY takes only numbers as bounds")
    problem = rm.Problem(rm.Minimize(x))
    for p.value in (1.0, 2.0):
        assert problem.solve().value == pytest.approx(p.value, abs=1e-6)


def test_a_solved_problem_can_be_pickled():
    x, p = cp.Variable(), cp.Parameter(value=1.0)
    problem = rm.Problem(rm.Maximize(x), [cp.exp(x) <= p])
    problem.solve()
    twin = pickle.loads(pickle.dumps(problem))
    twin.parameters()[0].value = np.e
    assert twin.solve().value == pytest.approx(1, abs=1e-5)


def test_large_parameters_are_compiled_as_values():
    X, M = cp.Variable((150, 150)), cp.Parameter((150, 150), value=np.ones((150, 150)))
    problem = rm.Problem(rm.Minimize(rm.rank(X)), [X >= M, cp.exp(X[0, 0]) <= 9])
    assert (problem._build().lowered.b == -1).sum() == M.size
    assert not problem._compiler._kept


def test_round_off_in_a_symmetric_value_is_no_contradiction():
    value = 1e4 * (W + W.T) + 1e-9 * np.triu(W)
    M, t = cp.Parameter((3, 3), value=value), cp.Variable()
    problem = rm.Problem(rm.Minimize(t), [cp.lambda_max(M - t * np.eye(3)) <= 0])
    assert problem.solve().value == pytest.approx(np.linalg.eigvalsh(value)[-1])
