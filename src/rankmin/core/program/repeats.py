"""The few numbers that a stack of semidefinite cones really moves.

The cone for a complex matrix's spectral norm holds each real number of that matrix twice, and is
mostly constant. Its Hessian then needs only one row for each such number.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, Matrix, as_sparse, dense, scaled, unpack
from rankmin.core.program.coefficients import same_map
from rankmin.core.program.cones import Cones

_FEWEST_CONES, _MOST_ENTRIES = 4, 2e7


@dataclass(frozen=True, eq=False)
class Repeats:
    """A change of each cone's matrix is the sum of `basis[k]` times that of its row `firsts[k]`."""

    firsts: Array
    basis: Array

    @classmethod
    def of(cls, A: Matrix, cones: Cones) -> list["Repeats | None"]:
        """For each batch of cones; None where too little repeats."""
        probe = A @ np.random.default_rng(0).uniform(1, 2, A.shape[1]) if cones.psd else np.zeros(0)
        return [cls._detect(A, rows, probe[rows], side) for side, rows in cones.psd_batches]

    @classmethod
    def _detect(cls, A: Matrix, rows: Array, probed: Array, side: int) -> "Repeats | None":
        """The probe suggests which rows repeat, and their coefficients confirm it."""
        if len(probed) < _FEWEST_CONES or not probed.any():
            return None
        keys = np.random.default_rng(1).uniform(1, 2, len(probed)) @ probed
        sizes = np.round(np.abs(keys) / np.abs(keys).max(), 11)
        distinct, firsts = np.unique(sizes, return_index=True)
        firsts = firsts[distinct > 0]
        if 2 * len(firsts) > len(keys) or len(probed) * len(firsts) * side**2 > _MOST_ENTRIES:
            return None
        spread = np.where(
            sizes == sizes[firsts, None], np.sign(keys[firsts, None]) * np.sign(keys), 0.0
        )
        leaders, signs = firsts[np.abs(spread).argmax(axis=0)], spread.sum(axis=0)
        copies = scaled(as_sparse(A[rows[:, leaders].ravel()]), np.tile(signs, len(rows)))
        if not same_map(as_sparse(A[rows.ravel()]), copies):
            return None
        return cls(firsts, unpack(spread, side))

    def rows(self, rows: Array, vectors: Array, weights: Array, jacobian: Matrix) -> Array:
        """Rows whose squares add up to those of `sqrt(weights[i, j]) * v_i' dS v_j`."""
        count, distinct = len(rows), len(self.firsts)
        side = vectors.shape[1]
        # One tall product for each cone is far quicker than a small one for each matrix.
        half = (self.basis.reshape(-1, side) @ vectors).reshape(count, distinct, side, side)
        turned = (half.mT.reshape(count, -1, side) @ vectors).reshape(half.shape)
        turned = (turned * np.sqrt(weights)[:, None]).reshape(count, distinct, -1)
        grams = turned @ turned.mT
        ridge = 1e-12 * np.trace(grams, axis1=1, axis2=2)[:, None, None] + 1e-300
        roots = np.linalg.cholesky(grams + ridge * np.eye(distinct)).mT
        moved = dense(jacobian[rows[:, self.firsts].ravel()]).reshape(count, distinct, -1)
        return (roots @ moved).reshape(count * distinct, -1)
