"""Models that no detector knows, against closed forms and the methods of their fields."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations_with_replacement

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg

import rankmin as rm
from rankmin.core.nonlinear.problem import AtPoint
from rankmin.methods.loops.evidence import Evidence
from rankmin.methods.nonlinear import uno

needs_uno = pytest.mark.skipif(not uno.is_installed(), reason="unopy has no wheel here")


def downlink(antennas, users, seed=0):
    """The least power for 10 dB at each user, in watts; and its value by uplink duality."""
    rng, noise = np.random.default_rng(seed), 1e-12
    H = 1e-5 * (rng.normal(size=(users, antennas)) + 1j * rng.normal(size=(users, antennas)))
    beams = [cp.Variable((antennas, antennas), hermitian=True) for _ in H]
    rules = [rule for W in beams for rule in (W >> 0, rm.rank(W) <= 1)]
    for h, mine in zip(H, beams, strict=True):
        gains = [cp.real(cp.trace(np.outer(h, h.conj()) @ W)) for W in (mine, sum(beams))]
        rules.append(1.1 * gains[0] >= gains[1] + noise)
    powers = np.zeros(users)
    for _ in range(1000):
        inverse = np.linalg.inv(noise * np.eye(antennas) + (H.T * powers) @ H.conj())
        powers = 1 / (1.1 * np.einsum("ki,ij,kj->k", H.conj(), inverse, H).real)
    return rm.Problem(rm.Minimize(cp.real(cp.trace(sum(beams)))), rules), powers.sum()


@needs_uno
def test_a_tight_relaxation_is_proved_by_the_multipliers_in_silence(capfd):
    problem, least = downlink(12, 6)
    result = problem.solve()
    assert (result.status, result.value) == ("optimal", pytest.approx(least, rel=1e-6))
    assert "relaxation" not in [stage.name for stage in result.stages]
    assert capfd.readouterr() == ("", "")


def test_without_uno_other_newton_steps_stand_in(monkeypatch):
    monkeypatch.setattr(uno, "is_installed", lambda: False)
    monkeypatch.setattr(uno, "_library", lambda: pytest.fail("Uno was loaded"))
    problem, least = downlink(4, 2)
    assert problem.solve().value == pytest.approx(least, rel=1e-5)


@needs_uno
def test_ctrl_c_inside_uno_ends_the_search(monkeypatch):
    def interrupt(self, weight, multipliers, generic=False):
        if not generic:
            raise KeyboardInterrupt
        return hessian(self, weight, multipliers, generic)

    hessian = AtPoint.hessian
    monkeypatch.setattr(AtPoint, "hessian", interrupt)
    assert downlink(4, 2)[0].solve().stop_reason == "interrupted"


def test_a_quartic_is_solved_by_its_moment_relaxation():
    def up_to(degree):
        return [m for k in range(degree + 1) for m in combinations_with_replacement(range(2), k)]

    def moments(degree, *more):
        basis = up_to(degree)
        return y[
            np.array([[every.index(tuple(sorted(p + q + more))) for q in basis] for p in basis])
        ]

    every = up_to(4)
    y, c = cp.Variable(len(every)), np.random.default_rng(3).normal(size=len(every))
    rules = [y[0] == 1, moments(2) >> 0, *(moments(1) >> moments(1, i, i) for i in range(2))]
    result = rm.Problem(rm.Minimize(c @ y), [*rules, rm.rank(moments(2)) <= 1]).solve()
    grid = np.array(np.meshgrid(*[np.linspace(-1, 1, 801)] * 2))
    least = sum(k * grid[list(m)].prod(axis=0) for k, m in zip(c, every, strict=True)).min()
    assert (result.status, result.value) == ("optimal", pytest.approx(least, abs=1e-4))


def test_nonnegative_factors_behind_an_identity_block():
    rng = np.random.default_rng(0)
    table = 500 * rng.random((12, 2)) @ rng.random((2, 9))
    X, W, H = (
        cp.Variable((12, 9)),
        cp.Variable((12, 2), nonneg=True),
        cp.Variable((2, 9), nonneg=True),
    )
    rule = rm.rank(cp.bmat([[X, W], [H, np.eye(2)]])) <= 2
    rm.Problem(rm.Minimize(cp.sum_squares(X - table)), [rule]).solve()
    assert W.value @ H.value == pytest.approx(table, rel=1e-4)


@needs_uno
def test_a_bilinear_matrix_inequality_reaches_the_riccati_cost():
    A, B, eye = np.array([[0.0, 1], [-2, 0]]), np.array([[0.0], [1]]), np.eye(2)
    P, U = cp.Variable((2, 2), symmetric=True), cp.Variable((1, 1))
    K, Y = cp.Variable((1, 2)), cp.Variable((1, 2))
    flow = A @ P - B @ Y
    rules = [flow + flow.T + eye << 0, cp.bmat([[U, Y], [Y.T, P]]) >> 0, K[0, 1] <= 5]
    rules.append(rm.rank(cp.bmat([[Y, K], [P, eye]])) <= 2)
    result = rm.Problem(rm.Minimize(cp.trace(P) + U[0, 0]), rules).solve()
    least = np.trace(linalg.solve_continuous_are(A, B, eye, np.eye(1)))
    assert result.value == pytest.approx(least, rel=1e-5)


def test_seven_points_on_a_sphere_with_any_executor():
    """Their least angle is 77.87 degrees (Schuette and van der Waerden, 1951)."""
    G, cosine = cp.Variable((7, 7), PSD=True), cp.Variable()
    rules = [cp.diag(G) == 1, G[np.triu_indices(7, 1)] <= cosine, rm.rank(G) <= 3]
    problem = rm.Problem(rm.Minimize(cosine), rules)
    alone, first = problem.solve(seed=1).value, G.value
    assert np.degrees(np.arccos(alone)) == pytest.approx(77.8695, abs=1e-3)
    with ThreadPoolExecutor(2) as pool:
        assert problem.solve(seed=1, executor=pool).value == alone
    assert np.array_equal(G.value, first)


def test_ends_that_differ_get_more_work_than_ends_that_agree():
    same, different = Evidence([1.0] * 6, work=0.2), Evidence([1.0, 2, 3, 4, 5, 6], work=0.2)
    assert same.suffices(1.0, budget=1.5)
    assert not different.suffices(1.0, budget=1.5)
    assert not Evidence([np.inf] * 6, work=0.2).suffices(np.inf, budget=1.5)
