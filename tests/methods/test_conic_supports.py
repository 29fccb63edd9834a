"""Supports under cones, against every choice."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import rankmin as rm
from rankmin.core.subsets.sensitivity import changes


def least_power(H, gamma):
    """By the duality of uplink and downlink."""
    q = np.zeros(len(H))
    for _ in range(200):
        inverse = np.linalg.inv(np.eye(H.shape[1]) + (H.T * q) @ H.conj())
        q = gamma / np.einsum("ki,ij,kj->k", H.conj(), inverse, H).real - gamma * q
    return q.sum()


def test_beams_on_a_few_antennas():
    rng, V = np.random.default_rng(0), cp.Variable((8, 2), complex=True)
    H = rng.normal(size=(2, 8)) + 1j * rng.normal(size=(2, 8))
    G = H.conj() @ V
    rules = [np.sqrt(1.1) * cp.real(G[k, k]) >= cp.norm(cp.hstack([G[k], [1.0]])) for k in (0, 1)]
    result = rm.Problem(rm.Minimize(cp.sum_squares(V)), [*rules, rm.card(V, axis=1) <= 3]).solve()
    best = min(least_power(H[:, kept], 10.0) for kept in combinations(range(8), 3))
    assert result.value == pytest.approx(best, rel=1e-6)


def test_a_saturated_design_takes_the_largest_determinant():
    A, w = np.random.default_rng(1).normal(size=(12, 3)), cp.Variable(12, nonneg=True)
    volume = cp.log_det(A.T @ cp.diag(w) @ A)
    result = rm.Problem(rm.Maximize(volume), [cp.sum(w) == 1, rm.card(w) <= 3]).solve()
    best = max(np.linalg.det(A[list(rows)]) ** 2 / 27 for rows in combinations(range(12), 3))
    assert result.value == pytest.approx(np.log(best), abs=1e-5)


def test_a_ball_that_few_supports_reach():
    rng, x = np.random.default_rng(2), cp.Variable(45)
    A, planted = rng.normal(size=(20, 45)), np.bincount([3, 20, 41], [1.0, -2.0, 1.5], 45)
    rules = [cp.norm(A @ (x - planted)) <= 0.1, rm.card(x) <= 3]
    rm.Problem(rm.Maximize(cp.sum(x)), rules).solve()
    assert np.flatnonzero(np.abs(x.value) > 1e-6).tolist() == [3, 20, 41]


@pytest.mark.parametrize("width", [1, 2])
def test_the_moves_of_a_quadratic_are_exact(width):
    rng = np.random.default_rng(3)
    A, b, support = rng.normal(size=(20, 5 * width)), rng.normal(size=20), np.array([1, 3])

    def fitted(entries):
        x = np.linalg.lstsq(A * np.isin(np.arange(5), entries).repeat(width), b)[0]
        return x, np.sum((A @ x - b) ** 2) / 2

    x, cost = fitted(support)
    values, slopes = x.reshape(5, -1), (A.T @ (A @ x - b)).reshape(5, -1)
    table = changes(A.T @ A, values, slopes, np.zeros(5), support, additions=True)
    for row, kept in enumerate([[3], [1], [1, 3]]):
        for joining in (0, 2, 4, 5):
            assert table[row, joining] == pytest.approx(
                fitted([*kept, joining])[1] - cost, abs=1e-6
            )
