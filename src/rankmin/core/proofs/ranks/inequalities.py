"""Matrix inequalities that hold a block in a spectral ball, or above or below a constant."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.program import Program
from rankmin.core.program.pencils import Pencil, piece_pencils
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import within_spectral
from rankmin.core.structure.matrix_bounds import one_sided_bounds, spectral_balls

_MOST_COMPARISONS = 64
REASON = "a matrix inequality keeps that many singular values from zero, by Weyl's theorem"


def inequality_bounds(program: Program) -> Iterator[RankBounds]:
    """Compare each piece with each cone that could hold it."""
    ranks = np.zeros_like(program.full_ranks)
    for block, least in zip(program.blocks, program.by_block(ranks), strict=True):
        if not block.complete or block.is_scalar:
            continue
        twice, (_, rows, columns) = 2 if block.is_complex else 1, block.shape
        sides = (twice * (rows + columns), twice * rows if block.is_symmetric else 0)
        if not 0 < block.count * sum(map(program.cones.psd.count, sides)) <= _MOST_COMPARISONS:
            continue
        for piece, view in piece_pencils(program, block):
            counts = [_in_ball(*ball) for ball in spectral_balls(program, view)]
            counts.append(_inertia(program, view) if block.is_symmetric else 0)
            least[piece] = max(least[piece], -(-max(counts) // twice))
    yield RankBounds.of(program, REASON, pieces=ranks)


def _in_ball(P: Array, Q: Array, centre: Array) -> int:
    """The least rank within a spectral distance of 1 from the centre, in the metric of P and Q."""
    whiteners = []
    for corner in (P, Q):
        values, vectors = np.linalg.eigh(corner)
        if values[0] <= 1e-4 * values[-1] or values[-1] <= 0:
            return 0
        whiteners.append((vectors * np.sqrt(values[0] / values), values[0]))
    (left, low), (right, other_low) = whiteners
    values = np.linalg.svd(left.T @ centre @ right, compute_uv=False)
    return within_spectral(values, np.sqrt(low * other_low))


def _inertia(program: Program, view: Pencil) -> int:
    """Count the positive eigenvalues of an L with `M >= L`, and the negative of a `U >= M`."""
    by_sign = {1.0: 0, -1.0: 0}
    for sign, constant in one_sided_bounds(program, view):
        values = np.linalg.eigvalsh(sign * constant)
        round_off = 1e-10 * peak(values) + 1e-12 * len(values) * peak(view.constant)
        by_sign[sign] = max(by_sign[sign], within_spectral(np.maximum(values, 0), round_off))
    return sum(by_sign.values())
