"""The number of negative eigenvalues of M is the least rank of an `N >> 0` with `M + N >> 0`.

N is called the cover. It exists only in the program: the user's variables never include it.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, dense, peak
from rankmin.core.program import Program
from rankmin.errors import InputError
from rankmin.model.maps import AffineMap

_SKEW = 1e-9  # a smaller share of the largest entry is round-off
_DUST = 1e-12  # of the largest eigenvalue or coefficient


@dataclass(frozen=True, eq=False)
class Inertia:
    """A matrix and its cover, as maps of the unknowns that were first lowered."""

    matrix: AffineMap
    cover: AffineMap

    def require_hermitian(self, program: Program, name: str) -> None:
        """By the data and not by declaration, so that `A.T @ P + P @ A` passes."""
        constant, F = np.atleast_2d(self.matrix(program.origin)), self.matrix.operator.F
        mirror = np.arange(constant.size).reshape(constant.shape).T.ravel()
        skew = abs((F - F[mirror].conj()) @ program.basis).sum(axis=0)
        # Each unknown's coefficients are judged by their own size, and by the basis's round-off.
        basis = abs(program.basis)
        allowed = _SKEW * (abs(F).sum(axis=0) @ basis) + _DUST * peak(F.data) * basis.sum(axis=0)
        if (skew > allowed).any() or peak(constant - constant.conj().T) > _SKEW * peak(constant):
            raise InputError(
                f"{name[:200]} needs a matrix that is symmetric or Hermitian at every point: "
                "declare the variable with symmetric=True or hermitian=True, or pass "
                "(M + M.H) / 2"
            )

    def least_cover(self, lowered: Array) -> Array:
        """The negative part of the matrix, as the cover's real and then imaginary entries."""
        values, vectors = np.linalg.eigh(_hermitian_part(self.matrix(lowered)))
        depths = np.where(values < -_DUST * peak(values), -values, 0)
        flat = ((vectors * depths) @ vectors.conj().T).ravel()
        return np.r_[flat.real, flat.imag][: len(self.cover.g)]


def covered(matrix: cp.Expression) -> tuple[cp.Variable, list[cp.Constraint]]:
    """A new cover, and its constraints."""
    if matrix.size == 1:
        depth = cp.Variable(nonneg=True)
        return depth, [(cp.real(matrix) if matrix.is_complex() else matrix) + depth >= 0]
    cover = cp.Variable(matrix.shape, hermitian=matrix.is_complex(), PSD=not matrix.is_complex())
    return cover, [matrix + cover >> 0, *([cover >> 0] if matrix.is_complex() else [])]


def eigenvalues(matrix: cp.Expression) -> Array:
    """Those of an expression's value, in rising order."""
    return np.linalg.eigvalsh(_hermitian_part(np.asarray(dense(matrix.value))))


def _hermitian_part(value: Array) -> Array:
    square = np.atleast_2d(value)
    return (square + square.conj().T) / 2
