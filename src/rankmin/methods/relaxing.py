"""The convex relaxation's part in a search: a proof, a bound on the cost, and a start."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.program.relaxation import ConvexSet, DualPoint
from rankmin.core.proofs.lagrangian import lagrangian_bound, lagrangian_work
from rankmin.core.proofs.local_multipliers import multiplier_bound
from rankmin.methods import conic
from rankmin.methods.conic.backends import Reply, Report
from rankmin.methods.findings import gap
from rankmin.methods.search import Search

# A conic solve on so few unknowns takes no longer than importing its solver.
_FEW_UNKNOWNS, SMALL_WORK = 1000, 0.08
SHARE = 0.3  # larger ones run where they take this share of the work done
_MOST_WORK, _SECOND_TRY = 30.0, 1.0  # nominal seconds
_QUICK_INTERIOR, _ALWAYS_AFFORDABLE = 0.2, 0.5
_WORTH_AVOIDING = 0.1  # a conic solve of so many nominal seconds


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


def allowed_work(search: Search) -> float:
    """What a relaxation may take once local solves have run."""
    if search.settings.wants_proof:
        return _MOST_WORK
    return max(_ALWAYS_AFFORDABLE * search.effort, search.work)


def least_work(search: Search) -> float:
    """The same for the quicker solver, where the choice is free."""
    return work(search) if search.solver else min(work(search), work(search, "SCS"))


def affordable(search: Search, most_work: float = _MOST_WORK) -> bool:
    if not search.program.complete or search.program.smooth is not None:
        return False
    solver = search.solver or conic.default_solver(search.convex)
    fits = conic.memory(search.convex, solver) <= conic.MOST_BYTES
    return fits and conic.work(search.convex, solver) <= most_work


def solve_relaxation(
    search: Search, cost: Array, most_work: float = _MOST_WORK
) -> tuple[Reply, float]:
    """Solve without the ranks, if that is affordable. Also gives the bound that this proves."""
    reply, bound = Reply(Report.FAILED), -np.inf
    free = search.solver is None and work(search) < np.inf
    if free and (split := conic.on_cliques(search.convex, cost)):
        reply, bound = split.bound(cost, search.clock)
    # A rough solve with no bound may be far off, and the whole cones are better conditioned.
    unsettled = reply.report is not Report.SOLVED and bound == -np.inf
    # Without rank terms, nothing else lowers the cost.
    if unsettled and affordable(search, _MOST_WORK if search.program.blocks else np.inf):
        reply, bound = _solved_whole(search, cost, most_work)
    if bound == np.inf:
        search.found.rule_out("no point of any rank meets the constraints")
    return reply, bound


def _solved_whole(search: Search, cost: Array, most_work: float) -> tuple[Reply, float]:
    interior = work(search)
    if search.solver is None and interior > max(_QUICK_INTERIOR, 2 * least_work(search)):
        # An exact relaxation takes SCS few steps, so it gets a part of the time first.
        reply, bound = conic.Conic(search.convex, "SCS").bound(
            cost, search.clock, min(interior / 3, most_work)
        )
        if interior > most_work or (
            reply.x is not None and bound >= _closely_below(cost @ reply.x)
        ):
            return reply, bound
    solver = conic.Conic(search.convex, search.solver)
    reply, bound = solver.bound(cost, search.clock, most_work)
    failed = reply.report in (Report.ROUGH, Report.FAILED) and bound == -np.inf
    if failed and search.solver is None and solver.solver != "SCS":
        second = conic.Conic(search.convex, "SCS").bound(cost, search.clock, _SECOND_TRY)
        return (reply, bound) if second[0].report is Report.FAILED else second
    return reply, bound


def _closely_below(value: float) -> float:
    return value - 5e-7 * abs(value)


def bound_cost(search: Search, most_work: float = _MOST_WORK) -> Reply:
    """Bound the cost by the relaxation's."""
    reply, bound = solve_relaxation(search, search.program.cost, most_work)
    if bound < np.inf:
        search.found.raise_cost_bound(bound + search.program.offset, "the convex relaxation")
    return reply


def bound_by_multipliers(search: Search, x: Array, dual: DualPoint) -> None:
    """Bound the cost from a local minimum's multipliers, where the ranks do not hold it back."""
    program = search.program
    if search.finished or least_work(search) < _WORTH_AVOIDING or not program.complete:
        return
    allowance = gap(program, program.cost_at(x)) / 4
    bound = multiplier_bound(program, search.convex, x, dual, allowance, search.clock)
    search.found.raise_cost_bound(bound, "the multipliers at a local minimum")


def bound_by_lagrangian(search: Search, x: Array, prices: Callable[[], Array]) -> None:
    """The same with products, where the Lagrangian is convex. `prices` are those of the rows."""
    program, spent = search.program, search.minima.evidence.work
    if search.finished or (rows := search.structure.quadratic_rows) is None:
        return
    if lagrangian_work(program, rows) > max(SMALL_WORK * search.effort, SHARE * spent):
        return
    curved = program.cones.psd or program.cones.triples.size
    y = prices() if curved else np.zeros(len(program.b))
    bound = lagrangian_bound(program, rows, x, y, gap(program, program.cost_at(x)) / 4)
    search.found.raise_cost_bound(bound, "the multipliers at a local minimum")


def relax(search: Search, cost: Array) -> Point | None:
    """The relaxation's point, with its spectra, if it has one."""
    return as_point(search, solve_relaxation(search, cost)[0])


def as_point(search: Search, reply: Reply) -> Point | None:
    if reply.x is None or np.abs(reply.x).max(initial=0) > 1e12:
        return None
    return Point(reply.x, search.program.spectra(Point(reply.x)))
