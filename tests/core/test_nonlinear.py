"""Programs at fixed ranks as smooth problems: their forms, and derivatives against differences."""

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.core.arrays import dense
from rankmin.core.nonlinear.barriers import Barrier
from rankmin.core.nonlinear.fixed_ranks import at_fixed_ranks
from rankmin.core.program.check import check


def gram(rng):
    W = cp.Variable((4, 4), hermitian=True)
    C = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    cost = cp.sum_squares(C @ W - 1) - cp.log(cp.real(cp.trace(W)))
    return cost, [W >> 0, rm.rank(W) <= 2, cp.norm(W[0]) <= cp.real(W[1, 1]) + 2], "AsGram"


def two_factors(rng):
    X = cp.Variable((5, 4))
    rules = [rm.rank(X) <= 2, cp.sum(cp.exp(X[0])) <= 9, cp.sum_squares(X[1]) <= X[2, 2] + 3]
    return cp.sum(cp.huber(X - rng.normal(size=X.shape))), rules, "AsTwoFactors"


def kernel(rng):
    h = cp.Variable(9, complex=True)
    hankel = h[np.add.outer(np.arange(3), np.arange(7))]
    return cp.sum_squares(h - rng.normal(size=9)), [rm.rank(hankel) <= 2], "AsKernel"


def product(rng):
    Y, K, P = cp.Variable((2, 3)), cp.Variable((2, 3)), cp.Variable((3, 3), symmetric=True)
    flow = rng.normal(size=(3, 2)) @ Y
    rules = [rm.rank(cp.bmat([[Y, K], [P, 2 * np.eye(3)]])) <= 3, flow + flow.T + P << -np.eye(3)]
    return cp.trace(P), [*rules, cp.PowCone3D(K[0, 0], K[0, 1], K[1, 1], 0.3)], "AsProduct"


def deep(rng):
    a, B = cp.Variable(3, complex=True), cp.Variable((3, 2))
    cost = cp.sum_squares(cp.multiply(a, cp.conj(a)) @ B @ B.T - rng.normal(size=3))
    return cost, [cp.abs(a @ B[:, 0]) >= 1, B[0, 0] ** 4 == B[1, 1]], None


def form_of(model, seed=0):
    cost, rules, name = model(np.random.default_rng(seed))
    form = at_fixed_ranks(rm.Problem(rm.Minimize(cost), rules)._build(True).program)
    assert [type(pieces).__name__ for _, pieces in form.groups] == ([name] if name else [])
    return form


@pytest.mark.parametrize("model", [gram, two_factors, kernel, product, deep])
def test_derivatives_agree_with_differences_and_fit_their_patterns(model):
    problem, rng = form_of(model).problem, np.random.default_rng(1)
    z, barrier = rng.uniform(0.3, 1, problem.size), Barrier(0.3, 2.0)
    z[-1] += 50 if problem.cones.psd else 0
    y, step = rng.random(problem.row_count), 1e-6 * rng.normal(size=problem.size)
    at, after, before = (problem.at(z + k * step, barrier) for k in (0, 1, -1))
    jacobian, hessian = dense(at.jacobian), dense(at.hessian(0.7, y))
    change = after.lagrangian_gradient(0.7, y) - before.lagrangian_gradient(0.7, y)
    assert at.gradient @ step == pytest.approx((after.value - before.value) / 2, rel=1e-5)
    assert jacobian @ step == pytest.approx((after.rows - before.rows) / 2, rel=1e-5, abs=1e-12)
    assert hessian @ step == pytest.approx(change / 2, rel=1e-5, abs=1e-11)
    for pattern, matrix in zip(problem.patterns, (jacobian, np.tril(hessian)), strict=True):
        assert np.abs(pattern.values(matrix)).sum() == pytest.approx(np.abs(matrix).sum())


@pytest.mark.parametrize("model", [gram, two_factors, product])
def test_any_unknowns_give_a_point_of_those_ranks_and_that_cost(model):
    form = form_of(model)
    point = form.point(z := np.random.default_rng(2).uniform(0.3, 1, form.problem.size))
    assert (check(form.program, point).ranks == form.ranks).all()
    cost = form.problem.at(z).value + form.program.offset
    assert cost == pytest.approx(form.program.cost_at(point.x))
    assert form.point(form.unknowns(point)).x == pytest.approx(point.x)


def test_bounds_stay_bounds_and_repeated_equations_go():
    X = cp.Variable((4, 2), bounds=[-3, 3])
    problem = rm.Problem(rm.Minimize(cp.sum(X)), [np.eye(2) == X.T @ X])
    smooth = at_fixed_ranks(problem._build(True).program).problem
    assert (smooth.size, smooth.row_count) == (8, 3)
    assert np.isfinite(smooth.bounds).all()


def test_spheres_are_found_and_met():
    x = cp.Variable((5, 3))
    problem = rm.Problem(rm.Minimize(cp.sum(x)), [cp.norm(x, axis=1) == np.arange(1, 6)])
    smooth = at_fixed_ranks(problem._build(True).program).problem
    z = smooth.spheres.normalized(np.random.default_rng(0).normal(size=15))[0]
    assert smooth.at(z).violation < 1e-9
