"""Descents by L-BFGS-B: to a minimum within bounds, or near one under rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from rankmin.core.arrays import Array, peak
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.problem import AtPoint, LocalEnd, Nonlinear
from rankmin.core.nonlinear.spheres import Spheres

_STEP_WORK, _WORK_OF_AN_UNKNOWN = 4e-5, 1.5e-7  # nominal seconds in L-BFGS-B itself
_PROBES = 3
STIFF = 3.0
_ROUNDS, _STEPS_IN_A_ROUND = 12, 40
_NEAR, _FAR = 1e-3, 0.1  # distances from the rows, where the unknowns have size 1


def step_work(problem: Nonlinear) -> float:
    return problem.gradient_work + _STEP_WORK + _WORK_OF_AN_UNKNOWN * problem.size


def within_bounds(
    problem: Nonlinear, start: Array, clock: Clock, tolerance: float, most_steps: int = 5000
) -> LocalEnd:
    """For a problem with no rows. It ends where a step gains less than this share of the value."""
    # L-BFGS-B takes a gain as relative only where the value is above 1.
    unit = 1e-9 * abs(problem.at(start).value) or 1.0

    def cost(z: Array) -> tuple[float, Array]:
        at = problem.at(z)
        return at.value / unit, at.gradient / unit

    z, steps = _descend(cost, start, problem.bounds, clock, tolerance, most_steps)
    work = steps * step_work(problem)
    return LocalEnd(z, np.zeros(0), problem.at(z).value, 0.0, steps < most_steps, work)


@dataclass(frozen=True)
class _PenalizedCost:
    """The augmented Lagrangian over `unit`. Each row, and each stack of matrices, has a weight."""

    problem: Nonlinear
    unit: float
    weights: Array
    prices: Array
    matrix_weights: Array
    matrix_prices: list[Array]

    def updated(self, at: AtPoint) -> "_PenalizedCost":
        prices, count = self.prices + self.weights * at.rows, self.problem.equation_count
        prices[count:] = np.maximum(prices[count:], 0)
        stacks = zip(at.matrices, self.matrix_prices, self.matrix_weights, strict=True)
        matrices = [stack.nearest_price(known, weight) for stack, known, weight in stacks]
        return _PenalizedCost(
            self.problem, self.unit, self.weights, prices, self.matrix_weights, matrices
        )

    def __call__(self, z: Array) -> tuple[float, Array]:
        new = self.updated(at := self.problem.at(z))
        squares = float(new.prices @ (new.prices / self.weights))
        for prices, weight in zip(new.matrix_prices, self.matrix_weights, strict=True):
            squares += float(prices @ prices) / weight
        gradient = at.lagrangian_gradient(1.0, new.prices, new.matrix_prices)
        return (at.value + squares / 2) / self.unit, gradient / self.unit

    def distance(self, new: "_PenalizedCost", stiffness: float) -> float:
        """About how far the point that gave the new prices is from meeting the rows."""
        changes = [(new.prices - self.prices) / np.sqrt(self.weights)]
        stacks = zip(new.matrix_prices, self.matrix_prices, self.matrix_weights, strict=True)
        changes += [(after - before) / np.sqrt(weight) for after, before, weight in stacks]
        return peak(np.concatenate(changes)) / np.sqrt(stiffness * self.unit)


def near_a_minimum(
    problem: Nonlinear,
    start: Array,
    clock: Clock,
    rng: np.random.Generator,
    stiffness: float = STIFF,
    accuracy: float = _NEAR,
) -> LocalEnd:
    """A few short rounds of the method of multipliers, which save Newton's method most steps.

    A low first `stiffness` lets the cost lead for longer, and so passes over shallow minima.
    """
    z, steps, before, value = start.copy(), 0, np.inf, np.inf
    length = np.log(accuracy) / np.log(_NEAR)
    most_steps = round(_STEPS_IN_A_ROUND * length**3)
    low, high = (bound.copy() for bound in problem.bounds)
    if problem.cones.psd:
        z[-1] = high[-1] = 0
    if (spheres := problem.spheres) is not None:
        z = spheres.normalized(z)[0]
        if len(spheres.radii) == problem.row_count and not problem.cones.psd:
            return _on_spheres(problem, spheres, z, clock, accuracy)
    merit, size = _first_merit(problem, z, rng, stiffness), float(np.sqrt(np.mean(z**2)))
    for _ in range(round(_ROUNDS * length + np.log2(STIFF / stiffness) / 2)):
        function = merit if spheres is None else partial(_normalizing, merit, spheres)
        z, more = _descend(function, z, (low, high), clock, accuracy**2 / 10, most_steps)
        z = z if spheres is None else spheres.normalized(z)[0]
        at, steps, last = problem.at(z), steps + more, value
        distance = merit.distance(merit := merit.updated(at), stiffness)
        value = at.value + float(merit.prices @ at.rows)
        steady = abs(value - last) <= accuracy * abs(value) or more < most_steps
        if (converged := distance <= accuracy and steady) or not np.isfinite(distance):
            break
        if distance > max(before / 2, accuracy):
            stiffness *= 4
            merit = replace(
                merit, weights=4 * merit.weights, matrix_weights=4 * merit.matrix_weights
            )
        if distance > _FAR:  # a factor that has shrunk to zero feels no pull
            z = np.clip(z + 0.03 * size * rng.standard_normal(len(z)), low, high)
        before = distance
    work = steps * step_work(problem)
    z = at.evaluation.w[1 : 1 + problem.size]
    return LocalEnd(z, merit.prices, value, at.violation, converged, work)


def _normalizing(
    function: Callable[[Array], tuple[float, Array]], spheres: Spheres, u: Array
) -> tuple[float, Array]:
    z, gains = spheres.normalized(u)
    value, gradient = function(z)
    return value, spheres.pulled_back(gradient, z, gains)


def _on_spheres(
    problem: Nonlinear, spheres: Spheres, start: Array, clock: Clock, accuracy: float
) -> LocalEnd:
    """Where the spheres are the only rows, one descent suffices."""
    unit, most_steps = 1e-9 * abs(problem.at(start).value) or 1.0, _ROUNDS * _STEPS_IN_A_ROUND

    def cost(z: Array) -> tuple[float, Array]:
        at = problem.at(z)
        return at.value / unit, at.gradient / unit

    function = partial(_normalizing, cost, spheres)
    u, steps = _descend(function, start, problem.bounds, clock, accuracy**2, most_steps)
    at, none = problem.at(z := spheres.normalized(u)[0]), np.zeros(problem.row_count)
    return LocalEnd(z, none, at.value, at.violation, steps < most_steps, steps * step_work(problem))


def _first_merit(
    problem: Nonlinear, z: Array, rng: np.random.Generator, stiffness: float
) -> _PenalizedCost:
    """In which the cost and the rows have gradients of about unit length."""

    def values(at: AtPoint) -> list[Array]:
        return [at.rows, *(stack.packed for stack in at.matrices)]

    at, step = problem.at(z), 1e-6
    moved = [values(problem.at(z + d)) for d in rng.choice([-step, step], (_PROBES, len(z)))]
    squares = [
        np.mean(np.nan_to_num([(after[k] - here) / step for after in moved]) ** 2, axis=0)
        for k, here in enumerate(values(at))
    ]
    typical = float(np.median(np.concatenate(squares))) or 1.0
    unit = float(np.linalg.norm(at.gradient)) or 1.0
    weights = [stiffness * unit / (part + 0.1 * typical) for part in squares]
    of_matrices = np.array([1 / np.mean(1 / part) for part in weights[1:]])
    none = [np.zeros(len(part)) for part in squares]
    return _PenalizedCost(problem, unit, weights[0], none[0], of_matrices, none[1:])


def _descend(
    function: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: tuple[Array, Array],
    clock: Clock,
    tolerance: float,
    most_steps: int,
) -> tuple[Array, int]:
    """The last unknowns, and how often the function was called."""

    def checked(z: Array) -> tuple[float, Array]:
        clock.check()
        value, gradient = function(z)
        return (value, gradient) if np.isfinite(value) else (1e300, np.zeros(len(z)))

    box = scipy.optimize.Bounds(*bounds) if np.isfinite(bounds).any() else None
    options = {"maxiter": most_steps, "maxfun": 2 * most_steps, "ftol": tolerance, "gtol": 0.0}
    with np.errstate(all="ignore"):
        end = scipy.optimize.minimize(
            checked, start, jac=True, method="L-BFGS-B", bounds=box, options=options
        )
    return end.x, end.nfev
