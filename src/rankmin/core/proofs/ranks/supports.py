"""Proofs that linear equations `E @ x = e` have no solution sparser than a known one.

With few columns, each support that is one entry smaller is tried. With many, any 2 k - 1 columns
are independent if all are far from parallel, and then a solution with k entries is the sparsest
(Donoho and Elad, 2003; Tropp, 2004).
"""

from collections.abc import Iterator
from itertools import combinations, islice
from math import comb

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.structure import Structure

_MOST_WORK, _MOST_COLUMNS = 1e7, 2000
_BATCH, _OVERHEAD = 2000, 300
_CLEAR = 1e-6
EXHAUSTED = "no smaller set of columns spans the right-hand side"
COHERENT = "the columns are too far from parallel for a sparser solution"


def support_bounds(
    structure: Structure, x: Array, ranks: Array, clock: Clock
) -> Iterator[RankBounds]:
    """Try to show that no solution is sparser than `x`, which has these ranks."""
    program, count = structure.program, int(ranks.sum())
    if count < 2 or (equations := structure.stated_equations) is None or len(equations.b) < count:
        return
    E, e, unknowns = equations.A, equations.b, equations.unknowns
    lengths = np.linalg.norm(E, axis=0)
    E, values = E[:, lengths > 0] / lengths[lengths > 0], (x[unknowns] * lengths)[lengths > 0]
    margin = _CLEAR * max(float(np.linalg.norm(e)), 1.0)
    work = comb(E.shape[1], count - 1) * (len(E) * count**2 + _OVERHEAD)
    if count > E.shape[1]:
        return
    if E.shape[1] <= _MOST_COLUMNS and _incoherent(E, e, values, count, margin):
        yield RankBounds.of(program, COHERENT, total=count)
    elif work <= _MOST_WORK and _no_span_holds(E, e, count - 1, margin, clock):
        yield RankBounds.of(program, EXHAUSTED, total=count)


def _incoherent(E: Array, e: Array, values: Array, count: int, margin: float) -> bool:
    """Whether the columns are so far from parallel that no solution is sparser.

    One would differ from the known one in `2 count - 1` entries at most, and in one of them by all
    of it. Gershgorin's theorem bounds what that does to the equations.
    """
    support, others = np.argsort(-np.abs(values))[:count], min(2 * count - 2, E.shape[1] - 1)
    # One row settles most cases, at a small part of the cost of all.
    for columns in (E[:, :1], E):
        cosines = -np.partition(-np.abs(columns.T @ E), others, axis=1)[:, : others + 1]
        if (least := 2 - cosines.sum(axis=1).max()) <= _CLEAR:
            return False
    residual = np.linalg.norm(E[:, support] @ values[support] - e)
    return bool(np.sqrt(least) * np.abs(values[support]).min() > residual + margin)


def _no_span_holds(E: Array, e: Array, size: int, margin: float, clock: Clock) -> bool:
    augmented, supports = np.c_[E, e].T, combinations(range(E.shape[1]), size)
    while batch := [(*support, -1) for support in islice(supports, _BATCH)]:
        clock.check()
        R = np.asarray(np.linalg.qr(augmented[np.array(batch)].swapaxes(1, 2), mode="r"))
        pivots = np.abs(R.diagonal(axis1=1, axis2=2))
        # Round-off turns the span of unit columns, the more the smaller their volume is.
        distances = pivots[:, -1] - margin
        if (distances * pivots[:, :-1].prod(axis=1) <= 1e-13 * np.linalg.norm(e)).any():
            return False
    return True
