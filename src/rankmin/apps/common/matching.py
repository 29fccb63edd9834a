"""The search over orders, for models that match data.

    minimize rank(model)  subject to  norm(misfit) <= tol * norm(data),    or, at a given rank k,
    minimize norm(misfit)  subject to  rank(model) <= k.

Refined models give the engine a start, and the engine runs unless a bound has settled the matter.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from rankmin.apps.common.orders import Candidate, Model, OrderProblem, OrderSearch
from rankmin.apps.common.run import Run
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import Infeasibility, LeastRank, LeastValue, Proof, Witness
from rankmin.core.tolerances import SUM_ROUND_OFF
from rankmin.errors import InputError
from rankmin.methods.journal import Journal

if TYPE_CHECKING:
    from rankmin.model.hooks import Values

EXACT = 1e-9
"""The relative error that passes for none, when the tolerance is 0."""
DIVERGED = 1e5
"""A model this many times as large as the data is on its way to infinity, and is refused."""
_ROUNDED = 1e-4


NO_BOUND = LeastRank(0, reason="")
BOUND = "the best lower bound"
"""The name of a proof in the note that there was no time for it."""


@dataclass(frozen=True)
class TooFar(Infeasibility):
    """No model of any rank has a relative error below `least_error`, which is past the limit."""

    least_error: float


@dataclass(frozen=True)
class Matched(Generic[Model]):
    """The best verified model, if any, with what `Answer.ruled` needs to finish the call."""

    model: Model | None
    proofs: tuple[Proof, ...]
    witness: Witness | None
    fields: dict[str, Any]


@dataclass(frozen=True)
class RankModel(Generic[Model]):
    """A task in CVXPY's terms, with the ways between its variables and a model."""

    term: Any
    misfit: Any
    values: "Callable[[Model], Values]"
    read: Callable[[int], Model]
    constraints: list[Any] = field(default_factory=list)
    norm: Any = 2


class Task(OrderProblem[Model]):
    """Data, and the models that may match them.

    Attributes:
        size: The norm of the data.
        full_rank: The rank at which the best of all fits is reached.
        closed_form: Whether `refine` gives the best fit at each rank.
        constrained: Whether there are constraints that `refine` ignores.
        narrowed: Whether `state` adds constraints of our own, so that the engine proves nothing.
        most_rank: The highest rank that a model may have.
    """

    size: float
    full_rank: int
    closed_form = False
    constrained = False
    narrowed = False
    most_rank = np.inf
    exact_error = EXACT

    def __init__(self, tol: float | None, clock: Clock) -> None:
        self.tol, self.clock = tol, clock
        self.limit = tol or EXACT
        self._relaxed: Candidate[Model] | None = None

    @abstractmethod
    def prove(self) -> LeastRank | TooFar:
        """Bound the rank at the error `limit`."""

    @abstractmethod
    def refine(
        self, rank: int, near: Model | None, number: int, rng: np.random.Generator
    ) -> Model | None:
        """A locally best fit at this rank. Try number 0 starts from `near`, if there is one."""

    @abstractmethod
    def measure(self, model: Model) -> tuple[int, float] | None:
        """The model's rank and the norm of its misfit, or None if it is not of the right form."""

    @abstractmethod
    def state(self) -> RankModel[Model]:
        """The problem for the engine."""

    @abstractmethod
    def tries(self, rank: int) -> int:
        """How many starts this rank gets before it is given up."""

    @abstractmethod
    def suits_engine(self, rank: int) -> bool:
        """Whether `auto` should go on from a refined model of this rank, by the sizes alone."""

    def least_error(self, rank: int) -> LeastValue:
        """Bound the relative error at this rank."""
        return LeastValue(0.0, reason="no error is negative")

    def round_off(self, model: Model) -> float:
        """How much of the model's relative error may be round-off."""
        return SUM_ROUND_OFF

    def admits(self, model: Model) -> bool:
        """Whether a model meets the constraints that `refine` ignores."""
        return True

    def closest(self) -> Model | None:
        """A model of nearly the least error, where `prove` gives only a bound on that."""
        return None

    def check(self, model: Model) -> Candidate[Model] | None:
        return self._measured(model) if self.admits(model) else None

    def attempt(
        self, order: int, nearest: Candidate[Model] | None, number: int, rng: np.random.Generator
    ) -> Candidate[Model] | None:
        model = self.refine(order, nearest.model if nearest else None, number, rng)
        return None if model is None else self._measured(model)

    def bounds(self, search: OrderSearch[Model]) -> Iterable[Proof]:
        return [self.prove()] if search.order is None else []

    def starts(self, search: OrderSearch[Model]) -> Iterable[tuple[str, Model]]:
        """The best model without the constraints, which may happen to meet them."""
        if self.constrained and search.run.automatic:
            run = Run(seed=search.seed, time_limit=self.clock.share())
            relaxed = OrderSearch(self, run, search.order)
            relaxed.bounds = search.bounds
            relaxed.refine()
            self._relaxed = relaxed.nearest
            if self._relaxed is not None:
                yield "refine", self._relaxed.model

    def refines(self, run: Run) -> bool:
        return run.automatic and not self.constrained

    def stride(self, order: int, lowest: int) -> int:
        return 1 + order // 8

    def rounds(self, order: int) -> Iterable[Sequence[int]]:
        return [[0]] if self.closed_form else [[0], range(2 * self.tries(order))]

    def run_engine(self, search: OrderSearch[Model]) -> None:
        if self.closed_form and search.order is not None and search.best is not None:
            return
        start = self._relaxed or search.nearest
        # Constraints that the refined model meets anyway are no reason to call the engine.
        violated = self.constrained and search.best is None
        if start is None or violated or self.suits_engine(start.order):
            self.clock.check()
            self._solve(search, start.model if start else None)

    def polish(self, search: OrderSearch[Model]) -> None:
        """Show how near a model can come where none is near enough."""
        if search.infeasible and search.closest is None:
            search.offer_model(self.closest(), "refine")

    def _measured(self, model: Model) -> Candidate[Model] | None:
        measured = self.measure(model)
        if measured is None or not np.isfinite(measured[1]) or measured[0] > self.most_rank:
            return None
        error = measured[1] / (self.size or 1.0)
        return Candidate(model, measured[0], error, error <= self.limit or self.most_rank < np.inf)

    def _solve(self, search: OrderSearch[Model], start: Model | None) -> None:
        from rankmin.model.hooks import Hooks

        run, bound, stated = search.run, search.bound, self.state()

        def accept(ranks: tuple[int, ...]) -> bool:
            # The engine's tolerance may be wider than ours, which is the one that the bound is for.
            if sum(ranks) >= bound.rank:
                return True
            candidate = self._measured(stated.read(sum(ranks)))
            return candidate is not None and candidate.verified

        starts = [] if start is None else [stated.values(start)]
        hooks = Hooks(starts, bound.rank, bound.reason, accept)
        result = run.solve(self._problem(stated, self.tol), hooks=hooks)
        if not self.narrowed:
            kind = LeastRank if search.order is None else LeastValue
            search.engine_proofs = [p for p in result.proofs if isinstance(p, kind | Infeasibility)]
        if not result.status.verified:
            return
        found = stated.read(result.rank or 0)
        verified = search.offer_model(found, "engine")
        if run.automatic or (search.order is None and not verified):
            refined = self.refine(result.rank or 0, found, 0, np.random.default_rng(run.seed))
            verified |= search.offer_model(refined, "refine")
        if self.tol and not verified:
            # The point is on the edge of the tolerance, and round-off put it outside.
            # What this tighter problem proves says nothing of the user's.
            hooks = Hooks([stated.values(found)], result.lower_bound, result.bound_reason, accept)
            result = run.solve(self._problem(stated, self.tol * (1 - 1e-5)), hooks=hooks)
            if result.status.verified:
                search.offer_model(stated.read(result.rank or 0), "engine")

    def _problem(self, stated: RankModel[Model], tol: float | None) -> Any:
        import cvxpy as cp

        from rankmin.model.problem import Problem
        from rankmin.model.terms import Minimize

        error = cp.norm(stated.misfit / (self.size or 1.0), stated.norm)
        if self.most_rank < np.inf:
            capped = stated.term <= int(self.most_rank)
            return Problem(Minimize(error), [*stated.constraints, capped])
        close = error <= tol if tol else stated.misfit == 0
        return Problem(Minimize(stated.term), [*stated.constraints, close])


def match(task: Task[Model], run: Run, rank: int | None) -> Matched[Model]:
    """Search for the least rank within the task's tolerance, or for the least error at `rank`."""
    task.highest, task.parallel = task.full_rank, not (task.closed_form or task.constrained)
    task.most_rank = np.inf if rank is None else rank
    search = OrderSearch(task, run, None if rank is None else min(rank, task.full_rank)).solve()
    best, proofs, witness = search.best, search.proofs, search.witness
    if best is None:
        least = next((p.least_error for p in proofs if isinstance(p, TooFar)), None)
        error = search.closest.error if search.closest else least
        return Matched(None, proofs, None, {"error": error})
    if rank is not None:
        round_off = EXACT if best.error <= EXACT else task.round_off(best.model)
        witness = Witness(best.order, best.error, round_off)
    elif task.tol == 0 and best.error > SUM_ROUND_OFF:
        # A model may fit only thanks to `EXACT`, which the engine's proofs do not allow for.
        ranks = (p.rank if isinstance(p, LeastRank) else np.inf for p in search.engine_proofs)
        if best.order < max(ranks, default=0):
            proofs = tuple(search.bounds)
    warnings = rounding_hint(run.journal, best.order) if task.tol == 0 else ()
    return Matched(best.model, proofs, witness, {"error": best.error, "warnings": warnings})


def rounding_hint(journal: Journal, rank: int) -> tuple[str, ...]:
    """Say so if an exact fit spends its rank on what may be the data's last digits."""
    close = [s for s in journal.history if s.stage == "refine" and s.residual < _ROUNDED]
    first = min(close, key=lambda step: (step.rank, step.residual), default=None)
    if first is None or first.rank >= rank:
        return ()
    return (
        f"{first.rank} would do at a relative error of {first.residual:.1e}; if the data are "
        f"rounded, allow for that with a tolerance such as {2 * first.residual:.0e}",
    )


def check_engine_size(count: int, most: int, what: str) -> None:
    """Refuse a problem that only the local refinement of `auto` can hold."""
    if count > most:
        raise InputError(
            f"constraints and methods other than auto take at most {most:,} {what}, not {count:,}"
        )
