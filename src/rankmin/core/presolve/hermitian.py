"""Make a block Hermitian where that loses nothing.

`W >> 0` constrains only the Hermitian part H of W. Then `W @ v == 0` implies `H @ v == 0`, so H has
no higher rank. If the rest of the problem is the same for W and its adjoint, convexity makes H
feasible and no dearer, and every optimum and bound carries over.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, peak, row_lengths, row_norms, scaled, selection
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import (
    adjoint_cells,
    same_constant,
    same_map,
    same_rows,
)
from rankmin.core.program.hessians import coefficients_of, sparse_hessian
from rankmin.core.program.pencils import cone_pencils, piece_pencils
from rankmin.core.program.probing import probe
from rankmin.core.program.program import Program
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.tolerances import SUM_ROUND_OFF


@dataclass(frozen=True)
class Mirroring:
    """The map `x -> signs * x[partners]`, which turns some blocks into their adjoints.

    Attributes:
        covered: Marks the unknowns of those blocks.
    """

    partners: Array
    signs: Array
    covered: Array

    def __call__(self, x: Array) -> Array:
        return self.signs * x[self.partners]

    @property
    def matrix(self) -> Sparse:
        return scaled(selection(self.partners, len(self.signs)), self.signs)

    @property
    def moved(self) -> Array:
        return (self.partners != np.arange(len(self.signs))) | (self.signs < 0)

    def keeps(self, slope: Array) -> bool:
        """Whether a linear function has the same value at a point and at its image."""
        return peak(slope - self(slope)) <= SUM_ROUND_OFF * peak(slope[self.covered])

    def fixed_points(self) -> Sparse:
        """A basis of them."""
        place = np.arange(len(self.signs))
        free = np.flatnonzero((self.partners != place) | (self.signs > 0))
        leaders, column = np.unique(np.minimum(place, self.partners)[free], return_inverse=True)
        signs = np.where(place < self.partners, 1.0, self.signs)[free]
        return sparse.csr_array((signs, (free, column)), (len(place), len(leaders)))


def with_hermitian_blocks(program: Program) -> Program:
    """An equivalent program, before any scaling. Blocks are tried together, and then alone."""
    square = [k for k, block in enumerate(program.blocks) if _has_definite_part(program, block)]
    groups = [square] if square else []
    for group in groups + [[k] for k in square if len(square) > 1]:
        mirroring = _mirroring(program, group)
        if mirroring is not None and _is_invariant(program, mirroring):
            equations = np.arange(program.cones.zero)
            program = program.settling(np.flatnonzero(mirroring.moved), equations)
            program = program.without(_met_by_fixed_points(program, mirroring))
            program = program.substituted(mirroring.fixed_points(), np.zeros(program.size))
            program = program.noting(f"matrices made Hermitian: {len(group)}")
    return program


def _has_definite_part(program: Program, block: Block) -> bool:
    """Whether the block is not Hermitian, and a cone holds its Hermitian part semidefinite."""
    count, side, columns = block.shape
    cone_side = side * block.reals_per_entry
    if count > 1 or side != columns or not block.complete or cone_side not in program.cones.psd:
        return False
    if block.is_symmetric:
        return False
    F, g = adjoint_cells(block)
    if same_map(block.F, F):
        return False
    part = replace(block, F=(block.F + F) / 2, g=(block.g + g) / 2)
    cones = cone_pencils(program, cone_side).values()
    views = (view for _, view in piece_pencils(program, part))
    return any(cone.permuted_multiple(view) for view in views for cone in cones)


def _mirroring(program: Program, group: list[int]) -> Mirroring | None:
    """One that gives the adjoint of each block in the group, and leaves the others as they are."""
    partners, signs = np.arange(program.size), np.ones(program.size)
    covered = np.zeros(program.size, bool)
    for block in (program.blocks[k] for k in group):
        F, side, (_, row, column) = block.F, block.shape[1], block.places
        mirror = np.where(block.imaginary, side**2, 0) + column * side + row
        lone = np.flatnonzero((row_lengths(F) == 1) & (row_lengths(F)[mirror] == 1))
        here, there = F.indptr[lone], F.indptr[mirror[lone]]
        partners[F.indices[here]], covered[F.indices[here]] = F.indices[there], True
        alike = (F.data[here] * F.data[there] > 0) != block.imaginary[lone]
        signs[F.indices[here]] = np.where(alike, 1.0, -1.0)
    mirroring = Mirroring(partners, signs, covered)
    undone = (partners[partners] == np.arange(program.size)) & (signs[partners] == signs)
    if not mirroring.moved.any() or not undone.all():
        return None
    for number, block in enumerate(program.blocks):
        if number not in group:
            sound = not mirroring.moved[block.F.indices].any()
        else:
            F, g = adjoint_cells(block)
            sound = same_constant(block.g, g) and same_map(F, block.F @ mirroring.matrix)
        if not sound:
            return None
    return mirroring


def _is_invariant(program: Program, mirroring: Mirroring) -> bool:
    return (
        mirroring.keeps(program.cost)
        and _permutes_rows(program, mirroring)
        and (program.smooth is None or _keeps_cost(program.smooth, mirroring))
    )


def _keeps_cost(smooth: SmoothCost, mirroring: Mirroring) -> bool:
    """Each loss must be blind to the skew part, or else be a quadratic that is even in it."""
    M, zero = mirroring.matrix, np.zeros(len(mirroring.signs))
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
        parts = (argument.F, *(product.inner for product in argument.products))
        if all(same_map(part, part @ M) for part in parts):
            continue
        if (L := coefficients_of(argument)) is not None and same_map(L, L @ M):
            continue
        if not loss.quadratic or not mirroring.keeps(SmoothCost((loss,), (argument,))(zero)[1]):
            return False
        if (H := sparse_hessian(loss, argument)) is None or not same_map(H, M @ H @ M):
            return False
    return True


def _permutes_rows(program: Program, mirroring: Mirroring) -> bool:
    """Rows may change places among the equalities, the inequalities, or the tail of one norm."""
    A, cones = program.A, program.cones
    mirrored, lengths = A @ mirroring.matrix, row_norms(A, mirroring.covered.astype(float))
    changed = np.flatnonzero(row_norms(A - mirrored) > SUM_ROUND_OFF * lengths)
    if not len(changed):
        return True
    family, signless = np.arange(cones.size) + 2, np.zeros(cones.size, bool)
    family[: cones.zero], family[cones.zero : cones.linear], signless[: cones.zero] = 0, 1, True
    for rows in cones.soc_batches:
        family[rows[:, 1:]], signless[rows[:, 1:]] = family[rows[:, 1:2]], True
    point = probe(program)
    inside, outside = np.where(mirroring.covered, point, 0), np.where(mirroring.covered, 0, point)

    def in_order(matrix: Sparse) -> tuple[Sparse, Array]:
        """The probe only pairs the rows up."""
        table = np.column_stack([matrix @ inside, matrix @ outside, program.b])[changed]
        signs = np.where(signless[changed] & (table[:, 0] < 0), -1.0, 1.0)
        table *= signs[:, None]
        order = np.lexsort((*table.T.astype(np.float32), family[changed]))
        return scaled(matrix[changed[order]], signs[order]), table[order, 2]

    (first, b), (second, other_b) = in_order(A), in_order(mirrored)
    tolerance = 10 * SUM_ROUND_OFF
    return bool(same_rows(first, second, tolerance).all() and np.allclose(b, other_b, tolerance, 0))


def _met_by_fixed_points(program: Program, mirroring: Mirroring) -> Array:
    """Marks the homogeneous equalities on the skew part, which would leave rows of round-off."""
    zero = program.cones.zero
    rows, met = program.A[:zero], np.zeros(len(program.cones.lengths), bool)
    left = row_norms(rows @ mirroring.fixed_points())
    met[:zero] = (left <= SUM_ROUND_OFF * row_norms(rows)) & (program.b[:zero] == 0)
    return met
