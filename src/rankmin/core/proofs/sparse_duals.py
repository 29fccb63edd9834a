"""A bound on a large semidefinite program from one sparse factorization.

Let S be the Lagrangian's matrix, and let the constraints fix `trace(W @ Z)` for a diagonal W. If
`S + shift * W` is PSD, no cost is below the dual value less `shift` times that trace. The margin
for round-off is taken off the diagonal before the factorization, so W may have zeros.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rankmin.core.arrays import Array, Sparse
from rankmin.core.clock import Clock
from rankmin.core.tolerances import ENTRY_ROUND_OFF, PRODUCT_ROUND_OFF

_UNIT_ROUND_OFF = np.finfo(float).eps / 2
_SPARE = 1.1  # the margin is estimated on one matrix, and checked on a slightly different one
_LEAST_DIAGONAL = 1e-140  # underflow is negligible above it


def sparse_bound(
    lagrangian: Sparse,
    weights: Array,
    trace: float,
    dual_value: float,
    shifts: Iterable[float],
    clock: Clock,
) -> float:
    """The bound from the first of the shifts that is proved to suffice, or minus infinity.

    Args:
        lagrangian: The symmetric S with `cost(Z) >= dual_value + trace(S @ Z)` at every point Z.
        weights: The diagonal of W, which is nonnegative.
        trace: What `trace(W @ Z)` is at most.
        dual_value: Less any round-off in computing it.
        shifts: Positive and rising.
        clock: Checked before each factorization.
    """
    for shift in shifts:
        clock.check()
        shifted = lagrangian + sparse.diags_array(shift * weights)
        if is_proved_psd(shifted, ENTRY_ROUND_OFF * abs(lagrangian)):
            return (
                dual_value - shift * trace - PRODUCT_ROUND_OFF * (abs(dual_value) + shift * trace)
            )
    return -np.inf


def is_proved_psd(matrix: Sparse, errors: Sparse) -> bool:
    """Whether every symmetric matrix within `errors` of this one, entry by entry, is PSD."""
    matrix, errors = sparse.csr_array(matrix), sparse.csr_array(errors)
    used = np.flatnonzero((abs(matrix) + errors).sum(axis=1) != 0)
    if not len(used):
        return True
    matrix, errors = matrix[used][:, used], errors[used][:, used]
    diagonal = matrix.diagonal()
    if not (diagonal > _LEAST_DIAGONAL).all() or (factors := definite_factors(matrix)) is None:
        return False
    # A symmetric E is above -diag(|E| @ v / v) for any positive v.
    v = 1 / np.sqrt(diagonal)
    in_data = errors @ v / v + 4 * _UNIT_ROUND_OFF * diagonal
    margin = _SPARE * (in_data + _factorization_error(factors, v))
    if (factors := definite_factors(matrix - sparse.diags_array(margin))) is None:
        return False
    return bool((1.01 * (in_data + _factorization_error(factors, v)) <= margin).all())


def definite_factors(matrix: Sparse) -> Any:
    """The LU factors of a symmetric matrix, if all its diagonal pivots are positive; else None."""
    options = {"SymmetricMode": True, "Equil": False}
    try:
        factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options=options)
    except RuntimeError:  # a pivot is exactly zero
        return None
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and (factors.U.diagonal() > 0).all() else None


def _factorization_error(factors: Any, v: Array) -> Array:
    """A diagonal whose sum with the factored matrix is PSD.

    Elimination gives `L @ U` to within `k u |L| @ |U|` in a row where L has k entries (Higham,
    2002). With the pivots D and `H = (U.T / D - L) / 2`, the symmetric part of `L @ U` is a PSD
    matrix less `H @ D @ H.T`.
    """
    L, U, order = sparse.csr_array(factors.L), sparse.csr_array(factors.U), factors.perm_c
    pivots, v = U.diagonal(), v[np.argsort(order)]
    mirrored = U.T @ sparse.diags_array(1 / pivots)
    H = abs(mirrored - L) / 2 + 2 * _UNIT_ROUND_OFF * abs(mirrored)
    shares, L, U = (np.diff(L.indptr) + 2) * _UNIT_ROUND_OFF, abs(L), abs(U)
    rounding = (shares * (L @ (U @ v)) + U.T @ (L.T @ (shares * v))) / 2
    return ((rounding + H @ (pivots * (H.T @ v))) / v)[order]
