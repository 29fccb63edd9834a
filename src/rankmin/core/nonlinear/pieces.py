"""The ways to say, by products, that some pieces of a block have one given rank.

Each adds unknowns at the end of `u = [1, x, ...]`, and gives its ties and their values at a point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    Sparse,
    adjoint,
    row_lengths,
    scaled,
    selection,
    take_rows,
)
from rankmin.core.nonlinear.circuit import Multiplication
from rankmin.core.nonlinear.ties import Tie
from rankmin.core.program.blocks import Block
from rankmin.core.program.spectrum import Kind, Spectrum

_MOST_ANCHORED_ENTRIES = 4e6


def homogeneous(F: Sparse, g: Array) -> Sparse:
    """`F @ x + g` as a map of `[1, x]`."""
    return sparse.hstack([sparse.csr_array(g[:, None]), F], format="csr")


@dataclass(frozen=True, eq=False)
class Pieces:
    """Some pieces of a block, all of one rank. By itself it says that they are zero.

    Attributes:
        numbers: Their places in the block.
        first: Where their own unknowns begin in u.
        signs: For each piece, those of its eigenvalues.
    """

    block: Block
    numbers: Array
    rank: int
    first: int
    signs: Array

    @cached_property
    def cells(self) -> Array:
        """Those of the block's cells that the first tie holds."""
        return np.flatnonzero(np.isin(self.block.places[0], self.numbers))

    @property
    def unknowns(self) -> int:
        return 0

    def ties(self) -> list[Tie]:
        return [Tie(self._result())]

    def start(self, spectrum: Spectrum) -> Array:
        """The values of its unknowns, from the whole block's decomposition at these ranks."""
        return np.zeros(0)

    def factors(self, u: Array) -> tuple[Array, Array] | None:
        """L and R with the pieces equal to `L @ diag(signs) @ R^H`, where the form has them."""
        return None

    def multiplier_matrices(self, matrices: Array, u: Array) -> Array:
        """Those of PSD pieces, from the stack that holds the first tie's multipliers."""
        return matrices

    def _result(self) -> Sparse:
        return homogeneous(take_rows(self.block.F, self.cells), self.block.g[self.cells])

    def _product(self, left: Sparse, right: Sparse) -> Multiplication:
        """Of maps that give the pieces as `L @ R`."""
        (_, rows, columns), (piece, row, column) = self.block.shape, self.block.places
        piece, cells = np.searchsorted(self.numbers, piece[self.cells]), self.cells
        phases = np.where(self.block.imaginary[cells], -1j, 1)
        entries = (piece * rows + row[cells]) * columns + column[cells]
        shape = len(self.numbers), rows, self.rank, columns
        return Multiplication(
            left, right, shape, entries, phases if self.block.is_complex else phases.real
        )

    def _variable(self, count: int, offset: int = 0) -> Sparse:
        """The map of so many new entries. Complex ones have their real parts first."""
        width, first = self.first + self.unknowns, self.first + offset * self._parts
        real = selection(first + np.arange(count), width)
        if not self.block.is_complex:
            return real
        return real + 1j * selection(first + count + np.arange(count), width)

    @property
    def _parts(self) -> int:
        return 2 if self.block.is_complex else 1

    def _flat(self, entries: Array) -> Array:
        entries = entries.ravel()
        return np.r_[entries.real, entries.imag] if self.block.is_complex else entries.real

    def _balanced(self, spectrum: Spectrum) -> list[Array]:
        room = (0, 0), (0, 0), (0, max(self.rank - spectrum.width, 0))
        return [np.pad(f[self.numbers, :, : self.rank], room) for f in spectrum.factors()]

    def _entries(self, rows: Array, columns: Array) -> Sparse:
        """The map of these rows and columns of each piece."""
        block = self.block
        places = np.ravel_multi_index(np.ix_(self.numbers, rows, columns), block.shape).ravel()
        return homogeneous(block.entry_map[places], block.spread(block.g).ravel()[places])


def _transposed(matrix: Sparse, count: int, rows: int, columns: int) -> Sparse:
    """From the map of a stack of matrices, that of their conjugate transposes."""
    order = np.arange(count * rows * columns).reshape(count, rows, columns).swapaxes(1, 2)
    return matrix[order.ravel()].conj()


class AsGram(Pieces):
    """`Y @ diag(signs) @ Y^H`."""

    @property
    def unknowns(self) -> int:
        return self._parts * len(self.numbers) * self.block.shape[1] * self.rank

    @cached_property
    def _factor(self) -> Sparse:
        return self._variable(self.unknowns // self._parts)

    def ties(self) -> list[Tie]:
        count, side = len(self.numbers), self.block.shape[1]
        left = scaled(self._factor, np.repeat(self.signs[:, None], side, axis=1).ravel())
        right = _transposed(self._factor, count, side, self.rank)
        return [Tie(self._result(), self._product(left, right))]

    def start(self, spectrum: Spectrum) -> Array:
        return self._flat(self._balanced(spectrum)[0])

    def factors(self, u: Array) -> tuple[Array, Array]:
        factor = (self._factor @ u[: self._factor.shape[1]]).reshape(
            len(self.numbers), -1, self.rank
        )
        return factor, factor


class AsTwoFactors(Pieces):
    """`L @ R^H`."""

    @property
    def unknowns(self) -> int:
        return self._parts * len(self.numbers) * sum(self.block.shape[1:]) * self.rank

    @cached_property
    def _both(self) -> tuple[Sparse, Sparse]:
        left, right = (len(self.numbers) * side * self.rank for side in self.block.shape[1:])
        return self._variable(left), self._variable(right, left)

    def ties(self) -> list[Tie]:
        right = _transposed(self._both[1], len(self.numbers), self.block.shape[2], self.rank)
        return [Tie(self._result(), self._product(self._both[0], right))]

    def start(self, spectrum: Spectrum) -> Array:
        return np.concatenate([self._flat(factor) for factor in self._balanced(spectrum)])

    def factors(self, u: Array) -> tuple[Array, Array]:
        left, right = (m @ u[: m.shape[1]] for m in self._both)
        shape = len(self.numbers), -1, self.rank
        return left.reshape(shape), right.reshape(shape)


class AsKernel(Pieces):
    """`M @ U = 0` with `U^H @ U = I`, on the matrix's narrow side."""

    @property
    def _corank(self) -> int:
        return self.block.full_rank - self.rank

    @property
    def unknowns(self) -> int:
        return self._parts * len(self.numbers) * self.block.full_rank * self._corank

    def ties(self) -> list[Tie]:
        (_, rows, columns), count, corank = self.block.shape, len(self.numbers), self._corank
        matrix = self._entries(np.arange(rows), np.arange(columns))
        if rows < columns:
            matrix, rows, columns = _transposed(matrix, count, rows, columns), columns, rows
        basis = self._variable(self.unknowns // self._parts)
        across = _transposed(basis, count, columns, corank)
        identities = np.tile(np.eye(corank), (count, 1, 1))
        every, upper = np.ones((count, rows, corank)), np.triu(np.ones(identities.shape))
        return [
            self._equal(matrix, basis, columns, 0 * every, every, every),
            self._equal(across, basis, columns, identities, upper, upper - identities),
        ]

    def _equal(
        self, left: Sparse, right: Sparse, inner: int, target: Array, real: Array, imaginary: Array
    ) -> Tie:
        """That a product equals a real target, in the real and imaginary parts that are marked."""
        entries, phases = np.flatnonzero(real), np.ones(np.count_nonzero(real))
        if self.block.is_complex:
            more = np.flatnonzero(imaginary)
            entries, phases = np.r_[entries, more], np.r_[phases, np.full(len(more), -1j)]
        shape = len(target), target.shape[1], inner, target.shape[2]
        result = sparse.csr_array((phases * target.ravel()[entries]).real[:, None])
        return Tie(result, Multiplication(left, right, shape, entries, phases))

    def start(self, spectrum: Spectrum) -> Array:
        _, rows, columns = self.block.shape
        factor = self._balanced(spectrum)[0 if rows < columns else 1]
        return self._flat(np.linalg.qr(factor, mode="complete")[0][:, :, self.rank :])


@dataclass(frozen=True, eq=False)
class AsProduct(Pieces):
    """`M = M[:, J] @ inv(C) @ M[I, :]`, where `C = M[I, J]` is a constant diagonal matrix."""

    rows: Array
    columns: Array

    @cached_property
    def cells(self) -> Array:
        piece, row, column = self.block.places
        anchored = np.isin(row, self.rows) | np.isin(column, self.columns)
        return np.flatnonzero(np.isin(piece, self.numbers) & ~anchored)

    @cached_property
    def _left(self) -> Sparse:
        block = self.block
        corner = block.spread(block.g)[self.numbers][:, self.rows, self.columns]
        left = self._entries(np.arange(block.shape[1]), self.columns)
        return scaled(left, np.repeat(1 / corner[:, None], block.shape[1], axis=1).ravel())

    def ties(self) -> list[Tie]:
        right = self._entries(self.rows, np.arange(self.block.shape[2]))
        return [Tie(self._result(), self._product(self._left, right))]

    def multiplier_matrices(self, matrices: Array, u: Array) -> Array:
        count, side, _ = matrices.shape
        across = np.tile(np.eye(side, dtype=matrices.dtype), (count, 1, 1))
        across[:, :, self.rows] -= (self._left @ u[: self._left.shape[1]]).reshape(count, side, -1)
        return adjoint(across) @ matrices @ across


def smallest_form(
    block: Block, numbers: Array, rank: int, first: int, signs: Array
) -> Pieces | None:
    """The form with the fewest unknowns and equations; None if the rank says nothing."""
    given = block, numbers, rank, first, signs
    if not rank:
        return Pieces(*given)
    if rank == block.full_rank:
        return None
    if (corner := _constant_diagonal(block, numbers, rank)) is not None:
        return AsProduct(*given, *corner)
    if block.complete and not block.is_psd:
        cells, parts = Pieces(*given).cells, 2 if block.is_complex else 1
        unknowns = len(np.unique(take_rows(block.F, cells).indices))
        lines = parts * len(numbers) * sum(block.shape[1:])
        if lines * (block.full_rank - rank) < len(cells) - unknowns + lines * rank:
            return AsKernel(*given)
    return AsTwoFactors(*given) if block.kind is Kind.GENERAL else AsGram(*given)


def _constant_diagonal(block: Block, numbers: Array, rank: int) -> tuple[Array, Array] | None:
    """As many rows and columns as the rank, which meet in a constant diagonal in every piece."""
    fixed = row_lengths(block.F) == 0
    if not block.complete or not fixed.any() or np.prod(block.shape) > _MOST_ANCHORED_ENTRIES:
        return None
    constant = (block.spread(np.where(fixed, 0.0, 1.0))[numbers] == 0).all(axis=0)
    values = block.spread(block.g)[numbers]
    zero, sizes = constant & (values == 0).all(axis=0), np.abs(values).min(axis=0) * constant
    if block.is_symmetric:
        sizes = np.diag(values.real.min(axis=0).diagonal().clip(0) * constant.diagonal())
    rows, columns = list[int](), list[int]()
    while len(rows) < rank:
        # The entries with the most constant zeros beside them are those of an identity.
        score = (sizes > 1e-3 * sizes.max()) * (1.0 + zero.sum(1)[:, None] + zero.sum(0))
        if not score.any():
            return None
        row, column = np.unravel_index((score + sizes / sizes.max() / 2).argmax(), score.shape)
        rows, columns = [*rows, int(row)], [*columns, int(column)]
        sizes = sizes * np.outer(zero[:, column], zero[row])
    return np.array(rows), np.array(columns)
