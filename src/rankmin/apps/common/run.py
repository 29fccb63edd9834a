"""The options that every application takes, and the one clock that they share."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from copy import copy
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from rankmin import methods
from rankmin.apps.common.arguments import as_count
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.proofs.gate import decide
from rankmin.methods.conic.backends import solver_name
from rankmin.methods.journal import SHARE_USED_UP, Journal, Progress, Step
from rankmin.methods.settings import SEED_STRIDE, checked_gap, checked_switch
from rankmin.model.result import Result

if TYPE_CHECKING:
    from rankmin.model.problem import Problem

Found = TypeVar("Found")

CUT_SHORT = ("time limit", "interrupted")


class Options(TypedDict, total=False):
    """The keywords that every application passes on to the search.

    Attributes:
        method: A method's name, or a configured object from `rankmin.methods`.
        seed: The same seed gives the same answer, unless the time limit cuts the run short.
        time_limit: Seconds for the whole call, after which the best verified answer is returned.
        solver: The conic solver, for the methods that use one.
        progress: True prints each step to standard error; a function is called with each step.
        executor: Runs restarts or the points of a sweep in parallel.
        gap: Work on the bound too, and stop once it is within this share of the value.
        persist: Keep searching until there is a proof, the time limit, or Ctrl-C.
    """

    method: Any
    seed: int
    time_limit: float | None
    solver: str | None
    progress: Progress
    executor: Executor | None
    gap: float | None
    persist: bool


class Run:
    """One call of an application. Its clock starts here, and all its solves share one history."""

    def __init__(
        self,
        *,
        method: Any = "auto",
        seed: int = 0,
        time_limit: float | None = None,
        solver: str | None = None,
        progress: Progress = False,
        executor: Executor | None = None,
        gap: float | None = None,
        persist: bool = False,
    ) -> None:
        self.method, self.solver = methods.resolve(method), solver_name(solver)
        self.executor, self.gap = executor, checked_gap(gap)
        self.seed, self.persist = as_count(seed, "seed"), checked_switch(persist, "persist")
        self.journal = Journal(time_limit, progress)
        self.clock, self.journal.wanted_gap = self.journal.clock, self.gap

    @property
    def automatic(self) -> bool:
        """Whether the caller left the choice of method to us."""
        return self.method.name == "auto"

    def options(self, share: float = 1.0) -> Options:
        """The options of an inner search that may use this share of the time left."""
        return {
            "method": self.method,
            "seed": self.seed,
            "time_limit": self.clock.share(share),
            "solver": self.solver,
            "progress": self._relay,
            "executor": self.executor,
            "gap": self.gap,
            "persist": self.persist and share >= 1,
        }

    def brief(self, number: int = 0) -> "Run":
        """The same call, whose solves end by themselves. Each `number` gives other seeds."""
        other = copy(self)
        other.persist, other.seed = False, self.seed + SEED_STRIDE * number
        return other

    def solve(self, problem: "Problem", share: float = 1.0, **keywords: Any) -> Result:
        """Solve a problem; `keywords`, such as `hooks`, add to the options or replace them."""
        try:
            result = problem.solve(**{**self.options(share), **keywords})
        except KeyboardInterrupt:  # before its search began, or after it ended
            result = Result(stop_reason="interrupted", **decide(()).fields())
        self.note_stop(result.stop_reason, share)
        return result

    def extra(self, name: str, step: Callable[[Clock], Found]) -> Found | None:
        """Make a finishing touch, which is left out with a note at the time limit or on Ctrl-C."""
        try:
            return step(self.clock.overtime())
        except KeyboardInterrupt:
            self.journal.cut("interrupted")
        except OutOfTime:
            pass
        self.clock.leave_out(name)
        return None

    def last_fit(self, step: Callable[[], Found]) -> Found:
        """Make a short step without which there is no answer. Only a second Ctrl-C abandons it."""
        try:
            return step()
        except KeyboardInterrupt:
            if self.journal.stop_reason == "interrupted":
                raise
            self.journal.cut("interrupted")
            return step()

    def find(
        self, problem: "Problem", read: Callable[[], Found | None], starts: Sequence[Any] = ()
    ) -> tuple[Found | None, Result]:
        """Solve for a point that passes the application's own check.

        `read` makes an answer of the variables' values, or gives None to refuse them.
        """
        from rankmin.model.hooks import Hooks

        result = self.solve(problem, hooks=Hooks(starts, accept=lambda _: read() is not None))
        return read() if result.status.verified else None, result

    def relax(self, problem: "Problem", share: float) -> Result:
        """Solve a problem without rank terms, whatever the method is."""
        return self.solve(problem, share, method="auto", gap=None, persist=False)

    def note_stop(self, reason: str, share: float = 1.0) -> None:
        """Ctrl-C in an inner search ends the call; so does its time limit, if it had all of it."""
        self.journal.share_used_up |= reason in ("time limit", SHARE_USED_UP)
        if reason == "interrupted" or (reason in CUT_SHORT and share >= 1):
            self.journal.cut(reason)

    def _relay(self, step: Step) -> None:
        self.journal.record(
            step.stage, step.rank, step.residual, step.verified, step.merit, step.singular_values
        )
