"""Proved ranges of `F @ x + g` over the points that could beat the best one."""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, peak, widened
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.intervals import Intervals, propagate
from rankmin.core.tolerances import SUM_ROUND_OFF
from rankmin.methods import conic
from rankmin.methods.search import Search

_ROOM = 1e-6  # of the cost's scale, so that the set keeps an interior
CHECK_WORK = 8e-3  # nominal seconds to check one solve's multipliers


def no_dearer(search: Search, convex: ConvexSet) -> ConvexSet:
    """The part of a set whose cost is at most the incumbent's objective."""
    program, unit = search.program, peak(search.program.cost)
    if search.incumbent == np.inf or not unit:
        return convex
    level = (search.incumbent - program.offset) / unit + _ROOM
    row = sparse.csr_array(program.cost[None] / unit)
    return convex.meet(ConvexSet(row, np.array([level]), Cones(nonneg=1)))


def implied_ranges(convex: ConvexSet, F: Sparse, g: Array) -> Intervals:
    """Propagate intervals, with an unknown for each function so that rows on it count."""
    rows = sparse.hstack([widened(F, convex.size), -sparse.eye_array(len(g))], "csr")
    unknowns, _ = propagate(convex.meet(ConvexSet(rows, -g, Cones(zero=len(g)))))
    return Intervals(unknowns.low[convex.size :], unknowns.high[convex.size :])


def solved_ranges(
    search: Search,
    convex: ConvexSet,
    F: Sparse,
    g: Array,
    known: Intervals | None = None,
    most_work: float = np.inf,
) -> Intervals:
    """Find each end that is not known by a conic solve, until one turns out to be endless."""
    ends = np.full((2, len(g)), -np.inf) if known is None else np.array([known.low, -known.high])
    missing = np.argwhere(np.isinf(ends))
    if 0 < len(missing) * (CHECK_WORK + conic.work(convex, search.solver)) <= most_work:
        solver, F = conic.Conic(convex, search.solver), widened(F, convex.size)
        for side, row in missing:
            sign, slope = 1 - 2 * side, F[[row]].toarray().ravel()
            least = solver.bound(sign * slope, search.clock)[1] if slope.any() else 0.0
            if np.isfinite(least):
                ends[side, row] = least + sign * g[row] - SUM_ROUND_OFF * (abs(least) + abs(g[row]))
            elif known is not None:
                break
    return Intervals(ends[0], -ends[1])
