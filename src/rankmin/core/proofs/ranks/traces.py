"""`rank >= trace(M)**2 / norm(M, "fro")**2`, where the constraints bound both of them outright."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import row_lengths
from rankmin.core.program.blocks import Block
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import FORGIVEN
from rankmin.core.structure import Structure
from rankmin.core.structure.measurements import Ball, range_along

REASON = "the trace is too large beside the Frobenius norm for a lower rank"


def trace_bounds(structure: Structure) -> Iterator[RankBounds]:
    """Bound the rank of each single square matrix that a ball around zero holds."""
    program = structure.program
    for block, pieces in structure.pieces:
        square = block.complete and block.count == 1 and block.shape[1] == block.shape[2]
        if not (structure.balls and square and row_lengths(block.F).max() == 1):
            continue
        _, row, column = block.places
        diagonal = (row == column) & ~block.imaginary
        low, high = range_along(program, block.F[diagonal].sum(axis=0), FORGIVEN)
        constant = block.g[diagonal].sum()
        trace = max(max(constant + low, -constant - high) - 1e-12 * abs(constant), 0)
        norm = min(_largest_squared_norm(block, ball) for ball in structure.balls)
        rank = int(min(np.ceil(trace**2 / norm * (1 - 1e-6)), block.full_rank))
        yield RankBounds.of_pieces(program, REASON, pieces, rank)


def _largest_squared_norm(block: Block, ball: Ball) -> float:
    """Infinite unless the ball holds each of the block's unknowns near zero."""
    weights = block.F.multiply(block.F).T @ block.multiplicity
    alone = ball.rows[(row_lengths(ball.rows) == 1) & (ball.centre == 0)]
    held = np.bincount(alone.indices, alone.data**2, len(weights))[weights > 0]
    if not (len(held) and held.all()):
        return np.inf
    reach = (ball.radius + FORGIVEN) * np.sqrt((weights[weights > 0] / held).max())
    moving, squares = row_lengths(block.F) == 1, block.multiplicity * block.g**2
    return float((reach + np.sqrt(squares[moving].sum())) ** 2 + squares[~moving].sum())
