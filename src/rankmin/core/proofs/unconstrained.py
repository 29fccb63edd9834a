"""A bound on a smooth convex cost: its least value with no constraint and no rank limit.

Newton's method finds that minimum. It counts only if the gradient there is round-off, since nothing
bounds the unknowns that a larger residual would multiply. Even that much counts where columns are
nearly dependent, so what one more exact step would gain is taken off.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, dense, inverse_or_one, peak, row_lengths, scaled
from rankmin.core.clock import Clock
from rankmin.core.optimizers import normal_equations
from rankmin.core.optimizers.levenberg_marquardt import LevenbergMarquardt, Quadratic
from rankmin.core.program import Program
from rankmin.core.program.losses import Loss
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.subsets.design import DEPENDENT, fades_into
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_MOST_FLOPS = 1e9  # for a dense Hessian
_STEPS, _LAST_STEPS = 40, 2


@dataclass(frozen=True)
class _WholeCost:
    smooth: SmoothCost
    linear: Array
    diagonal: bool

    def value(self, x: Array) -> float:
        return self.smooth(x)[0] + float(self.linear @ x)

    def model(self, x: Array) -> Quadratic[Array]:
        value, slope = self.smooth(x)
        bends = self.smooth.stiffness(x) + 1e-300

        def by_entry(damping: float, target: Array) -> Array:
            return target / (bends * (1 + damping))

        solve = (
            by_entry if self.diagonal else normal_equations.direct(self.smooth.hessian(x), bends)
        )
        return Quadratic(value + float(self.linear @ x), slope + self.linear, solve)

    def move(self, x: Array, step: Array) -> Array:
        return x + step


@np.errstate(over="ignore", invalid="ignore")  # where a loss is straight, a step may be huge
def unconstrained_bound(program: Program, x: Array, clock: Clock) -> float:
    """From a point x in the cost's domain."""
    smooth = program.smooth
    if smooth is None or smooth.has_kinks:
        return -np.inf
    diagonal = all(
        type(loss).hessian is Loss.hessian
        and not misfit.products
        and row_lengths(misfit.F).max() <= 1
        for loss, misfit in zip(smooth.losses, smooth.arguments, strict=True)
    )
    rows = sum(len(misfit.g) for misfit in smooth.arguments)
    if not diagonal and (rows + len(x)) * len(x) ** 2 > _MOST_FLOPS:
        return -np.inf
    cost = _WholeCost(smooth, program.cost, diagonal)
    x = LevenbergMarquardt(clock, 1e-6).minimize(cost, x, _STEPS, 1e-14)
    for _ in range(_LAST_STEPS):  # values no longer tell these steps apart
        model = cost.model(x)
        step = model.solve(1e-12, -model.gradient)
        x = x if step is None else x + step
    value, slope = smooth(x)
    terms = smooth.slope_sizes(x) + np.abs(program.cost) + smooth.stiffness(x) * np.abs(x)
    if not (
        np.isfinite(value) and (np.abs(slope + program.cost) <= PRODUCT_ROUND_OFF * terms).all()
    ):
        return -np.inf
    margin = 2 * PRODUCT_ROUND_OFF * (float(terms @ np.abs(x)) + abs(value))
    if not diagonal:
        margin += _decrement(smooth, x, slope + program.cost)
    return smooth.from_sum(value - margin) + float(program.cost @ x) + program.offset


def _decrement(smooth: SmoothCost, x: Array, gradient: Array) -> float:
    """Twice a Newton step's gain, from a root of the Hessian, which keeps faint directions."""
    roots = []
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
        if type(loss).hessian is Loss.hessian:
            root = dense(scaled(argument.as_matrix(), np.sqrt(loss.curvature(argument(x)))))
            roots += [root.real, root.imag] if np.iscomplexobj(root) else [root]
        else:
            hessian = SmoothCost((loss,), (argument,)).hessian(x)
            values, vectors = np.linalg.eigh(hessian)
            roots.append((vectors * np.sqrt(np.maximum(values, 0))).T)
    root = np.vstack(roots)
    units = inverse_or_one(np.linalg.norm(root, axis=0))
    _, values, right = np.linalg.svd(root * units, full_matrices=False)
    if fades_into(values, DEPENDENT * peak(values)):
        return np.inf
    kept = values > DEPENDENT * peak(values)
    return float(np.sum((right[kept] @ (units * gradient) / values[kept]) ** 2))
