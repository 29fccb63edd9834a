"""What the two forms of the fixed-rank least-squares problem have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.cones import Cones
from rankmin.core.normal import Solve
from rankmin.core.penalty import Penalty
from rankmin.core.program import Point
from rankmin.core.spectrum import Spectrum


@dataclass(frozen=True)
class Aim:
    """Additions to the plain sum of squares.

    Attributes:
        margin: How far inside the inequalities to aim.
        cost: The weight of the program's cost.
        shift: Added to the slack; it carries an augmented Lagrangian's multipliers.
        pull: For factors, the weight of each singular value of each block.
        smoothing: For the trailing form, the level above which singular values count by their log.
    """

    margin: float = 0.0
    cost: float = 0.0
    shift: Array | None = None
    pull: tuple[Array, ...] | None = None
    smoothing: float = 0.0

    def penalty(self, cones: Cones, slack: Array) -> Penalty:
        if self.margin:
            slack = slack - self.margin * cones.inward
        return Penalty(cones, slack if self.shift is None else slack + self.shift)


@dataclass(frozen=True)
class State:
    """An iterate: the unknowns that are not factors, each block's decomposition, and the slack.

    In the trailing form `excess` holds the part of each block beyond `ranks`.
    """

    free: Array
    spectra: tuple[Spectrum, ...]
    ranks: Array
    slack: Array
    cost: float
    excess: tuple[Array, ...] = ()


@dataclass(frozen=True)
class Merit:
    value: float
    penalty: Penalty


@dataclass(frozen=True)
class Quadratic:
    """A model of the merit around an iterate.

    Attributes:
        gradient: The merit's gradient.
        solve: Solves with the damped Hessian.
        drift: From a step and the iterate that it gave, the gradient that the curvature of the
            rank constraint has added.
    """

    gradient: Array
    solve: Solve
    drift: Callable[[Array, State], Array] | None = None


class Form(Protocol):
    cones: Cones
    cost: Array

    def place(self, point: Point, ranks: Array) -> State:
        """The iterate nearest to a point, at these ranks."""

    def point(self, state: State) -> Point: ...

    def merit(self, state: State, aim: Aim) -> Merit: ...

    def model(self, state: State, aim: Aim, merit: Merit, clock: Clock) -> Quadratic: ...

    def move(self, state: State, step: Array) -> State: ...

    def work(self, ranks: Array) -> float:
        """A rough time for one step, in seconds, from sizes alone."""
