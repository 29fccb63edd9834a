"""Correlated factors, and scores by regression."""

import numpy as np
import pandas as pd
import pytest
from cli_support import rankmin

import rankmin as rm

PATTERN = np.kron(np.eye(2), [[0.9], [0.8], [0.7], [0.6]]) * [1, 0.9]
BETWEEN = np.array([[1, 0.5], [0.5, 1]])


@pytest.fixture
def sample():
    rng = np.random.default_rng(0)
    traits = rng.multivariate_normal([0, 0], BETWEEN, 400)
    rows = 20 + traits @ PATTERN.T + 0.3 * rng.normal(size=(400, 8))
    return traits, pd.DataFrame(rows, columns=list("abcdefgh"))


def test_oblimin_recovers_a_simple_structure_and_its_correlation():
    answer = rm.factor(PATTERN @ BETWEEN @ PATTERN.T + 0.2 * np.eye(8), tol=0, rotation="oblimin")
    assert answer.loadings == pytest.approx(PATTERN, abs=1e-5)
    assert answer.to_dict()["factor_correlations"] == pytest.approx(BETWEEN, abs=1e-5)


def test_scores_follow_the_traits(sample):
    traits, table = sample
    answer = rm.factor(table, observations=True, rank=2, rotation="oblimin")
    scores = answer.scores(table[table.columns[::-1]].assign(who="someone"))
    assert np.abs(scores.to_numpy() - traits).mean() < 0.2
    assert answer.scores(table.iloc[3]) == pytest.approx(scores.to_numpy()[3:4])


def test_a_gap_gives_the_regression_on_the_rest(sample):
    rows = sample[1].to_numpy()
    answer = rm.factor(rows, observations=True, rank=2)
    weights = np.linalg.solve(np.cov(rows[:, 1:].T), answer.loadings[1:])
    wanted = (rows[0] - rows.mean(axis=0))[1:] @ weights
    assert answer.scores([[np.nan, *rows[0, 1:]]])[0] == pytest.approx(wanted)


def test_a_correlation_matrix_scores_raw_rows_alike(sample):
    table = sample[1] * np.logspace(0, 5, 8)
    raw = rm.factor(table, observations=True, standardize=True, rank=2).scores(table)
    assert np.allclose(rm.factor(table.corr(), rank=2).scores(table), raw, atol=1e-4)


def test_the_command_writes_scores(tmp_path, sample):
    traits, table = sample
    table.to_csv(data := tmp_path / "data.csv", index=False)
    words = "factor", data, "--observations", "--rank", 2, "--rotation", "oblimin", "--scores"
    assert rankmin(*words, data).code == 2
    assert rankmin(*words, tmp_path / "scores.csv", "--plot", tmp_path / "loadings.png").code == 0
    assert np.abs(pd.read_csv(tmp_path / "scores.csv").to_numpy() - traits).mean() < 0.2
