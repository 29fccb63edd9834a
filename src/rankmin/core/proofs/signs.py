"""A bound on `s' C s` over signs s with `s' A[k] s <= 0`.

For any y and any `u >= 0` it is at least `sum(y) + n * least_eigenvalue(C - diag(y) + u @ A)`. The
multipliers come from the interior-point method of Helmberg, Rendl, Vanderbei and Wolkowicz (1996),
and the bound holds whatever their accuracy.
"""

import numpy as np
from scipy.linalg import lapack

from rankmin.core.arrays import Array, peak
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_MOST_STEPS, _MOST_HALVINGS = 40, 40
_CLOSE = 0.3  # of the way to `enough`: a duality gap at which more steps would change little


def sign_bound(C: Array, A: Array, enough: float) -> tuple[float, Array, int]:
    """The bound, the relaxation's matrix, and the steps taken. They end early at `enough`."""
    side, unit = len(C), peak(C - np.diag(C.diagonal())) or 1.0
    y, u, X, steps = _multipliers(C / unit, A, enough / unit)
    y, u = unit * y, unit * np.maximum(u, 0)
    least = np.linalg.eigvalsh(C - np.diag(y) + np.tensordot(u, A, 1))[0]
    sizes = np.abs(C).sum() + np.abs(y).sum() + u @ np.abs(A).sum(axis=(1, 2))
    return float(y.sum() + side * (least - PRODUCT_ROUND_OFF * sizes)), X, steps


def _multipliers(C: Array, A: Array, enough: float) -> tuple[Array, Array, Array, int]:
    side, count = len(C), len(A)
    flat, X, u, slack = A.reshape(count, side**2), np.eye(side), np.ones(count), np.ones(count)
    Z = C + A.sum(axis=0)
    y = Z.diagonal() - 1.1 * np.abs(Z - np.diag(Z.diagonal())).sum(axis=1) - 1
    Z, feasible, shrink = Z - np.diag(y), not count, 0.5
    steps = 0
    while (steps := steps + 1) < _MOST_STEPS:
        gap = np.vdot(Z, X) + u @ slack
        if y.sum() >= enough or gap < 1e-9 or (feasible and gap < _CLOSE * (enough - y.sum())):
            break
        mu, inverse = shrink * gap / (side + count), np.linalg.inv(Z)
        schur, target = inverse * X, 1 - mu * inverse.diagonal()
        if count:
            turned = inverse @ A @ X
            mixed = -turned.diagonal(axis1=1, axis2=2)
            corner = flat @ turned.reshape(count, -1).T + np.diag(slack / u)
            schur = np.block([[schur, mixed.T], [mixed, corner]])
            target = np.r_[target, mu * (flat @ inverse.ravel() + 1 / u)]
        _, change, failed = lapack.dposv(schur, target)
        if failed or not np.isfinite(change).all():
            break
        dy, du = change[:side], change[side:]
        dZ = (du @ flat).reshape(side, side) - np.diag(dy)
        dX = mu * inverse - X - inverse @ dZ @ X
        dX, dslack = (dX + dX.T) / 2, (mu - slack * du) / u - slack
        primal, dual = _length(X, dX, slack, dslack), _length(Z, dZ, u, du)
        X, slack = X + primal * dX, slack + primal * dslack
        y, u, Z = y + dual * dy, u + dual * du, Z + dual * dZ
        feasible, shrink = feasible or primal == 1, 0.2 if primal + dual > 1.6 else 0.5
    return y, u, X, steps


def _length(matrix: Array, change: Array, vector: Array, slope: Array) -> float:
    """A step, at most 1, that keeps the matrix definite and the vector positive."""
    length = 1.0
    for _ in range(_MOST_HALVINGS):
        if (vector + length * slope > 0).all() and not lapack.dpotrf(matrix + length * change)[1]:
            return length if length == 1 else 0.95 * length
        length *= 0.7
    return 0.0
