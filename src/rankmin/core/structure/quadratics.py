"""A program with one PSD block, seen at rank one: quadratic rows in a vector with a fixed entry."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, entry_rows, gaussian, row_lengths
from rankmin.core.forms.cellwise import in_cells
from rankmin.core.program import spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.program.program import Point, Program


@dataclass(frozen=True, eq=False)
class Quadratics:
    """`A @ cells <= b`, or equal where marked, for the cells of `v v^H` and `v[anchor] = size`.

    Rows that also hold other unknowns, and curved cones, are left out.
    """

    block: Block
    A: Sparse
    b: Array
    equality: Array
    cost: Array
    anchor: int
    size: float

    @cached_property
    def partner(self) -> Array:
        """For a cell in the anchor's row or column, its other index; otherwise -1."""
        _, row, column = self.block.places
        at_anchor = (row == self.anchor) != (column == self.anchor)
        return np.where(at_anchor, row + column - self.anchor, -1)

    def only(self, cells: Array) -> Array:
        """Marks the rows that hold no cells but these."""
        return np.bincount(entry_rows(self.A), ~cells[self.A.indices], len(self.b)) == 0

    def draw(self, near: Point, count: int, rng: np.random.Generator) -> Array:
        """Gaussian rows with the first and second moments of a point of higher rank."""
        side, is_complex = self.block.shape[1], self.block.is_complex
        factored = near.spectra[0] if near.spectra else self.block.decompose(near.x)
        factor = factored.factors()[0][0]
        length = float(np.linalg.norm(factor[self.anchor]))
        if length < 1e-6 * self.size:
            return self.size * gaussian(rng, (count, side), is_complex)
        along = factor[self.anchor].conj() / length
        noise = gaussian(rng, (count, len(along)), is_complex)
        noise += (self.size / length - noise @ along.conj())[:, None] * along
        return noise @ factor.T

    def point(self, vector: Array, near: Point) -> Point:
        factor = vector[None, :, None]
        return Point(
            near.x, (spectrum.of_factors(factor, np.ones((1, 1)), factor, self.block.kind),)
        )


def find_quadratics(program: Program) -> Quadratics | None:
    if len(program.blocks) != 1:
        return None
    block = program.blocks[0]
    if not (block.is_psd and block.complete and block.count == 1):
        return None
    _, row, column = block.places
    fixed = np.flatnonzero((row == column) & (row_lengths(block.F) == 0) & (block.g > 0))
    if not len(fixed):
        return None
    whole, cells = in_cells(program), len(block.g)
    A, b = sparse.csr_array(whole.A[: whole.cones.linear]), whole.b[: whole.cones.linear]
    A.sum_duplicates()
    A.eliminate_zeros()
    of_cells = np.bincount(entry_rows(A), A.indices >= cells, len(b)) == 0
    A, equality = A[of_cells][:, :cells], (np.arange(len(b)) < whole.cones.zero)[of_cells]
    # Of several fixed entries, the anchor is the one that makes most rows linear.
    read = np.r_[A.indices, np.flatnonzero(whole.cost[:cells])]
    uses = np.bincount(np.r_[row[read], column[read]], minlength=block.shape[1])
    cell = fixed[np.argmax(uses[row[fixed]])]
    size = float(np.sqrt(block.g[cell]))
    return Quadratics(block, A, b[of_cells], equality, whole.cost[:cells], int(row[cell]), size)


def with_linear_cost(program: Program, quadratics: Quadratics) -> Program | None:
    """A quadratic cost of the vector, as a linear one of the cells that is equal at rank one."""
    smooth, block = program.smooth, quadratics.block
    if smooth is None or not smooth.quadratic or smooth.rooted or block.is_complex:
        return None
    cells = np.flatnonzero((quadratics.partner >= 0) & (row_lengths(block.F) == 1) & (block.g == 0))
    stored = block.F.indptr[cells]
    unknowns, first = np.unique(block.F.indices[stored], return_index=True)
    if not np.isin(np.flatnonzero(smooth.reads), unknowns).all():
        return None
    # Unknown k is `slopes[k]` times entry `entries[k]` of the vector.
    slopes, entries = (
        quadratics.size / block.F.data[stored[first]],
        quadratics.partner[cells[first]],
    )
    zero, form = np.zeros(program.size), np.zeros(block.shape)
    for unknown, slope, entry in zip(unknowns, slopes, entries, strict=True):
        bend = smooth.hessian_product(zero, slope * (np.arange(program.size) == unknown))
        form[0, entry, entries] = bend[unknowns] * slopes / 2
    (value, gradient), prices = smooth(zero), block.gather(form) * block.multiplicity
    cost, offset = gradient + block.transposed @ prices, value + float(prices @ block.g)
    return replace(program, smooth=None, cost=program.cost + cost, offset=program.offset + offset)
