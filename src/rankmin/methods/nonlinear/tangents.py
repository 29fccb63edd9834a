"""Damped Newton steps for a factor with fixed blocks, along which the constraints always hold.

An interior-point method trades their violation against the cost, and from a rough start loses them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, identity, peak, selection
from rankmin.core.clock import Clock
from rankmin.core.proofs.sparse_duals import definite_factors
from rankmin.core.structure.fixed_blocks import FixedBlocks

_MOST_STEPS, _LEAST_GAIN = 60, 1e-9
_LEAST_DAMPING, _MOST_DAMPING = 1e-11, 1e3  # of the diagonal


def minimize(
    blocks: FixedBlocks, factor: Array, fitted: Callable[[Array], Array], clock: Clock
) -> tuple[Array, float]:
    """A local minimum, and the nominal seconds that it took. `fitted` restores the constraints."""
    value, damping, work = blocks.value(factor), _LEAST_DAMPING, 0.0
    columns, sizes = identity(factor.shape[1]), abs(blocks.cost).sum(axis=1)
    sizes = np.repeat(np.where(sizes > 0, sizes, peak(sizes)), factor.shape[1])
    for _ in range(_MOST_STEPS):
        basis, lagrangian = _tangents(blocks, factor), blocks.lagrangian(factor)[0]
        if not basis.shape[1]:
            break
        slope = basis.T @ (lagrangian @ factor).ravel()
        metric = sparse.diags_array(basis.power(2).T @ sizes)
        # Where the Hessian is indefinite, that of the cost alone gives a Gauss-Newton step.
        hessians = [
            basis.T @ sparse.kron(matrix, columns, "csr") @ basis
            for matrix in (lagrangian, blocks.cost)
        ]
        gain, is_stationary = 0.0, False
        while gain <= 0 and not is_stationary and damping <= _MOST_DAMPING:
            for hessian in hessians:
                clock.check()
                work += 2e-3 + 3e-7 * hessian.nnz
                if (factors := definite_factors(hessian + damping * metric)) is None:
                    continue
                step = factors.solve(slope)
                work += 1e-7 * factors.nnz
                is_stationary = slope @ step <= _LEAST_GAIN * abs(value)
                tried = fitted(factor - (basis @ step).reshape(factor.shape))
                if (gain := value - blocks.value(tried)) > 0:
                    factor, value = tried, value - gain
                if gain > 0 or is_stationary:
                    break
            damping = max(damping / 10, _LEAST_DAMPING) if gain > 0 else 30 * damping
        if gain <= 0 or is_stationary:
            break
    return factor, work


def _tangents(blocks: FixedBlocks, factor: Array) -> Sparse:
    """A basis of the moves of the factor's entries that keep the blocks, to first order."""
    width, entries = factor.shape[1], np.arange(factor.size).reshape(factor.shape)
    parts = [selection(entries[~blocks.fixed].ravel(), factor.size).T]
    for rows, _ in blocks.groups:
        (count, size), group = rows.shape, factor[rows]
        i, j = np.triu_indices(size)
        normals = np.zeros((count, len(i), size, width))
        normals[:, np.arange(len(i)), i] += group[:, j]
        normals[:, np.arange(len(i)), j] += group[:, i]
        moves = np.linalg.svd(normals.reshape(count, len(i), -1))[2][:, len(i) :]
        places = np.broadcast_to(entries[rows].reshape(count, 1, -1), moves.shape).ravel()
        ends = np.arange(0, moves.size + 1, size * width)
        parts.append(sparse.csc_array((moves.ravel(), places, ends), (factor.size, len(ends) - 1)))
    return sparse.csr_array(sparse.hstack(parts))
