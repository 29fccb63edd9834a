"""The Hessian, in a program's unknowns, of a block's Frobenius norm under two-sided weights.

The weight on the left is `I - U diag(relief) U^H`, and likewise on the right with V. Full relief
leaves only the part of the block outside the tangent space at `U, V`.
"""

import numpy as np
import scipy
from scipy import sparse

from rankmin.core.arrays import Array, Matrix, Sparse, adjoint, dense, entry_rows
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import same_map


class WeightedNorm:
    """Subtracts the tangent part from the plain norm, at a cost linear in the rank."""

    def __init__(self, block: Block) -> None:
        self.block = block
        entries = block.entry_map
        self.plain = _gram(entries)
        self.unknowns = entries.shape[1]
        piece, row, column = np.unravel_index(entry_rows(entries), block.shape)
        count, rows, columns = block.shape

        def by_line(line: Array, lines: int, other: Array, others: int, data: Array) -> Sparse:
            places = (
                (piece * lines + line) * self.unknowns + entries.indices,
                piece * others + other,
            )
            return sparse.csr_array((data, places), (count * lines * self.unknowns, count * others))

        self.rows = by_line(row, rows, column, columns, entries.data)
        if not block.is_symmetric:
            self.columns = by_line(column, columns, row, rows, entries.data.conj())

    def hessian(self, left: Array, relief: Array, right: Array) -> Array:
        count, rows, _ = self.block.shape
        if not relief.size:
            return self.plain
        roots = np.sqrt(relief)[:, None]
        left, right = left * roots, right * roots
        by_right = self._times(self.rows, right)
        core = adjoint(left) @ by_right.reshape(count, rows, -1)
        once = self._square(by_right)
        other = once if self.block.is_symmetric else self._square(self._times(self.columns, left))
        return self.plain - once - other + self._square(core.reshape(-1, relief.shape[1]))

    def outside(self, left: Array, right: Array, weights: Array | None = None) -> Array:
        """The same at full relief, from bases of all that is outside the tangent space.

        For one piece, `weights` has a factor on the square of each entry in those bases.
        """
        by_right = self._times(self.rows, right).reshape(*self.block.shape[:2], -1)
        core = (adjoint(left) @ by_right).reshape(-1, self.unknowns, right.shape[2])
        core = core if weights is None else core * np.sqrt(weights)[:, None]
        return self._square(core.reshape(-1, right.shape[2]))

    @staticmethod
    def _times(lines: Sparse, vectors: Array) -> Array:
        return lines @ vectors.reshape(-1, vectors.shape[2])

    def _square(self, products: Array) -> Array:
        grouped = products.reshape(-1, self.unknowns, products.shape[1]).transpose(1, 0, 2)
        return _gram(grouped.reshape(self.unknowns, -1).T)


class ConvolvedNorm:
    """For a Hankel or Toeplitz block the Hessian is a convolution of the two weights, by FFT."""

    def __init__(self, diagonals: Sparse, toeplitz: bool) -> None:
        self.diagonals, self.toeplitz = diagonals, toeplitz

    def hessian(self, left: Array, relief: Array, right: Array) -> Array:
        size = self.diagonals.shape[0]
        padded = (scipy.fft.next_fast_len(size, real=True),) * 2

        def transformed(vectors: Array) -> Array:
            return scipy.fft.rfft2(np.eye(len(vectors)) - (vectors * relief[0]) @ vectors.T, padded)

        first = transformed(left[0])
        second = first if right is left else transformed(right[0, :: -1 if self.toeplitz else 1])
        by_diagonal = scipy.fft.irfft2(first * second, padded)[:size, :size]
        return self.diagonals.T @ (self.diagonals.T @ by_diagonal).T


def weighted_norm(block: Block) -> WeightedNorm | ConvolvedNorm:
    count, rows, columns = block.shape
    if count == 1 and not block.is_complex and block.full_rank >= 16:
        entries = block.entry_map
        for toeplitz in (False, True)[: 1 if block.is_symmetric else 2]:
            place = np.arange(rows * columns).reshape(rows, columns)[:, :: -1 if toeplitz else 1]
            below, above = place[1:, :-1].ravel(), place[:-1, 1:].ravel()
            # The first pair alone rules out most blocks.
            if all(same_map(entries[below[:n]], entries[above[:n]]) for n in (1, len(below))):
                return ConvolvedNorm(entries[np.r_[place[0], place[1:, -1]]], toeplitz)
    return WeightedNorm(block)


def _gram(rows: Matrix) -> Array:
    if sparse.issparse(rows) and rows.nnz > 0.1 * np.prod(rows.shape):
        rows = rows.toarray()
    if np.iscomplexobj(rows):
        return _gram(rows.real.copy()) + _gram(rows.imag.copy())
    return dense(rows.T @ rows)
