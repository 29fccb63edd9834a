"""Proofs that a Hankel matrix near the data needs so high a rank (Eckart and Young, 1936)."""

from dataclasses import replace

import numpy as np

from rankmin.apps.approximate.model import hankel
from rankmin.apps.approximate.products import HankelProducts
from rankmin.apps.common.lowrank import matrix_norm, spectral_proof
from rankmin.apps.common.matching import TooFar
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import LeastRank
from rankmin.core.proofs.gaps import block_proof
from rankmin.core.proofs.survivors import tail_norms
from rankmin.core.tolerances import SUM_ROUND_OFF


def prove(
    matrix: np.ndarray,
    means: np.ndarray,
    norm: str,
    tol: float,
    rank_tolerance: float,
    clock: Clock,
) -> LeastRank | TooFar:
    """`means` are those of the known entries on each antidiagonal."""
    known, spectral, spread = ~np.isnan(matrix), norm == "spectral", np.sqrt(min(matrix.shape))
    size = matrix_norm(np.where(known, matrix, 0), norm)
    structured = np.where(known, hankel(means, len(matrix)), np.nan)
    least = float(np.linalg.norm((structured - matrix)[known])) / (size or 1.0)
    least /= spread if spectral else 1
    if least > tol + SUM_ROUND_OFF:
        return TooFar(least, reason="no matrix of this structure is so near, at any rank")
    if not spectral:
        # The part of the data that lacks the structure uses up some of the tolerance.
        matrix, tol = structured, np.sqrt((tol + SUM_ROUND_OFF) ** 2 - least**2)
    # A model's rank leaves out its smallest singular values, so the bound must allow for them.
    tol += rank_tolerance * (1 if spectral else spread)
    if known.all():
        proof = spectral_proof(np.linalg.svd(matrix, compute_uv=False), norm, tol, size)
    else:
        proof = block_proof(matrix, norm, tol, size, clock)
    averaged = f"{proof.reason}, once averaged"
    return proof if spectral or least < SUM_ROUND_OFF else replace(proof, reason=averaged)


def projected_tails(values: np.ndarray) -> np.ndarray:
    """Least misfits at each rank, from the singular values of a projection of the data."""
    return tail_norms(values) - 1e-12 * values.max(initial=0)


def tails_beside(data: HankelProducts, model: HankelProducts, rank: int) -> np.ndarray:
    """Least misfits at each rank, which also count the data outside a model's column space.

    With B the part of the data in that space and E the rest, the r largest squared singular values
    add up to at most those of B, plus `r * norm2(E) ** 2` (Fan, 1949).
    """
    probes = np.random.default_rng(0).standard_normal((model.shape[1], rank + 4))
    basis = np.linalg.qr(model @ probes)[0].conj()
    values = np.linalg.svd(data.T @ basis, compute_uv=False)
    # Differences of squares lose half of their digits, hence the margins.
    outside = (1 - 1e-11) * data.norm**2 - np.sum(values**2)
    missed = (1 + 1e-11) * model.norm**2 - np.linalg.norm(model.T @ basis) ** 2
    peak = np.sqrt(abs(missed)) + replace(data, series=data.series - model.series).spectral_bound
    rest = np.maximum(outside - np.arange(len(values)) * (1 + 1e-9) * peak**2, 0)
    return np.hypot(np.maximum(projected_tails(values), 0), np.sqrt(rest))
