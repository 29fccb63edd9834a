"""A term whose zero breaks a constraint has rank 1 or more."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array, row_lengths
from rankmin.core.program import Program
from rankmin.core.program.penalty import Penalty
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import FORGIVEN

_MOST_SEPARATE_TERMS = 16
REASON = "the constraints rule out zero"


def nonzero_bounds(program: Program) -> Iterator[RankBounds]:
    """Test zero for all the terms at once, and for each alone if they are few."""
    count = len(program.weights)
    if not _rules_out(program, np.ones(count, bool)):
        return
    yield RankBounds.of(program, REASON, total=1)
    if count <= _MOST_SEPARATE_TERMS:
        each = [count == 1 or _rules_out(program, alone) for alone in np.eye(count, dtype=bool)]
        yield RankBounds.of(program, REASON, terms=np.array(each, int))


def _rules_out(program: Program, terms: Array) -> bool:
    """Whether the unknowns that these terms fix, by being zero, violate a cone on their own."""
    x, fixed = np.zeros(program.size), np.zeros(program.size, bool)
    chosen = [terms[block.terms[block.places[0]]] for block in program.blocks]
    for block, cells in zip(program.blocks, chosen, strict=True):
        single = np.flatnonzero(cells & (row_lengths(block.F) == 1))
        entry = block.F.indptr[single]
        x[block.F.indices[entry]] = -block.g[single] / block.F.data[entry]
        fixed[block.F.indices[entry]] = True
    loose = np.where(fixed, 0.0, 1.0)
    for block, cells in zip(program.blocks, chosen, strict=True):
        if (np.abs(block.F @ x + block.g)[cells & (abs(block.F) @ loose == 0)] > FORGIVEN).any():
            return True
    cones = program.cones
    settled = np.bincount(cones.cone_of_row, abs(program.A) @ loose, len(cones.lengths)) == 0
    slack = (program.b - program.A @ x)[settled[cones.cone_of_row]]
    return Penalty(cones.keeping(settled), slack).value > FORGIVEN**2
