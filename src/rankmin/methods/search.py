"""What every stage shares: the clock, the history, the proofs and the best verified point."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.failures import Failure, surviving
from rankmin.core.program import Limit, Point, Program
from rankmin.core.program.check import Verdict, by_term, check
from rankmin.core.program.relaxation import ConvexSet, relaxation
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.structure import Structure
from rankmin.methods.findings import Findings, gap
from rankmin.methods.journal import Journal
from rankmin.methods.loops.restarts import in_order
from rankmin.methods.minima import LocalMinima
from rankmin.methods.settings import Settings, cap_range
from rankmin.methods.stage import Outcome, Stage, follow
from rankmin.methods.starts import Initializer, initializers_for
from rankmin.methods.statement import Hints, Statement

Job = TypeVar("Job")
Reached = TypeVar("Reached")

_DUST = 1e-9


class Method(Protocol):
    """A heuristic. It offers points to the search, and returns when it has no more."""

    @property
    def name(self) -> str: ...

    def run(self, search: "Search") -> None: ...


class Search:
    """The search of one program.

    Args:
        program: The prepared program.
        journal: The clock and the history.
        settings: The caller's options.
        plan: The stages that `conclude` follows.
        statement: What the program stands for, where it is the user's whole problem.
        peers: Earlier searches of other statements of that problem. Their best value is the one to
            beat, and their bounds hold.

    Attributes:
        found: The best points and the proofs.
        minima: The local minima so far, and the relaxation's point.
        record: The outcome of each stage that has run.
        starts: Points to try first.
        repaired: Starts that the caller has given for points that it refused.
        refusals: How many points the caller has refused.
        rounds: Where the search and its restatements enter their findings.
    """

    def __init__(
        self,
        program: Program,
        journal: Journal,
        settings: Settings,
        plan: Sequence[Stage["Search"]] = (),
        statement: Statement | None = None,
        peers: Sequence["Search"] = (),
    ) -> None:
        self.program, self.structure = program, Structure(program)
        self.engine = self.structure.engine
        self.journal, self.clock = journal, journal.clock
        self.settings, self.plan, self.statement, self.peers = settings, plan, statement, peers
        self.found, self.minima, self.hints = Findings(program), LocalMinima(), Hints()
        self.record: list[tuple[str, Outcome]] = []
        self.starts: list[Point] = []
        self.repaired: list[Point] = []
        self.refusals = 0
        self.rounds: list[tuple[Statement, Findings]] = []

    @property
    def seed(self) -> int:
        return self.settings.seed

    @property
    def solver(self) -> str | None:
        return self.settings.solver

    @property
    def polish(self) -> bool:
        return self.settings.polish

    @property
    def effort(self) -> float:
        return self.settings.effort

    @property
    def best(self) -> Verdict | None:
        return self.found.best

    @property
    def incumbent(self) -> float:
        """The least objective that is known, from this search or from a peer."""
        return min((one.best.value for one in (self, *self.peers) if one.best), default=np.inf)

    @property
    def standing(self) -> tuple[float, float]:
        return self.incumbent, self.found.standing

    @property
    def work(self) -> float:
        """The nominal seconds that the finished stages have spent."""
        return sum(outcome.work for _, outcome in self.record)

    @property
    def rank_bounds(self) -> RankBounds:
        return self.found.rank_bounds

    @cached_property
    def convex(self) -> ConvexSet:
        return relaxation(self.program)

    @cached_property
    def initializers(self) -> list[Initializer]:
        return initializers_for(self.structure)

    @property
    def finished(self) -> bool:
        """Whether a proof leaves nothing to search for."""
        found, value, settings = self.found, self.incumbent, self.settings
        if found.infeasibility is not None or found.ray is not None:
            return True
        if settings.cap is not None:
            met, missed = cap_range(settings.cap)
            if value <= met or found.value_bound > missed:
                return True
        wanted = max(gap(self.program, value), (settings.gap or 0.0) * abs(value))
        return value < np.inf and value - found.value_bound <= wanted

    @property
    def answer_stands(self) -> bool:
        """Whether a stage, here or in a peer, has a point that more descents would hardly beat."""
        records = (one.record for one in (self, *self.peers) if one.best)
        return any(outcome.conclusive for record in records for _, outcome in record)

    @property
    def two_starts_agree(self) -> bool:
        """Whether two kinds of start have reached the best value, where minima are few enough for
        that to mean much: not among isolated points or supports."""
        program = self.program
        if self.initializers or program.piece_weights.any():
            return False
        supports = any(block.is_scalar for block in program.blocks)
        return not supports and self.minima.kinds_that_reach(self.incumbent) > 1

    def has_run(self, stage: str) -> bool:
        return any(name == stage for name, _ in self.record)

    def outcomes(
        self, work: Callable[[Job], Reached], jobs: Iterable[Job]
    ) -> Iterator[Reached | None]:
        """Each job's outcome in order, from the executor if there is one; None if it broke down."""
        for outcome in in_order(partial(surviving, work), jobs, self.clock, self.settings.executor):
            if isinstance(outcome, Failure):
                self.journal.record_failure("restart", outcome)
            yield None if isinstance(outcome, Failure) else outcome

    def rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *keys])

    def limits(self) -> list[Limit]:
        """What the ranks of the next point must satisfy, if it is to beat the best."""
        limits, weights = list(self.program.piece_limits), self.program.piece_weights
        if self.incumbent < np.inf and weights.any() and self.found.cost_bound > -np.inf:
            most = self.incumbent - self.found.cost_bound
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
        verdict = self._without_dust(check(self.program, point, lenient))
        sound = verdict.feasible and self.program.within_limits(verdict.ranks)
        better = sound and (self.best is None or verdict.value < self.best.value - self._tie())
        if better and self.hints.accept is not None and not self.hints.accept(verdict):
            better = sound = False
            self.refusals += 1
            if self.hints.repair is not None and (start := self.hints.repair(verdict)) is not None:
                self.repaired.append(start)
        if better:
            self.found.keep(verdict)
        return verdict, sound, better

    def _without_dust(self, verdict: Verdict) -> Verdict:
        """No relative gap closes on a cost of zero, unless the point's zeros are exact."""
        program, x = self.program, verdict.point.x
        reads = program.costly
        if not (verdict.feasible and program.complete and 0 < peak(x[reads]) < _DUST):
            return verdict
        clean = check(program, Point(x * ~reads, verdict.point.spectra))
        return clean if clean.feasible and clean.rank <= verdict.rank else verdict

    def _tie(self) -> float:
        return 1e-3 * gap(self.program, self.best.value) if self.best else 0.0

    def conclude(self) -> Findings:
        """Follow the plan to its end, the time limit or Ctrl-C."""
        if self.statement is not None:
            self.rounds.append((self.statement, self.found))
        with self.journal.guard():
            self.take_hints()
            self.follow()
        return self.found

    def take_hints(self) -> None:
        """Enter what presolve, the peers and the caller know."""
        program, found = self.program, self.found
        if program.contradiction:
            found.rule_out(program.contradiction)
        for peer in self.peers:
            found.raise_value_bound(peer.found.value_bound, peer.found.least_value.reason)
        if self.statement is not None:
            self.hints = self.statement.hints(self.clock)
        hints = self.hints
        self.starts += hints.starts
        found.raise_rank_bounds(RankBounds.of(program, hints.bound_reason, total=hints.lower_bound))
        if hints.value_bound is not None:
            found.raise_value_bound(hints.value_bound, "the caller's bound")

    def follow(self) -> None:
        """Run the stages of the plan. The time limit and Ctrl-C unwind to the caller."""
        follow(self.plan, self)

    def within(self, program: Program, *starts: Point) -> "Search":
        """A search of a related program, on the same clock but with no history of its own."""
        journal = Journal()
        journal.clock = self.clock
        settings = replace(self.settings, gap=None, persist=False, cap=None)
        inner = Search(program, journal, settings, self.plan)
        inner.starts = list(starts)
        return inner

    def resumed(self, plan: Sequence[Stage["Search"]], **settings: Any) -> "Search":
        """A search that adds to this one's findings, by another plan or with other settings."""
        other = copy(self)
        other.plan, other.settings = plan, replace(self.settings, **settings)
        other.record, other.minima = [], LocalMinima()
        return other
