"""`validate` in factor, sparse and identify, against planted models."""

import numpy as np
import pandas as pd
import pytest
from cli_support import rankmin
from scipy import signal, stats

import rankmin as rm
from rankmin.apps.factor.likelihood import judge
from rankmin.apps.factor.model import FactorStructure
from rankmin.apps.sparse.lasso import lasso_path
from rankmin.apps.sparse.model import Equations
from rankmin.core.clock import Clock


def scores(factors, rows=300, seed=0):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(rows, factors)) @ rng.normal(size=(factors, 14))
    return (table + rng.normal(size=table.shape)) * np.logspace(-3, 3, 14) + 1e4


@pytest.mark.parametrize("factors", [0, 3])
@pytest.mark.parametrize("given", ["rows", "rows with gaps", "covariance"])
def test_the_planted_number_of_factors(given, factors):
    table = scores(factors)
    if given == "covariance":
        answer = rm.factor(np.cov(table.T), samples=len(table), validate=True)
    else:
        table[np.random.default_rng(1).random(table.shape) < 0.1 * ("gaps" in given)] = np.nan
        answer = rm.factor(table, observations=True, validate=True)
    assert (answer.status, answer.factors, answer.lower_bound) == ("feasible", factors, 0)
    variances = np.sum(answer.loadings**2, axis=1) + answer.uniquenesses
    assert variances == pytest.approx(np.nanvar(table, axis=0, ddof=1), rel=0.01)


def test_rows_are_judged_as_by_the_normal_distribution():
    rng = np.random.default_rng(0)
    model, row = FactorStructure(rng.normal(size=(5, 2)), rng.uniform(1, 2, 5)), rng.normal(size=5)
    known = model.covariance[1:, 1:]
    squares, deviance = judge(model, np.array([[np.nan, *row[1:]]]))
    assert deviance[0] == pytest.approx(
        -2 * stats.multivariate_normal(cov=known).logpdf(row[1:]) - 4 * np.log(2 * np.pi)
    )
    inverse = np.linalg.inv(known)
    assert squares[0] == pytest.approx(np.mean((inverse @ row[1:] / inverse.diagonal()) ** 2))


def test_a_constant_variable_has_no_loading():
    answer = rm.factor(np.c_[scores(2), np.full(300, 7.0)], observations=True, validate=True)
    assert (answer.factors, answer.uniquenesses[-1]) == (2, 0)


def houses(rows=120, noise=1.0):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(rows, 30)), columns=[f"x{k}" for k in range(30)])
    price = 500 + 4 * table.x3 - 3 * table.x17 + noise * rng.normal(size=rows)
    return (table * np.logspace(-2, 2, 30) + 1e3).assign(price=price)


def test_the_planted_columns():
    answer = rm.sparse(houses(), target="price", intercept=True, validate=True)
    assert (answer.status, answer.support) == ("feasible", ("x3", "x17"))
    assert answer.validation_error == pytest.approx(1 / np.sqrt(26), rel=0.2)
    fresh = houses(400, noise=0.0).iloc[120:, ::-1]
    assert answer.predict(fresh) == pytest.approx(fresh.price, abs=1)


def test_noise_needs_no_column():
    answer = rm.sparse(houses().iloc[:, :10], target=1, intercept=True, validate=True)
    assert answer.nonzeros == 0
    assert answer.intercept == pytest.approx(houses().x0.mean())


def test_an_exact_fit_with_an_intercept():
    table = houses(noise=0.0)
    answer = rm.sparse(table, target="price", intercept=True)
    assert (answer.status, answer.support) == ("optimal", ("x3", "x17"))
    assert answer.fitted == pytest.approx(table.price)


def test_complex_equations():
    rng = np.random.default_rng(0)
    A, noise = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((40, 60), (40,)))
    answer = rm.sparse(A, A[:, [4, 9]] @ [2j, 3] + 0.1 * noise, validate=True)
    assert answer.support == (5, 10)


def test_the_lasso_path_meets_its_conditions():
    rng = np.random.default_rng(3)
    A, b = rng.normal(size=(20, 40)) + rng.normal(size=(20, 1)), rng.normal(size=20)
    A = np.c_[A, A[:, 0]] / np.linalg.norm(np.c_[A, A[:, 0]], axis=0)
    steps = list(lasso_path(Equations(A, b), Clock()))
    assert [len(active) for active, _, _ in steps] == list(range(1, 21))
    for active, weights, _ in steps[:-1]:
        pulls = A.T @ (b - A[:, active] @ weights)
        assert np.abs(pulls[active]) == pytest.approx(np.abs(pulls).max())
        assert (pulls[active] * weights >= -1e-12).all()


@pytest.mark.parametrize(("gain", "order"), [(0, 0), (1, 2)])
def test_the_planted_order(gain, order):
    rng = np.random.default_rng(0)
    u = rng.normal(size=500)
    y = 20 + gain * signal.lfilter([0, 1, 0.5], [1, -1.4, 0.7], u) + 0.3 * rng.normal(size=500)
    answer = rm.identify(u, y, validate=True)
    assert (answer.status, answer.order) == ("feasible", order)


def test_the_command(tmp_path):
    flags = "--target", "price", "--intercept", "--validate", "--plot", tmp_path / "errors.png"
    text = houses().to_csv(index=False)
    shown = rankmin("sparse", "-", *flags, "--json", "-o", tmp_path / "x.npz", stdin=text).json
    assert shown["support"] == ["x3", "x17"]
    assert shown["validation"][2] == {
        "rank": 2,
        "error": pytest.approx(shown["error"], rel=0.05),
        "validation_error": shown["validation_error"],
    }
    assert np.load(tmp_path / "x.npz")["intercept"] == shown["intercept"]
    assert (tmp_path / "errors.png").stat().st_size


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rm.factor(np.eye(3), validate=True), "--samples"),
        (lambda: rm.factor(np.eye(3)), "--validate"),
        (lambda: rm.factor(np.eye(3), validate=True, tol=0.1), "leave out tol"),
        (lambda: rm.identify(np.r_[:9], np.r_[:9]), "--validate"),
        (lambda: rm.sparse(np.eye(3), [1, 2, 3], validate=True), "6 rows"),
        (lambda: rm.sparse(houses(), target="cost"), "x0, x1"),
        (lambda: rm.sparse(houses()), "target"),
    ],
)
def test_what_is_missing_is_named(call, message):
    with pytest.raises(rm.InputError, match=message):
        call()


def test_noisy_equations_suggest_validation():
    assert "--validate" in rm.sparse(houses(), target="price").warnings[0]
