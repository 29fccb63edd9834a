"""`sparse`, on planted problems."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankmin as rm

RNG = np.random.default_rng(0)
MATRIX = RNG.standard_normal((20, 2)) @ RNG.standard_normal((2, 15))
KNOWN = RNG.random(MATRIX.shape) < 0.6
NOISE = RNG.standard_normal(MATRIX.shape)


@pytest.mark.parametrize("method", ["auto", "logdet"])
@pytest.mark.parametrize("unit", [1, 1j])
def test_a_sparse_vector_is_recovered(method, unit):
    A, x = NOISE.T, unit * np.isin(np.arange(20), [2, 9, 17]) * np.linspace(1, 2, 20)
    answer = rm.sparse(A, A @ x, method=method)
    assert answer.support == (3, 10, 18)
    assert_allclose(answer.x, x, atol=1e-9)


def test_the_command_proves_what_the_model_proves():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(100, 40)) @ (np.eye(40) + 0.4 * rng.normal(size=(40, 40)))
    b = A[:, :10] @ rng.normal(size=10) + 3 * rng.normal(size=100)
    answer = rm.sparse(A, b, rank=6)
    assert answer.status == "optimal"
    assert answer.error == pytest.approx(np.linalg.norm(A @ answer.x - b) / np.linalg.norm(b))


@pytest.mark.parametrize(("rows", "unit"), [(30, 0), (30, 1j), (7, 0)])
def test_the_best_columns_match_enumeration(rows, unit):
    rng = np.random.default_rng(1)
    table = rng.normal(size=(rows, 10)) + unit * rng.normal(size=(rows, 10))
    A, b = table[:, :-1], table[:, -1]
    fits = (np.linalg.lstsq(A[:, kept], b)[1][0] for kept in combinations(range(9), 4))
    least = np.sqrt(min(fits)) / np.linalg.norm(b)
    answer = rm.sparse(A, b, rank=4)
    assert (answer.status, answer.error) == ("optimal", pytest.approx(least))
    assert rm.sparse(A, b, tol=least * (1 - 1e-6)).lower_bound >= 5
    assert rm.sparse(A, b, tol=least * (1 + 1e-6)).lower_bound == 4
