"""What a stage of the plan is, and the loop that runs a table of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from rankmin.methods.journal import Journal, StageRecord


@dataclass(frozen=True)
class Outcome:
    """What a stage says of its run, beside the points and the bounds that it has handed in.

    Attributes:
        work: The nominal seconds that it spent on local searches.
        conclusive: Its starts agree, so further local searches would hardly end lower.
        bounded: Its bound is as good as a conic solve's would be.
        complete: It has searched the problem in another form, which leaves later stages nothing.
    """

    work: float = 0.0
    conclusive: bool = False
    bounded: bool = False
    complete: bool = False


class Subject(Protocol):
    """What stages work on: one search, or a whole solve."""

    journal: Journal
    record: list[tuple[str, Outcome]]

    @property
    def effort(self) -> float: ...

    @property
    def finished(self) -> bool: ...

    @property
    def standing(self) -> tuple[float, float]:
        """The best value, and a number that rises with every bound."""


S = TypeVar("S", bound=Subject)


@dataclass(frozen=True)
class Obstacle(Generic[S]):
    """A reason for a stage not to run.

    Attributes:
        words: The reason, as a clause.
        holds: Tests it.
        fixed: Whether the problem and the options decide it, so that it is known before a solve.
    """

    words: str
    holds: Callable[[S], object]
    fixed: bool = True


@dataclass(frozen=True)
class Stage(Generic[S]):
    """One row of the plan.

    Attributes:
        name: What `explain` and the result call it.
        run: Takes the subject and the budget. The first line of its docstring describes the stage.
        obstacles: The stage runs unless one of them holds.
        budget: Nominal seconds at an effort of 1; zero for a stage that makes a single pass.
        recurs: Whether its turn comes after each stage that finds a better point, and not once.
        final: Whether the plan ends here, wherever this stage's first obstacle does not hold.
    """

    name: str
    run: Callable[[S, float], Outcome | None]
    obstacles: Sequence[Obstacle[S]] = ()
    budget: float = 0.0
    recurs: bool = False
    final: bool = False

    @property
    def purpose(self) -> str:
        function = getattr(self.run, "func", self.run)
        return (function.__doc__ or "").partition("\n")[0]

    def ends(self, subject: S) -> bool:
        return self.final and not self.obstacles[0].holds(subject)

    def obstacle(self, subject: S, foreseen: bool = False) -> str | None:
        """Why the stage does not apply, if it does not. `foreseen` asks before the solve."""
        tested = (one for one in self.obstacles if one.fixed or not foreseen)
        return next((one.words for one in tested if one.holds(subject)), None)


def follow(plan: Sequence[Stage[S]], subject: S) -> None:
    """Run each stage that applies, until the subject is finished or a stage leaves nothing."""
    recurring = [stage for stage in plan if stage.recurs]
    for stage in plan:
        if subject.finished:
            return
        if stage.recurs:
            continue
        before = subject.standing[0]
        if _take_turn(stage, subject).complete or stage.ends(subject):
            return
        improved = subject.standing[0] < before
        if improved and any(_take_turn(again, subject).complete for again in recurring):
            return


def _take_turn(stage: Stage[S], subject: S) -> Outcome:
    journal, outcome = subject.journal, Outcome()
    if stage.obstacle(subject) is not None:
        return outcome
    (value, bound), began = subject.standing, journal.clock.elapsed
    try:
        with journal.attempt(stage.name):
            outcome = stage.run(subject, stage.budget * subject.effort) or outcome
    finally:
        subject.record.append((stage.name, outcome))
        now, seconds = subject.standing, journal.clock.elapsed - began
        journal.stages.append(
            StageRecord(stage.name, seconds, outcome.work, now[0] < value, now[1] > bound)
        )
    return outcome
