"""Levenberg-Marquardt on poles and rank-one residues, towards the least worst-case error.

The loss is the q-norm of the singular values of the errors at all frequencies. It is least
squares at q = 2, and tends to the largest spectral norm as q grows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from rankmin.apps.fit.samples import Samples, singular_values
from rankmin.apps.fit.sections import Sections
from rankmin.apps.fit.tangent import Tangent
from rankmin.core.clock import Clock

_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e4
# Curvature this far below the largest does not repay its row in the Hessian.
_SIGNIFICANT = 1e-3
_ROWS_PER_UNKNOWN = 2
# A frequency without weight would not stop a step that ruins it.
_LEAST_WEIGHT = 0.1
_LONGEST_POLE_STEP = 1.0


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, its errors as (outputs, inputs, points), and their singular values."""

    model: Sections
    errors: np.ndarray
    sigma: np.ndarray

    @classmethod
    def of(cls, model: Sections, samples: Samples) -> "Trial":
        errors = model.response(samples.s) - samples.values
        return cls(model, errors, singular_values(errors))

    @property
    def worst(self) -> float:
        return float(self.sigma.max())

    def loss(self, power: float) -> float:
        if not self.worst:
            return 0.0
        return self.worst * float(np.sum((self.sigma / self.worst) ** power)) ** (1 / power)

    def outlook(self, power: float) -> float:
        """At a minimum of the loss, no nearby model has a worst error below this (Lawson)."""
        if not self.worst:
            return 0.0
        weights = (self.sigma / self.worst) ** (power - 2)
        return float(np.sqrt(np.sum(weights * self.sigma**2) / np.sum(weights)))


class _Quadratic:
    """The Gauss-Newton model of the loss at one trial.

    Each frequency gets one weight, which keeps the structure that `Tangent` exploits. The few
    directions that curve more, those that move the largest singular values, get explicit rows.
    """

    def __init__(self, trial: Trial, samples: Samples, power: float) -> None:
        errors = np.moveaxis(trial.errors, 2, 0)
        sigma = np.maximum(trial.sigma / trial.loss(power), 1e-300)
        weights = sigma[:, 0] ** (power - 2)
        self.scale = np.sqrt(np.maximum(weights, _LEAST_WEIGHT * weights.mean()))
        self.tangent = Tangent(trial.model, samples.s, self.scale)
        self.hessian = self.tangent.gram()
        self.metric = self.tangent.squared_lengths(weights.mean() / self.scale**2)
        self.points, self.probes = np.zeros(0, int), errors[:0]
        self.rows = np.zeros((0, len(self.hessian)))
        if power > 2:
            left, _, right = np.linalg.svd(errors, full_matrices=False)
            errors = (left * (trial.sigma * sigma ** (power - 2))[:, None]) @ right
            self._add_curvature(left, sigma, right, power)
        self.gradient = self.tangent.adjoint(np.moveaxis(errors, 0, 2) / self.scale)

    def _add_curvature(
        self, left: np.ndarray, sigma: np.ndarray, right: np.ndarray, power: float
    ) -> None:
        i, j = np.indices((sigma.shape[1],) * 2)
        high = sigma[:, np.minimum(i, j)]
        ratio = np.minimum(sigma[:, np.maximum(i, j)] / high, 1 - 1e-8)
        base = self.scale[:, None, None] ** 2
        extra = high ** (power - 2) * (1 - ratio ** (power - 1)) / (1 - ratio) - base
        extra[extra < np.maximum(base / 2, _SIGNIFICANT * extra.max())] = 0
        count = min(int(np.count_nonzero(extra)), _ROWS_PER_UNKNOWN * len(self.hessian) + 100)
        if not count:
            return
        chosen = np.argpartition(-extra.ravel(), count - 1)[:count]
        k, i, j = np.unravel_index(chosen, extra.shape)
        # An orthonormal basis of the Hermitian matrices, in each error's singular vectors.
        phase = np.select([i == j, i < j], [0.5, np.sqrt(0.5)], 1j * np.sqrt(0.5))
        phase = phase * np.sqrt(extra[k, i, j]) / self.scale[k]
        self.probes = (phase[:, None] * left[k, :, i])[:, :, None] * right[k, j][:, None]
        self.probes += (phase.conj()[:, None] * left[k, :, j])[:, :, None] * right[k, i][:, None]
        self.points, self.rows = k, self.tangent.rows(k, self.probes)
        # A norm does not curve along its own gradient, as its q-th power does.
        radial = np.where(i == j, np.sqrt(extra[k, i, j] / (power - 2)) * sigma[k, i], 0)
        self.rows -= np.outer(radial, radial @ self.rows) / max(float(radial @ radial), 1)
        self.hessian = blas.dsyrk(1.0, self.rows.T, 1.0, self.hessian, overwrite_c=True)

    def pull(self, surprise: np.ndarray) -> np.ndarray:
        """How the gradient changes when the scaled errors change by `surprise`."""
        along = np.einsum("rab,abr->r", self.probes.conj(), surprise[:, :, self.points]).real
        return self.tangent.adjoint(surprise) + along @ self.rows


class Refiner:
    """Descends from one model, and counts its steps."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.damping, self.steps = clock, 1e-4, 0

    def descend(
        self,
        model: Sections,
        samples: Samples,
        power: float,
        steps: int,
        stall: float,
        goal: float = 0.0,
    ) -> Trial:
        """Stop after `steps`, at a worst error of `goal`, or when gains fall below `stall`."""
        trial = Trial.of(_within(model, samples), samples)
        losses = [trial.loss(power)]
        self.damping = min(max(self.damping, 1e-8), 1e-3)
        for _ in range(steps):
            if trial.worst <= max(goal, 1e-14):
                break
            self.clock.check()
            self.steps += 1
            better = self._step(trial, samples, power)
            if better is None:
                break
            trial = better
            losses.append(trial.loss(power))
            if len(losses) > 3 and losses[-1] > (1 - 3 * stall) * losses[-4]:
                break
        return trial

    def _step(self, trial: Trial, samples: Samples, power: float) -> Trial | None:
        quadratic, loss = _Quadratic(trial, samples, power), trial.loss(power)
        metric = _metric(quadratic, trial.model, samples)
        while self.damping < _MOST_DAMPING:
            damped = quadratic.hessian.copy(order="F")
            damped[np.diag_indices_from(damped)] += self.damping * metric
            factor, failed = lapack.dpotrf(damped, overwrite_a=True, clean=False)
            if not failed:
                step = -lapack.dpotrs(factor, quadratic.gradient)[0]
                promised = -0.5 * (quadratic.gradient @ step) / loss
                moved = _moved(trial, step, samples)
                if loss - moved.loss(power) < 0.7 * promised:
                    # Valleys curve where large residues cancel: undo what J did not foresee.
                    surprise = (moved.errors - trial.errors) * quadratic.scale
                    surprise -= quadratic.tangent.apply(step)
                    step -= lapack.dpotrs(factor, quadratic.pull(surprise))[0]
                    moved = min(moved, _moved(trial, step, samples), key=lambda t: t.loss(power))
                gain = loss - moved.loss(power)
                if gain > 0:
                    change = 0.2 if gain > 0.6 * promised else 0.7 if gain > 0.25 * promised else 2
                    self.damping = max(self.damping * change, _LEAST_DAMPING)
                    return moved
            self.damping *= 6
            self.clock.check()
        return None


def _metric(quadratic: _Quadratic, model: Sections, samples: Samples) -> np.ndarray:
    """Marquardt's scaling. It holds a pole that presses against the edge of its range."""
    metric, n = quadratic.metric.copy(), model.order
    metric += 1e-14 * np.median(metric) + 1e-200
    least, most = _range(model, samples)
    slope = quadratic.gradient[:n]
    pressed = ((model.shape <= least) & (slope >= 0)) | ((model.shape >= most) & (slope <= 0))
    metric[:n][pressed] *= 1e20
    return metric


def _range(model: Sections, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    if samples.poles is not None:
        return model.shape, model.shape
    least, most = (np.full(model.order, np.log(edge)) for edge in samples.pole_range)
    least[model.groups[1]], most[model.groups[1]] = np.log(samples.least_damping), np.log(10)
    return least, most


def _within(model: Sections, samples: Samples) -> Sections:
    return replace(model, shape=np.clip(model.shape, *_range(model, samples)))


def _moved(trial: Trial, step: np.ndarray, samples: Samples) -> Trial:
    step, n = step.copy(), trial.model.order
    step[:n] = np.clip(step[:n], -_LONGEST_POLE_STEP, _LONGEST_POLE_STEP)
    return Trial.of(_within(trial.model.moved(step), samples), samples)
