"""A block's cells as a function of raw factors, `L @ R^H` or `Y @ diag(signs) @ Y^H`.

Unlike a `Chart`, this builds no Jacobian and never rebalances, so a gradient costs two products.
"""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Matrix, adjoint
from rankmin.core.program import spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.program.spectrum import Spectrum

# With a smaller share of the entries as cells, sparse products are quicker than dense ones.
_SPARSE_SHARE, _LEAST_SPARSE_ENTRIES = 0.03, 4e4
_MOST_METRIC_FLOPS = 2e8


class Tables:
    """Spreads one number per cell over the block's matrices, with a pattern that is built once."""

    def __init__(self, block: Block) -> None:
        self.block, entries = block, int(np.prod(block.shape))
        self.dtype = complex if block.is_complex else float
        self.places = block.reals_per_entry * block.cells + np.where(block.imaginary, 1, 0)
        self.whole = len(self.places) == entries and bool((self.places == np.arange(entries)).all())
        large = block.count == 1 and entries > _LEAST_SPARSE_ENTRIES
        self.is_sparse = large and len(block.cells) < _SPARSE_SHARE * entries
        if self.is_sparse:
            _, row, column = block.places
            self.order = np.argsort(row, kind="stable")
            ends = np.searchsorted(row[self.order], np.arange(block.shape[1] + 1))
            self.pattern = column[self.order].astype(np.int32), ends.astype(np.int32)
            self.phases = np.where(block.imaginary, 1j, 1) if block.is_complex else 1.0

    def cells(self, left: Array, right: Array) -> Array:
        """Those of `left @ right^H`."""
        if self.is_sparse:
            _, row, column = self.block.places
            entries = np.einsum("ik,ik->i", left[0].take(row, 0), right[0].conj().take(column, 0))
            return (entries * np.conj(self.phases)).real
        flat = (left @ np.ascontiguousarray(adjoint(right))).reshape(-1).view(float)
        return flat if self.whole else flat.take(self.places)

    def spread(self, values: Array, real: bool = False) -> Matrix:
        """A symmetric block gets its upper triangle. A `real` table adds up an entry's parts."""
        block = self.block
        if self.is_sparse:
            data = (values if real else values * self.phases)[self.order]
            return sparse.csr_array((data, *self.pattern), block.shape[1:])
        if self.whole:
            return values.reshape(block.shape)
        if real:
            return np.bincount(block.cells, values, np.prod(block.shape)).reshape(block.shape)
        table = np.zeros(block.shape, self.dtype)
        table.reshape(-1).view(float)[self.places] = values
        return table

    def both_ways(self, table: Matrix, left: Array, right: Array) -> Array:
        """`table @ right` above `table^H @ left`; for a symmetric block, their sum."""
        if self.is_sparse:
            parts = (table @ right[0])[None], (table.T @ left[0].conj()).conj()[None]
        else:
            parts = table @ right, adjoint(adjoint(left) @ table)
        return parts[0] + parts[1] if self.block.is_symmetric else np.concatenate(parts, axis=1)


class BlockFactors:
    """The factors of one block at fixed ranks, stacked as lines and flattened to real numbers."""

    def __init__(self, tables: Tables, start: Spectrum) -> None:
        self.tables, self.block, self.ranks = tables, tables.block, start.ranks
        self.signs, self.used = start.signs[:, None], (start.values > 0)[:, None]
        left, right = start.factors()
        if self.block.is_scalar:
            # A scalar is its own unknown, which lets it pass through zero.
            lines = start.matrices()[:, :, : start.width]
        else:
            lines = left if self.block.is_symmetric else np.concatenate([left, right], axis=1)
        self.shape = lines.shape
        self.start = np.ascontiguousarray(lines, tables.dtype).reshape(-1).view(float)
        self._inverses = np.zeros((*self.shape, self.shape[2]))

    def lines(self, z: Array) -> Array:
        return z.view(self.tables.dtype).reshape(self.shape)

    def sides(self, z: Array) -> tuple[Array, Array]:
        lines, rows = self.lines(z), self.block.shape[1]
        if self.block.is_scalar:
            return lines, np.ones_like(lines)
        return (lines, lines) if self.block.is_symmetric else (lines[:, :rows], lines[:, rows:])

    def cells(self, z: Array) -> Array:
        left, right = self.sides(z)
        return self.tables.cells(left * self.signs if self.block.is_symmetric else left, right)

    def gradient(self, z: Array, slopes: Array) -> Array:
        """From the gradient in the cells."""
        table = self.tables.spread(slopes)
        if self.block.is_scalar:
            pulled = table * self.used
        else:
            pulled = self.tables.both_ways(table, *self.sides(z)) * self.signs
        return np.ascontiguousarray(pulled).reshape(-1).view(float)

    def fit_metric(self, z: Array, stiffness: Array, slopes: Array) -> None:
        """Invert the Hessian's diagonal blocks, one per line, as alternating least squares does.

        `stiffness` is the diagonal of the merit's Hessian in the cells.
        """
        tables, (count, lines, width) = self.tables, self.shape
        if not width:
            return
        left, right = self.sides(z)
        if self.block.is_symmetric:
            stiffness = stiffness * (3 - self.block.multiplicity)
        table = tables.spread(stiffness / self.block.reals_per_entry, real=True)
        ones = np.ones_like(left[:, :, :1].real), np.ones_like(right[:, :, :1].real)
        if self.block.is_scalar:
            grams = table[:, :, :, None]
        elif tables.is_sparse or np.prod(self.block.shape) * width**2 <= _MOST_METRIC_FLOPS:
            outers = (np.einsum("pia,pib->piab", f.conj(), f) for f in (left, right))
            flat = (outer.reshape(count, outer.shape[1], -1) for outer in outers)
            grams = tables.both_ways(table, *flat).reshape(count, lines, width, width)
        else:
            mean = (adjoint(left) @ left + adjoint(right) @ right) / sum(self.block.shape[1:])
            grams = tables.both_ways(table, *ones)[..., None] * mean[:, None]
        # The product of the factors bends the merit by about the length of the gradient's line.
        bend = np.sqrt(tables.both_ways(tables.spread(slopes**2, real=True), *ones))
        sizes = np.einsum("plaa->pl", grams).real[..., None]
        ridge = 1e-9 * sizes + 1e-14 * sizes.max() + 1e-300
        ridge = ridge if self.block.is_scalar else ridge + bend + 1e-3 * bend.mean()
        inverses = np.linalg.inv(grams + ridge[..., None] * np.eye(width))
        self._inverses = inverses * self.used[:, :, None] * self.used[:, :, :, None]

    def preconditioned(self, gradient: Array) -> Array:
        lines = np.einsum("pla,plab->plb", self.lines(gradient), self._inverses)
        return np.ascontiguousarray(lines).reshape(-1).view(float)

    def spectrum(self, z: Array) -> Spectrum:
        left, right = self.sides(z)
        return spectrum.of_factors(left, self.signs[:, 0], right, self.block.kind).truncated(
            self.ranks
        )
