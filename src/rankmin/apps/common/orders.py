"""The one search over orders, for models that are refined in their own parameters.

    minimize order(model)  subject to  check(model),    or, at a given order k,
    minimize error(model)  subject to  order(model) <= k.

An application states an `OrderProblem`. `OrderSearch.solve` runs the stages, keeps the best
candidate through a time limit or a breakdown, and holds what `Answer.ruled` needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Generic, Self, TypeVar

import numpy as np

from rankmin.apps.common.run import Run
from rankmin.core.failures import Failure, surviving
from rankmin.core.proofs.challenge import challenge, proofs_are_withheld
from rankmin.core.proofs.claims import Infeasibility, LeastRank, LeastValue, Proof, Witness
from rankmin.core.proofs.gate import decide
from rankmin.core.status import Status
from rankmin.methods.journal import Journal
from rankmin.methods.loops.restarts import in_order

Model = TypeVar("Model")

_ERROR_IGNORED = 1e-9  # in a relative error


@dataclass(frozen=True)
class Candidate(Generic[Model]):
    """A model, its order, its error, and whether it passed the application's own check."""

    model: Model
    order: int
    error: float
    verified: bool


class OrderProblem(ABC, Generic[Model]):
    """What an application supplies. Only `highest`, `attempt` and `check` have no default.

    It is pickled for an executor, so it keeps no `Run`. A method that is given the search may read
    it, `offer` candidates to it, and use its `run`.

    Attributes:
        highest: The highest order to try.
        growth: The factor by which the order rises until a model is verified.
        climb_tries: The tries at each order on the way up.
        patience: How many orders in a row may fail on the way down.
        engine_first: Whether `run_engine` comes before the refinement, and not after it.
        parallel: Whether tries may go to the caller's executor.
        exact_error: At a given order, an error this small ends the search.
    """

    highest: int
    growth = 1.3
    climb_tries = 1
    patience = 1
    engine_first = False
    parallel = True
    exact_error = 0.0
    _kept: Model | None = None

    @abstractmethod
    def attempt(
        self, order: int, nearest: Candidate[Model] | None, number: int, rng: np.random.Generator
    ) -> Candidate[Model] | None:
        """Try `number` at an order: make a start, afresh or from `nearest`; refine it; check it."""

    @abstractmethod
    def check(self, model: Model) -> Candidate[Model] | None:
        """Measure a model on the user's own data. At a given order, any error may pass."""

    def bounds(self, search: "OrderSearch[Model]") -> Iterable[Proof | None]:
        """Proofs of a least order, or of infeasibility. Each counts as soon as it is yielded."""
        return ()

    def least_error(self, order: int) -> LeastValue | None:
        """A bound on the error at a given order."""
        return None

    def starts(self, search: "OrderSearch[Model]") -> Iterable[tuple[str, Model | None]]:
        """Models that are worth a check before any refinement, each with its stage's name."""
        return ()

    def run_engine(self, search: "OrderSearch[Model]") -> None:
        """Solve a rank problem by the user's method, if that is of use, and offer its models."""
        return None

    def fallback(self) -> Model | None:
        """A model that takes no search, for a run that found none."""
        return None

    def keep(self, model: Model) -> None:
        """Hold the model of a refinement that is being cut short."""
        self._kept = model

    def unfinished(self) -> Model | None:
        """Where a refinement stood when it was cut short."""
        return self._kept

    def polish(self, search: "OrderSearch[Model]") -> None:
        """Improve the model that will be reported."""
        return None

    def refines(self, run: Run) -> bool:
        """Whether to climb and descend. A published method is by default left to itself."""
        return run.automatic

    def first_order(self, search: "OrderSearch[Model]") -> int:
        """Where the climb begins."""
        return min(search.lowest, self.highest)

    def stride(self, order: int, lowest: int) -> int:
        """The first step down from a verified order."""
        return 1

    def tries(self, order: int) -> int:
        """How many tries an order gets on the way down from this one."""
        return 3

    def rounds(self, order: int) -> Iterable[Sequence[int]]:
        """The tries' numbers at a given order. Each round starts from the best model so far."""
        return ([number] for number in range(self.tries(order)))


class OrderSearch(Generic[Model]):
    """One search, for the least order or for the least error at `order`.

    Attributes:
        best: The verified candidate of least order; at a given order, that of least error.
        closest: The candidate of least error, verified or not.
        bounds: The application's own proofs.
        engine_proofs: Those of the engine that hold for the user's problem.
    """

    def __init__(self, problem: OrderProblem[Model], run: Run, order: int | None = None) -> None:
        self.problem, self.run, self.order = problem, run.brief(), order
        self._asked = run
        self.journal, self.seed = run.journal, run.seed
        self.best: Candidate[Model] | None = None
        self.closest: Candidate[Model] | None = None
        self.bounds: list[Proof] = []
        self.engine_proofs: list[Proof] = []

    def solve(self) -> Self:
        """Run the stages until the matter is settled, and make the best of a run cut short."""
        with self.journal.guard():
            for name, stage in self._stages():
                with self.journal.attempt(name):
                    stage()
        if self.run.automatic or self.journal.cut_short:
            with self.journal.guard():
                self._fall_back()
        challenge(self.proofs, self._challenger)
        return self

    def _challenger(self, seconds: float) -> Witness | None:
        """The best model of a search with other seeds. The problem holds the run's own clock."""
        run, clock = self._asked.brief(1), self.journal.clock
        run.journal, limit = Journal(), clock.limit
        run.journal.clock, clock.limit = clock, clock.elapsed + seconds
        try:
            return OrderSearch(self.problem, run, self.order).solve().witness
        finally:
            clock.limit = limit

    def _stages(self) -> Iterator[tuple[str, Callable[[], None]]]:
        """The whole policy."""
        problem, engine = self.problem, partial(self.problem.run_engine, self)
        yield "bound", self._bound
        if not self.settled:
            yield "start", self._start
        if not self.settled and problem.engine_first:
            yield "engine", engine
        if not self.settled and problem.refines(self.run):
            yield "refine", self.refine
        if self.order is not None:
            yield "bound", partial(self._bound_error, self.order)
        if not self.settled and not problem.engine_first:
            yield "engine", engine
        if not self.journal.cut_short:
            yield "polish", partial(self.problem.polish, self)
        for number in count(1) if self._asked.persist else ():
            if self.settled or self._proved:
                return
            self.journal.clock.check()
            yield "persist", partial(self._persist, number)

    def _persist(self, number: int) -> None:
        """One spell with other seeds: more tries, and ever more rarely the engine again."""
        problem, before = self.problem, self.best
        self.run = self._asked.brief(number)
        self.seed, refines = self.run.seed, problem.refines(self.run)
        if refines and (self.order is not None or self.best is None):
            self.refine()
        elif refines and self.best is not None:
            # Another model of the best order is a new place to step down from.
            order, tries = self.best.order, problem.tries(self.best.order)
            numbers = range(number * tries, (number + 1) * tries)
            nearest = next(
                self._attempts(min(order + number % 2, problem.highest), numbers[:1]), None
            )
            self.offer(nearest)
            lower = max(order - 1 - (number % 4 == 0), self.lowest)
            for candidate in self._attempts(lower, [0, *numbers], nearest):
                self.offer(candidate)
        if not self.settled and (not refines or number.bit_count() == 1):
            problem.run_engine(self)
        if self.best is not before and not self.journal.cut_short:
            problem.polish(self)

    @property
    def _proved(self) -> bool:
        witness = self.witness and replace(self.witness, round_off=_ERROR_IGNORED)
        return decide(self.proofs, witness).status is Status.OPTIMAL

    @property
    def bound(self) -> LeastRank:
        """The strongest of the application's bounds on the order."""
        ranks = (proof for proof in self.bounds if isinstance(proof, LeastRank))
        return max(ranks, key=lambda proof: proof.rank, default=LeastRank(0, reason=""))

    @property
    def lowest(self) -> int:
        return self.bound.rank

    @property
    def nearest(self) -> Candidate[Model] | None:
        return self.best or self.closest

    @property
    def proofs(self) -> tuple[Proof, ...]:
        return (*self.bounds, *self.engine_proofs)

    @property
    def witness(self) -> Witness | None:
        if self.best is None:
            return None
        return Witness(self.best.order, None if self.order is None else self.best.error)

    @property
    def infeasible(self) -> bool:
        return any(isinstance(proof, Infeasibility) for proof in self.proofs)

    @property
    def settled(self) -> bool:
        """Whether no further stage could gain anything, or may run."""
        if self.journal.cut_short or self.infeasible:
            return True
        if self.best is None:
            return False
        if self.order is None:
            return self.best.order <= self.lowest
        return self.best.error <= self.problem.exact_error

    def offer(self, candidate: Candidate[Model] | None, stage: str = "refine") -> bool:
        """Record a candidate from any source, and say whether it is verified."""
        if candidate is None:
            return False
        if self.closest is None or candidate.error < self.closest.error:
            self.closest = candidate
        if candidate.verified:
            self.best = min(self.best or candidate, candidate, key=self._preference)
        # Only now, so that Ctrl-C in a progress report loses nothing.
        self.journal.record(stage, candidate.order, candidate.error, candidate.verified)
        return candidate.verified

    def offer_model(self, model: Model | None, stage: str) -> bool:
        """Check a model, and offer it."""
        return model is not None and self.offer(self.problem.check(model), stage)

    def refine(self) -> None:
        """Climb to a verified order and descend from it, or make every try at the given order."""
        problem = self.problem
        if self.order is not None:
            for numbers in problem.rounds(self.order):
                for candidate in self._attempts(self.order, numbers):
                    self.offer(candidate)
                    if self.settled:
                        return
            return
        self.climb(problem.first_order(self), problem.highest, problem.climb_tries, problem.growth)
        if self.best is not None and self.best.order <= problem.highest + 1:
            order, lowest = self.best.order, self.lowest
            stride = problem.stride(order, lowest)
            self.descend(lowest, problem.tries(order), stride, problem.patience)

    def try_order(self, order: int, tries: int = 1) -> bool:
        """Attempt one order until a try is verified."""
        return any(self.offer(candidate) for candidate in self._attempts(order, range(tries)))

    def climb(self, lowest: int, highest: int, tries: int = 1, growth: float = 1.0) -> bool:
        """Go up from `lowest`, by one or by the factor `growth`, to the first verified order."""
        order = lowest
        while order <= highest and (self.best is None or order < self.best.order):
            if self.try_order(order, tries) or order == highest:
                break
            order = min(max(order + 1, int(order * growth)), highest)
        return self.best is not None

    def descend(self, lowest: int, tries: int = 1, stride: int = 1, patience: int = 1) -> None:
        """Go down from the best order until `patience` orders in a row have failed.

        Steps of `stride` are halved at each failure, and only single steps get all the tries.
        """
        misses = 0
        while self.best is not None and misses < patience and self.best.order - misses > lowest:
            order = max(self.best.order - misses - stride, lowest)
            stride = self.best.order - misses - order
            if self.try_order(order, tries if stride == 1 else 1):
                misses = 0
            elif stride > 1:
                stride //= 2
            else:
                misses += 1

    def _preference(self, candidate: Candidate[Model]) -> tuple[float, int, float]:
        excess = 0.0 if self.order is None else max(candidate.error, self.problem.exact_error)
        return excess, candidate.order, candidate.error

    def _attempts(
        self, order: int, numbers: Sequence[int], nearest: Candidate[Model] | None = None
    ) -> Iterator[Candidate[Model] | None]:
        nearest = nearest or self.nearest
        work = partial(surviving, partial(_attempt, self.problem, order, nearest, self.seed))
        executor = self.run.executor if self.problem.parallel else None
        for outcome in in_order(work, numbers, self.journal.clock, executor):
            if isinstance(outcome, Failure):
                self.journal.record_failure("refine", outcome, order)
            else:
                yield outcome

    def _bound(self) -> None:
        for proof in self.problem.bounds(self):
            if proof is not None and not proofs_are_withheld():
                self.bounds.append(proof)
            if self.settled:
                return

    def _bound_error(self, order: int) -> None:
        if (proof := self.problem.least_error(order)) is not None:
            self.bounds.append(proof)

    def _start(self) -> None:
        for stage, model in self.problem.starts(self):
            self.offer_model(model, stage)
            if self.settled:
                return

    def _fall_back(self) -> None:
        if self.order is None and self.best is None and not self.infeasible:
            self.offer_model(self.problem.fallback(), "no search")
        elif self.best is None and self.journal.cut_short:
            self.offer_model(self.problem.unfinished(), "cut short")


def _attempt(
    problem: OrderProblem[Model],
    order: int,
    nearest: Candidate[Model] | None,
    seed: int,
    number: int,
) -> Candidate[Model] | None:
    return problem.attempt(order, nearest, number, np.random.default_rng([seed, order, number]))
