"""A bound on the rank of a matrix with gaps, from its blocks that have none."""

import numpy as np

from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import LeastRank
from rankmin.core.proofs.patterns import disjoint_submatrices
from rankmin.core.proofs.survivors import rank_beyond, tail_norms

_HEIGHTS = (2, 3, 4, 5, 6, 8, 11, 16, 24, 32, 48, 64, 96, 128)


def block_proof(
    matrix: np.ndarray, norm: str, limit: float, size: float, clock: Clock
) -> LeastRank:
    """Bound the rank by that of the blocks without gaps. The misfits of disjoint ones add up.

    Args:
        matrix: The data, or any submatrix of them, with NaN for the gaps.
        norm: `fro` or `spectral`.
        limit: The relative error allowed.
        size: The norm of all the data.
        clock: Stops the search for blocks.
    """
    bound = 1 if limit < 1 - 1e-12 and size > 0 else 0
    for side in (matrix, matrix.T):
        known = ~np.isnan(side)
        for height in sorted({min(height, len(side)) for height in _HEIGHTS}):
            if height <= bound:
                continue
            clock.check()
            tails, found = np.zeros(height), False
            for rows, columns in disjoint_submatrices(known, height, bound + 1):
                values = np.linalg.svd(side[rows][:, columns], compute_uv=False)
                values, found = np.pad(values, (0, height - len(values))), True
                spectral = norm == "spectral"
                tails = (
                    np.maximum(tails, values) if spectral else np.hypot(tails, tail_norms(values))
                )
            if not found:
                break
            bound = max(bound, rank_beyond(tails, limit * size, size))
    reason = "singular values of blocks without gaps" if bound > 1 else "zero is too far"
    return LeastRank(bound, reason=reason)
