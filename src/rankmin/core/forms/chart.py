"""A block's cells as a function of the entries of its factors."""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse
from rankmin.core.program import spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.program.spectrum import Spectrum


class Chart:
    """Stacks the factors of all pieces into one real table, with a line per node.

    A node is a row of a factor, or its real or imaginary part. Every cell is then a signed sum of
    one or two inner products of lines. The unknowns are the entries in use, line by line.
    """

    def __init__(self, block: Block, centred: bool) -> None:
        self.block, self.centred = block, centred
        count, rows, columns = block.shape
        self.nodes = rows if block.is_symmetric else rows + columns
        piece, row, column = block.places
        first = piece * self.nodes + row
        second = piece * self.nodes + column + (0 if block.is_symmetric else rows)
        self.ends = np.column_stack([first, second]).astype(np.int32)
        self.partners = self.ends[:, ::-1]
        self.coefficients = np.ones((1, 2))
        self.parts = 2 if block.is_complex else 1
        if block.is_complex:
            gap = count * self.nodes
            swap = np.where(block.imaginary, gap, 0)
            self.ends = np.column_stack([first + swap, second, first + gap - swap, second + gap])
            self.partners = self.ends[:, [1, 0, 3, 2]]
            self.coefficients = np.where(block.imaginary[:, None], [1.0, 1, -1, -1], 1.0)
        self.piece_of_line = np.tile(np.repeat(np.arange(count), self.nodes), self.parts)
        # A scalar is linear in its left factor alone, which lets it pass through zero.
        self.movable = np.ones(len(self.piece_of_line), bool)
        self.movable[1::2] = not block.is_scalar

    def table(self, factored: Spectrum) -> Array:
        left, right = factored.factors()
        stacked = left if self.block.is_symmetric else np.concatenate([left, right], axis=1)
        lines = stacked.reshape(self.block.count * self.nodes, factored.width)
        return np.vstack([lines.real, lines.imag]) if self.block.is_complex else lines

    def in_use(self, factored: Spectrum) -> Array:
        return (factored.values > 0)[self.piece_of_line] & self.movable[:, None]

    def per_unknown(self, factored: Spectrum, per_value: Array) -> Array:
        return per_value[self.piece_of_line][self.in_use(factored)]

    def unknowns(self, factored: Spectrum) -> Array:
        return self.table(factored)[self.in_use(factored)]

    def moved(self, factored: Spectrum, step: Array) -> Spectrum:
        """The decomposition after adding `step` to the unknowns."""
        table = self.table(factored).copy()
        table[self.in_use(factored)] += step
        if self.block.is_complex:
            real, imaginary = np.split(table, 2)
            table = real + 1j * imaginary
        count, rows, _ = self.block.shape
        stacked = table.reshape(count, self.nodes, factored.width)
        if self.centred:
            stacked = stacked - stacked.mean(axis=1, keepdims=True)
        left, right = (stacked,) * 2 if self.block.is_symmetric else np.split(stacked, [rows], 1)
        result = spectrum.of_factors(left, factored.signs, right, self.block.kind)
        return result.truncated(factored.ranks)

    def _columns(self, factored: Spectrum) -> tuple[Array, Array]:
        used = self.in_use(factored)
        return used, np.maximum(np.cumsum(used, dtype=np.int32) - 1, 0).reshape(used.shape)

    def derivative(self, factored: Spectrum) -> Sparse:
        """The Jacobian of the cells in the unknowns. It may store an entry in two parts."""
        used, columns = self._columns(factored)
        signed = self.table(factored) * factored.signs[self.piece_of_line]
        data = signed[self.partners]
        if self.block.is_complex:
            data *= self.coefficients[:, :, None]
        cells, unknowns = len(self.ends), int(used.sum())
        if not unknowns:
            return sparse.csr_array((cells, 0))
        if used.all():
            ends = np.arange(cells + 1) * (self.ends.shape[1] * factored.width)
            entries = (data.ravel(), columns[self.ends].ravel(), ends)
        else:
            stored = used[self.ends]
            ends = np.r_[0, np.cumsum(stored.sum(axis=(1, 2)))]
            entries = (data[stored], columns[self.ends][stored], ends)
        return sparse.csr_array(entries, shape=(cells, unknowns))

    def curvature(self, factored: Spectrum, multipliers: Array) -> Sparse:
        """The Hessian of `multipliers @ cells` in the unknowns."""
        used, columns = self._columns(factored)
        stored = used[self.ends] & used[self.partners]
        signs = factored.signs[self.piece_of_line][self.ends]
        data = signs * (multipliers[:, None] * self.coefficients)[:, :, None]
        places = (columns[self.ends][stored], columns[self.partners][stored])
        return sparse.csr_array((data[stored], places), shape=(int(used.sum()),) * 2)
