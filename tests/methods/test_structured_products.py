"""Products that are read through a Gram matrix, enter linearly, or stand beside a choice."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rankmin as rm
from rankmin.core.structure import gram_factor

EYE = np.eye(3)


def ring(spelling, count=6):
    """Rotations in a cycle whose measurements add up to a turn of one radian."""
    turns = Rotation.random(count - 1, random_state=0).as_matrix()
    last = np.linalg.multi_dot(list(turns)).T @ Rotation.from_rotvec([0, 0.6, 0.8]).as_matrix()
    R = [cp.Variable((3, 3)) for _ in range(count)]
    edges = list(zip(R, [*turns, last], [*R[1:], R[0]], strict=True))
    cost = sum(cp.sum_squares(a @ turn - b) for a, turn, b in edges)
    rules = [(r @ r.T if spelling == "rows" else r.T @ r) == EYE for r in R]
    if spelling == "trace":
        cost = sum(6 - 2 * cp.trace(a @ turn @ b.T) for a, turn, b in edges)
    if spelling == "anchored":
        rules.append(R[0] == EYE)
    if spelling == "shifts":
        t = cp.Variable((2, 3))
        cost += cp.sum_squares(t[0] - t[1] - R[0] @ [30, 0, 10])
    return rm.Problem(cp.Minimize(cost), rules), 4 * count * (1 - np.cos(1 / count))


@pytest.mark.parametrize("spelling", ["columns", "rows", "trace", "anchored", "shifts"])
def test_a_cycle_of_rotations_shares_its_error_evenly(spelling):
    problem, least = ring(spelling)
    result = problem.solve()
    assert result.status == "optimal"
    assert result.value == pytest.approx(least, rel=1e-6)
    assert result.value_bound <= least
    assert any(stage.name == "staircase" and stage.bounded for stage in result.stages)


@pytest.mark.parametrize(("weight", "is_alike"), [(1.0, True), (1 + 1e-9, False)])
def test_a_cost_must_be_alike_in_each_column(weight, is_alike, monkeypatch):
    found = []

    def recorded(program):
        found.append(gram_factor.find_gram_factor(program))
        return found[-1]

    monkeypatch.setattr("rankmin.core.structure.find_gram_factor", recorded)
    Y, target = cp.Variable((2, 2)), np.array([[3.0, 4.0], [0.0, 2.0]])
    cost = cp.sum_squares(Y[:, 0] - target[:, 0]) + weight * cp.sum_squares(Y[:, 1] - target[:, 1])
    result = rm.Problem(cp.Minimize(cost), [cp.sum_squares(row) == 1 for row in Y]).solve()
    assert (found[0] is not None) == is_alike
    assert result.value == pytest.approx(4**2 + 1**2)


def test_alternation_shrinks_singular_values_under_a_ridge():
    Y = np.random.default_rng(0).normal(size=(12, 9))
    U, V = cp.Variable((12, 3)), cp.Variable((9, 3))
    cost = cp.sum_squares(U @ V.T - Y) + 0.5 * (cp.sum_squares(U) + cp.sum_squares(V))
    values = np.linalg.svd(Y, compute_uv=False)
    least = (values[3:] ** 2).sum() + (values[:3] - 0.25).sum()
    assert rm.Problem(cp.Minimize(cost)).solve().value == pytest.approx(least, rel=1e-6)


def test_nonnegative_factors_fill_in_missing_entries():
    rng = np.random.default_rng(0)
    Y, known = 300 * rng.random((15, 2)) @ rng.random((2, 12)), rng.random((15, 12)) < 0.7
    W, H = cp.Variable((15, 2), nonneg=True), cp.Variable((2, 12), nonneg=True)
    rm.Problem(cp.Minimize(cp.sum_squares(cp.multiply(known, W @ H - Y)))).solve()
    assert np.allclose(W.value @ H.value, Y, atol=1e-2)


def test_a_sparse_principal_component_matches_enumeration():
    A = np.random.default_rng(0).normal(size=(20, 8))
    S, x = A.T @ A, cp.Variable(8)
    best = max(np.linalg.eigvalsh(S[np.ix_(c, c)])[-1] for c in itertools.combinations(range(8), 3))
    result = rm.Problem(cp.Maximize(x @ S @ x), [cp.sum_squares(x) == 1, rm.card(x) <= 3]).solve()
    assert result.value == pytest.approx(best, rel=1e-6)
    assert np.count_nonzero(x.value) == 3


def test_a_priced_rank_under_unknown_gains_is_the_planted_one():
    rng = np.random.default_rng(0)
    offset, planted = rng.normal(size=(6, 5)), np.outer(rng.normal(size=6), rng.normal(size=5))
    Y = rng.uniform(0.5, 1.5, (6, 1)) * (planted + offset)
    X, gains = cp.Variable((6, 5)), cp.Variable(6)
    cost = cp.sum_squares(cp.diag(gains) @ (X + offset) - Y) + 0.1 * rm.rank(X)
    assert rm.Problem(rm.Minimize(cost)).solve().value == pytest.approx(0.1)
    assert np.allclose(X.value, planted, atol=1e-3)


def test_one_gain_stabilizes_the_one_unstable_mode():
    A, K, P = np.diag([1.0, -1.0]), cp.Variable((2, 2)), cp.Variable((2, 2), symmetric=True)
    flow = (A - K) @ P
    rules = [flow + flow.T + np.eye(2) << 0, P >> 0.1 * np.eye(2)]
    assert rm.Problem(rm.Minimize(rm.card(K)), rules).solve().value == 1
    assert np.linalg.eigvals(A - K.value).real.max() < 0
