"""A block has at least the rank of any part that the constraints hold near constants."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array, Sparse, adjoint, dense, peak
from rankmin.core.program.blocks import Block
from rankmin.core.proofs.patterns import full_submatrices, triangle_length
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import FORGIVEN, significant, within_frobenius, within_spectral
from rankmin.core.structure import Structure
from rankmin.core.structure.enclosure import (
    Enclosure,
    EntryIntervals,
    ball_gain,
    entry_intervals,
    reach_of,
)

_MOST_PIECES = 32
_MOST_PROJECTION_FLOPS = 3e8
_FIXED = "the constraints fix a submatrix of that rank"
NEAR = "a submatrix keeps that rank over all that the constraints allow"
_TRIANGLE = "the constraints force a triangular submatrix with no zero on its diagonal"
_ENTRIES = "the constraints keep that many entries from zero"


def submatrix_bounds(structure: Structure, thorough: bool) -> Iterator[RankBounds]:
    """From the parts that are fixed, and if `thorough` from those that can move a little."""
    program = structure.program
    for block, pieces in structure.pieces:
        if not block.complete:
            continue
        enclosure = structure.enclosure if thorough else structure.plain_enclosure
        if (entries := entry_intervals(block, enclosure)) is None:
            continue
        if block.full_rank == 1 and (block.is_scalar or block.count > 1):
            apart = (np.abs(entries.centre) > entries.radius + FORGIVEN).any(axis=(1, 2))
            yield RankBounds.of_pieces(program, _ENTRIES, pieces[apart], 1)
        elif block.count <= _MOST_PIECES:
            for piece, number in enumerate(pieces):
                for reason, rank in _piece_ranks(block, piece, entries, enclosure, thorough):
                    yield RankBounds.of_pieces(program, reason, number, rank)


def _piece_ranks(
    block: Block, piece: int, entries: EntryIntervals, enclosure: Enclosure, thorough: bool
) -> Iterator[tuple[str, int]]:
    centre, radius = entries.centre[piece], entries.radius[piece]
    exact = radius == 0
    if (zero := exact & (centre == 0)).any():
        yield _TRIANGLE, triangle_length(zero, np.abs(centre) > radius + FORGIVEN)
    for rows, columns in full_submatrices(exact):
        yield _FIXED, significant(np.linalg.svd(centre[np.ix_(rows, columns)], compute_uv=False))
    loose = radius[~exact & (radius < np.inf)]
    if not thorough or not len(loose):
        return
    for widest in {min(3 * float(np.quantile(loose, q)), loose.max()) for q in (0.1, 1.0)}:
        for rows, columns in full_submatrices(radius <= widest):
            places = ((piece * block.shape[1] + rows[:, None]) * block.shape[2] + columns).ravel()
            part = centre[np.ix_(rows, columns)]
            yield NEAR, _least_rank(part, block.entry_map[places], enclosure)


def _least_rank(centre: Array, entries: Sparse, enclosure: Enclosure) -> int:
    """Of a matrix whose entries are `entries @ x` plus constants."""
    left, values, right = np.linalg.svd(centre, full_matrices=False)
    radius = (abs(entries) @ abs(enclosure.box).sum(axis=1)).reshape(centre.shape)
    gain = ball_gain(entries, enclosure.ball)
    rank = max(
        within_spectral(values, np.linalg.norm(radius, 2) + gain),
        within_frobenius(values, np.linalg.norm(radius) + gain),
    )
    while (
        rank < significant(values) and (rank + 1) ** 2 * entries.nnz <= _MOST_PROJECTION_FLOPS / 50
    ):
        inverse = adjoint(left[:, : rank + 1]) / values[: rank + 1, None]
        if not _stays_regular(inverse, adjoint(right[: rank + 1]), entries, enclosure):
            break
        rank += 1
    return rank


def _stays_regular(left: Array, right: Array, entries: Sparse, enclosure: Enclosure) -> bool:
    """Whether the radius matrix of `left @ M @ right`, which is I at the centre, contracts."""
    moved = (entries.T @ np.kron(left.T, right)).T
    radius = reach_of(dense(moved @ enclosure.box), dense(moved @ enclosure.ball))
    return peak(np.linalg.eigvals(radius.reshape(len(left), -1))) < 1 - 1e-6
