"""Alternating least squares for a `Multilinear` fit, with extrapolation (Ang and Gillis, 2019).

A free factor is solved for at once, and one with bounds column by column.
"""

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, selection
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.multilinear import Mode, Multilinear
from rankmin.core.nonlinear.problem import LocalEnd, Nonlinear
from rankmin.core.tolerances import PRODUCT_ROUND_OFF

_PROXIMAL = 1e-11  # of the diagonal; it keeps what the data leave open where it is
_WINDOW, _MOST_SWEEPS = 8, 3000
_MOMENTUM, _GROWTH, _SHRINK = 0.4, 1.08, 0.6


class _Factor:
    """The step of one mode."""

    def __init__(self, fit: Multilinear, side: int, mode: Mode, bounds: tuple[Array, Array]):
        self.side, self.other, self.mode = fit.sides[side], fit.sides[1 - side], mode
        self.weights = fit.weights.T if side else fit.weights
        self.pull = np.ascontiguousarray(self.weights * (fit.target.T if side else fit.target))
        self.ridge, self.slope = fit.ridge[mode.places], fit.slope[mode.places]
        self.low, self.high = (np.ascontiguousarray(bound[mode.places].T) for bound in bounds)
        self.has_low, self.has_high = (np.isfinite(b).any() for b in (self.low, self.high))
        is_direct = np.array_equal(mode.rows, np.arange(len(mode.places)))
        self.sums = None if is_direct else sparse.csr_array(selection(mode.rows, len(self.ridge)).T)
        alike = all((part == part[0]).all() for part in (self.side.gains, self.ridge))
        self.shares_gram = alike and is_direct and len(self.side.modes) == 1
        self.shares_gram &= not np.ndim(self.weights)
        (lines, inner), others = self.side.gains.shape, len(self.other.gains)
        flops = lines * others * inner * (inner if np.ndim(self.weights) else 1)
        self.work = 4e-5 + 1e-10 * flops + 6e-9 * (lines + others) * inner
        self.work += 0 if self.shares_gram else 1.2e-8 * lines * inner**2
        self.work += 6e-6 * inner if self.has_low or self.has_high else 0

    def _normal_equations(self, z: Array) -> tuple[Array, Array]:
        """A stack of Gram matrices, of length one if all rows share it, and the right sides."""
        other, rest = self.other.at(z), self.side.at(z, without=self.mode)
        right, inner = (self.pull @ other) * rest, other.shape[1]
        if np.ndim(self.weights):
            grams = self.weights @ (other[:, :, None] * other[:, None]).reshape(len(other), -1)
        else:
            grams = self.weights * (other.T @ other).reshape(1, -1)
        rest = rest[:1] if self.shares_gram else rest
        grams = grams * (rest[:, :, None] * rest[:, None]).reshape(len(rest), -1)
        if self.sums is not None:
            grams, right = self.sums @ grams, self.sums @ right
        grams[:, :: inner + 1] += self.ridge[: len(grams)]
        return grams.reshape(-1, inner, inner), right - self.slope

    def step(self, z: Array) -> float:
        """Improve this factor in z. Gives the part of the cost that depends on it."""
        (grams, right), factor = self._normal_equations(z), z[self.mode.places]
        diagonal = np.einsum("kii->ki", grams)
        floor = _PROXIMAL * (diagonal.max() or 1.0)
        if self.has_low or self.has_high:
            factor = self._by_columns(factor, grams, right, diagonal + floor)
        else:
            damped, pushed = grams + floor * np.eye(factor.shape[1]), right + floor * factor
            if self.shares_gram:
                factor = np.linalg.solve(damped[0], pushed.T).T
            else:
                factor = np.linalg.solve(damped, pushed[:, :, None])[:, :, 0]
        z[self.mode.places] = factor
        images = factor @ grams[0] if self.shares_gram else np.einsum("kij,kj->ki", grams, factor)
        return float(np.vdot(factor, images - 2 * right))

    def _by_columns(self, factor: Array, grams: Array, right: Array, diagonal: Array) -> Array:
        columns, right = factor.T.copy(), (right / diagonal).T.copy()
        kept = np.eye(len(columns)) - grams / diagonal[:, :, None]
        for k, column in enumerate(columns):
            if self.shares_gram:
                np.add(kept[0, k] @ columns, right[k], out=column)
            else:
                np.add(np.einsum("ij,ji->i", kept[:, k], columns), right[k], out=column)
            if self.has_low:
                np.maximum(column, self.low[k], out=column)
            if self.has_high:
                np.minimum(column, self.high[k], out=column)
        return columns.T


def alternate(
    problem: Nonlinear, fit: Multilinear, start: Array, clock: Clock, tolerance: float
) -> LocalEnd:
    """It ends where a sweep gains less than this share of the value."""
    low, high = problem.bounds
    factors = [_Factor(fit, k, mode, (low, high)) for k in (0, 1) for mode in fit.sides[k].modes]
    outside = np.ones(problem.size, bool)
    outside[factors[-1].mode.places] = False
    ridge, slope = fit.ridge * outside, 2 * fit.slope * outside
    z = _of_the_targets_size(fit, start, (low, high))
    constant, momentum = problem.at(0 * z).value, _MOMENTUM
    values, before, converged = [np.inf], z, False
    while len(values) <= _MOST_SWEEPS and not converged:
        clock.check()
        tried = np.minimum(np.maximum(z + momentum * (z - before), low), high)
        value = [factor.step(tried) for factor in factors][-1]
        value += constant + float(tried @ (ridge * tried + slope))
        if value < values[-1]:
            before, z, momentum = z, tried, min(momentum * _GROWTH, 1.0)
        else:
            converged, before, momentum = before is z, z, momentum * _SHRINK
        values.append(min(value, values[-1]))
        least = _WINDOW * tolerance * abs(values[-1]) + PRODUCT_ROUND_OFF * abs(constant)
        converged |= len(values) > _WINDOW and values[-1 - _WINDOW] - values[-1] <= least
    work = len(values) * sum(factor.work for factor in factors) + problem.gradient_work
    return LocalEnd(z, np.zeros(0), problem.at(z).value, 0.0, converged, work)


def _of_the_targets_size(fit: Multilinear, z: Array, bounds: tuple[Array, Array]) -> Array:
    """From a product that is far too large, the first sweep would set whole columns to zero."""
    left, right = (side.at(z) for side in fit.sides)
    ours = np.sum((left.T @ left) * (right.T @ right)) * np.mean(fit.weights)
    theirs = np.sum(fit.weights * fit.target**2)
    if not ours > 2 * theirs > 0:
        return z
    degree = sum(len(side.modes) for side in fit.sides)
    return np.clip(z * (theirs / ours) ** (0.5 / degree), *bounds)
