"""Linear equations in the real entries that one `card` counts."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmin.core.arrays import Array, row_lengths
from rankmin.core.forms.cellwise import Cellwise
from rankmin.core.program import Program

_MOST_STATED_ENTRIES, _MOST_IMPLIED_ENTRIES = 5e5, 2e6


@dataclass(frozen=True, eq=False)
class StatedEquations:
    """`A @ x[unknowns] = b`: rows of the program itself, which proofs can rest on."""

    A: Array
    b: Array
    unknowns: Array


def stated_equations(program: Program) -> StatedEquations | None:
    """The equalities that read nothing else, if each counted entry is a multiple of one unknown."""
    block, zero = program.blocks[0], program.cones.zero
    if not 0 < zero * block.count <= _MOST_STATED_ENTRIES or not block.complete or block.g.any():
        return None
    unknowns = block.F.indices
    if (row_lengths(block.F) != 1).any() or not block.F.data.all():
        return None
    if len(np.unique(unknowns)) < len(unknowns):
        return None
    others = np.ones(program.size)
    others[unknowns] = 0
    rows = np.flatnonzero(abs(program.A[:zero]) @ others == 0)
    A = program.A[rows][:, unknowns].toarray()
    return StatedEquations(A, program.b[rows], unknowns) if A.any() else None


def implied_equations(cellwise: Cellwise, count: int) -> tuple[Array, Array] | None:
    """A and b of `A @ entries = b` with the other unknowns eliminated, if that leaves a choice.

    They are as accurate as a start needs.
    """
    rows, cells = cellwise.cones.zero, cellwise.cell_count
    if cells < count or not 0 < rows * len(cellwise.cost) <= _MOST_IMPLIED_ENTRIES:
        return None
    A, b = cellwise.A[:rows].toarray(), cellwise.b[:rows]
    if len(cellwise.extras):
        # Only the combinations of rows that the other unknowns cannot absorb say anything.
        blind = scipy.linalg.null_space(A[:, cells:].T).T
        A, b = blind @ A[:, :cells], blind @ b
    return (A, b) if 0 < len(b) < cells and b.any() else None
