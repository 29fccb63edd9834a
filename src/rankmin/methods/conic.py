"""Convex solves over one set, for many linear costs, on the solver that suits its size."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, peak, row_lengths
from rankmin.core.clock import Clock
from rankmin.core.relaxation import ConvexSet
from rankmin.core.status import Status
from rankmin.errors import InputError
from rankmin.methods.backends import Backend, Reply, backend

MOST_BYTES = 3e9
_SLOWEST_INTERIOR_POINT = 3.0  # nominal seconds
_CERTIFICATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Solution:
    """The outcome of a convex solve.

    Attributes:
        status: `optimal`, `feasible` (stopped early, so x is rough), `infeasible`, `unbounded`
            (x is then a ray, if the solver gave one) or `not_found`.
        bound: The dual value less a margin for its residual: no point costs less.
        y: The multipliers of the rows, if the solver gave them.
    """

    status: Status
    x: Array | None = None
    bound: float = -np.inf
    y: Array | None = None


class Conic:
    """Minimizes `cost @ x`. Only the cost changes between solves."""

    def __init__(
        self,
        convex: ConvexSet,
        solver: str | None = None,
        accuracy: float = 1e-8,
    ) -> None:
        self.convex = convex
        self.solver = solver or default_solver(convex)
        needed = memory(convex, self.solver)
        if needed > MOST_BYTES:
            remedy = "solver='SCS' or " if self.solver != "SCS" else ""
            raise InputError(
                f"{self.solver} would need about {needed / 1e9:.0f} GB for this problem, past the "
                f"limit of {MOST_BYTES / 1e9:.0f} GB: use {remedy}method='auto'"
            )
        self._backend: Backend = backend(self.solver, convex, accuracy)

    def solve(self, cost: Array, clock: Clock, most_work: float = np.inf) -> Solution:
        """`most_work`, in nominal seconds, caps the steps of a first-order solver."""
        clock.check()
        unit = peak(cost) or 1.0
        steps = int(np.clip(most_work / _splitting_step(self.convex), 200, 20_000))
        reply = self._backend(cost / unit, clock, steps)
        if reply.status is Status.INFEASIBLE:
            proved = reply.y is None or self._refutes(reply.y)
            return Solution(Status.INFEASIBLE if proved else Status.NOT_FOUND, y=reply.y)
        if reply.x is None or not np.isfinite(reply.x).all():
            return Solution(
                Status.UNBOUNDED if reply.status is Status.UNBOUNDED else Status.NOT_FOUND
            )
        if not reply.status.verified:
            return Solution(reply.status, reply.x if reply.status is Status.UNBOUNDED else None)
        bound = unit * self._bound(cost / unit, reply.x, reply)
        return Solution(reply.status, reply.x, bound, None if reply.y is None else unit * reply.y)

    def _refutes(self, y: Array) -> bool:
        """Farkas's test, on our own copy of the data."""
        gap = -float(self.convex.b @ y)
        sizable = gap > 1e-11 * float(np.abs(self.convex.b) @ np.abs(y))
        return sizable and peak(self.convex.A.T @ y) <= _CERTIFICATE_TOLERANCE * gap

    def _bound(self, cost: Array, x: Array, reply: Reply) -> float:
        if reply.y is None:
            value = float(cost @ x)
            return value - 1e-6 * (1 + abs(value)) if reply.status is Status.OPTIMAL else -np.inf
        residual = cost + self.convex.A.T @ reply.y
        # The margin takes x for the size of a minimizer, which needs a solve that came close.
        if not peak(residual) <= 1e-4:
            return -np.inf
        margin = 2 * float(np.abs(residual) @ (np.abs(x) + np.sqrt(np.mean(x**2))))
        return -float(self.convex.b @ reply.y) - margin


def default_solver(convex: ConvexSet) -> str:
    quick = work(convex, "CLARABEL") <= _SLOWEST_INTERIOR_POINT
    return "CLARABEL" if quick and memory(convex, "CLARABEL") <= MOST_BYTES else "SCS"


def work(convex: ConvexSet, solver: str | None = None) -> float:
    """A rough time for one solve, in seconds, from sizes alone."""
    solver = solver or default_solver(convex)
    if solver == "SCS":
        return 2e-10 * _elimination(convex) + 1000 * _splitting_step(convex)
    cubes = sum(float(side * (side + 1) // 2) ** 3 for side in convex.cones.psd)
    entries = convex.A.nnz + len(convex.b) + sum(side**4 / 8 for side in convex.cones.psd)
    return 1e-3 + 15 * (5e-11 * (cubes + _elimination(convex)) + 1e-7 * entries)


def memory(convex: ConvexSet, solver: str) -> float:
    """A rough peak, in bytes. An interior-point method holds a dense block per PSD cone."""
    sparse_part = 200.0 * (convex.A.nnz + len(convex.b))
    if solver == "SCS":
        return sparse_part
    return sparse_part + sum(60.0 * (side * (side + 1) // 2) ** 2 for side in convex.cones.psd)


def _elimination(convex: ConvexSet) -> float:
    """Flops to eliminate the rows or the columns, whichever is cheaper."""
    A = convex.A
    by_rows = np.sum(row_lengths(A).astype(float) ** 2)
    return float(min(by_rows, np.sum(np.bincount(A.indices).astype(float) ** 2)))


def _splitting_step(convex: ConvexSet) -> float:
    spectral = sum(1e-7 * side**2 + 3e-10 * side**3 for side in convex.cones.psd)
    return 5e-6 + 5e-9 * convex.A.nnz + 5e-8 * len(convex.b) + spectral
