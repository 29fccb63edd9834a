"""A convex cost under rank bounds, or beside rank terms, against closed forms."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import planted
import pytest
from planted import svd_rank
from scipy.optimize import minimize

import rankmin as rm

DATA = np.random.default_rng(0).standard_normal((6, 5))
VALUES = np.linalg.svd(DATA)[1]


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda E: cp.norm(E, "fro"), np.linalg.norm(VALUES[2:])),
        (cp.sum_squares, np.sum(VALUES[2:] ** 2)),
        (cp.sigma_max, VALUES[2]),
    ],
)
def test_eckart_young(cost, best):
    X = cp.Variable(DATA.shape)
    result = rm.Problem(rm.Minimize(cost(X - DATA)), [rm.rank(X) <= 2]).solve()
    assert (result.status, svd_rank(X.value)) == ("optimal", 2)
    assert result.value == pytest.approx(best, rel=1e-5)
    assert result.value_bound <= best * (1 + 1e-9)


def test_a_price_on_the_rank_cuts_off_the_small_singular_values():
    X = cp.Variable(DATA.shape)
    result = rm.Problem(rm.Minimize(cp.sum_squares(X - DATA) + 3 * rm.rank(X))).solve()
    assert result.value == pytest.approx(np.minimum(VALUES**2, 3).sum(), rel=1e-5)


def test_the_nearest_correlation_matrix_of_rank_two():
    rng = np.random.default_rng(1)
    given, X = np.corrcoef(rng.standard_normal((6, 9))), cp.Variable((6, 6), PSD=True)
    constraints = [cp.diag(X) == 1, rm.rank(X) <= 2]
    result = rm.Problem(rm.Minimize(cp.sum_squares(X - given)), constraints).solve()

    def by_angles(angles):
        return np.sum((np.cos(angles[:, None] - angles) - given) ** 2)

    best = min(minimize(by_angles, start).fun for start in rng.uniform(0, 7, (20, 6)))
    assert result.value == pytest.approx(best, rel=1e-5)
    assert result.value_bound <= best


def test_a_beamformer_with_noise_power_1e_minus_13():
    h = 1e-6 * planted.gaussian(np.random.default_rng(2), 4, is_complex=True)
    W = cp.Variable((4, 4), hermitian=True)
    constraints = [W >> 0, cp.real(h.conj() @ W @ h) >= 10 * 1e-13, rm.rank(W) <= 1]
    result = rm.Problem(rm.Minimize(cp.real(cp.trace(W))), constraints).solve()
    assert (result.status, svd_rank(W.value)) == ("optimal", 1)
    assert result.value == pytest.approx(1e-12 / np.vdot(h, h).real, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_card_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    A, b, x = rng.standard_normal((10, 7)), rng.standard_normal(10), cp.Variable(7)
    least = [b @ b] + [
        min(np.linalg.lstsq(A[:, own], b)[1][0] for own in combinations(range(7), count))
        for count in range(1, 8)
    ]
    misfit = cp.sum_squares(A @ x - b)
    bounded = rm.Problem(rm.Minimize(misfit), [rm.card(x) <= 3]).solve()
    priced = rm.Problem(rm.Maximize(-misfit - 0.5 * rm.card(x))).solve()
    assert bounded.value == pytest.approx(least[3], rel=1e-5)
    assert -priced.value == pytest.approx(min(least + 0.5 * np.arange(8)), rel=1e-5)
    assert bounded.status == priced.status == "optimal"


def test_an_unbounded_cost_is_proved():
    X = cp.Variable((3, 3), PSD=True)
    assert rm.Problem(rm.Maximize(cp.trace(X)), [rm.rank(X) <= 1]).solve().status == "unbounded"
