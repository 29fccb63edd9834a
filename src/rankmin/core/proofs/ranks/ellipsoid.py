"""The ranks that an ellipsoid around all the norm bounds leaves.

Each piece keeps the singular values that no move within it can remove, and only some sets of
pieces can vanish together. For those sets the ellipsoid proposes a linear function, which the
norms' duals bound more tightly than their sum of squares does.
"""

from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import FORGIVEN, within_frobenius
from rankmin.core.structure import Structure
from rankmin.core.structure.ellipsoid import Ellipsoid
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_MOST_CELLS, _MOST_PIECES, _MOST_ENTRIES = 1000, 64, 8e6
_MOST_SETS = 200
REASON = "the norm bounds together keep the blocks too far from any of lower rank"


def ellipsoid_bounds(structure: Structure, clock: Clock) -> Iterator[RankBounds]:
    """Bound the rank of each piece, and the number of pieces that are not zero."""
    program = structure.program
    entries = program.size * sum(len(block.g) for block in program.blocks)
    if len(program.full_ranks) > _MOST_PIECES or entries > _MOST_ENTRIES or not program.complete:
        return
    if (found := structure.ellipsoid) is None:
        return
    fit, axes, ranks = found.fit, found.axes, np.zeros_like(program.full_ranks)
    doubtful: list[tuple[Array, Array]] = []
    for block, pieces in structure.pieces:
        values = np.linalg.svd(block.matrices(fit), compute_uv=False)
        weights, free = np.sqrt(block.multiplicity), abs(block.F) @ ~found.inside > 0
        centres, moves = weights * (block.F @ fit + block.g), weights[:, None] * (block.F @ axes)
        for piece in range(block.count):
            clock.check()
            if not free[cells := block.places[0] == piece].any():
                radius = np.linalg.norm(moves[cells], 2) + FORGIVEN
                ranks[pieces[piece]] = within_frobenius(values[piece], radius)
                if not ranks[pieces[piece]]:
                    doubtful.append((centres[cells], moves[cells]))
    total = int(ranks.sum()) + _least_nonzero(doubtful, found, clock)
    yield RankBounds.of(program, REASON, pieces=ranks, total=total)


def _least_nonzero(pieces: list[tuple[Array, Array]], ellipsoid: Ellipsoid, clock: Clock) -> int:
    """How many of these pieces, each a centre and its axes, are nonzero at every point."""
    sets = 0
    for size in range(len(pieces), 0, -1):
        sets += comb(len(pieces), size)
        vanishing = (_may_vanish(chosen, ellipsoid, clock) for chosen in combinations(pieces, size))
        if sets > _MOST_SETS or any(vanishing):
            return len(pieces) - size
    return len(pieces)


def _may_vanish(
    pieces: tuple[tuple[Array, Array], ...], ellipsoid: Ellipsoid, clock: Clock
) -> bool:
    """False if some linear function of the pieces' cells is positive at every point."""
    clock.check()
    centre, moves = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
    if len(centre) > _MOST_CELLS:
        return True
    gram = moves @ moves.T
    gram += (1e-12 * np.trace(gram) + FORGIVEN**2) * np.eye(len(gram))
    slope = np.linalg.solve(gram, centre)
    margin = np.abs(slope) @ (FORGIVEN + SOLVE_ROUND_OFF * np.abs(centre))
    height, along = slope @ centre - margin, slope @ moves
    return bool(height <= np.linalg.norm(along) and height <= ellipsoid.largest_fall(along))
