"""No bound is ever above a rank that is known to be reachable, however the data are scaled."""

import cvxpy as cp
import numpy as np
import planted
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rankmin as rm


def low_rank(rng, side, rank, psd):
    left = rng.standard_normal((side, rank)) * np.geomspace(1, 10.0 ** -rng.integers(4), rank)
    return left @ (left if psd else rng.standard_normal((side, rank))).T


def entries(rng, X, truth, width):
    known = np.nonzero((rng.random(truth.shape) < 0.7) | np.eye(len(truth), dtype=bool))
    return [X[known] == truth[known]]


def intervals(rng, X, truth, width):
    return [cp.abs(X - truth - width * rng.choice([-1, 1], truth.shape)) <= width]


def ball(norm):
    def around(rng, X, truth, width):
        noise = width * rng.standard_normal(truth.shape)
        return [cp.norm(X - truth - noise, norm) <= np.linalg.norm(noise, norm)]

    return around


def operator(rng, X, truth, width):
    A = rng.standard_normal((truth.size + 2, truth.size))
    noise = width * rng.standard_normal(len(A))
    return [cp.norm(A @ cp.vec(X - truth, order="C") - noise) <= np.linalg.norm(noise)]


def distances(rng, X, truth, width):
    i, j = np.triu_indices(len(truth), 1)
    own, known = (G[i, i] + G[j, j] - 2 * G[i, j] for G in (X, truth))
    return [own >= known - width * rng.integers(2, size=len(i)), own <= known + width]


def envelope(rng, X, truth, width):
    top = np.linalg.norm(truth, 2)
    return [cp.sigma_max(X) <= top, cp.trace(X) >= np.trace(truth)]


def sandwich(rng, X, truth, width):
    room, middle = width * np.eye(len(truth)), (truth + truth.T) / 2
    return [X >> middle - room, X << middle + room]


KINDS = (entries, intervals, ball("fro"), ball(2), operator, distances, envelope, sandwich)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(KINDS),
    st.integers(0, 10**6),
    st.integers(2, 6),
    st.booleans(),
    st.sampled_from([1e-6, 1.0, 1e6]),
    st.sampled_from([1e-5, 1e-2, 0.3]),
)
def test_no_bound_is_above_the_planted_rank(kind, seed, side, psd, unit, width):
    rng = np.random.default_rng(seed)
    rank, X = int(rng.integers(1, side + 1)), cp.Variable((side, side), PSD=psd)
    constraints = kind(rng, X, unit * low_rank(rng, side, rank, psd), unit * width)
    result = planted.Planted(X, constraints, rank).solve(rm.methods.Auto(effort=0.01), time_limit=2)
    assert result.status != "infeasible"
    assert result.lower_bound <= rank
    assert result.status != "optimal" or result.rank <= rank


@pytest.mark.parametrize("norm", ["fro", 2])
def test_a_ball_is_solved_to_optimality(norm):
    result = planted.in_ball(0, norm=norm).solve()
    assert (result.status, result.rank) == ("optimal", 2)
    assert result.bound_reason


def test_a_bound_above_the_users_limit_proves_infeasibility():
    X = cp.Variable((5, 5))
    result = rm.Problem(rm.Minimize(0), [X[:3, :3] == np.eye(3), rm.rank(X) <= 2]).solve()
    assert (result.status, result.lower_bound) == ("infeasible", 3)


@pytest.mark.parametrize("method", ["auto", "nuclear"])
def test_the_nuclear_norm_over_the_spectral_norm_is_a_bound(method):
    X, x = cp.Variable((6, 6), PSD=True), cp.Variable(9)
    matrix = planted.Planted(X, [X << np.eye(6), cp.trace(X) >= 3.5], 4)
    vector = planted.Planted(x, [cp.abs(x) <= 2, cp.sum(x) == 7], 4)
    assert matrix.solve(method).lower_bound == vector.solve(method).lower_bound == 4
