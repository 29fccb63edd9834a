"""The convex relaxation at a node, in which each bit is 0, 1 or open (-1).

A smooth cost is minimized by Newton steps, each a conic solve. The bound is that of its tangent,
from the solver's multipliers, whatever their accuracy.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from rankmin.core.arrays import Array, Sparse, dense, peak, row_lengths, scaled, selection
from rankmin.core.program.cones import Cones
from rankmin.core.program.losses import Loss
from rankmin.core.program.relaxation import ConvexSet
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.proofs.duality import dual_bound, round_off_at, shows_empty
from rankmin.core.proofs.intervals import propagate
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.structure.bits.fixing import pinned
from rankmin.core.tolerances import PRODUCT_ROUND_OFF
from rankmin.methods import conic, relaxing
from rankmin.methods.conic.backends import InteriorPoint, Reply, Report
from rankmin.methods.search import Search

_ACCURACY, _CLOSE, _SMOOTHING = 1e-10, 1e-7, 1e-6
_NEWTON_STEPS, _MOST_HALVINGS = 25, 30
_MOST_WORK, _PROOF_WORK = 2.0, 3e-3  # nominal seconds
_MOST_LOOSE, _LEAST_CURVATURE, _MOST_FAILURES = 1000, 1e-8, 20


@dataclass(frozen=True)
class Relaxed:
    """A bound on the objective, and the relaxation's point in the unknowns of `Bits.leading`."""

    bound: float
    x: Array | None = None


class NodeRelaxation:
    """`work` counts its nominal seconds, and `failures` the last proofs that came to nothing."""

    def __init__(self, search: Search) -> None:
        bits, linearization = search.structure.bits, search.structure.linearization
        assert bits is not None
        self.search, self.program, self.count = search, bits.leading, bits.count
        self.ranges, size, stated = linearization.ranges, bits.program.size, linearization.convex
        z, self.work = selection(np.arange(bits.count), stated.size), 0.0
        ends = ConvexSet(sparse.vstack([-z, z], "csr"), np.zeros(2 * bits.count), Cones())
        self.convex = without_bit_bounds(stated, bits.count).meet(
            replace(ends, cones=Cones(nonneg=len(ends.b)))
        )
        self.end_rows = slice(self.convex.cones.linear - len(ends.b), self.convex.cones.linear)
        self.cost, smooth = np.pad(self.program.cost, (0, stated.size - size)), self.program.smooth
        onto = selection(np.arange(size), stated.size)
        self.smooth = smooth and smooth.substituted(onto, np.zeros(size))
        self.start, self.failures = np.zeros(stated.size), 0
        self.step_work = conic.work(self.convex, "CLARABEL")
        if self.smooth is not None:
            self.step_work += 1e-10 * int(self.smooth.reads.sum()) ** 2 * min(size, 300)
        self.affordable = self.program.complete and self.step_work <= _MOST_WORK * search.effort
        if self.affordable:
            self.solver = InteriorPoint(self.convex, _ACCURACY, {})
            self.matrices = [a.as_matrix() for a in self.smooth.arguments] if self.smooth else []
            self.bends = self._hessian(self.smooth, self.start) if self._is_quadratic else None

    def __call__(self, node: Array, useful: float = -np.inf) -> Relaxed:
        """No dear proof is sought for a bound below `useful`."""
        search, program = self.search, self.program
        search.clock.check()
        if not self.affordable:
            self.work += 1e-4
            return Relaxed(-np.inf)
        convex = self._at(node)
        reply = self._minimized(convex)
        if reply.report is Report.EMPTY and reply.y is not None:
            self.work += _PROOF_WORK / 2
            return Relaxed(np.inf if shows_empty(convex, reply.y, search.clock) else -np.inf)
        if not reply.report.has_point or reply.x is None or reply.y is None:
            return Relaxed(-np.inf)
        priced = search.rank_bounds.least(program.weights)
        value = program.cost_at(reply.x[: program.size]) + priced
        dear = value >= max(useful, search.found.value_bound) and self.failures < _MOST_FAILURES
        bound = self._bound(convex, reply.x, reply.y, dear) if program.has_cost else 0.0
        bound = self.smooth.from_sum(bound) if self.smooth and bound > -np.inf else bound
        return Relaxed(bound + program.offset + priced, reply.x[: program.size])

    def snapped(self, z: Array, x: Array) -> Array:
        """The point of a full choice, with exact values wherever that choice leaves only one."""
        marked, values = pinned(propagate(self._at(z))[0])
        return np.r_[z, np.where(marked[: len(x)], values[: len(x)], x)[self.count :]]

    @property
    def _is_quadratic(self) -> bool:
        return self.smooth is None or self.smooth.quadratic

    def _at(self, node: Array) -> ConvexSet:
        b = self.convex.b.copy()
        b[self.end_rows] = np.r_[np.where(node > 0, -1.0, 0.0), np.where(node == 0, 0.0, 1.0)]
        return replace(self.convex, b=b)

    def _hessian(self, smooth: SmoothCost | None, x: Array) -> Sparse:
        total = sparse.csr_array((len(x), len(x)))
        if smooth is not None:
            for loss, argument, M in zip(
                smooth.losses, smooth.arguments, self.matrices, strict=True
            ):
                if type(loss).hessian is Loss.hessian:
                    image = scaled(M, loss.curvature(argument(x)))
                else:
                    image = sparse.csr_array(loss.hessian(argument(x), dense(M)))
                total = total + (M.T.conj() @ image).real
        return sparse.csr_array(total)

    def _minimized(self, convex: ConvexSet) -> Reply:
        self.solver.b, x = convex.b[self.solver.order], self.start
        if self.bends is not None:
            return self._solved(self.bends, self.cost + (self.smooth(x)[1] if self.smooth else 0))
        assert self.smooth is not None
        smooth = self.smooth.extended(1.0, x)
        for step in range(_NEWTON_STEPS):
            (value, slope), bends = smooth(x), self._hessian(smooth, x)
            value, slope = value + self.cost @ x, slope + self.cost
            reply = self._solved(bends, slope - bends @ x)
            if not reply.report.has_point or reply.x is None:
                return reply
            move, length = reply.x - x, 1.0
            if step and -slope @ move <= _ACCURACY * abs(value):
                break
            for _ in range(_MOST_HALVINGS if step else 0):  # the first step enters the set
                tried = x + length * move
                if smooth(tried)[0] + self.cost @ tried <= value + 0.1 * length * slope @ move:
                    break
                length /= 2
            x = x + length * move
            smooth = self.smooth.extended(max(_SMOOTHING, 0.03 ** (step + 1)), x)
        return reply

    def _solved(self, bends: Sparse, slope: Array) -> Reply:
        unit = max(peak(bends.data), peak(slope)) or 1.0
        if bends is not self.bends or not self.work:
            self.solver.P = sparse.csc_matrix(sparse.triu(bends) / unit)
        self.work += self.step_work
        reply = self.solver(slope / unit, self.search.clock, 0)
        if reply.x is None or reply.y is None or not np.isfinite(np.r_[reply.x, reply.y]).all():
            return Reply(Report.FAILED)
        return replace(reply, y=unit * reply.y)

    def _bound(self, convex: ConvexSet, x: Array, guess: Array, dear: bool) -> float:
        y = Multipliers(convex.cones, guess, 0.0).y
        pull, cost, constant = convex.A.T @ y, self.cost, 0.0
        if self.smooth is not None:
            cost, constant = self._tangent(self.smooth, x, pull)
        if not np.isfinite(constant):
            return -np.inf
        paid = self.ranges.least_products(cost + pull)
        sizes = np.abs(paid).sum() + np.abs(convex.b) @ np.abs(y) + np.abs(cost) @ np.abs(x)
        bound, value = paid.sum() - convex.b @ y - PRODUCT_ROUND_OFF * sizes, float(cost @ x)
        if dear and bound < (enough := value - _CLOSE * abs(value + constant)):
            bound = max(bound, dual_bound(convex, cost, y, enough, self.search.clock))
            self.failures = self.failures + 1 if bound == -np.inf else 0
            corrections = relaxing.proof_work(len(y), len(x)) if self.failures else 0.0
            self.work += _PROOF_WORK + corrections
        return float(bound + constant - round_off_at(convex, y, x))

    def _tangent(self, smooth: SmoothCost, x: Array, pull: Array) -> tuple[Array, float]:
        """A slope and a constant. Along unknowns without a range, the slope balances the pull."""
        loose, x, firm = np.flatnonzero(smooth.reads & ~self.ranges.finite), x.copy(), False
        for _ in range((1 if self._is_quadratic else 2) if 0 < len(loose) <= _MOST_LOOSE else 0):
            bends = self._hessian(smooth, x) if self.bends is None else self.bends
            bends = bends[loose][:, loose].toarray()
            values = linalg.eigvalsh(bends) if np.isfinite(bends).all() else np.zeros(1)
            if not (firm := values[0] > _LEAST_CURVATURE * values[-1]):
                break
            x[loose] -= np.linalg.solve(bends, (self.cost + smooth(x)[1] + pull)[loose])
        (total, slope), sizes = smooth(x), smooth.slope_sizes(x) + np.abs(self.cost) + np.abs(pull)
        whole = self.cost + slope
        if firm and (np.abs(whole + pull) <= 10 * PRODUCT_ROUND_OFF * sizes)[loose].all():
            whole[loose] = -pull[loose]
        margin = 20 * PRODUCT_ROUND_OFF * (abs(total) + float(sizes @ np.abs(x)))
        return whole, total - float(slope @ x) - margin


def without_bit_bounds(convex: ConvexSet, count: int) -> ConvexSet:
    """Without the inequalities on one of the first unknowns that hold from 0 to 1."""
    A, cones = convex.A, convex.cones
    rows = cones.zero + np.flatnonzero(row_lengths(A)[cones.zero : cones.linear] == 1)
    stored, kept = A.indptr[rows], np.ones(len(cones.lengths), bool)
    kept[rows] = (A.indices[stored] >= count) | (
        np.maximum(A.data[stored], 0) > convex.b[rows] + 1e-13
    )
    chosen = np.flatnonzero(kept[cones.cone_of_row])
    return ConvexSet(A[chosen], convex.b[chosen], cones.keeping(kept))
