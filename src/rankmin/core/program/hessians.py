"""The Hessian of a quadratic loss as a sparse matrix, for proofs that read its coefficients."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import Sparse, as_sparse, entry_rows, row_lengths, scaled
from rankmin.core.program.losses import Loss, QuadraticForm
from rankmin.core.program.operators import AffineOperator

_MOST_ENTRIES = 5e6
_MOST_SPARSE_FLOPS, _DENSE_SPEED = 1e8, 50


def coefficients_of(argument: AffineOperator) -> Sparse | None:
    """Its linear part, unless its products would fill too large a matrix."""
    if argument.products and argument.entries > _MOST_ENTRIES:
        return None
    return sparse.csr_array(argument.as_matrix())


def sparse_hessian(loss: Loss, argument: AffineOperator) -> Sparse | None:
    """None if it would take too long, or too much memory."""
    if (L := coefficients_of(argument)) is None:
        return None
    rows, size = L.shape
    if isinstance(loss, QuadraticForm):
        P = as_sparse(loss.P)
        if row_lengths(L)[P.indices].sum() > _MOST_SPARSE_FLOPS:
            return None
        image = sparse.csr_array(2 * loss.weights.item() * (P @ L))
    else:
        image = scaled(L, np.broadcast_to(loss.curvature(argument.g), rows))
    flops = 1.0 * row_lengths(L) @ row_lengths(image)
    dense_flops = rows * size**2 / _DENSE_SPEED
    if dense_flops < min(flops, _MOST_SPARSE_FLOPS) and max(rows, size) * size <= _MOST_ENTRIES:
        return as_sparse((L.toarray().conj().T @ image.toarray()).real)
    room = 2 * _MOST_ENTRIES + L.nnz
    if flops > _MOST_SPARSE_FLOPS + L.nnz or (flops > room and _most_entries(L, image) > room):
        return None
    return sparse.csr_array((L.conj().T @ image).real)


def _most_entries(L: Sparse, image: Sparse) -> float:
    """Of `L.T @ image`, where two unknowns meet only inside one component of their graph."""
    first, second = (sparse.csr_array(part != 0) for part in (L, image))
    pattern = first + second
    graph = sparse.block_array([[None, pattern.T], [pattern, None]])
    labels = connected_components(graph, directed=False)[1][: L.shape[1]]
    met = np.bincount(L.indices, row_lengths(image)[entry_rows(L)], L.shape[1])
    return float(np.minimum(np.bincount(labels)[labels], met).sum())
