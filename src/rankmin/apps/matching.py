"""The least rank within a relative error of some data, or the least error at a rank.

An application states its problem and a local refinement. The ladder of refined models gives the
engine a start, and the engine runs unless a bound has already settled the matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic

import numpy as np

from rankmin.apps.run import Run
from rankmin.core.clock import Clock
from rankmin.core.status import Status
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.journal import Journal
from rankmin.methods.ladder import Ladder, Model, Rung

if TYPE_CHECKING:
    from rankmin.model.hooks import Values

EXACT = 1e-9
"""The relative error that passes for none, when the tolerance is 0."""
ROUND_OFF = 1e-13
DIVERGED = 1e5
"""A model this many times as large as the data is on its way to infinity, and is refused."""
_ROUNDED = 1e-4


@dataclass(frozen=True)
class Proof:
    """No model of a rank below `rank` is within the tolerance, and none beats `least_error`."""

    rank: int = 0
    reason: str = ""
    least_error: float = 0.0


@dataclass(frozen=True)
class Statement(Generic[Model]):
    """A task in CVXPY's terms, with the ways between its variables and a model."""

    term: Any
    misfit: Any
    values: "Callable[[Model], Values]"
    read: Callable[[int], Model]
    constraints: list[Any] = field(default_factory=list)
    norm: Any = 2


class Task(ABC, Generic[Model]):
    """Data, and the models that may match them.

    Attributes:
        size: The norm of the data.
        full_rank: The rank at which the best of all fits is reached.
        closed_form: Whether `refine` gives the best fit at each rank.
        constrained: Whether there are constraints that `refine` ignores.
    """

    size: float
    full_rank: int
    closed_form = False
    constrained = False

    def __init__(self, tol: float | None, clock: Clock) -> None:
        self.tol, self.clock = tol, clock
        self.limit = tol or EXACT

    @abstractmethod
    def prove(self) -> Proof:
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
    def state(self) -> Statement[Model]:
        """The problem for the engine."""

    @abstractmethod
    def tries(self, rank: int) -> int:
        """How many starts this rank gets before it is given up."""

    @abstractmethod
    def suits_engine(self, rank: int) -> bool:
        """Whether `auto` should go on from a refined model of this rank, by the sizes alone."""

    def admits(self, model: Model) -> bool:
        """Whether a model meets the constraints that `refine` ignores."""
        return True

    def closest(self) -> Model | None:
        """A model of nearly the least error, where `prove` gives only a bound on that."""
        return None

    def fallback(self) -> Model | None:
        """A model that takes no search, for a run that is cut short."""
        return None

    def rung(self, model: Model | None) -> Rung[Model] | None:
        measured = None if model is None else self.measure(model)
        if model is None or measured is None or not np.isfinite(measured[1]):
            return None
        error = measured[1] / (self.size or 1.0)
        return Rung(model, measured[0], error, error <= self.limit)

    def attempt(
        self, rank: int, near: Rung[Model] | None, number: int, rng: np.random.Generator
    ) -> Rung[Model] | None:
        return self.rung(self.refine(rank, near.model if near else None, number, rng))


def match(task: Task[Model], run: Run, rank: int | None) -> tuple[Model | None, dict[str, Any]]:
    """The best verified model, if any, and the fields that every answer shares."""
    search = _Search(task, run, None if rank is None else min(rank, task.full_rank))
    with blas_threads(1):
        with run.journal.guard():
            search.explore()
        if run.journal.cut_short and rank is None and search.ladder.best is None:
            search.offer(task.fallback(), "no search")
    return search.outcome()


class _Search(Generic[Model]):
    def __init__(self, task: Task[Model], run: Run, rank: int | None) -> None:
        self.task, self.run, self.rank = task, run, rank
        self.ladder = self._ladder(run.journal)
        self.proof, self.proved = Proof(), False
        self.impossible = ""

    def _ladder(self, journal: Journal) -> Ladder[Model]:
        alone = self.task.closed_form or self.task.constrained
        executor = None if alone else self.run.executor
        return Ladder(self.task.attempt, journal, seed=self.run.seed, executor=executor)

    def offer(self, model: Model | None, stage: str) -> bool:
        admitted = model is not None and self.task.admits(model)
        return admitted and self.ladder.offer(self.task.rung(model), stage)

    def explore(self) -> None:
        task, run = self.task, self.run
        if self.rank is None:
            self.proof = task.prove()
            if self.proof.least_error > task.limit + ROUND_OFF:
                self.impossible = self.proof.reason
                self.ladder.offer(task.rung(task.closest()), "refine")
                return
        start = self._refined() if run.automatic else None
        if self._settled():
            return
        if start is None or task.constrained or task.suits_engine(start.order):
            run.clock.check()
            self._solve(start.model if start else None)

    def _refined(self) -> Rung[Model] | None:
        task, ladder = self.task, self.ladder
        if task.constrained:
            ladder = self._ladder(Journal(self.run.clock.share()))
        if self.rank is not None:
            ladder.try_order(self.rank, 1)
            if not task.closed_form and ladder.best is None:
                ladder.try_order(self.rank, 2 * task.tries(self.rank))
        elif ladder.climb(min(self.proof.rank, task.full_rank), task.full_rank, growth=1.3):
            reached = ladder.best.order if ladder.best else 0
            ladder.descend(self.proof.rank, task.tries(reached), stride=1 + reached // 8)
        rung = ladder.best or ladder.closest
        if task.constrained and rung is not None:
            self.offer(rung.model, "refine")
        self.proved = task.closed_form and self.rank is not None and bool(self.ladder.closest)
        return rung

    def _settled(self) -> bool:
        best = self.ladder.best
        if self.rank is not None:
            return self.proved or best is not None
        return best is not None and best.order <= self.proof.rank

    def _solve(self, start: Model | None) -> None:
        from rankmin.model.hooks import Hooks

        task, stated = self.task, self.task.state()
        starts = [] if start is None else [stated.values(start)]
        hooks = Hooks(starts, self.proof.rank, self.proof.reason)
        result = self.run.solve(self._problem(stated, task.tol), hooks=hooks)
        if result.status is Status.INFEASIBLE:
            self.impossible = result.stop_reason or "the constraints contradict each other"
            if self.ladder.closest is None and not task.constrained:
                self.ladder.offer(task.rung(task.closest()), "refine")
        if self.rank is None and result.lower_bound > self.proof.rank:
            self.proof = Proof(result.lower_bound, result.bound_reason)
        if not result.status.verified:
            return
        found = stated.read(result.rank or 0)
        self.proved = self.rank is not None and result.status is Status.OPTIMAL
        verified = self.offer(found, "engine")
        if self.run.automatic or (self.rank is None and not verified):
            rng = np.random.default_rng(self.run.seed)
            verified |= self.offer(task.refine(result.rank or 0, found, 0, rng), "refine")
        if task.tol and not verified:
            # The point is on the edge of the tolerance, and round-off put it outside.
            hooks = replace(hooks, starts=[stated.values(found)], lower_bound=result.rank or 0)
            result = self.run.solve(self._problem(stated, task.tol * (1 - 1e-5)), hooks=hooks)
            if result.status.verified:
                self.offer(stated.read(result.rank or 0), "engine")

    def _problem(self, stated: Statement[Model], tol: float | None) -> Any:
        import cvxpy as cp

        from rankmin.model.problem import Problem
        from rankmin.model.terms import Minimize

        error = cp.norm(stated.misfit / (self.task.size or 1.0), stated.norm)
        if self.rank is not None:
            return Problem(Minimize(error), [*stated.constraints, stated.term <= self.rank])
        close = error <= tol if tol else stated.misfit == 0
        return Problem(Minimize(stated.term), [*stated.constraints, close])

    def outcome(self) -> tuple[Model | None, dict[str, Any]]:
        best, closest = self.ladder.best, self.ladder.closest
        rung = best if self.rank is None else best or closest
        if rung is None and self.impossible:
            error = closest.error if closest else self.proof.least_error or None
            return None, {
                "status": Status.INFEASIBLE,
                "stop_reason": self.impossible,
                "error": error,
            }
        fields: dict[str, Any] = {"error": closest and closest.error}
        if self.proof.rank:
            fields |= {"lower_bound": self.proof.rank, "bound_reason": self.proof.reason}
        if rung is None:
            return None, fields
        if self.rank is not None:
            fields["status"] = Status.OPTIMAL if self._settled() else Status.FEASIBLE
        elif rung.order < self.proof.rank:
            # The engine's bound is for no error at all, and an exact fit is allowed round-off.
            fields["lower_bound"] = rung.order
        warnings = rounding_hint(self.run.journal, rung.order) if self.task.tol == 0 else ()
        return rung.model, fields | {"error": rung.error, "warnings": warnings}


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


def rank_beyond(tails: np.ndarray, radius: float, size: float) -> int:
    """The first rank r whose least misfit, `tails[r]`, may be within the radius."""
    return int((tails > radius + ROUND_OFF * size).sum())


def tail_norms(values: np.ndarray) -> np.ndarray:
    """For each r, the norm of `values[r:]`, along the last axis."""
    return np.sqrt(np.cumsum(values[..., ::-1] ** 2, axis=-1))[..., ::-1]


def check_engine_size(count: int, most: int, what: str) -> None:
    """Refuse a problem that only the local refinement of `auto` can hold."""
    if count > most:
        raise InputError(
            f"constraints and methods other than auto take at most {most:,} {what}, not {count:,}"
        )
