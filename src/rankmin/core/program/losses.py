"""Convex functions of a flat array u, of which a smooth cost is the sum.

`weights` are nonnegative, with one for each entry of the function's value.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import scipy

from rankmin.core.arrays import Array, Matrix, peak


@dataclass(frozen=True, eq=False)
class Loss:
    """Its value is infinite outside its domain.

    Attributes:
        quadratic: Whether the Hessian is constant.
        has_unit: Whether an argument of size 1 is natural, whatever the data are.
    """

    quadratic: ClassVar[bool] = False
    has_unit: ClassVar[bool] = False
    weights: Array

    def __call__(self, u: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        raise NotImplementedError

    def curvature(self, u: Array) -> Array:
        """The Hessian's diagonal."""
        raise NotImplementedError

    def stiffness(self, u: Array) -> Array:
        """The same for a preconditioner, which needs some where the function is straight."""
        return self.curvature(u)

    def hessian(self, u: Array, changes: Array) -> Array:
        """The Hessian times columns of changes."""
        return self.curvature(u)[:, None] * changes

    def extended(self, margin: float, u: Array) -> Self:
        """A finite and smooth stand-in near u, the same from `margin` off an edge or a kink."""
        return self


@dataclass(frozen=True, eq=False)
class Square(Loss):
    """`abs(u)^2`; the one loss that takes a complex u."""

    quadratic: ClassVar[bool] = True

    def __call__(self, u: Array) -> tuple[float, Array]:
        slope = 2 * self.weights * u
        return float(np.vdot(u, slope).real) / 2, slope

    def curvature(self, u: Array) -> Array:
        return 2 * self.weights


@dataclass(frozen=True, eq=False)
class QuadraticForm(Loss):
    """`u' P u`."""

    quadratic: ClassVar[bool] = True
    P: Matrix

    def __call__(self, u: Array) -> tuple[float, Array]:
        slope = 2 * self.weights * (self.P @ u)
        return float(u @ slope) / 2, slope

    def curvature(self, u: Array) -> Array:
        return 2 * self.weights * self.P.diagonal()

    def hessian(self, u: Array, changes: Array) -> Array:
        return 2 * self.weights * (self.P @ changes)


@dataclass(frozen=True, eq=False)
class Huber(Loss):
    """`u^2` from `low` to `high`, and its tangents beyond. From 0 on it is the squared hinge."""

    low: float
    high: float

    def __call__(self, u: Array) -> tuple[float, Array]:
        inner = np.minimum(np.maximum(u, self.low), self.high)
        slope = 2 * self.weights * inner
        return float(slope @ u - slope @ inner / 2), slope

    def curvature(self, u: Array) -> Array:
        return 2 * self.weights * ((self.low < u) & (u < self.high))

    def stiffness(self, u: Array) -> Array:
        # The weights of iteratively reweighted least squares.
        return 2 * self.weights * (np.abs(u.clip(self.low, self.high)) + 1e-300) / (abs(u) + 1e-300)


@dataclass(frozen=True, eq=False)
class Kink(Loss):
    """`max(low * u, u)`: the absolute value where `low` is -1, and the hinge where it is 0.

    A positive `margin` rounds it off, as Huber's function is. The rounding is centred on `slopes`,
    which play the part of multipliers, so that the margin need not fall to zero.
    """

    low: float
    margin: float = 0.0
    slopes: Array | float = 0.0

    def __call__(self, u: Array) -> tuple[float, Array]:
        slope = self._slope(u)
        rounding = self.margin / 2 * (slope - self.slopes) ** 2
        return float(self.weights @ (slope * u - rounding)), self.weights * slope

    def curvature(self, u: Array) -> Array:
        slope = self._slope(u)
        return self.weights * ((self.low < slope) & (slope < 1)) / (self.margin or 1.0)

    def stiffness(self, u: Array) -> Array:
        # Between the curvature and the weights of iteratively reweighted least squares.
        margin = self.margin or float(np.abs(u).mean()) or 1.0
        size = np.maximum(np.abs(u + margin * self.slopes), margin)
        return self.weights / size * np.sqrt(margin / size)

    def extended(self, margin: float, u: Array) -> Self:
        return replace(self, margin=margin, slopes=self._slope(u) if self.margin else 0.0)

    def _slope(self, u: Array) -> Array:
        return np.minimum(np.maximum(self.slopes + u / (self.margin or 1e-200), self.low), 1)


@dataclass(frozen=True, eq=False)
class Logistic(Loss):
    """`log(1 + exp(u))`."""

    has_unit: ClassVar[bool] = True

    def __call__(self, u: Array) -> tuple[float, Array]:
        small = np.exp(-np.abs(u))
        value = self.weights @ (np.maximum(u, 0) + np.log1p(small))
        return float(value), self.weights * np.where(u > 0, 1, small) / (1 + small)

    def curvature(self, u: Array) -> Array:
        small = np.exp(-np.abs(u))
        return self.weights * small / (1 + small) ** 2


@dataclass(frozen=True, eq=False)
class Exponential(Loss):
    """`exp(u)`."""

    has_unit: ClassVar[bool] = True

    def __call__(self, u: Array) -> tuple[float, Array]:
        slope = self.curvature(u)
        return float(slope.sum()) if u.max() < 300 else np.inf, slope

    def curvature(self, u: Array) -> Array:
        return self.weights * np.exp(np.minimum(u, 300))


@dataclass(frozen=True, eq=False)
class EvenPower(Loss):
    """`abs(u)^p` for p > 1."""

    p: float

    def __call__(self, u: Array) -> tuple[float, Array]:
        slope = self.weights * self.p * np.sign(u) * np.abs(u) ** (self.p - 1)
        return float(slope @ u) / self.p, slope

    def curvature(self, u: Array) -> Array:
        size = np.maximum(np.abs(u), 1e-6 * peak(u) + 1e-30)
        return self.weights * self.p * (self.p - 1) * size ** (self.p - 2)


@dataclass(frozen=True, eq=False, kw_only=True)
class OfPositive(Loss):
    """A function of u > 0. Below a positive `margin` it goes on as its Taylor parabola."""

    margin: float = 0.0

    def derivatives(self, u: Array) -> tuple[Array, Array, Array]:
        raise NotImplementedError

    def __call__(self, u: Array) -> tuple[float, Array]:
        if not self.margin and u.min() <= 0:
            return np.inf, np.zeros(len(u))
        inside = np.maximum(u, self.margin)
        (value, slope, bend), below = self.derivatives(inside), u - inside
        value = value + below * (slope + below * bend / 2)
        return float(self.weights @ value), self.weights * (slope + below * bend)

    def curvature(self, u: Array) -> Array:
        return self.weights * self.derivatives(np.maximum(u, self.margin or 1e-30))[2]

    def extended(self, margin: float, u: Array) -> Self:
        return replace(self, margin=margin)


@dataclass(frozen=True, eq=False)
class NegativeLog(OfPositive):
    """`-log(u)`."""

    def derivatives(self, u: Array) -> tuple[Array, Array, Array]:
        return -np.log(u), -1 / u, 1 / u**2


@dataclass(frozen=True, eq=False)
class NegativeEntropy(OfPositive):
    """`u log(u)`."""

    def derivatives(self, u: Array) -> tuple[Array, Array, Array]:
        logarithm = np.log(u)
        return u * logarithm, logarithm + 1, 1 / u


@dataclass(frozen=True, eq=False)
class PositivePower(OfPositive):
    """`u^p` for p < 0, and `-u^p` for p between 0 and 1."""

    p: float

    def derivatives(self, u: Array) -> tuple[Array, Array, Array]:
        value = -np.sign(self.p) * u**self.p
        return value, self.p * value / u, self.p * (self.p - 1) * value / u**2


@dataclass(frozen=True, eq=False)
class LogSumExp(Loss):
    """`log(sum(exp(u)))` along each row of u, which has as many rows as there are weights."""

    has_unit: ClassVar[bool] = True

    def __call__(self, u: Array) -> tuple[float, Array]:
        values = scipy.special.logsumexp(u.reshape(len(self.weights), -1), axis=1)
        return float(self.weights @ values), (self.weights[:, None] * self._shares(u)).ravel()

    def curvature(self, u: Array) -> Array:
        shares = self._shares(u)
        return (self.weights[:, None] * shares * (1 - shares)).ravel()

    def hessian(self, u: Array, changes: Array) -> Array:
        shares = self._shares(u)[:, :, None]
        rows = changes.reshape(*shares.shape[:2], -1)
        centred = rows - (shares * rows).sum(axis=1, keepdims=True)
        return (self.weights[:, None, None] * shares * centred).reshape(changes.shape)

    def _shares(self, u: Array) -> Array:
        return scipy.special.softmax(u.reshape(len(self.weights), -1), axis=1)


@dataclass(frozen=True, eq=False)
class NegativeLogDet(NegativeLog):
    """`-log det(U)` of the symmetric part of a square U."""

    def __call__(self, u: Array) -> tuple[float, Array]:
        matrix = u.reshape(round(len(u) ** 0.5), -1)
        factor, failed = scipy.linalg.lapack.dpotrf((matrix + matrix.T) / 2)
        if not failed:
            upper = scipy.linalg.lapack.dpotri(factor)[0]
            inverse, weight = upper + np.triu(upper, 1).T, float(self.weights[0])
            if self.margin * np.linalg.norm(inverse) < 1:  # no eigenvalue is within the margin
                return -2 * weight * float(
                    np.log(factor.diagonal()).sum()
                ), -weight * inverse.ravel()
        values, vectors = self._spectrum(u)
        value, slope = NegativeLog(self.weights.repeat(len(values)), margin=self.margin)(values)
        return value, ((vectors * slope) @ vectors.T).ravel()

    def curvature(self, u: Array) -> Array:
        diagonal = self._inverse(u).diagonal()
        return self.weights * np.outer(diagonal, diagonal).ravel()

    def hessian(self, u: Array, changes: Array) -> Array:
        inverse = self._inverse(u)
        stack = changes.T.reshape(-1, *inverse.shape)
        image = inverse @ (stack + stack.swapaxes(1, 2)) @ inverse
        return self.weights / 2 * image.reshape(len(stack), -1).T

    def _spectrum(self, u: Array) -> tuple[Array, Array]:
        matrix = u.reshape(round(len(u) ** 0.5), -1)
        return np.linalg.eigh((matrix + matrix.T) / 2)

    def _inverse(self, u: Array) -> Array:
        values, vectors = self._spectrum(u)
        return (vectors / np.maximum(values, self.margin or 1e-30)) @ vectors.T
