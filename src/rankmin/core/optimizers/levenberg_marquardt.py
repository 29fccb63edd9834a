"""Minimize a merit f(x), most often half a sum of squares, by damped Gauss-Newton steps.

Each step solves `(H + damping * I) d = -g` (Levenberg, 1944; Marquardt, 1963), follows a curved
valley to second order where the model allows it (Transtrum and Sethna, 2012), and backtracks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.optimizers.normal_equations import Solve

X = TypeVar("X")

_LEAST_DAMPING = 1e-12
_MOST_SETBACKS = 12  # an indefinite model counts once, and a direction that gains nothing 4 times
_BACKTRACKS = 3
_NEAR_DAMPING = 1e-6  # from a good start, the first step is nearly that of Gauss and Newton


@dataclass(frozen=True)
class Quadratic(Generic[X]):
    """A model of the merit around an iterate.

    Attributes:
        value: The merit there.
        gradient: Its gradient.
        solve: Solves with the damped Hessian. It may scale the damping, as Marquardt's method does.
        drift: From a step and the iterate that it gave, the gradient of what the linearized
            residuals did not foresee.
    """

    value: float
    gradient: Array
    solve: Solve
    drift: Callable[[Array, X], Array] | None = None


class Merit(Protocol[X]):
    """What is minimized. An iterate is any object, and may keep its own residual."""

    def value(self, x: X) -> float: ...

    def model(self, x: X) -> Quadratic[X]: ...

    def move(self, x: X, step: Array) -> X: ...


class LevenbergMarquardt:
    """Takes steps on any merit, counts them, and remembers how much damping they need."""

    def __init__(self, clock: Clock, damping: float = 0.1) -> None:
        self.clock, self.damping, self.steps = clock, damping, 0

    def minimize(
        self,
        merit: Merit[X],
        x: X,
        steps: int,
        stall: float = 0.0,
        window: int = 1,
        done: Callable[[X], bool] | None = None,
    ) -> X:
        """Step until `done`, or until `window` steps gain less than the share `stall`."""
        values: list[float] = []
        while len(values) < steps and not (done is not None and done(x)):
            x, before, fall = self.step(merit, x)
            values.append(before)
            earlier = values[-window] if len(values) >= window else np.inf
            if not fall or earlier - (before - fall) < stall * abs(earlier):
                break
        return x

    def step(
        self, merit: Merit[X], x: X, unit: float = 1.0, least_damping: float = 0.0
    ) -> tuple[X, float, float]:
        """The next iterate, the merit before, and its fall. The damping is in units of `unit`."""
        self.clock.check()
        self.steps += 1
        model, setbacks = merit.model(x), 0
        while setbacks < _MOST_SETBACKS and model.gradient.any():
            damping = max(self.damping * unit, least_damping)
            direction = model.solve(damping, -model.gradient)
            if direction is None or not np.isfinite(direction).all():
                self.damping, setbacks = damping / unit * 6, setbacks + 1
                continue
            slope = float(model.gradient @ direction)
            if -slope <= 1e-15 * abs(model.value):
                break
            if (found := self._along(merit, model, x, direction, damping)) is not None:
                trial, fall, length = found
                good = length == 1 and fall > -0.25 * slope
                self.damping = max(self.damping * (0.25 if good else 1 / length), _LEAST_DAMPING)
                return trial, model.value, fall
            self.damping, setbacks = damping / unit * 100, setbacks + 4
        return x, model.value, 0.0

    def _along(
        self, merit: Merit[X], model: Quadratic[X], x: X, direction: Array, damping: float
    ) -> tuple[X, float, float] | None:
        """A point that gains enough along a direction, its gain, and the step's length."""

        def moved(step: Array) -> tuple[X, float]:
            self.clock.check()
            trial = merit.move(x, step)
            fall = model.value - merit.value(trial)
            return trial, fall if fall == fall else -np.inf

        slope = float(model.gradient @ direction)
        (trial, fall), bend, length = moved(direction), 0 * direction, 1.0
        if -np.inf < fall < -0.4 * slope and model.drift is not None:
            found = model.solve(damping, -model.drift(direction, trial))
            size = 0.0 if found is None else np.linalg.norm(found) / np.linalg.norm(direction)
            if found is not None and 1e-3 < size < np.inf:
                reach = min(1.0, float(0.5 / size))
                bent, gain = moved(reach * direction + reach**2 * found)
                if gain > fall:
                    trial, fall, bend, length = bent, gain, found, reach
        for _ in range(_BACKTRACKS):
            if fall > -0.01 * length * slope:
                break
            length *= float(np.clip(slope * length / (2 * (fall + slope * length)), 0.1, 0.5))
            trial, fall = moved(length * direction + length**2 * bend)
        return (trial, fall, length) if fall > -0.01 * length * slope else None


class LeastSquares(Protocol):
    """An iterate that is its own merit, which is half the square of `misfit`."""

    @property
    def misfit(self) -> float: ...

    def quadratic(self) -> Quadratic[Self]:
        """Its solver takes a damping that is relative to the curvature."""

    def moved(self, step: Array) -> Self: ...


Fitted = TypeVar("Fitted", bound=LeastSquares)


class _IterateMerit(Generic[Fitted]):
    def value(self, x: Fitted) -> float:
        return x.misfit * x.misfit / 2

    def model(self, x: Fitted) -> Quadratic[Fitted]:
        return x.quadratic()

    def move(self, x: Fitted, step: Array) -> Fitted:
        return x.moved(step)


def least_squares(
    x: Fitted,
    clock: Clock,
    steps: int,
    stall: float = 1e-8,
    keep: Callable[[Fitted], None] | None = None,
) -> Fitted:
    """Step from a good start until the misfit falls by less than the share `stall`.

    At the time limit or on Ctrl-C, `keep` is given the last iterate.
    """
    merit: Merit[Fitted] = _IterateMerit()
    latest, began = x, clock.elapsed

    def before_step(iterate: Fitted) -> bool:
        nonlocal latest, began
        latest, lasted, began = iterate, clock.elapsed - began, clock.elapsed
        clock.require(lasted)  # the next step takes about as long as the last
        return False

    try:
        loop = LevenbergMarquardt(clock, _NEAR_DAMPING)
        return loop.minimize(merit, x, steps, 2 * stall, done=before_step)
    except (OutOfTime, KeyboardInterrupt):
        if keep is not None:
            keep(latest)
        raise
