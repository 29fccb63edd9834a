"""Real matrices that are affine in the unknowns, to find the cones that are a block in disguise."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import (
    Array,
    Sparse,
    peak,
    real_embedding,
    scaled,
    take_rows,
    triangle_positions,
)
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import same_constant, same_map
from rankmin.core.program.probing import probe
from rankmin.core.program.program import Program

_PLAINLY_APART = 1e-9


@dataclass(frozen=True, eq=False)
class Pencil:
    """The matrix `constant + weights * (source @ x)[rows]`.

    Attributes:
        sample: The linear part at the probe, which quickly tells most pencils apart.
    """

    constant: Array
    source: Sparse
    rows: Array
    weights: Array
    sample: Array

    def __getitem__(self, part: tuple[slice | Array, ...]) -> "Pencil":
        return Pencil(
            self.constant[part], self.source, self.rows[part], self.weights[part], self.sample[part]
        )

    @property
    def T(self) -> "Pencil":
        return Pencil(self.constant.T, self.source, self.rows.T, self.weights.T, self.sample.T)

    @property
    def moves(self) -> bool:
        return bool(self.sample.any() or self.coefficients().data.any())

    def coefficients(self) -> Sparse:
        """The linear part, with a row for each entry."""
        return scaled(take_rows(self.source, self.rows.ravel()), self.weights.ravel())

    def ratio(self, to: "Pencil") -> float:
        """The factor between proportional linear parts; zero if they are not."""
        if self.rows.shape != to.rows.shape:
            return 0.0
        guess = np.vdot(to.sample, self.sample) / (np.vdot(to.sample, to.sample) or 1.0)
        if peak(self.sample - guess * to.sample) > _PLAINLY_APART * peak(self.sample):
            return 0.0
        first, second = self.coefficients(), to.coefficients()
        if not second.data.any():
            return 0.0
        largest = np.abs(second.data).argmax()
        row, column = np.searchsorted(second.indptr, largest, "right") - 1, second.indices[largest]
        factor = float(first[row, column] / second[row, column])
        return factor if factor and same_map(first, factor * second) else 0.0

    def multiple(self, of: "Pencil") -> float:
        """The same for the whole matrices, with their constants."""
        factor = self.ratio(of)
        return factor if factor and same_constant(self.constant, factor * of.constant) else 0.0

    def permuted_multiple(self, of: "Pencil") -> float:
        """The same for symmetric matrices whose rows and columns may be in another order."""
        if factor := self.multiple(of):
            return factor
        return self._sorted().multiple(of._sorted())

    def _sorted(self) -> "Pencil":
        """With its lines in an order that depends neither on their present one nor on a factor."""
        lengths = np.linalg.norm(self.sample + self.constant, axis=1)
        order = np.argsort(np.round(lengths / (peak(lengths) or 1.0), 11), kind="stable")
        return self[np.ix_(order, order)]

    def corner_ratio(self, to: "Pencil") -> float:
        """The factor t in `[[P, t * to + C], [., Q]]` with constant P, Q and C; or zero."""
        first, last = slice(len(to.rows)), slice(len(to.rows), None)
        factor = self[first, last].ratio(to)
        return factor if factor and not (self[first, first].moves or self[last, last].moves) else 0


def cone_pencils(program: Program, side: int) -> dict[int, Pencil]:
    """The semidefinite cones of this side, by their numbers."""
    cones, found = program.cones, {}
    if side in cones.psd:
        moved, (position, scale) = program.A @ probe(program), triangle_positions(side)
        weights = -scale
        for packed in dict(cones.psd_batches)[side]:
            rows = packed[position]
            found[int(cones.cone_of_row[packed[0]])] = Pencil(
                scale * program.b[rows], program.A, rows, weights, weights * moved[rows]
            )
    return found


def piece_pencils(program: Program, block: Block) -> Iterator[tuple[int, Pencil]]:
    """Each piece of a complete block, in each way that a real cone might hold it."""
    moved = block.F @ probe(program)
    # Cells are numbered from 1, so that a sign shows, and a part with no cell reads as 0.
    for piece, numbers in enumerate(block.spread(np.arange(1.0, len(block.g) + 1))):
        views = map(real_embedding, (numbers, numbers.conj())) if block.is_complex else [numbers]
        for view in views:
            rows, signs = np.maximum(np.abs(view).astype(int) - 1, 0), np.sign(view)
            yield piece, Pencil(signs * block.g[rows], block.F, rows, signs, signs * moved[rows])
