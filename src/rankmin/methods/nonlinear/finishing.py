"""Last steps from near a minimum, where Uno cannot be used or has stopped short."""

from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.linalg import splu

from rankmin.core.arrays import Array, dense, inverse_or_one, peak, row_norms, scaled
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.problem import LocalEnd, Nonlinear

_MOST_STEPS, _MET = 30, 1e-12
_DAMPING = 1e-12  # lets the rows be dependent
_MOST_DENSE_FLOPS, _MOST_DENSE_STEPS = 3e7, 300  # the former in one step


def suits_slsqp(problem: Nonlinear) -> bool:
    return (problem.size + problem.row_count) * problem.size**2 <= _MOST_DENSE_FLOPS


def by_slsqp(problem: Nonlinear, near: LocalEnd, clock: Clock) -> LocalEnd:
    """SciPy's dense quasi-Newton method. The multipliers stay those of `near`."""
    first, count = problem.at(near.z), problem.equation_count
    unit = peak(first.gradient) or 1.0
    scales = -1 / row_norms(sparse.csr_array(first.jacobian)).clip(1e-3)

    def cost(z: Array) -> tuple[float, Array]:
        clock.check()
        return (at := problem.at(z)).value / unit, at.gradient / unit

    def rows(kind: str, part: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda z: (scales * problem.at(z).rows)[part],
            "jac": lambda z: (scales[:, None] * dense(problem.at(z).jacobian))[part],
        }

    with np.errstate(all="ignore"):
        end = scipy.optimize.minimize(
            cost,
            near.z,
            jac=True,
            method="SLSQP",
            bounds=scipy.optimize.Bounds(*problem.bounds),
            constraints=[rows("eq", slice(count)), rows("ineq", slice(count, None))],
            options={"maxiter": _MOST_DENSE_STEPS, "ftol": _MET},
        )
    at, flops = problem.at(end.x), (problem.size + problem.row_count) * problem.size**2
    work = near.work + end.nit * (1e-3 + 5e-10 * flops)
    if not at.violation <= max(near.violation, 1e-6):
        return replace(near, work=work)
    return LocalEnd(end.x, near.multipliers, at.value, at.violation, end.success, work)


def onto_rows(problem: Nonlinear, end: LocalEnd, clock: Clock) -> LocalEnd:
    """Gauss-Newton steps of least length. A row or a bound that is once broken stays tight."""
    z, (low, high), best = end.z, problem.bounds, end
    tight, free = np.arange(problem.row_count) < problem.equation_count, low < high
    for _ in range(_MOST_STEPS):
        clock.check()
        at = problem.at(z)
        if at.violation < best.violation:
            best = replace(end, z=z, value=at.value, violation=at.violation)
        if not _MET < at.violation < 1e6 * end.violation:
            break
        tight |= at.rows > 0
        free &= (low < z) & (z < high)
        slopes = sparse.csr_array(at.jacobian)[tight][:, free]
        units, count = inverse_or_one(row_norms(slopes)), slopes.shape[1]
        slopes, corner = scaled(slopes, units), -_DAMPING * sparse.eye_array(len(units))
        system = sparse.block_array([[sparse.eye_array(count), slopes.T], [slopes, corner]])
        step = np.zeros(len(z))
        target = np.r_[np.zeros(count), -units * at.rows[tight]]
        step[free] = splu(sparse.csc_array(system)).solve(target)[:count]
        z = np.clip(z + step, low, high)
    return best
