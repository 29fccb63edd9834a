"""Convex solves over one set, for many linear costs, on the solver that suits its size."""

import numpy as np

from rankmin.core.arrays import Array, peak, row_lengths
from rankmin.core.clock import Clock
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.proofs.duality import dual_bound, round_off_at, shows_empty
from rankmin.errors import InputError
from rankmin.methods.conic.backends import Backend, Reply, Report, backend, suits_dense_scs
from rankmin.methods.conic.chordal import SparseSide

MOST_BYTES = 3e9
# In nominal seconds: the most for Clarabel; and the range in which it splits cones into cliques.
_SLOWEST_INTERIOR_POINT, _QUICK_ENOUGH, _SLOWEST_ON_CLIQUES = 3.0, 0.3, 60.0


class Conic:
    """Minimizes `cost @ x`. Only the cost changes between solves."""

    def __init__(
        self,
        convex: ConvexSet,
        solver: str | None = None,
        accuracy: float = 1e-8,
        side: SparseSide | None = None,
    ) -> None:
        self.convex = convex
        if side is not None:
            self.solver, self._set_up = "CLARABEL", _clique_work(side) / 15 + _ordering(side.stated)
            self._backend: Backend = side
            return
        self.solver = solver or default_solver(convex)
        needed = memory(convex, self.solver)
        if needed > MOST_BYTES:
            remedy = "solver='SCS' or " if self.solver != "SCS" else ""
            raise InputError(
                f"{self.solver} would need about {needed / 1e9:.0f} GB for this problem, past the "
                f"limit of {MOST_BYTES / 1e9:.0f} GB: use {remedy}method='auto'"
            )
        self._backend = backend(self.solver, convex, accuracy)
        self._set_up = _uninterrupted(convex, self.solver)

    def solve(self, cost: Array, clock: Clock, most_work: float = np.inf) -> Reply:
        """`most_work`, in nominal seconds, caps the steps of a first-order solver."""
        clock.expect(self._set_up)
        if self.solver == "SCS":
            self._set_up = 0.0  # it keeps its factorization
        unit = peak(cost) or 1.0
        steps = int(np.clip(most_work / _splitting_step(self.convex), 200, 20_000))
        reply = self._backend(cost / unit, clock, steps)
        if not reply.report.has_point:
            return Reply(reply.report, y=reply.y)
        if reply.x is None or not np.isfinite(reply.x).all():
            return Reply(Report.FAILED)
        return Reply(reply.report, reply.x, None if reply.y is None else unit * reply.y)

    def bound(self, cost: Array, clock: Clock, most_work: float = np.inf) -> tuple[Reply, float]:
        """A solve, and the bound that it proves. That is infinite if the set is proved empty."""
        reply = certificate = self.solve(cost, clock, most_work)
        if reply.y is None and reply.report not in (Report.FAILED, Report.ENDLESS):
            # A solver that gives no multipliers has its word checked by one that does.
            certificate = Conic(self.convex).solve(cost, clock, most_work)
        if certificate.y is not None and certificate.report is Report.EMPTY:
            return reply, np.inf if shows_empty(self.convex, certificate.y, clock) else -np.inf
        if certificate.y is None or certificate.x is None or not cost.any():
            return reply, -np.inf
        x, y, value = certificate.x, certificate.y, float(cost @ certificate.x)
        bound = dual_bound(self.convex, cost, y, value - 1e-7 * abs(value), clock)
        return reply, bound - round_off_at(self.convex, y, x)


def default_solver(convex: ConvexSet) -> str:
    quick = work(convex, "CLARABEL") <= _SLOWEST_INTERIOR_POINT
    return "CLARABEL" if quick and memory(convex, "CLARABEL") <= MOST_BYTES else "SCS"


def on_cliques(convex: ConvexSet, cost: Array) -> Conic | None:
    """A solver for this one cost, where its sparsity saves most of an interior-point solve."""
    whole = work(convex, "CLARABEL")
    if whole <= _QUICK_ENOUGH or not convex.cones.psd or not convex.size:
        return None
    side = SparseSide.of(convex, cost)
    pays = _clique_work(side) <= min(whole / 4, _SLOWEST_ON_CLIQUES)
    fits = _interior_memory(side.stated, side.cliques) <= MOST_BYTES
    return Conic(convex, side=side) if pays and fits else None


def work(convex: ConvexSet, solver: str | None = None) -> float:
    """A rough time for one solve, in seconds, from sizes alone."""
    solver = solver or default_solver(convex)
    if solver == "SCS":
        return _uninterrupted(convex, solver) + 1000 * _splitting_step(convex)
    return _interior_work(convex, np.array(convex.cones.psd, float))


def memory(convex: ConvexSet, solver: str) -> float:
    """A rough peak, in bytes. An interior-point method holds a dense block per PSD cone."""
    return _interior_memory(convex, np.array(() if solver == "SCS" else convex.cones.psd, float))


def _interior_work(convex: ConvexSet, sides: Array) -> float:
    cubes = float(np.sum((sides * (sides + 1) / 2) ** 3))
    entries = convex.A.nnz + len(convex.b) + float(np.sum(sides**4)) / 8
    return 1e-3 + 15 * (5e-11 * (cubes + _elimination(convex)) + 1e-7 * entries) + _ordering(convex)


def _clique_work(side: SparseSide) -> float:
    return _interior_work(side.stated, side.cliques)


def _interior_memory(convex: ConvexSet, sides: Array) -> float:
    blocks = float(np.sum((sides * (sides + 1) / 2) ** 2))
    return 200.0 * (convex.A.nnz + len(convex.b)) + 60.0 * blocks


def _uninterrupted(convex: ConvexSet, solver: str) -> float:
    """Nominal seconds until a solver first looks at its time limit."""
    if solver == "SCS" and suits_dense_scs(convex):
        return len(convex.b) * convex.size * (1e-7 + 5e-11 * convex.size)
    if solver == "SCS":
        return 1e-9 * _elimination(convex) + _ordering(convex)
    return _ordering(convex) + work(convex, "CLARABEL") / 15 * (solver == "CLARABEL")


def _ordering(convex: ConvexSet) -> float:
    """A minimum-degree ordering scans a long column again for each row that it eliminates."""
    heights = np.bincount(convex.A.indices).astype(float)
    return 7e-10 * float(heights @ heights)


def _elimination(convex: ConvexSet) -> float:
    """Flops to eliminate the rows or the columns, whichever is cheaper."""
    A = convex.A
    by_rows = np.sum(row_lengths(A).astype(float) ** 2)
    return float(min(by_rows, np.sum(np.bincount(A.indices).astype(float) ** 2)))


def _splitting_step(convex: ConvexSet) -> float:
    spectral = sum(1e-7 * side**2 + 3e-10 * side**3 for side in convex.cones.psd)
    return 5e-6 + 5e-9 * convex.A.nnz + 5e-8 * len(convex.b) + spectral
