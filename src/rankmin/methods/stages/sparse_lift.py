"""The search of a sparse lift: local solves on its vector, and a bound from its cliques."""

from dataclasses import replace
from itertools import count

import numpy as np

from rankmin.core.arrays import Array, gaussian, peak
from rankmin.core.nonlinear.on_vector import OnVector
from rankmin.core.nonlinear.problem import LocalEnd
from rankmin.core.program import Point
from rankmin.core.program.sparse_lift import SparseLift
from rankmin.core.proofs.duality import dual_bound, round_off_at
from rankmin.methods import conic
from rankmin.methods.loops.tree import allowed_work
from rankmin.methods.nonlinear import finishing, gradients, uno
from rankmin.methods.search import Search
from rankmin.methods.stage import Outcome
from rankmin.methods.stages.exact.spatial import RegionTree

_TIED = 1e-9  # how closely a point's cells must be those of its vector
_RESTART_WORK, _MOST_CONIC_WORK = 1.0, 60.0  # nominal seconds
# Between so many cliques, the fill makes a solve ten times as dear as its nominal seconds.
_MANY_CLIQUES, _MOST_WORK_ON_MANY = 1000, 2.0
_TO_FIND_ANY = 4  # times the budget
_NEAR, _FAR = 1e-4, 0.1  # first weights of the barriers
_SOME_WAY, _ON_ROWS = 0.1, 1e-9  # violations
_CLOSE = 1e-3  # a gap at which no restart can gain much


def run(search: Search, budget: float) -> Outcome:
    """Solve a sparse lift locally on its vector, and bound it on its cliques."""
    program, cones = search.program, search.program.cones
    assert program.pattern is not None
    if cones.psd or cones.exp or cones.power:
        return Outcome(complete=True)
    on_vector = VectorSearch(search, SparseLift(program, program.pattern))
    on_vector.run(budget)
    on_vector.branch()
    return Outcome(on_vector.work, complete=True)


class VectorSearch:
    """A local minimum's multipliers prove it where the relaxation is tight. Otherwise the
    relaxation gives the bound and a start, and restarts follow."""

    def __init__(self, search: Search, lift: SparseLift) -> None:
        self.search, self.lift, self.pattern = search, lift, lift.pattern
        self.form, self.work = OnVector(lift), 0.0

    def run(self, most_work: float) -> None:
        search, pattern = self.search, self.pattern
        x = np.zeros(search.program.size)
        starts = [(pattern.vector(self.lift.cells(start.x)), start.x) for start in search.starts]
        uneven = 1 + 0.3 * gaussian(search.rng(), (pattern.side,), pattern.is_complex)
        for start in starts or [(uneven, x)]:
            self.descend("start", *start)
        if not search.finished and search.hints.value_bound is None:
            with search.journal.attempt("relax"):
                if (relaxed := self.relax()) is not None:
                    x = relaxed
                    self.descend("relaxation", pattern.vector(self.lift.cells(x)), x, _NEAR)
        evidence = search.minima.evidence
        for number in count():
            allowed = most_work * (1 if search.best else _TO_FIND_ANY)
            evidence.work = self.work
            if self._close or evidence.suffices(search.incumbent, allowed):
                return
            rng, near = search.rng(number), search.best.point.x if search.best else x
            vector = pattern.vector(self.lift.cells(near))
            noise = gaussian(rng, vector.shape, pattern.is_complex) * (peak(vector) or 1.0)
            value = self.descend("restart", vector + (0.1, 0.3, 1.0)[number % 3] * noise, near)
            evidence.values.append(value)

    def branch(self) -> None:
        """Close the gap that the relaxation leaves, where the lift is small."""
        search, lift = self.search, self.lift
        if search.finished or not search.settings.wants_proof:
            return

        def descend(x: Array) -> None:
            self.descend("branch and bound", self.pattern.vector(lift.cells(x)), x, _NEAR)

        with search.journal.attempt("branch and bound"):
            tree = RegionTree(search, lift.loosened, self.pattern, *lift.cell_map, descend)
            tree.run(allowed_work(search, 0.0))

    @property
    def _close(self) -> bool:
        search, value = self.search, self.search.incumbent
        share = _CLOSE if search.settings.gap is None else search.settings.gap
        return search.finished or value - search.found.value_bound <= share * abs(value) < np.inf

    def descend(self, stage: str, vector: Array, x: Array, nearness: float = _FAR) -> float:
        """Offer the local minimum from this start. Gives its cost, if it is verified."""
        search, lift = self.search, self.lift
        if search.finished:
            return np.inf
        self.work += 0.01
        with search.journal.attempt(stage, 1):
            end = self._minimum(self.form.unknowns(vector, x), nearness)
            self.work += end.work
            x, sound, better = self.form.x(end.z), False, False
            cells = lift.cells(x)
            misfit = peak(cells - self.pattern.cells(self.pattern.vector(cells)))
            if misfit <= _TIED * peak(cells) + 1e-14:
                _, sound, better = search.consider(Point(x))
            value = search.program.cost_at(x)
            search.journal.record(stage, 1, end.violation, sound, value)
            if better and not search.finished:
                self._bound_by_multipliers(x, self.form.multipliers(end))
            return value if sound else np.inf
        return np.inf

    def _minimum(self, z: Array, nearness: float) -> LocalEnd:
        problem, clock = self.form.problem, self.search.clock
        determined = problem.equation_count < problem.size
        if determined and uno.is_installed():
            end = uno.minimize(problem, z, clock, nearness)
        else:
            end = gradients.near_a_minimum(problem, z, clock, self.search.rng())
            if determined and problem.row_count and finishing.suits_slsqp(problem):
                end = finishing.by_slsqp(problem, end, clock)
        if _ON_ROWS < end.violation < (_SOME_WAY if determined else np.inf):
            end = finishing.onto_rows(problem, end, clock)
        if determined:
            return end
        # So many equations mostly leave isolated points, and a descent may pass the nearest.
        at = problem.at(z)
        start = replace(end, z=z, value=at.value, violation=at.violation)
        ends = end, finishing.onto_rows(problem, start, clock)
        return min(ends, key=lambda one: (max(one.violation, _ON_ROWS), one.value))

    def _bound_by_multipliers(self, x: Array, y: Array) -> None:
        program, convex = self.search.program, self.lift.relaxation
        value = float(program.cost @ x)
        cost, x = (np.pad(vector, (0, convex.size - len(vector))) for vector in (program.cost, x))
        bound = dual_bound(convex, cost, y, value - 1e-7 * abs(value), self.search.clock)
        bound -= round_off_at(convex, y, x)
        reason = "the multipliers at a local minimum"
        self.search.found.raise_cost_bound(bound + program.offset, reason)

    def relax(self) -> Array | None:
        """Bound the cost on the cliques, or on the pairs if a point is known and the cliques are
        too dear. Gives the x of the former."""
        search, program, convex = self.search, self.search.program, self.lift.loosened
        solver = search.solver or "CLARABEL"
        by_pairs = (
            search.best is not None
            and not search.settings.wants_proof
            and len(self.pattern.cliques) > _MANY_CLIQUES
            and conic.work(convex, "CLARABEL") > _MOST_WORK_ON_MANY * search.effort
        )
        if by_pairs:
            convex = replace(self.lift, by_pairs=True).loosened
        if search.solver is None and (
            conic.work(convex, solver) > _MOST_CONIC_WORK
            or conic.memory(convex, solver) > conic.MOST_BYTES
        ):
            solver = "SCS"
        self.work += min(conic.work(convex, solver), _RESTART_WORK)
        cost = np.pad(program.cost, (0, convex.size - program.size))
        reply, bound = conic.Conic(convex, solver).bound(cost, search.clock, _MOST_CONIC_WORK)
        if bound == np.inf:
            search.found.rule_out("no point of any rank meets the constraints")
        else:
            search.found.raise_cost_bound(bound + program.offset, "the convex relaxation")
        return None if reply.x is None or by_pairs else reply.x[: program.size]
