"""The convex relaxation's part in a search: a proof, a bound on the cost, and a start."""

from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.program import Point
from rankmin.core.program.relaxation import ConvexSet, DualPoint
from rankmin.core.proofs.duality import dual_bound, round_off_at
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.tolerances import PRODUCT_ROUND_OFF
from rankmin.methods import conic
from rankmin.methods.conic.backends import Reply, Report
from rankmin.methods.findings import gap
from rankmin.methods.search import Search

# A conic solve on so few unknowns takes no longer than importing its solver.
_FEW_UNKNOWNS, SMALL_WORK = 1000, 0.08
SHARE = 0.3  # larger ones run where they take this share of the work done
_MOST_WORK, _SECOND_TRY = 30.0, 1.0  # nominal seconds
_QUICK_INTERIOR = 0.2
_WORTH_AVOIDING = 0.1  # a conic solve of so many nominal seconds
_NEARLY_DUAL = 1e-4  # multipliers further outside their cones belong to a rank limit


def is_cheap(unknowns: int, conic_work: float, spent: float) -> bool:
    """Whether conic solves are cheap, in themselves or beside the work done."""
    small = unknowns <= _FEW_UNKNOWNS and conic_work <= SMALL_WORK
    return small or conic_work <= SHARE * spent


def proof_work(rows: int, unknowns: int) -> float:
    """Nominal seconds to correct the multipliers of a conic solve, where unknowns have no bound."""
    return min(5e-10 * rows * unknowns**2, 2.0)


def work(search: Search, solver: str | None = None) -> float:
    """The nominal seconds of one solve; infinite where there can be none."""
    program = search.program
    if not program.complete or program.smooth is not None:
        return np.inf
    sides = [
        block.shape[1] * (2 if block.is_complex else 1)
        for block in program.blocks
        for _ in range(block.count if block.is_psd else 0)
    ]
    cones = replace(program.cones, psd=(*program.cones.psd, *sides))
    return conic.work(ConvexSet(program.A, program.b, cones), solver or search.solver)


def least_work(search: Search) -> float:
    """The same for the quicker solver, where the choice is free."""
    return work(search) if search.solver else min(work(search), work(search, "SCS"))


def affordable(search: Search, most_work: float = _MOST_WORK) -> bool:
    if not search.program.complete or search.program.smooth is not None:
        return False
    solver = search.solver or conic.default_solver(search.convex)
    fits = conic.memory(search.convex, solver) <= conic.MOST_BYTES
    return fits and conic.work(search.convex, solver) <= most_work


def solve_relaxation(search: Search, cost: Array) -> tuple[Reply, float]:
    """Solve without the ranks, if that is affordable. Also gives the bound that this proves."""
    reply, bound = Reply(Report.FAILED), -np.inf
    free = search.solver is None and work(search) < np.inf
    if free and (split := conic.on_cliques(search.convex, cost)):
        reply, bound = split.bound(cost, search.clock)
    # A rough solve with no bound may be far off, and the whole cones are better conditioned.
    unsettled = reply.report is not Report.SOLVED and bound == -np.inf
    # Without rank terms, nothing else lowers the cost.
    if unsettled and affordable(search, _MOST_WORK if search.program.blocks else np.inf):
        reply, bound = _solved_whole(search, cost)
    if bound == np.inf:
        search.found.rule_out("no point of any rank meets the constraints")
    return reply, bound


def _solved_whole(search: Search, cost: Array) -> tuple[Reply, float]:
    interior = work(search)
    if search.solver is None and interior > max(_QUICK_INTERIOR, 2 * least_work(search)):
        # An exact relaxation takes SCS few steps, so it gets a part of the time first.
        reply, bound = conic.Conic(search.convex, "SCS").bound(cost, search.clock, interior / 3)
        if reply.report is Report.SOLVED and bound >= _closely_below(cost @ reply.x):
            return reply, bound
    solver = conic.Conic(search.convex, search.solver)
    reply, bound = solver.bound(cost, search.clock, _MOST_WORK)
    failed = reply.report in (Report.ROUGH, Report.FAILED) and bound == -np.inf
    if failed and search.solver is None and solver.solver != "SCS":
        second = conic.Conic(search.convex, "SCS").bound(cost, search.clock, _SECOND_TRY)
        return (reply, bound) if second[0].report is Report.FAILED else second
    return reply, bound


def _closely_below(value: float) -> float:
    return value - 5e-7 * abs(value)


def bound_cost(search: Search) -> Reply:
    """Bound the cost by the relaxation's."""
    reply, bound = solve_relaxation(search, search.program.cost)
    if bound < np.inf:
        search.found.raise_cost_bound(bound + search.program.offset, "the convex relaxation")
    return reply


def bound_by_multipliers(search: Search, x: Array, dual: DualPoint) -> None:
    """Bound the cost from a local minimum's multipliers, where the ranks do not hold it back."""
    if search.finished or work(search) < _WORTH_AVOIDING or not search.program.complete:
        return
    program, convex, smooth = search.program, search.convex, search.program.smooth
    total, slope = smooth(x) if smooth else (0.0, np.zeros(len(x)))
    cost = program.cost + slope
    guess, value = dual.of_relaxation(program), float(cost @ x)
    y, inward = Multipliers(convex.cones, guess, 0.0).y, convex.cones.inward
    imbalance = peak(cost + convex.A.T @ guess)
    if not peak(y - guess) + imbalance <= _NEARLY_DUAL * max(peak(guess), peak(cost)):
        return
    # On the boundary of their cones, the multipliers have no room for a correction.
    allowance = gap(program, program.cost_at(x)) / 4
    y = y + inward * allowance / max(float(inward @ (convex.b - convex.A @ x)), 1.0)
    bound = dual_bound(convex, cost, y, value - 4 * allowance, search.clock)
    bound -= round_off_at(convex, y, x)
    if smooth is not None:  # a convex function lies above its tangent
        sizes = abs(total) + float(smooth.slope_sizes(x) @ np.abs(x))
        bound += total - float(slope @ x) - PRODUCT_ROUND_OFF * sizes
        bound = smooth.from_sum(bound) if np.isfinite(bound) else bound
    search.found.raise_cost_bound(bound + program.offset, "the multipliers at a local minimum")


def relax(search: Search, cost: Array) -> Point | None:
    """The relaxation's point, with its spectra, if it has one."""
    return as_point(search, solve_relaxation(search, cost)[0])


def as_point(search: Search, reply: Reply) -> Point | None:
    if reply.x is None or np.abs(reply.x).max(initial=0) > 1e12:
        return None
    return Point(reply.x, search.program.spectra(Point(reply.x)))
