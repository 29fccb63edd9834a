"""A block has at least the rank of any part that the constraints hold near constants."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Matrix, Sparse, adjoint, dense, peak
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.enclosure import Enclosure, enclose
from rankmin.core.proofs.ranks.patterns import full_submatrices, triangle_length
from rankmin.core.proofs.ranks.survivors import significant, within_frobenius, within_spectral

_MOST_PIECES = 32
_MOST_PROJECTION_FLOPS = 3e8
_CLEAR = 1e-7
_FIXED = "the constraints fix a submatrix of that rank"
NEAR = "a submatrix keeps that rank over all that the constraints allow"
_TRIANGLE = "the constraints force a triangular submatrix with no zero on its diagonal"
_ENTRIES = "the constraints keep that many entries from zero"


@dataclass(frozen=True, eq=False)
class EntryIntervals:
    """A block's entries: their centres, and how far each can be from its own, infinite if free."""

    centre: Array
    radius: Array


def submatrix_bounds(program: Program, thorough: bool) -> Iterator[RankBounds]:
    if not any(block.complete for block in program.blocks):
        return
    enclosure, first = enclose(program, thorough), 0
    for block in program.blocks:
        entries = entry_intervals(block, enclosure) if block.complete else None
        found = []
        if entries is not None and block.full_rank == 1 and (block.is_scalar or block.count > 1):
            apart = (np.abs(entries.centre) > entries.radius + _CLEAR).any(axis=(1, 2))
            found = [(_ENTRIES, np.flatnonzero(apart), 1)]
        elif entries is not None and block.count <= _MOST_PIECES:
            for piece in range(block.count):
                proofs = _piece_ranks(block, piece, entries, enclosure, thorough)
                found += [(reason, np.array([piece]), rank) for reason, rank in proofs]
        for reason, pieces, rank in found:
            ranks = np.zeros_like(program.full_ranks)
            ranks[first + pieces] = rank
            yield RankBounds.of(program, reason, pieces=ranks)
        first += block.count


def entry_intervals(block: Block, enclosure: Enclosure) -> EntryIntervals | None:
    sizes = abs(block.F)
    drifting = np.linalg.norm(block.F @ enclosure.drift, axis=1) > 1e-11 * sizes.sum(axis=1)
    free = drifting | (sizes @ (1.0 * enclosure.loose) > 0)
    if free.all():
        return None
    radius = np.full(len(free), np.inf)
    rows = block.F[~free]
    if not sparse.issparse(enclosure.box) and rows.shape[0] > 4 * rows.shape[1]:
        # Many cells share each unknown, so go by the unknowns' own radii.
        radius[~free] = abs(rows) @ _reach(enclosure.box, enclosure.ball)
    else:
        radius[~free] = _reach(rows @ enclosure.box, rows @ enclosure.ball)
    spread = np.zeros(block.shape)
    np.add.at(spread.reshape(-1), block.cells, radius)
    if block.is_symmetric:
        spread = np.maximum(spread, spread.swapaxes(1, 2))
    return EntryIntervals(block.matrices(enclosure.centre), spread)


def _reach(by_box: Matrix, by_ball: Matrix) -> Array:
    return abs(by_box).sum(axis=1) + np.sqrt((abs(by_ball) ** 2).sum(axis=1))


def _piece_ranks(
    block: Block, piece: int, entries: EntryIntervals, enclosure: Enclosure, thorough: bool
) -> Iterator[tuple[str, int]]:
    centre, radius = entries.centre[piece], entries.radius[piece]
    exact = radius == 0
    if (zero := exact & (centre == 0)).any():
        yield _TRIANGLE, triangle_length(zero, np.abs(centre) > radius + _CLEAR)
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


def ball_gain(entries: Sparse, ball: Matrix) -> float:
    """A bound on the Frobenius norm of `entries @ ball @ e` over the unit ball."""
    if not ball.shape[1]:
        return 0.0
    if entries.nnz > 0.15 * np.prod(entries.shape):
        entries, ball = dense(entries), dense(ball)
    gram = ball.T @ ((entries.conj().T @ entries).real @ ball)
    if sparse.issparse(gram):
        return float(np.sqrt(peak(abs(gram).sum(axis=1))))
    return float(np.sqrt(max(np.linalg.eigvalsh(gram)[-1], 0)))


def _stays_regular(left: Array, right: Array, entries: Sparse, enclosure: Enclosure) -> bool:
    """`left @ M @ right` is I at the centre, so it is regular while its radius matrix contracts."""
    moved = (entries.T @ np.kron(left.T, right)).T
    radius = _reach(dense(moved @ enclosure.box), dense(moved @ enclosure.ball))
    return peak(np.linalg.eigvals(radius.reshape(len(left), -1))) < 1 - 1e-6
