"""A bound on the relaxation's cost from the multipliers at a local minimum of low rank.

It meets the cost where those multipliers lie in their cones. A smooth cost is replaced by its
tangent, which lies below it.
"""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.forms.cellwise import in_cells
from rankmin.core.program import Program
from rankmin.core.program.relaxation import ConvexSet, DualPoint
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.proofs.duality import dual_bound, round_off_at
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.proofs.stationary import stationary_bound, stationary_seconds
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_NEARLY_DUAL = 1e-4  # multipliers further outside their cones belong to a rank limit
_MOST_FREE_UNKNOWNS, _NEWTON_STEPS = 50, 3
_LEAST_CURVATURE = 1e-8  # of the largest; a flatter direction may hide a gain behind round-off


def multiplier_bound(
    program: Program, convex: ConvexSet, x: Array, dual: DualPoint, allowance: float, clock: Clock
) -> float:
    """`convex` is the program's relaxation. The work ends at a bound within four allowances."""
    cost, constant, smooth = program.cost, 0.0, program.smooth
    if smooth is not None:
        free = np.flatnonzero(np.bincount(convex.A.indices, minlength=len(x)) == 0)
        cost, constant = _tangent(smooth, cost, x, free[smooth.reads[free]])
        allowance *= 2 * smooth.value(x) if smooth.rooted else 1
    guess = dual.of_relaxation(program)
    y = Multipliers(convex.cones, guess, 0.0).y
    error = peak(y - guess) + peak(cost + convex.A.T @ guess)
    if not (np.isfinite(constant) and error <= _NEARLY_DUAL * max(peak(guess), peak(cost))):
        return _paid_by_traces(program, x, dual, clock)
    # On the boundary of their cones, the multipliers have no room for a correction.
    inward, enough, bound = convex.cones.inward, float(cost @ x) - 4 * allowance, -np.inf
    room = allowance / max(float(inward @ (convex.b - convex.A @ x)), 1.0)
    for tried in (y, y + room * inward):
        if bound < enough:
            found = dual_bound(convex, cost, tried, enough, clock) - round_off_at(convex, tried, x)
            bound = max(bound, found)
    if smooth is not None and np.isfinite(bound):
        bound = smooth.from_sum(bound + constant)
    return bound + program.offset


def _paid_by_traces(program: Program, x: Array, dual: DualPoint, clock: Clock) -> float:
    """The weaker bound from multipliers that are outside the blocks' cones."""
    cellwise, smooth = in_cells(program), program.smooth
    if not clock.affords(stationary_seconds(cellwise)):
        return -np.inf
    pairs = list(zip(program.blocks, dual.matrices, strict=True))
    w = np.concatenate([*(block.F @ x + block.g for block, _ in pairs), x[cellwise.extras]])
    prices = np.concatenate([block.gather(stack) * block.multiplicity for block, stack in pairs])
    tied = np.bincount(cellwise.solved.indices, minlength=len(w))[: len(prices)] == 0
    if smooth is not None:
        cellwise = replace(cellwise, smooth=smooth.substituted(cellwise.solved, cellwise.constant))
    bound = stationary_bound(program, cellwise, w, np.r_[prices[tied], dual.rows])
    if smooth is not None and np.isfinite(bound):
        bound = smooth.from_sum(bound)
    return bound + program.offset + float(program.cost @ cellwise.constant)


def _tangent(smooth: SmoothCost, cost: Array, x: Array, free: Array) -> tuple[Array, float]:
    """The slope and the constant of a tangent near x, which is level along the `free` unknowns.

    No multiplier could balance a slope in those, since no constraint reads them.
    """
    x, firm = x.copy(), False
    for _ in range(_NEWTON_STEPS if 0 < len(free) <= _MOST_FREE_UNKNOWNS else 0):
        units = (np.eye(1, len(x), unknown)[0] for unknown in free)
        hessian = np.array([smooth.hessian_product(x, unit)[free] for unit in units])
        values = np.linalg.eigvalsh(hessian) if np.isfinite(hessian).all() else np.zeros(1)
        if not (firm := values[0] > _LEAST_CURVATURE * values[-1]):
            break
        x[free] -= np.linalg.solve(hessian, (cost + smooth(x)[1])[free])
    (total, slope), sizes = smooth(x), smooth.slope_sizes(x) + np.abs(cost)
    whole = cost + slope
    if firm and (np.abs(whole[free]) <= PRODUCT_ROUND_OFF * sizes[free]).all():
        whole[free] = 0
    margin = 2 * PRODUCT_ROUND_OFF * (abs(total) + float(sizes @ np.abs(x)))
    return whole, total - float(slope @ x) - margin
