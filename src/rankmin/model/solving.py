"""One solve: from a model, through a search, to a result that was checked on the user's terms."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from rankmin import methods
from rankmin.core.check import Verdict
from rankmin.core.floor import Floor
from rankmin.core.program import Point, Program
from rankmin.core.status import Status
from rankmin.core.threads import blas_threads
from rankmin.errors import InputError
from rankmin.methods.backends import solver_name
from rankmin.methods.journal import Journal
from rankmin.methods.search import Findings, Method, Search, gap
from rankmin.model import values
from rankmin.model.building import Model
from rankmin.model.hooks import Hooks
from rankmin.model.result import Result
from rankmin.model.verification import Measured, measure


@dataclass(frozen=True)
class Settings:
    """The options of a solve that do not refer to CVXPY objects, so that they can travel."""

    method: Method
    seed: int
    solver: str | None
    polish: bool
    executor: Executor | None

    @classmethod
    def checked(
        cls, method: Any, seed: Any, solver: Any, polish: bool, executor: Any
    ) -> "Settings":
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}")
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor")
        return cls(methods.resolve(method), int(seed), solver_name(solver), polish, executor)

    def search(self, program: Program, journal: Journal) -> Search:
        return Search(
            program,
            journal,
            seed=self.seed,
            solver=self.solver,
            executor=self.executor,
            polish=self.polish,
        )


def solve(
    model: Model, settings: Settings, journal: Journal, hooks: Hooks, warm_start: bool
) -> Result:
    journal.clock.extend(
        journal.clock.elapsed
    )  # lowering cannot be cut short, so it is not counted
    search = settings.search(model.program, journal)
    # Workers have one BLAS thread, and the rounding must not depend on who does the work.
    with blas_threads(1):
        with journal.guard():
            _attach(search, model, hooks, warm_start)
        found = search.found if journal.cut_short else search.conclude(settings.method)
        measured = write_best(model, found)
    return report(model, found, measured, journal)


def _attach(search: Search, model: Model, hooks: Hooks, warm_start: bool) -> None:
    starts = [*hooks.starts, *filter(None, [values.current(model)] * warm_start)]
    search.starts = [values.read(model, start, search.clock) for start in starts]
    search.raise_floor(Floor.of(model.program, hooks.bound_reason, total=hooks.lower_bound))
    if hooks.value_bound is not None:
        search.raise_value_bound(model.sign * hooks.value_bound)

    def ranks(verdict: Verdict) -> tuple[int, ...]:
        return tuple(model.program.term_ranks(verdict.ranks).tolist())

    def accept(verdict: Verdict) -> bool:
        values.write(model, verdict.point)
        return hooks.accept is None or hooks.accept(ranks(verdict))

    def repair(verdict: Verdict) -> Point | None:
        start = hooks.repair and hooks.repair(ranks(verdict))
        return values.read(model, start, search.clock) if start else None

    if hooks.accept is not None:
        search.accept, search.repair = accept, repair


def write_best(model: Model, found: Findings) -> Measured | None:
    """Leave in the variables the best point that passes the check in the user's own terms."""
    chosen: tuple[Measured, Point] | None = None
    for verdict in reversed(found.points if found.proof is None else []):
        values.write(model, verdict.point)
        measured = measure(model)
        if measured.verified and (chosen is None or measured.value < chosen[0].value):
            if sum(measured.ranks) <= verdict.rank:
                return measured
            chosen = measured, verdict.point
    values.write(model, chosen and chosen[1])
    return chosen and chosen[0]


def report(model: Model, found: Findings, measured: Measured | None, journal: Journal) -> Result:
    bound = found.value_bound if found.proof is None else -np.inf
    result = Result(
        status=found.proof or Status.NOT_FOUND,
        lower_bound=found.floor.total,
        bound_reason=found.floor.reason,
        value_bound=model.sign * bound + 0.0 if np.isfinite(bound) else None,
        history=tuple(journal.history),
        stop_reason=journal.stop_reason,
        seconds=journal.clock.elapsed,
    )
    if measured is None:
        if found.points and found.proof is None:
            return replace(result, stop_reason="no point passed the check on the model's own terms")
        return result
    proved = measured.value - bound <= 2 * gap(model.program, measured.value)
    return replace(
        result,
        status=Status.OPTIMAL if proved else Status.FEASIBLE,
        rank=sum(measured.ranks),
        ranks=measured.ranks,
        lower_bound=min(found.floor.total, sum(measured.ranks)),
        value=model.sign * measured.value + 0.0,
        value_bound=model.sign * min(bound, measured.value) + 0.0 if np.isfinite(bound) else None,
        violation=measured.violation,
        singular_values=measured.singular_values,
    )
