"""The Hessian of a quadratic loss as a sparse matrix, for proofs that read its coefficients."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rankmin.core.arrays import Array, Sparse, as_sparse, compressed, row_lengths, scaled
from rankmin.core.program.losses import Loss, QuadraticForm
from rankmin.core.program.operators import AffineOperator

_MOST_ENTRIES = 5e6
_FEW_FLOPS, _MOST_SPARSE_FLOPS, _MOST_DENSE_FLOPS = 1e6, 1e8, 1e10
_DENSE_SPEED, _GROUP_FLOPS = 50, 1e5  # the latter is the overhead of one group


def coefficients_of(argument: AffineOperator) -> Sparse | None:
    """Its linear part, unless its products would fill too large a matrix."""
    if argument.products and argument.entries > _MOST_ENTRIES:
        return None
    return sparse.csr_array(argument.as_matrix())


def sparse_hessian(loss: Loss, argument: AffineOperator) -> Sparse | None:
    """None if it would take too long, or too much memory."""
    if (L := coefficients_of(argument)) is None:
        return None
    if isinstance(loss, QuadraticForm):
        P = as_sparse(loss.P)
        if row_lengths(L)[P.indices].sum() > _MOST_SPARSE_FLOPS:
            return None
        image = sparse.csr_array(2 * loss.weights.item() * (P @ L))
    else:
        image = scaled(L, np.broadcast_to(loss.curvature(argument.g), L.shape[0]))
    flops = 1.0 * row_lengths(L) @ row_lengths(image)
    if flops > _FEW_FLOPS + L.nnz:
        of_rows, of_unknowns = _groups(L, image)
        count = max(of_rows.max(), of_unknowns.max()) + 1
        heights, widths = (1.0 * np.bincount(of, minlength=count) for of in (of_rows, of_unknowns))
        used = np.flatnonzero(heights * widths)
        work, entries = heights @ widths**2, widths[used] @ widths[used]
        quicker = work / _DENSE_SPEED + _GROUP_FLOPS * len(used) < flops
        fits = entries <= 2 * _MOST_ENTRIES and (heights * widths).max() <= 2 * _MOST_ENTRIES
        if quicker and fits and work <= _MOST_DENSE_FLOPS:
            groups = [
                (np.flatnonzero(of_rows == k), np.flatnonzero(of_unknowns == k)) for k in used
            ]
            return _by_groups(L, image, groups)
        if flops > _MOST_SPARSE_FLOPS or min(flops, entries) > 2 * _MOST_ENTRIES + L.nnz:
            return None
    return sparse.csr_array((L.conj().T @ image).real)


def _groups(L: Sparse, image: Sparse) -> list[Array]:
    """Labels for the rows and for the unknowns, such that a row reads only its group's unknowns."""
    pattern, (rows, size) = abs(L) + abs(image), L.shape
    ends = np.r_[pattern.indptr, np.full(size, pattern.nnz)]
    graph = compressed(pattern.data, pattern.indices + rows, ends, rows + size)
    return np.split(connected_components(graph, directed=False)[1], [rows])


def _by_groups(L: Sparse, image: Sparse, groups: list[tuple[Array, Array]]) -> Sparse:
    """`L.T @ image`, by a dense product for each group of rows and unknowns."""
    values, first, second = [], [], []
    for rows, unknowns in groups:
        left, right = (part[rows][:, unknowns].toarray() for part in (L, image))
        values.append((left.conj().T @ right).real.ravel())
        first.append(unknowns.repeat(len(unknowns)))
        second.append(np.tile(unknowns, len(unknowns)))
    places = np.concatenate(first), np.concatenate(second)
    return sparse.csr_array((np.concatenate(values), places), (L.shape[1],) * 2)
