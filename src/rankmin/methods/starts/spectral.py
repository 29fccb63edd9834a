"""Starts for a factor with fixed blocks, from the least eigenvectors of a sparse cost.

The eigenvectors are rounded as by Rosen, Carlone, Bandeira and Leonard (2019).
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, peak
from rankmin.core.clock import Clock
from rankmin.core.proofs.sparse_duals import definite_factors
from rankmin.core.structure.fixed_blocks import FixedBlocks

_RIDGE = 1e-12  # lets a shift of all the free rows cost nothing
_SHIFTS = 10.0 ** np.arange(-8, 4)  # of the largest weighted entry
_SPARE_VECTORS, _MOST_SWEEPS, _SETTLED = 4, 30, 1e-3


def least_vectors(
    matrix: Sparse, weights: Array, count: int, rng: np.random.Generator, clock: Clock
) -> tuple[Array, Array] | None:
    """Roughly the least solutions of `matrix @ v = value * weights * v`, by inverse iteration.

    None where the matrix is indefinite on the rows of zero weight.
    """
    fixed, roots = weights > 0, np.sqrt(weights)[:, None]
    scale = peak(abs(matrix).sum(axis=1)[fixed] / weights[fixed]) or 1.0
    ridge = np.where(fixed, 0.0, _ridge(matrix))
    for shift in scale * _SHIFTS:
        clock.check()
        if factors := definite_factors(matrix + sparse.diags_array(shift * weights + ridge)):
            break
    else:
        return None
    basis = roots * rng.standard_normal((len(weights), min(count + _SPARE_VECTORS, fixed.sum())))
    last = np.full(count, np.inf)
    for _ in range(_MOST_SWEEPS):
        clock.check()
        basis = np.linalg.qr(basis)[0]
        images = factors.solve(roots * basis)
        inverses, turn = np.linalg.eigh(basis.T @ (roots * images))
        values = 1 / inverses[::-1][:count]
        vectors, basis = images @ turn[:, ::-1][:, :count] * values, roots * images
        if (np.abs(values - last[: len(values)]) <= _SETTLED * values).all():
            break
        last = values
    return values - shift, vectors


def _ridge(matrix: Sparse) -> Array:
    diagonal = matrix.diagonal()
    return np.where(abs(matrix).sum(axis=1) > 0, _RIDGE * np.abs(diagonal), 1.0)


class SpectralStarts:
    """Makes factors that meet the constraints, and whose free rows are the best for the others."""

    def __init__(self, blocks: FixedBlocks) -> None:
        self.blocks, self._free = blocks, np.flatnonzero(~blocks.fixed)
        self._roots = [np.linalg.cholesky(grams) for _, grams in blocks.groups]

    @cached_property
    def _free_factors(self) -> Any:
        inner = self.blocks.cost[self._free][:, self._free]
        return definite_factors(inner + sparse.diags_array(_ridge(inner)))

    def first(self, rank: int, rng: np.random.Generator, clock: Clock) -> list[Array]:
        """Roundings of the least eigenvectors of the cost and its couplings, the cheapest first."""
        blocks, starts = self.blocks, []
        for matrix in (blocks.cost, self._couplings())[: 2 if len(self._free) else 1]:
            found = least_vectors(matrix, blocks.weights, rank, rng, clock)
            if found is not None and found[1].shape[1] == rank:
                starts += self.roundings(found[1], rank)
        return sorted(starts, key=blocks.value)

    def _couplings(self) -> Sparse:
        """The connection Laplacian of the groups. The free rows may distort the cost's vectors."""
        blocks, cells = self.blocks, self.blocks.cost.tocoo()
        label, sizes = np.arange(len(blocks.fixed)), np.ones(len(blocks.fixed))
        for rows, _ in blocks.groups:
            label[rows], sizes[rows] = rows[:, :1], rows.shape[1]
        between = blocks.fixed[cells.row] & blocks.fixed[cells.col]
        between &= label[cells.row] != label[cells.col]
        data, i, j = cells.data[between], cells.row[between], cells.col[between]
        squares = data**2 * blocks.weights[i] / blocks.weights[j]
        norms = sparse.csr_array((squares, (label[i], label[j])), cells.shape).sqrt()
        degrees = sparse.diags_array(norms.sum(axis=1)[label] / np.sqrt(sizes))
        return sparse.csr_array((data, (i, j)), cells.shape) + degrees

    def roundings(self, factor: Array, rank: int) -> list[Array]:
        """From a factor's leading directions, with its square blocks of one orientation or not."""
        weighted = factor * np.sqrt(self.blocks.weights)[:, None]
        if factor.shape[1] > rank:
            factor = factor @ np.linalg.svd(weighted, full_matrices=False)[2][:rank].T
        plain, oriented = self.fitted(factor), self.fitted(factor, oriented=True)
        both = [plain] if np.array_equal(plain, oriented) else [plain, oriented]
        return sorted(both, key=self.blocks.value)

    def fitted(self, factor: Array, oriented: bool = False) -> Array:
        """With each group moved to the nearest rows that have its Gram matrix."""
        factor = factor.copy()
        for (rows, _), roots in zip(self.blocks.groups, self._roots, strict=True):
            left, _, right = np.linalg.svd(roots.swapaxes(1, 2) @ factor[rows], full_matrices=False)
            if oriented and rows.shape[1] == factor.shape[1] > 1:
                signs = np.sign(np.linalg.det(left @ right))
                left[:, :, -1] *= signs[:, None] * (1 if signs.sum() >= 0 else -1)
            factor[rows] = roots @ left @ right
        if len(self._free) and self._free_factors is not None:
            factor[self._free] -= self._free_factors.solve((self.blocks.cost @ factor)[self._free])
        return factor

    def widened(self, factor: Array, direction: Array) -> Array:
        """With one more column, along a direction of negative curvature."""
        lengths = np.sqrt(self.blocks.trace) * 0.3 ** np.arange(6)
        tried = (self.fitted(np.c_[factor, length * direction]) for length in lengths)
        return min(tried, key=self.blocks.value)
