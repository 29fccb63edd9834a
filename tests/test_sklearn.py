"""The estimators follow scikit-learn's conventions, and recover what was planted."""

import pickle

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from rankmin.sklearn import BestSubsetRegression, FactorModel, LowRankImputer


@pytest.fixture
def survey():
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(240, 2))
    answers = traits @ rng.normal(size=(2, 8)) + 0.2 * rng.normal(size=(240, 8))
    return pd.DataFrame(answers + 50, columns=list("abcdefgh")), traits @ [1, -2]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [LowRankImputer(), FactorModel(), BestSubsetRegression()])
def test_conventions(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_a_pipeline_with_gaps_keeps_names_and_pickles(survey):
    X, y = survey
    X = X.mask(np.random.default_rng(1).random(X.shape) < 0.1)
    model = make_pipeline(LowRankImputer(), FactorModel(), Ridge()).set_output(transform="pandas")
    model = pickle.loads(pickle.dumps(clone(model).fit(X[:160], y[:160])))
    assert model.score(X[160:], y[160:]) > 0.95
    assert list(model[0].transform(X[160:]).columns) == list(X.columns)
    assert list(model[:2].get_feature_names_out())[:2] == ["factormodel0", "factormodel1"]


def test_the_regression_finds_the_planted_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 12))
    model = BestSubsetRegression().fit(X, 7 + X[:, [2, 5]] @ [3, -1] + 0.05 * rng.normal(size=100))
    assert model.coef_ == pytest.approx(3 * np.eye(12)[2] - np.eye(12)[5], abs=0.03)
    assert model.rank_ == model.support_.sum() <= 3
    assert model.intercept_ == pytest.approx(7, abs=0.03)
