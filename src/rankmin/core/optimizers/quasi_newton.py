"""Minimize f(x) from its gradients, by BFGS with full or limited memory (Nocedal, 1980).

The line search asks for the weak Wolfe conditions, so it also serves functions with kinks and
walls. SciPy's asks for the strong ones, and stops at the first kink (Lewis and Overton, 2013).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.tolerances import SUM_ROUND_OFF

_DECREASE, _CURVATURE = 1e-4, 0.7
_MOST_TRIALS = 30
_MEMORY_ENTRIES, _SHORTEST_MEMORY, _LONGEST_MEMORY = 2e4, 10, 60
_LONGEST_METRIC_AGE = 30  # steps

# A point -> the value, which may be infinite, the gradient, and whether the point is good enough.
Differentiable = Callable[[Array], tuple[float, Array, bool]]
Preconditioner = Callable[[Array], Array]


class FullMemory:
    """The inverse Hessian as a matrix. It copes with kinks, and suits few unknowns."""

    def __init__(self, first_step: float = 0.1) -> None:
        self.first_step, self.inverse = first_step, np.zeros((0, 0))

    def direction(self, x: Array, gradient: Array) -> Array:
        if not self.inverse.size:
            length = max(float(np.linalg.norm(gradient)), 1e-12)
            self.inverse = np.eye(len(x)) / length * self.first_step
        return -self.inverse @ gradient

    def update(self, step: Array, change: Array, curvature: float) -> None:
        bent = self.inverse @ change / curvature
        half = np.outer(step, step * (1 + change @ bent) / (2 * curvature) - bent)
        self.inverse += half + half.T


class LimitedMemory:
    """The last few steps, in the compact form of Byrd, Nocedal and Schnabel (1994).

    Few unknowns get a long memory, which costs them little and overcomes poor conditioning.
    """

    def __init__(self, size: int) -> None:
        length = int(np.clip(_MEMORY_ENTRIES / max(size, 1), _SHORTEST_MEMORY, _LONGEST_MEMORY))
        self.steps, self.changes = np.zeros((2, length, size))
        self.inverse, self.curvatures = np.zeros((length, length)), np.zeros(length)
        self.scale, self.count, self._due = 1.0, 0, 0
        self._metric: Callable[[Array], Preconditioner] = lambda _: np.positive
        self._precondition: Preconditioner = np.positive

    def use_metric(self, metric: Callable[[Array], Preconditioner]) -> None:
        """`metric` gives a preconditioner that suits a point. It is asked ever more rarely."""
        self._metric, self._due = metric, min(self._due, self.count + 3)

    def direction(self, x: Array, gradient: Array) -> Array:
        if self.count >= self._due:
            self._precondition = self._metric(x)
            self._due = self.count + min(2 + self.count, _LONGEST_METRIC_AGE)
        along = self.inverse @ (self.steps @ gradient)
        first = self.scale * self._precondition(gradient - along @ self.changes)
        second = (self.curvatures * along - self.changes @ first) @ self.inverse
        return -first - second @ self.steps

    def update(self, step: Array, change: Array, curvature: float) -> None:
        slot, self.count = self.count % len(self.steps), self.count + 1
        self.steps[slot], self.changes[slot], self.curvatures[slot] = step, change, curvature
        self.inverse[slot] = self.inverse[:, slot] = 0
        self.inverse[:, slot] = self.inverse @ (self.steps @ change) / -curvature
        self.inverse[slot, slot] = 1 / curvature
        self.scale = curvature / (float(change @ self._precondition(change)) or curvature)


@dataclass(frozen=True)
class Descended:
    """Where a descent ended, whether that is good enough, and how many evaluations it took."""

    x: Array
    value: float
    gradient: Array
    done: bool
    evaluations: int


def minimize(
    function: Differentiable,
    x: Array,
    clock: Clock,
    evaluations: int,
    stall: float,
    window: int = 25,
    memory: FullMemory | LimitedMemory | None = None,
    relative_stall: float = 0.0,
    smooth: bool = False,
) -> Descended:
    """Descend until a point is good enough, or `window` steps gain less than the stalls together.

    Of a `smooth` function the gains are measured by the slopes, which stay accurate where
    differences of values do not (Hager and Zhang, 2005).
    """
    memory = memory or FullMemory()
    (value, gradient, done), used = function(x), 1
    gains: list[float] = []
    while used <= evaluations and np.isfinite(value) and not done:
        direction = memory.direction(x, gradient)
        rate, low, high, length, found = gradient @ direction, 0.0, np.inf, 1.0, None
        if not rate < 0:
            break
        for _ in range(_MOST_TRIALS):
            if smooth and -rate * length < 1e-2 * stall and high < np.inf:
                break
            clock.check()
            trial, used = function(x + length * direction), used + 1
            level = smooth and abs(trial[0] - value) <= SUM_ROUND_OFF * abs(value)
            if not (
                trial[1] @ direction < -0.8 * rate
                if level
                else trial[0] < value + _DECREASE * length * rate
            ):
                high = length
            else:
                low, found = length, trial
                if trial[2] or trial[1] @ direction >= _CURVATURE * rate:
                    break
            length = 3 * low if high == np.inf else low + (high - low) * (0.5 if low else 0.3)
        if found is None:
            break
        step, change = low * direction, found[1] - gradient
        gains.append(-(rate + found[1] @ direction) * low / 2 if smooth else value - found[0])
        x, (value, gradient, done) = x + step, found
        if (curvature := step @ change) > 0:
            memory.update(step, change, curvature)
        if len(gains) >= window and sum(gains[1 - window :]) < stall + relative_stall * abs(value):
            break
    return Descended(x, value, gradient, done, used)
