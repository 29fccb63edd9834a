"""Move a point onto its rows by the shortest Gauss-Newton steps, which bear dependent rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from rankmin.core.arrays import inverse_or_one, row_norms, scaled
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.problem import LocalEnd, Nonlinear

_MOST_STEPS, _MOST_INNER_STEPS = 25, 500
_EXACT = 1e-12


def onto_rows(problem: Nonlinear, end: LocalEnd, clock: Clock) -> LocalEnd:
    """An inequality that has once been broken is held as an equation. The bounds are kept."""
    z, (low, high), work = end.z, problem.bounds, end.work
    held, at = np.arange(problem.row_count) < problem.equation_count, problem.at(end.z)
    for _ in range(_MOST_STEPS):
        clock.check()
        held |= at.rows > 0
        if not (held.any() and at.violation > _EXACT):
            break
        inside = np.where((low < z) & (z < high), 1.0, 0.0)
        slopes = scaled(sparse.csr_array(at.jacobian)[held], columns=inside)
        units = inverse_or_one(row_norms(slopes))
        misses = units * at.rows[held]
        damping = 0.1 * float(np.abs(misses).max())
        step, _, count, *_ = lsqr(
            scaled(slopes, units), misses, damping, 1e-10, 1e-6, iter_lim=_MOST_INNER_STEPS
        )
        work += 1e-3 + count * (5e-5 + 4e-9 * slopes.nnz)
        at = problem.at(z := np.clip(z - step, low, high))
    return replace(end, z=z, value=at.value, violation=at.violation, work=work)
