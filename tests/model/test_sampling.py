"""Large variables of low rank keep only the entries that are read, and are proved sparsely."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import rankmin as rm
from rankmin.core.proofs.sparse_duals import is_proved_psd


def ring(side):
    """The least eigenvectors of a ring with one negative edge have rows of equal length."""
    half = sparse.eye_array(side, k=1) - sparse.eye_array(side, k=side - 1)
    return sparse.csr_array(2 * sparse.eye_array(side) - half - half.T)


@pytest.mark.parametrize(
    "cost", [lambda C, Z: cp.trace(C @ Z), lambda C, Z: cp.sum(cp.multiply(C, Z))]
)
def test_a_twisted_ring_reaches_its_closed_form(cost):
    side = 300
    Z = cp.Variable((side, side), symmetric=True)
    constraints = [cp.diag(Z) == 1, Z >> 0, rm.rank(Z) <= 2]
    problem = rm.Problem(rm.Minimize(cost(ring(side), Z)), constraints)
    assert "kept only the entries" in str(problem.explain())
    least = side * (2 - 2 * np.cos(np.pi / side))
    for warm_start in (False, True):
        result = problem.solve(warm_start=warm_start)
        assert result.status == "optimal"
        assert result.value_bound <= least + 1e-11
        assert np.trace(ring(side) @ Z.value) == pytest.approx(least, rel=1e-6)
        assert np.allclose(Z.value.diagonal(), 1)
        assert np.abs(np.linalg.eigvalsh(Z.value)[:-2]).max() < 1e-9


@pytest.mark.parametrize("least", [-1e-9, -1e-14, -1e-16, 1e-9])
def test_only_a_definite_matrix_is_proved_psd(least):
    rng = np.random.default_rng(0)
    for _ in range(10):
        basis, units = np.linalg.qr(rng.normal(size=(20, 20)))[0], 10 ** rng.uniform(-4, 4, 20)
        matrix = basis * np.r_[least, np.ones(19)] @ basis.T * np.outer(units, units)
        matrix = sparse.csr_array(matrix + matrix.T)
        assert is_proved_psd(matrix, 0 * matrix) == (least > 0)
