"""A proof of one given rank for a submatrix `M(d) = M0 + sum_t d_t M_t` with `abs(d) <= 1`.

Let `S_t` be the symmetric part of `L' M_t R`, where L and R have k columns. If `S_0` exceeds the
sum of the matrix absolute values `|S_t|`, then `L' M(d) R` is regular on the whole cube, and the
rank is k at least (Ben-Tal and Nemirovski, 2002). Quasi-Newton steps look for L and R from the
leading singular vectors, and the inequality is checked apart from them.
"""

from collections.abc import Iterator

import numpy as np
import scipy
import scipy.linalg

from rankmin.core.arrays import Array, adjoint, dense
from rankmin.core.clock import Clock
from rankmin.core.proofs.patterns import full_submatrices
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.submatrices import NEAR
from rankmin.core.proofs.survivors import FORGIVEN, significant
from rankmin.core.structure import Structure
from rankmin.core.structure.enclosure import entry_intervals
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_MOST_PIECES, _MOST_UNKNOWNS, _MOST_ENTRIES = 8, 700, 1e6
_STEPS, _HOPELESS = 60, 4.0
_SHARPNESS, _SMOOTHING = 20.0, 0.02


def cube_bounds(
    structure: Structure, known: RankBounds, ranks: Array, clock: Clock
) -> Iterator[RankBounds]:
    """Try to show that the pieces need these ranks."""
    program = structure.program
    if len(ranks) > _MOST_PIECES or program.size > _MOST_UNKNOWNS or not program.cones.nonneg:
        return
    if ranks.sum() <= known.total or program.counts_entries:
        return
    enclosure = structure.enclosure
    spans = np.hstack([dense(enclosure.box), dense(enclosure.ball)])
    for block, pieces in structure.pieces:
        suits = block.complete and not block.is_complex and block.full_rank > 1
        entries = entry_intervals(block, enclosure) if suits else None
        for piece in range(block.count):
            rank = int(ranks[pieces[piece]])
            if entries is None or rank <= known.pieces[pieces[piece]]:
                continue
            for rows, columns in full_submatrices(entries.radius[piece] < np.inf):
                centre = entries.centre[piece][np.ix_(rows, columns)]
                if rank > min(centre.shape) or centre.size * spans.shape[1] > _MOST_ENTRIES:
                    break
                places = (piece * block.shape[1] + rows[:, None]) * block.shape[2] + columns
                moves = (block.entry_map[places.ravel()] @ spans).T.reshape(-1, *centre.shape)
                if _keeps_rank(centre, moves[moves.any(axis=(1, 2))], rank, clock):
                    yield RankBounds.of_pieces(program, NEAR, pieces[piece], rank)
                break


def _keeps_rank(centre: Array, moves: Array, rank: int, clock: Clock) -> bool:
    left, values, right = np.linalg.svd(centre)
    if significant(values) < rank or not len(moves):
        return False
    # In these bases the first columns of the identity are a good start, and all steps are alike.
    left, right = (
        side / np.sqrt(np.r_[values[:rank], np.full(len(side) - rank, values[rank - 1])])
        for side in (left, right.T)
    )
    stack = left.T @ np.concatenate([centre[None], moves]) @ right
    if np.abs(stack[1:, rank - 1, rank - 1]).sum() > _HOPELESS:
        return False
    start = np.vstack([np.eye(len(side), rank) for side in (left, right)])

    def objective(flat: Array) -> tuple[float, Array]:
        clock.check()
        return _excess(stack, *np.split(flat.reshape(-1, rank), [len(left)]))

    def holds(flat: Array) -> bool:
        L, R = np.split(flat.reshape(-1, rank), [len(left)])
        return _is_regular(centre, moves, left @ L, right @ R)

    history: list[float] = []

    def watch(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        history.append(excess := intermediate_result.fun)
        slow = len(history) > 8 and excess - 6 * (history[-9] - excess) > 1.1
        if slow or (excess < 1.15 and holds(intermediate_result.x)):
            raise StopIteration

    if holds(start):
        return True
    options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS}
    found = scipy.optimize.minimize(
        objective, start.ravel(), jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    return holds(found.x)


def _symmetric(stack: Array) -> Array:
    return (stack + adjoint(stack)) / 2


def _is_regular(centre: Array, moves: Array, L: Array, R: Array) -> bool:
    values, vectors = np.linalg.eigh(_symmetric(L.T @ moves @ R))
    spread = ((vectors * np.abs(values)[:, None]) @ adjoint(vectors)).sum(axis=0)
    # This much covers any further change of that norm, from round-off or from verification.
    noise = FORGIVEN + SOLVE_ROUND_OFF * np.linalg.norm(centre)
    margin = 1e-6 * spread + noise * (L.T @ L + R.T @ R) / 2
    return bool(np.linalg.eigvalsh(_symmetric(L.T @ centre @ R) - spread - margin)[0] > 1e-9)


def _excess(stack: Array, L: Array, R: Array) -> tuple[float, Array]:
    """A smooth largest eigenvalue of `sum |S_t|` relative to `S_0`, and its gradient."""
    by_right, by_left = stack @ R, adjoint(stack) @ L
    parts = _symmetric(L.T @ by_right)
    if np.linalg.eigvalsh(parts[0])[0] < 1e-6:
        return 1e3, np.zeros(L.size + R.size)
    values, vectors = np.linalg.eigh(parts[1:])
    sizes = np.hypot(values, _SMOOTHING / len(values))
    spread = ((vectors * sizes[:, None]) @ adjoint(vectors)).sum(axis=0)
    ratios, directions = scipy.linalg.eigh(spread, parts[0], check_finite=False)
    shares = np.exp(_SHARPNESS * (ratios - ratios[-1]))
    value = ratios[-1] + np.log(shares.sum()) / _SHARPNESS
    weighted = directions * shares / shares.sum()
    # The divided differences of the smooth absolute value give its derivative.
    slopes = (values[:, None] + values[..., None]) / (sizes[:, None] + sizes[..., None])
    turned = adjoint(vectors) @ (weighted @ directions.T) @ vectors
    pulls = np.concatenate(
        [[-(weighted * ratios) @ directions.T], vectors @ (slopes * turned) @ adjoint(vectors)]
    )
    gradient = np.vstack([(side @ pulls).sum(axis=0) for side in (by_right, by_left)])
    return float(value), gradient.ravel()
