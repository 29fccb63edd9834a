"""The convex relaxation's part in a search: a proof, a bound on the cost, and a start."""

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.status import Status
from rankmin.methods import conic
from rankmin.methods.search import Search

_MOST_WORK, _SECOND_TRY = 30.0, 1.0  # nominal seconds


def affordable(search: Search, most_work: float = _MOST_WORK) -> bool:
    if not search.program.complete:
        return False
    solver = search.solver or conic.default_solver(search.convex)
    fits = conic.memory(search.convex, solver) <= conic.MOST_BYTES
    return fits and conic.work(search.convex, solver) <= most_work


def solve_relaxation(search: Search, cost: Array) -> conic.Solution:
    """Solve without the ranks, if that is affordable, and record a proof of infeasibility."""
    if not affordable(search):
        return conic.Solution(Status.NOT_FOUND)
    solver = conic.Conic(search.convex, search.solver)
    solution = solver.solve(cost, search.clock, _MOST_WORK)
    failed = solution.status in (Status.FEASIBLE, Status.NOT_FOUND) and solution.bound == -np.inf
    if failed and search.solver is None and solver.solver != "SCS":
        second = conic.Conic(search.convex, "SCS").solve(cost, search.clock, _SECOND_TRY)
        solution = solution if second.status is Status.NOT_FOUND else second
    if solution.status is Status.INFEASIBLE:
        search.prove(Status.INFEASIBLE, "no point of any rank meets the constraints")
    return solution


def bound_cost(search: Search) -> Point | None:
    """Bound the cost by the relaxation's, and give its minimizer."""
    solution = solve_relaxation(search, search.program.cost)
    search.raise_cost_bound(solution.bound + search.program.offset)
    return as_point(search, solution)


def relax(search: Search, cost: Array) -> Point | None:
    """The relaxation's point, with its spectra, if it has one."""
    return as_point(search, solve_relaxation(search, cost))


def as_point(search: Search, solution: conic.Solution) -> Point | None:
    if (
        solution.x is None
        or not solution.status.verified
        or np.abs(solution.x).max(initial=0) > 1e12
    ):
        return None
    return Point(solution.x, search.program.spectra(Point(solution.x)))
