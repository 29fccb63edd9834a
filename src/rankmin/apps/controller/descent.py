"""BFGS with a weak Wolfe line search, which also serves functions with kinks and walls.

SciPy's BFGS asks for the strong condition, and stops at the first kink (Lewis and Overton, 2013).
"""

from collections.abc import Callable

import numpy as np

from rankmin.core.clock import Clock

# A point -> the value, which may be infinite, the gradient, and whether the point is good enough.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray, bool]]

_DECREASE, _CURVATURE = 1e-4, 0.7
_MOST_TRIALS = 30
_WINDOW = 25


def descend(
    objective: Objective, x: np.ndarray, evaluations: int, stall: float, clock: Clock
) -> tuple[np.ndarray, bool]:
    """The last point, and whether it is good enough. Gains below `stall` end the descent."""
    value, slope, done = objective(x)
    inverse, values = np.eye(len(x)) / max(float(np.linalg.norm(slope)), 1e-12), [value]
    inverse *= 0.1
    while evaluations > 0 and np.isfinite(value) and not done:
        direction = -inverse @ slope
        rate, low, high, length, found = slope @ direction, 0.0, np.inf, 1.0, None
        if not rate < 0:
            break
        for _ in range(_MOST_TRIALS):
            clock.check()
            evaluations -= 1
            trial = objective(x + length * direction)
            if not trial[0] < value + _DECREASE * length * rate:
                high = length
            else:
                low, found = length, trial
                if trial[2] or trial[1] @ direction >= _CURVATURE * rate:
                    break
            length = 3 * low if high == np.inf else low + (high - low) * (0.5 if low else 0.3)
        if found is None:
            break
        step, change = low * direction, found[1] - slope
        x, (value, slope, done) = x + step, found
        if (curvature := step @ change) > 0:
            bent = inverse @ change / curvature
            half = np.outer(step, step * (1 + change @ bent) / (2 * curvature) - bent)
            inverse += half + half.T
        values.append(value)
        if len(values) > _WINDOW and values[-_WINDOW] - value < stall:
            break
    return x, done
