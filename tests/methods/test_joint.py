"""A rank and a support in one model, against planted matrices and errors."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import fft, linalg

import rankmin as rm


def planted(rows, columns, rank, count, seed=0):
    rng = np.random.default_rng(seed)
    smooth = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, columns))
    errors = np.zeros(smooth.shape)
    places = rng.choice(smooth.size, count, replace=False)
    errors.flat[places] = rng.choice([-1, 1], count) * rng.uniform(1, 5, count)
    return smooth, errors


@pytest.mark.parametrize("separate_errors", [False, True])
@pytest.mark.parametrize("priced", ["rank", "card", "neither", "both"])
def test_the_form_of_the_model_does_not_matter(priced, separate_errors):
    smooth, errors = planted(30, 30, 3, 180)
    L = cp.Variable(smooth.shape)
    S = cp.Variable(smooth.shape) if separate_errors else smooth + errors - L
    rank, card = rm.rank(L), rm.card(S)
    objective, constraints = {
        "rank": (rank, [card <= 180]),
        "card": (card, [rank <= 3]),
        "neither": (0, [rank <= 3, card <= 180]),
        "both": (30 * rank + card, []),
    }[priced]
    constraints += [smooth + errors == L + S] * separate_errors
    rm.Problem(rm.Minimize(objective), constraints).solve()
    assert L.value == pytest.approx(smooth, abs=1e-6)


@pytest.mark.parametrize("kind", ["offset", "units", "huge errors"])
def test_awkward_data(kind):
    smooth, errors = planted(40, 20, 2, 60)
    if kind == "offset":
        smooth += 1e4
    elif kind == "units":
        smooth, errors = (table * np.logspace(-2, 2, 20) for table in (smooth, errors))
    else:
        errors[::4] *= 1e5
    L = cp.Variable(smooth.shape)
    rm.Problem(rm.Minimize(30 * rm.rank(L) + rm.card(smooth + errors - L))).solve()
    assert L.value == pytest.approx(smooth, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("priced", [False, True])
def test_noise_and_a_cost(priced):
    smooth, errors = planted(40, 30, 3, 100)
    noise = 0.02 * np.random.default_rng(1).standard_normal(smooth.shape)
    L, S = cp.Variable(smooth.shape), cp.Variable(smooth.shape)
    misfit, rank, card = cp.sum_squares(L + S - smooth - errors - noise), rm.rank(L), rm.card(S)
    if priced:
        result = rm.Problem(rm.Minimize(misfit + rank + 0.05 * card)).solve()
    else:
        result = rm.Problem(rm.Minimize(misfit), [rank <= 3, card <= 100]).solve()
    assert result.ranks == (3, 100)
    assert misfit.value < np.sum(noise**2)
    assert ((np.abs(S.value) > 1e-9) == (errors != 0)).all()


def test_a_series_with_gross_errors():
    k, h = np.arange(59), cp.Variable(59)
    series = 0.97**k * np.cos(0.5 * k) + 0.9**k
    measured = series + np.isin(k, [4, 17, 18, 40]) * 1.5
    hankel = h[np.add.outer(k[:30], k[:30])]
    rm.Problem(rm.Minimize(2 * rm.rank(hankel) + rm.card(h - measured))).solve()
    assert h.value == pytest.approx(series, abs=1e-6)


def test_a_sparse_precision_matrix_with_hidden_variables():
    chain = 3 * np.eye(16) + np.eye(16, k=1) + np.eye(16, k=-1)
    hidden = 0.15 * np.random.default_rng(2).normal(size=(16, 2))
    S, L = cp.Variable((16, 16), symmetric=True), cp.Variable((16, 16), PSD=True)
    size = 16 * rm.rank(L) + rm.card(S[np.triu_indices(16, 1)])
    result = rm.Problem(rm.Minimize(size), [chain - hidden @ hidden.T == S - L]).solve()
    assert result.ranks == (2, 15)
    assert S.value == pytest.approx(chain, abs=1e-6)


def test_equal_prices_make_errors_too_dear():
    smooth, errors = planted(12, 12, 2, 14)
    L = cp.Variable(smooth.shape)
    assert rm.Problem(rm.Minimize(rm.rank(L) + rm.card(smooth + errors - L))).solve().value <= 12


@pytest.mark.parametrize("waves", [linalg.hadamard(64) / 8, fft.dct(np.eye(64), norm="ortho")])
def test_spikes_and_waves(waves):
    x, truth = cp.Variable(128), np.zeros(128)
    truth[[1, 5, -7, -2]] = 1, -2, 0.5, 1.5
    rm.Problem(rm.Minimize(rm.card(x)), [np.c_[np.eye(64), waves] @ (x - truth) == 0]).solve()
    assert x.value == pytest.approx(truth, abs=1e-7)


@pytest.mark.parametrize("least", ["rank", "card"])
def test_two_tones_with_wrong_samples_near_an_end(least):
    k, h = np.arange(35), cp.Variable(35)
    tones = 0.98**k * np.cos(1.5 * k) + np.sin(0.35 * k)
    wrong = np.bincount([1, 17, 31], [1.5, -3.0, 0.8], 35)
    rank, card = rm.rank(h[np.add.outer(k[:18], k[:18])]), rm.card(h - tones - wrong)
    objective, bound = (rank, card <= 3) if least == "rank" else (card, rank <= 4)
    rm.Problem(rm.Minimize(objective), [bound]).solve(method=rm.methods.Auto(effort=0.1))
    assert h.value == pytest.approx(tones, abs=1e-6)
