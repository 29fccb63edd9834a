"""Matrix inequalities that hold a block in a spectral ball, or above or below a constant."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import peak
from rankmin.core.program import Program
from rankmin.core.program.pencils import Pencil, cone_pencils, piece_pencils
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import within_spectral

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
        dilations, squares = (list(cone_pencils(program, side).values()) for side in sides)
        for piece, view in piece_pencils(program, block):
            counts = [_inertia(squares, view)]
            for cone in dilations:
                counts += [_in_ball(cone, view), _in_ball(cone, view.T)]
            least[piece] = max(least[piece], -(-max(counts) // twice))
    yield RankBounds.of(program, REASON, pieces=ranks)


def _in_ball(cone: Pencil, view: Pencil) -> int:
    """The least rank if `[[P, M - C], [., Q]] >= 0`: M is within 1 of C, in P's and Q's metric."""
    rows, constant = len(view.constant), view.constant
    if not (factor := cone.corner_ratio(view)):
        return 0
    whiteners = []
    for corner in (cone.constant[:rows, :rows], cone.constant[rows:, rows:]):
        values, vectors = np.linalg.eigh(corner / abs(factor))
        if values[0] <= 1e-4 * values[-1] or values[-1] <= 0:
            return 0
        whiteners.append((vectors * np.sqrt(values[0] / values), values[0]))
    (left, low), (right, other_low) = whiteners
    centre = left.T @ (constant - cone.constant[:rows, rows:] / factor) @ right
    return within_spectral(np.linalg.svd(centre, compute_uv=False), np.sqrt(low * other_low))


def _inertia(cones: list[Pencil], view: Pencil) -> int:
    """Count the positive eigenvalues of an L with `M >= L`, and the negative of a `U >= M`."""
    by_sign = {1.0: 0, -1.0: 0}
    for cone in cones:
        if factor := cone.ratio(view):
            values = np.linalg.eigvalsh((factor * view.constant - cone.constant) / abs(factor))
            round_off = 1e-10 * peak(values) + 1e-12 * len(values) * peak(view.constant)
            count = within_spectral(np.maximum(values, 0), round_off)
            by_sign[np.sign(factor)] = max(by_sign[np.sign(factor)], count)
    return sum(by_sign.values())
