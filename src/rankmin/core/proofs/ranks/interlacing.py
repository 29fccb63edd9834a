"""If `N >> 0` and `M + N >> 0`, the rank of N is at least the number of M's negative eigenvalues.

M has as many as any principal submatrix (Cauchy's interlacing theorem), or as any matrix above it.
Those of a submatrix near a constant one are counted by Weyl (1912) and Hoffman and Wielandt (1953).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from rankmin.core.arrays import Array, peak, scaled, triangle
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.pencils import cone_pencils, piece_pencils
from rankmin.core.program.spectrum import Kind
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.enclosure import Enclosure, enclose
from rankmin.core.proofs.ranks.submatrices import ball_gain, entry_intervals
from rankmin.core.proofs.ranks.survivors import within_frobenius, within_spectral

_MOST_COMPARISONS = 256
_CLEAR = 1e-7
REASON = "the constraints keep that many eigenvalues negative, by interlacing"


def interlacing_bounds(program: Program) -> Iterator[RankBounds]:
    ranks, enclosure = np.zeros_like(program.full_ranks), cache(lambda: enclose(program, True))
    for block, own in zip(program.blocks, program.by_block(ranks), strict=True):
        twice = 1 + block.is_complex
        for piece, covered in _covered_matrices(program, block):
            count = max(_below_constants(program, covered), _in_submatrices(covered, enclosure()))
            own[piece] = max(own[piece], -(-count // twice))
    yield RankBounds.of(program, REASON, pieces=ranks)


def _covered_matrices(program: Program, block: Block) -> Iterator[tuple[int, Block]]:
    """Each piece N and real M for which a cone holds `M + N`, where M has none of N's unknowns."""
    side, cones = block.shape[1] * (1 + block.is_complex), program.cones
    if not (block.is_psd and block.complete) or block.g.any():
        return
    if not 0 < block.count * cones.psd.count(side) <= _MOST_COMPARISONS:
        return
    row, column, weight = triangle(side)
    cells, real = row * side + column, np.zeros(len(row), bool)
    covers = list(piece_pencils(program, block))
    for piece in range(block.count):
        own = np.zeros(program.size)
        own[block.F[block.places[0] == piece].indices] = 1
        views = [view for number, view in covers if number == piece]
        alone = cone_pencils(replace(program, A=scaled(program.A, columns=own)), side)
        for rows, cone in zip(dict(cones.psd_batches)[side], alone.values(), strict=True):
            factor = max(map(cone.ratio, views))
            if factor > 0:
                units = 1 / (factor * weight)
                F, g = scaled(program.A[rows], -units, 1 - own), program.b[rows] * units
                F.eliminate_zeros()
                labels = block.terms[[piece]], block.units[[piece]]
                yield piece, Block((1, side, side), cells, real, F, g, *labels, Kind.SYMMETRIC)


def _below_constants(program: Program, matrix: Block) -> int:
    _, view = next(piece_pencils(program, matrix))
    constant, count = view.constant, 0
    for cone in cone_pencils(program, len(constant)).values():
        if (factor := cone.ratio(view)) < 0:
            round_off = 1e-11 * len(constant) * peak(constant)
            depths = _depths(constant - cone.constant / factor)
            count = max(count, within_spectral(depths, round_off))
    return count


def _in_submatrices(matrix: Block, enclosure: Enclosure) -> int:
    if (entries := entry_intervals(matrix, enclosure)) is None:
        return 0
    centre, radius, count = entries.centre[0], entries.radius[0], 0
    for widest in set(np.quantile(radius[radius < np.inf], (0, 0.5, 1))):
        if not len(kept := _principal(radius <= widest)):
            continue
        moving = matrix.entry_map[(kept[:, None] * len(centre) + kept).ravel()]
        in_box = (abs(moving) @ abs(enclosure.box).sum(axis=1)).reshape(len(kept), -1)
        gain, depths = ball_gain(moving, enclosure.ball), _depths(centre[np.ix_(kept, kept)])
        spectral = within_spectral(depths, np.linalg.norm(in_box, 2) + gain)
        count = max(count, spectral, within_frobenius(depths, np.linalg.norm(in_box) + gain))
    return count


def _principal(known: Array) -> Array:
    """The rows of a large principal submatrix with no unknown entry."""
    kept = known.diagonal().copy()
    gaps = (~known[:, kept]).sum(axis=1)
    while (gaps * kept).any():
        worst = (gaps * kept).argmax()
        kept[worst], gaps = False, gaps - ~known[:, worst]
    return np.flatnonzero(kept)


def _depths(matrix: Array) -> Array:
    """How far each eigenvalue is below zero, less the round-off; 0 unless that is clear."""
    values = np.linalg.eigvalsh(matrix)
    return np.where(values < -_CLEAR * peak(values), -values - 1e-12 * peak(values), 0.0)
