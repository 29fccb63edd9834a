"""What every method shares: the clock, the history, the proofs and the best verified point."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.bounds import rising_floors
from rankmin.core.check import Verdict, by_term, check
from rankmin.core.engine import Engine
from rankmin.core.floor import Floor
from rankmin.core.program import Limit, Point, Program
from rankmin.core.relaxation import ConvexSet, relaxation
from rankmin.core.status import Status
from rankmin.methods.journal import Journal

RELATIVE_GAP = 1e-6
ABSOLUTE_GAP = 1e-8  # of the cost's own scale
_KEPT_POINTS = 4


class Method(Protocol):
    """A heuristic. It offers points to the search, and returns when it has no more.

    One that sets `defers_floor` calls `Search.finish_floor` itself, after its first guesses.
    """

    @property
    def name(self) -> str: ...

    def run(self, search: "Search") -> None: ...


@dataclass
class Findings:
    """What a search has established.

    Attributes:
        floor: The ranks that no point goes below.
        points: The last few verified points, each better than the one before.
        cost_bound: No point has a lower cost, without the rank terms.
        value_bound: No point has a lower objective.
        proof: `infeasible` or `unbounded`, once that is proved.
    """

    floor: Floor
    points: list[Verdict] = field(default_factory=list)
    cost_bound: float = -np.inf
    value_bound: float = -np.inf
    proof: Status | None = None


class Search:
    """One solve of one program.

    Args:
        program: The prepared program.
        journal: The clock and the history.
        seed: The source of all random numbers.
        solver: The conic solver, or None to choose by size.
        executor: Runs restarts in parallel.
        starts: Points to try first.
        polish: Whether a published method's last iterate is made exact by Newton steps.
        accept: The caller's own test of a verified point.
        repair: Gives a new start for a point that `accept` has just refused.
    """

    def __init__(
        self,
        program: Program,
        journal: Journal,
        *,
        seed: int = 0,
        solver: str | None = None,
        executor: Executor | None = None,
        starts: Sequence[Point] = (),
        polish: bool = True,
        accept: Callable[[Verdict], bool] | None = None,
        repair: Callable[[Verdict], Point | None] | None = None,
    ) -> None:
        self.program, self.engine = program, Engine(program)
        self.journal, self.clock = journal, journal.clock
        self.seed, self.solver, self.executor = seed, solver, executor
        self.starts, self.polish = list(starts), polish
        self.accept, self.repair = accept, repair
        self.found = Findings(Floor.of(program))
        self.repaired: list[Point] = []
        self.refusals = 0
        self._floors: Iterator[Floor] = iter(())
        self.raise_cost_bound(-np.inf if program.has_cost else program.offset)

    @property
    def best(self) -> Verdict | None:
        return self.found.points[-1] if self.found.points else None

    @property
    def floor(self) -> Floor:
        return self.found.floor

    @cached_property
    def convex(self) -> ConvexSet:
        return relaxation(self.program)

    @property
    def finished(self) -> bool:
        """Whether a proof leaves nothing to search for."""
        if self.found.proof is not None:
            return True
        return self.best is not None and self.settles(self.best.value, self.found.value_bound)

    def settles(self, value: float, bound: float) -> bool:
        return value - bound <= gap(self.program, value)

    def rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *keys])

    def limits(self) -> list[Limit]:
        """What the ranks of the next point must satisfy, if it is to beat the best."""
        limits, weights = list(self.program.piece_limits), self.program.piece_weights
        if self.best is not None and weights.any() and self.found.cost_bound > -np.inf:
            most = self.best.value - self.found.cost_bound
            limits.append(Limit(weights, most - 1e-6 * weights[weights > 0].min() - 2e-9 * most))
        return limits

    def admits(self, ranks: Array) -> bool:
        return all(limit.allows(ranks) for limit in self.limits())

    def note(self, stage: str, ranks: Array, residual: float, point: Point | None = None) -> None:
        """Record a step that is no candidate."""
        values: tuple[Array, ...] = ()
        if point is not None and point.spectra is not None:
            values = by_term(self.program, [factored.values for factored in point.spectra])
        self.journal.record(stage, int(ranks.sum()), residual, singular_values=values)

    def offer(
        self, point: Point, stage: str, merit: float | None = None, lenient: bool = False
    ) -> bool:
        """Check and record a point from any source; say whether it is the new best."""
        if not np.isfinite(point.x).all():
            return False
        verdict, sound, better = self.consider(point, lenient)
        self.journal.record(
            stage, verdict.rank, verdict.violation, sound, merit, verdict.singular_values
        )
        return better

    def consider(self, point: Point, lenient: bool = False) -> tuple[Verdict, bool, bool]:
        """Keep a point if it is the new best. Also says whether it is verified, and the best."""
        verdict = check(self.program, point, lenient)
        # Ranks below a proved floor belong to a point that is only near the constraints.
        sound = verdict.feasible and self.floor.admits(self.program, verdict.ranks)
        sound = sound and self.program.within_limits(verdict.ranks)
        better = sound and (self.best is None or verdict.value < self.best.value - self._tie())
        if better and self.accept is not None and not self.accept(verdict):
            better = sound = False
            self.refusals += 1
            if self.repair is not None and (start := self.repair(verdict)) is not None:
                self.repaired.append(start)
        if better:
            self.found.points = [*self.found.points[1 - _KEPT_POINTS :], verdict]
        return verdict, sound, better

    def _tie(self) -> float:
        return 1e-3 * gap(self.program, self.best.value) if self.best else 0.0

    def raise_floor(self, floor: Floor) -> None:
        self.found.floor = self.floor.joined(floor, self.program)
        self.raise_cost_bound(self.found.cost_bound)
        if self.floor.breaks_limits(self.program):
            why = f": {self.floor.reason}" if self.floor.reason else ""
            self.prove(Status.INFEASIBLE, f"no point has ranks as low as the bound asks{why}")

    def finish_floor(self) -> None:
        """Run the slow proofs, unless the search is over or they have run."""
        for floor in () if self.finished else self._floors:
            self.raise_floor(floor)

    def raise_cost_bound(self, bound: float) -> None:
        self.found.cost_bound = max(self.found.cost_bound, bound)
        self.raise_value_bound(self.found.cost_bound + self.floor.least(self.program.weights))

    def raise_value_bound(self, bound: float) -> None:
        self.found.value_bound = max(self.found.value_bound, bound)

    def prove(self, status: Status, reason: str) -> None:
        """Record a proof of infeasibility or unboundedness. A point overrules the first."""
        if self.found.proof is None and not (status is Status.INFEASIBLE and self.best):
            self.found.proof, self.journal.stop_reason = status, reason

    def conclude(self, method: Method) -> Findings:
        """Run a method to its end, the time limit or Ctrl-C."""
        if self.program.contradiction:
            self.prove(Status.INFEASIBLE, self.program.contradiction)
        self.raise_floor(self.floor)
        if not self.finished:
            with self.journal.guard():
                self._floors = rising_floors(self.program, self.clock)
                self.raise_floor(next(self._floors))
                if not getattr(method, "defers_floor", False):
                    self.finish_floor()
                if not self.finished:
                    method.run(self)
        if self.found.proof is None and self.finished:
            self.journal.stop_reason = "met the bound"
        self.journal.stop_reason = self.journal.stop_reason or "search finished"
        return self.found

    def within(self, program: Program, *starts: Point) -> "Search":
        """A search of a related program, on the same clock but with no history of its own."""
        journal = Journal()
        journal.clock = self.clock
        return Search(
            program,
            journal,
            seed=self.seed,
            solver=self.solver,
            executor=self.executor,
            starts=starts,
        )


def gap(program: Program, value: float) -> float:
    """How close a bound must come to prove a value optimal."""
    if not program.has_cost:
        return 1e-12 * abs(value)
    return RELATIVE_GAP * abs(value) + ABSOLUTE_GAP * float(np.linalg.norm(program.cost))
