"""If `N >> 0` and `M + N >> 0`, the rank of N is at least the number of M's negative eigenvalues.

M has as many as any principal submatrix (Cauchy's interlacing theorem), or as any matrix above it.
Those of a submatrix near a constant one are counted by Weyl (1912) and Hoffman and Wielandt (1953).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array, peak, scaled, triangle
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.pencils import cone_pencils, piece_pencils
from rankmin.core.program.spectrum import Kind
from rankmin.core.proofs.patterns import principal_submatrix
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import FORGIVEN, within_frobenius, within_spectral
from rankmin.core.structure import Structure
from rankmin.core.structure.enclosure import Enclosure, ball_gain, entry_intervals
from rankmin.core.structure.matrix_bounds import one_sided_bounds, orderings
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_MOST_COMPARISONS = 256
REASON = "the constraints keep that many eigenvalues negative, by interlacing"


def interlacing_bounds(structure: Structure) -> Iterator[RankBounds]:
    """Bound the rank of each PSD piece that a cone adds to another matrix."""
    program, ranks = structure.program, np.zeros_like(structure.program.full_ranks)
    for block, least in zip(program.blocks, program.by_block(ranks), strict=True):
        twice = 2 if block.is_complex else 1
        for piece, covered in _covered_matrices(program, block):
            in_parts = _in_submatrices(covered, structure.enclosure)
            count = max(_below_constants(program, covered), in_parts)
            least[piece] = max(least[piece], -(-count // twice))
    yield RankBounds.of(program, REASON, pieces=ranks)


def _covered_matrices(program: Program, block: Block) -> Iterator[tuple[int, Block]]:
    """Each piece N and real M for which a cone holds `M + N`, where M has none of N's unknowns."""
    side, cones = block.shape[1] * (2 if block.is_complex else 1), program.cones
    if not (block.is_psd and block.complete) or block.g.any():
        return
    if not 0 < block.count * cones.psd.count(side) <= _MOST_COMPARISONS:
        return
    row, column, weight = triangle(side)
    cells, real = row * side + column, np.zeros(len(row), bool)
    covers = list(piece_pencils(program, block))
    for piece in range(block.count):
        in_piece = np.zeros(program.size)
        in_piece[block.F[block.places[0] == piece].indices] = 1
        views = [view for number, view in covers if number == piece]
        alone = cone_pencils(replace(program, A=scaled(program.A, columns=in_piece)), side)
        for rows, cone in zip(dict(cones.psd_batches)[side], alone.values(), strict=True):
            ways = (way for view in views for way in orderings(view, cone.sample, symmetric=True))
            factor = max(map(cone.ratio, ways))
            if factor > 0:
                units = 1 / (factor * weight)
                F, g = scaled(program.A[rows], -units, 1 - in_piece), program.b[rows] * units
                F.eliminate_zeros()
                labels = block.terms[[piece]], block.units[[piece]]
                yield piece, Block((1, side, side), cells, real, F, g, *labels, Kind.SYMMETRIC)


def _below_constants(program: Program, matrix: Block) -> int:
    _, view = next(piece_pencils(program, matrix))
    round_off = SOLVE_ROUND_OFF * len(view.constant) * peak(view.constant)
    above = (constant for sign, constant in one_sided_bounds(program, view) if sign < 0)
    return max((within_spectral(_depths(constant), round_off) for constant in above), default=0)


def _in_submatrices(matrix: Block, enclosure: Enclosure) -> int:
    if (entries := entry_intervals(matrix, enclosure)) is None:
        return 0
    centre, radius, count = entries.centre[0], entries.radius[0], 0
    for widest in set(np.quantile(radius[radius < np.inf], (0, 0.5, 1))):
        if not len(kept := principal_submatrix(radius <= widest)):
            continue
        moving = matrix.entry_map[(kept[:, None] * len(centre) + kept).ravel()]
        in_box = (abs(moving) @ abs(enclosure.box).sum(axis=1)).reshape(len(kept), -1)
        gain, depths = ball_gain(moving, enclosure.ball), _depths(centre[np.ix_(kept, kept)])
        spectral = within_spectral(depths, np.linalg.norm(in_box, 2) + gain)
        count = max(count, spectral, within_frobenius(depths, np.linalg.norm(in_box) + gain))
    return count


def _depths(matrix: Array) -> Array:
    """How far each eigenvalue is below zero, less the round-off; 0 unless that is clear."""
    values = np.linalg.eigvalsh(matrix)
    return np.where(values < -FORGIVEN * peak(values), -values - 1e-12 * peak(values), 0.0)
