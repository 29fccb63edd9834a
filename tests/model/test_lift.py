"""Quadratic problems through `Lift`, and lifts written by hand, against enumeration."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankmin as rm

BITS = np.array([*product((0, 1), repeat=10)], float)


@pytest.mark.parametrize("seed", range(3))
def test_a_binary_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    P, q, weights = rng.standard_normal((10, 10)), rng.standard_normal(10), rng.uniform(1, 2, 10)
    lift = rm.Lift(10, binary=True)
    constraints = [weights @ lift.x <= 7, cp.sum(lift.x[:4]) == 2]
    result = lift.problem(rm.Minimize(lift.quadratic(P, q)), constraints).solve()
    allowed = BITS[(BITS @ weights <= 7) & (BITS[:, :4].sum(axis=1) == 2)]
    costs = np.einsum("ki,ij,kj->k", allowed, P, allowed) + allowed @ q
    assert lift.value.tolist() == allowed[costs.argmin()].tolist()
    assert result.value_bound <= costs.min() + 1e-7


def test_products_tighten_the_relaxation():
    P, bounds = np.random.default_rng(0).standard_normal((8, 8)), []
    for products in (False, True):
        lift = rm.Lift(8, binary=True)
        problem = lift.problem(
            rm.Minimize(lift.quadratic(P)), [cp.sum(lift.x) == 3], products=products
        )
        bounds.append(problem.solve().value_bound)
    assert bounds[0] + 1e-3 < bounds[1]


def test_the_largest_cut_by_a_lift_written_by_hand():
    weights = np.triu(np.random.default_rng(0).standard_normal((10, 10)), 1)
    X, signs = cp.Variable((10, 10), PSD=True), 2 * BITS - 1
    cut = cp.sum(cp.multiply(weights, 1 - X)) / 2
    result = rm.Problem(rm.Maximize(cut), [cp.diag(X) == 1, rm.rank(X) <= 1]).solve()
    best = (weights.sum() - np.einsum("ki,ij,kj->k", signs, weights, signs).min()) / 2
    assert result.value == pytest.approx(best)


def test_a_complex_eigenvalue_problem():
    rng = np.random.default_rng(0)
    H = rng.standard_normal((4, 4)) + 1j * rng.standard_normal((4, 4))
    H, lift = H + H.conj().T, rm.Lift(4, complex=True, homogeneous=True)
    result = lift.problem(rm.Minimize(lift.quadratic(H)), [cp.sum(lift.moduli) == 1]).solve()
    assert result.status == "optimal"
    assert_allclose(H @ lift.value, np.linalg.eigvalsh(H)[0] * lift.value, atol=1e-3)


def test_a_real_part_is_not_multiplied_as_if_it_were_linear():
    lift = rm.Lift(1, unit_modulus=True, complex=True)
    lift.problem(rm.Maximize(cp.imag(lift.x[0])), [cp.real(lift.x) == 0.6]).solve()
    assert_allclose(lift.value, [0.6 + 0.8j], atol=1e-6)


def test_binary_and_continuous_entries_mix():
    lift = rm.Lift(3, binary=[0, 1])
    constraints = [lift.moduli[2] == 2 + 2 * lift.x[0], lift.x[2] == 1 + lift.x[0] + lift.x[1]]
    lift.problem(None, constraints).solve()
    assert_allclose(lift.value, [1, 0, 2], atol=1e-7)
