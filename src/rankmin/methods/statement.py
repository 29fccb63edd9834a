"""What the plan may ask of a user's problem. `model/` answers, and does no searching itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from rankmin.core.clock import Clock
from rankmin.core.program import Point, Program
from rankmin.core.program.check import Verdict
from rankmin.methods.findings import Findings


@dataclass(frozen=True)
class Hints:
    """The caller's `Hooks`, in the unknowns of one program. `value_bound` is as minimized."""

    starts: Sequence[Point] = ()
    lower_bound: int = 0
    bound_reason: str = ""
    value_bound: float | None = None
    accept: Callable[[Verdict], bool] | None = None
    repair: Callable[[Verdict], Point | None] | None = None


class Statement(Protocol):
    """One way to write the problem as a program."""

    @property
    def program(self) -> Program: ...

    def hints(self, clock: Clock) -> Hints: ...

    def verifies(self, found: Findings) -> bool:
        """Whether one of these points passes the check on the user's own expressions."""

    def carried(self, point: Point, source: "Statement", clock: Clock) -> Point:
        """A point of another statement of the same problem, in this one's unknowns."""

    def around(self, point: Point) -> "Statement":
        """The same statement, in units that suit the neighbourhood of a point."""

    def rescaled(self, program: Program) -> "Statement":
        """The same statement, with its program in other units."""


class Misfit(Protocol):
    """A least rank under `misfit <= cap`, which can also be stated as a least misfit at a rank."""

    @property
    def cap(self) -> float: ...

    @property
    def full_rank(self) -> int: ...

    @property
    def comes_first(self) -> bool:
        """Whether the least misfit is the better one to search."""

    def at_rank(self, rank: int) -> "Statements": ...

    def as_asked(self, at_rank: Statement) -> Statement:
        """The user's own problem in the unknowns of one at a rank. Its program lacks the cap."""


class Statements(Protocol):
    """All the ways to write one problem."""

    @property
    def misfit(self) -> Misfit | None: ...

    @property
    def reframed(self) -> Sequence["Statements"]:
        """Of a lift: the problem on its vector alone, and in a centre and units of its own."""

    def statement(self, keep_smooth: bool) -> Statement:
        """With the smooth parts of the cost kept as functions, or written as cones."""
