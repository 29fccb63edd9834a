"""A check that `norm(B @ v) > gain * norm(v)` for all `v != 0` with `E @ v == 0`.

That holds if `[[B'B - gain^2 I, E'], [E, 0]]` has a positive eigenvalue for each unknown (Gould,
1985). Unknowns that do not meet each other are eliminated first, which keeps the count (Haynsworth,
1968) and leaves a small matrix for distances, sums and plain entries.
"""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Sparse,
    dense,
    dense_if_cheaper,
    entry_rows,
    inverse_or_one,
    peak,
    row_lengths,
    row_norms,
    scaled,
    stack_rows,
)
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_SHORT_ROW = 4
_LONGEST_SIDE = 2500


def stretches(B: Sparse, E: Sparse, gain: float) -> bool:
    """Whether B stretches each such v by more than the gain; False if too costly to tell."""
    B, size, short = B / gain, B.shape[1], row_lengths(B) <= _SHORT_ROW
    if (~short).sum() > size and size <= _LONGEST_SIDE:
        short[:] = True
    # Long rows would fill B'B, so they border it, as the equalities do.
    border = stack_rows([B[~short], scaled(E, inverse_or_one(row_norms(E)))], size)
    corner = np.r_[-np.ones((~short).sum()), np.zeros(E.shape[0])]
    rows = dense_if_cheaper(B[short], small=0)
    shifted = sparse.csr_array(rows.T @ rows) - sparse.eye_array(size, format="csr")
    row, column, pivots = entry_rows(shifted), shifted.indices, shifted.diagonal()
    order = row_lengths(shifted).astype(int) * size + np.arange(size)
    apart = (np.bincount(row, order[column] < order[row], size) == 0) & (np.abs(pivots) > 1e-8)
    if (~apart).sum() + len(corner) > _LONGEST_SIDE:
        return False
    if apart.all() and (pivots > 0).all():
        return True
    whole = stack_rows([shifted[~apart], border], size)
    coupling, kept = dense_if_cheaper(whole[:, apart]), whole[:, ~apart].toarray()
    count = kept.shape[1]
    rest = np.block([[kept[:count], kept[count:].T], [kept[count:], np.diag(corner)]])
    removed = dense(scaled(coupling, columns=1 / pivots[apart]) @ coupling.T)
    sizes = np.abs(rest).sum(axis=1) + abs(coupling) @ (
        abs(coupling).sum(axis=0) / np.abs(pivots[apart])
    )
    values = np.linalg.eigvalsh(rest - removed)
    return bool(
        (pivots[apart] > 0).sum() + (values > PRODUCT_ROUND_OFF * peak(sizes)).sum() == size
    )
