"""A stack of equally shaped matrices, each affine in the unknowns, whose ranks count."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, adjoint, gaussian, take_rows
from rankmin.core.program import spectrum
from rankmin.core.program.spectrum import Kind, Spectrum


@dataclass(frozen=True, eq=False)
class Block:
    """The cells `F @ x + g` of `count` matrices, called pieces. A vector under `card` is a stack
    of 1 x 1 pieces.

    Attributes:
        shape: The number of pieces, and the rows and columns of each.
        cells: Each cell's flat index in that shape. A symmetric block lists the upper triangle.
        imaginary: Which cells are the imaginary part of their entry.
        terms: The rank term that each piece belongs to.
        units: What a scaled piece is multiplied by to give the user's matrix, up to sign.
        complete: Whether the cells cover the matrices. If not, the other entries are free, and
            a point is given by its factors.
        negated: Whether the block is minus the user's matrix, which made it PSD.
    """

    shape: tuple[int, int, int]
    cells: Array
    imaginary: Array
    F: Sparse
    g: Array
    terms: Array
    units: Array
    kind: Kind = Kind.GENERAL
    is_complex: bool = False
    complete: bool = True
    negated: bool = False

    @classmethod
    def of_entries(cls, shape: tuple[int, int, int], F: Sparse, g: Array, term: int) -> "Block":
        """From the map of all entries by rows: their real parts, then any imaginary parts."""
        entries = int(np.prod(shape))
        place = np.arange(len(g))
        terms, units = np.full(shape[0], term), np.ones(shape[0])
        return cls(
            shape,
            place % entries,
            place >= entries,
            F,
            g,
            terms,
            units,
            is_complex=len(g) > entries,
        )

    @property
    def count(self) -> int:
        return self.shape[0]

    @property
    def full_rank(self) -> int:
        return min(self.shape[1:])

    @property
    def is_symmetric(self) -> bool:
        return self.kind is not Kind.GENERAL

    @property
    def is_psd(self) -> bool:
        return self.kind is Kind.PSD

    @property
    def is_scalar(self) -> bool:
        return self.shape[1:] == (1, 1)

    @property
    def reals_per_entry(self) -> int:
        return 2 if self.is_complex else 1

    @cached_property
    def places(self) -> tuple[Array, ...]:
        """The piece, row and column of each cell."""
        return np.unravel_index(self.cells, self.shape)

    @cached_property
    def multiplicity(self) -> Array:
        """How many entries each cell stands for."""
        _, row, column = self.places
        return np.where(self.is_symmetric & (row != column), 2.0, 1.0)

    @cached_property
    def transposed(self) -> Sparse:
        return self.F.T

    def freedom(self, ranks: Array) -> int:
        """The real dimension of the set of stacks with these ranks."""
        _, rows, columns = self.shape
        if self.is_symmetric and not self.is_complex:
            return int((ranks * rows - ranks * (ranks - 1) // 2).sum())
        twice = 2 if self.is_complex and not self.is_symmetric else 1
        return twice * int((ranks * (rows + columns - ranks)).sum())

    def keeping(self, kept: Array) -> "Block":
        """The block with only some of its cells."""
        return replace(
            self,
            cells=self.cells[kept],
            imaginary=self.imaginary[kept],
            F=take_rows(self.F, kept),
            g=self.g[kept],
        )

    def matrices(self, x: Array) -> Array:
        return self.spread(self.F @ x + self.g)

    def spread(self, values: Array) -> Array:
        """The stack with these values in its cells."""
        stack = np.zeros(self.shape, complex if self.is_complex else float)
        if self.is_complex:
            stack.real.flat[self.cells[~self.imaginary]] = values[~self.imaginary]
            stack.imag.flat[self.cells[self.imaginary]] = values[self.imaginary]
        else:
            stack.reshape(-1)[self.cells] = values
        if self.is_symmetric:
            diagonal = np.arange(self.shape[1])
            stack = stack + adjoint(stack)
            stack[:, diagonal, diagonal] /= 2
        return stack

    def spread_sparsely(self, values: Array) -> Sparse:
        """The same for a single piece, as a sparse matrix."""
        _, row, column = self.places
        values = np.where(self.imaginary, 1j, 1) * values if self.is_complex else values
        if not self.is_symmetric:
            return sparse.csr_array((values, (row, column)), shape=self.shape[1:])
        half = sparse.csr_array((values * self.multiplicity / 2, (row, column)), self.shape[1:])
        return half + half.conj().T

    def gather(self, stack: Array) -> Array:
        """The values of the cells in a stack."""
        return self._parts(stack.reshape(-1)[self.cells])

    def sample(self, factored: Spectrum) -> Array:
        """The values of the cells, from a decomposition."""
        if np.prod(self.shape) <= max(20 * len(self.cells), 1e4):
            return self.gather(factored.matrices())
        piece, row, column = self.places
        left = factored.left * (factored.values * factored.signs)[:, None]
        right = factored.right.conj()
        return self._parts(np.einsum("ik,ik->i", left[piece, row], right[piece, column]))

    def _parts(self, entries: Array) -> Array:
        return np.where(self.imaginary, entries.imag, entries.real) if self.is_complex else entries

    def decompose(self, x: Array) -> Spectrum:
        return spectrum.of_matrices(self.matrices(x), self.kind)

    def random(self, ranks: Array, size: float | Array, rng: np.random.Generator) -> Spectrum:
        """A random stack with these ranks, whose singular values are near `size`."""
        count, rows, columns = self.shape
        width = int(ranks.max())
        left = gaussian(rng, (count, rows, width), self.is_complex) / np.sqrt(rows)
        right = gaussian(rng, (count, columns, width), self.is_complex) / np.sqrt(columns)
        signs = np.ones((count, width))
        if self.kind is Kind.SYMMETRIC:
            signs = rng.choice([-1.0, 1.0], (count, width))
        drawn = spectrum.of_factors(left, signs, left if self.is_symmetric else right, self.kind)
        drawn = drawn.truncated(ranks)
        return drawn.with_values(drawn.values * np.reshape(size, (-1, 1)))

    @cached_property
    def entry_map(self) -> Sparse:
        """The linear map from the unknowns to every entry by rows, complex if the block is."""
        piece, row, column = self.places
        phase = np.where(self.imaginary, 1j, 1) if self.is_complex else np.ones(len(self.cells))
        cell, entry = np.arange(len(self.cells)), self.cells
        if self.is_symmetric:
            off = row != column
            mirror = np.ravel_multi_index((piece[off], column[off], row[off]), self.shape)
            cell, entry = np.r_[cell, cell[off]], np.r_[entry, mirror]
            phase = np.r_[phase, phase[off].conj()]
        size = (int(np.prod(self.shape)), len(self.cells))
        return sparse.csr_array((phase, (entry, cell)), shape=size) @ self.F
