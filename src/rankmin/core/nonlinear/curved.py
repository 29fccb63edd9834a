"""Second-order, exponential and power cones, each as one smooth row `g(slack) <= 0`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmin.core.arrays import Array, Sparse, compressed, row_lengths
from rankmin.core.program.cones import Cones

_APEX = 1e-10  # a norm is rounded off within this distance of zero, which only tightens its cone


@dataclass(frozen=True)
class Bends:
    """The rows' values and derivatives. A cone's Hessian is `diag(diagonal) + weight * d d'`.

    `values` and `weights` have an entry for each cone, and the others one for each slack.
    """

    values: Array
    slopes: Array
    diagonal: Array
    direction: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class CurvedRows:
    """The slacks are `matrix @ w`, with `w[0] = 1`. `cones` has no linear or semidefinite ones."""

    matrix: Sparse
    cones: Cones

    def by_cone(self, per_slack: Array) -> Sparse:
        """The matrix that sums each cone's slacks with these weights."""
        return compressed(per_slack, np.arange(len(per_slack)), self.cones.starts, len(per_slack))

    @cached_property
    def _radii(self) -> Array:
        """For a ball or a paraboloid, its constant; zero for a cone with an apex.

        The former are convex in squares too, and their Hessian is then diagonal.
        """
        heads, radii = self.cones.soc_starts, np.zeros(len(self.cones.soc))
        paired = np.minimum(heads + 1, self.cones.starts[1 : len(heads) + 1] - 1)
        for sign in (-1, 1, 0) if len(heads) else ():
            side = self.matrix[heads] + sign * self.matrix[paired]
            constant = side[:, [0]].toarray()[:, 0]
            radii = np.where((row_lengths(side) == 1) & (constant > 0), constant, radii)
        return radii

    @np.errstate(divide="ignore", invalid="ignore")  # outside a cone's domain the values say so
    def at(self, slack: Array) -> Bends:
        cones, count = self.cones, len(self.cones.soc)
        values, weights = np.zeros((2, len(cones.lengths)))
        slopes, diagonal, direction = np.zeros((3, len(slack)))
        if count:
            rows, heads = slice(cones.starts[count]), cones.soc_starts
            cone, tail = cones.cone_of_row[rows], slack[rows].copy()
            tail[heads], head, rounded = 0, slack[heads], self._radii > 0
            squares = np.bincount(cone, tail**2)
            unit = np.where(rounded, self._radii, np.sqrt(squares + _APEX**2))
            values[:count] = np.where(rounded, (squares - head**2) / (2 * unit), unit - head)
            weights[:count] = np.where(rounded, 0, -1 / unit)
            slopes[rows], diagonal[rows] = tail / unit[cone], 1 / unit[cone]
            direction[rows] = np.where(rounded[cone], 0, slopes[rows])
            slopes[heads] = np.where(rounded, -head / unit, -1)
            diagonal[heads] = np.where(rounded, -1 / unit, 0)
        if cones.exp:
            (i, j, k), these = cones.triples[: cones.exp].T, slice(count, count + cones.exp)
            y, z = slack[j], slack[k]
            values[these], weights[these] = slack[i] - y * np.log(z / y), 1 / y
            slopes[i], slopes[j], slopes[k] = 1, 1 - np.log(z / y), -y / z
            direction[j], direction[k] = 1, -y / z
        if cones.power:
            (i, j, k), share = cones.triples[cones.exp :].T, np.array(cones.power)
            x, y, size = slack[i], slack[j], np.hypot(slack[k], _APEX)
            mean = x**share * y ** (1 - share)
            values[-len(i) :], weights[-len(i) :] = size - mean, share * (1 - share) * mean
            slopes[i], slopes[j] = -share * mean / x, (share - 1) * mean / y
            slopes[k], diagonal[k] = slack[k] / size, _APEX**2 / size**3
            direction[i], direction[j] = 1 / x, -1 / y
        return Bends(values, slopes, diagonal, direction, weights)


def positive_slacks(cones: Cones) -> Array:
    """The rows of exponential and power cones on whose signs the smooth rows are defined."""
    return np.r_[cones.triples[: cones.exp, 1:].ravel(), cones.triples[cones.exp :, :2].ravel()]
