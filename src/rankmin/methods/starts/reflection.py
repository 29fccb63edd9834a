"""Reflections between linear equations and simple nonconvex sets: complementary pairs and circles.

The iteration of Douglas and Rachford, relaxed, has no fixed point but a solution, so it does not
stall where Newton steps do. Many starts run at once, as the rows of one matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import Array, entry_rows, row_lengths
from rankmin.core.clock import Clock
from rankmin.core.program import Point
from rankmin.core.structure.quadratics import Quadratics
from rankmin.methods.starts.initializer import RankOne

_STARTS = 16
_RELAXATION = 0.6
_CLOSE = 1e-3
_MOST_UNKNOWNS = 1500


@dataclass(frozen=True, eq=False)
class Reflection(RankOne):
    """The unknowns are the vector's real parts, any imaginary parts, and a slack per inequality.

    Attributes:
        pairs: Two rows of entries, of which one in each column is zero.
        circles: Entries whose modulus is `radii`.
    """

    name: ClassVar[str] = "reflect"
    quadratics: Quadratics
    equations: Array
    target: Array
    bounds: Array
    pairs: Array
    circles: Array
    radii: Array

    @classmethod
    def detect(cls, quadratics: Quadratics) -> "Reflection | None":
        block, A, b = quadratics.block, quadratics.A, quadratics.b
        linear = quadratics.only(quadratics.partner >= 0) & (row_lengths(A) > 0)
        side, (_, row, column) = block.shape[1], block.places
        unknowns = side * (1 + block.is_complex)
        if not linear.any() or unknowns + linear.sum() > 3 * _MOST_UNKNOWNS:
            return None
        cells = np.flatnonzero(quadratics.partner >= 0)
        slopes = np.where(block.imaginary & (row == quadratics.anchor), -1, 1)[cells]
        places = cells, (quadratics.partner + side * block.imaginary)[cells]
        rows = A[linear] @ sparse.csr_array(
            (slopes * quadratics.size, places), (len(row), unknowns)
        )
        equal, target = quadratics.equality[linear], b[linear]
        single = ~equal & (row_lengths(rows) == 1)
        slacks = np.eye(len(target))[:, ~equal & ~single]
        reach = np.full((2, unknowns + slacks.shape[1]), np.inf)
        reach[0, unknowns:] = 0
        own = rows[single]
        np.minimum.at(reach, (1 * (own.data > 0), own.indices), target[single] / np.abs(own.data))

        line, nonneg = entry_rows(A), reach[0] <= 0
        products = (row != column) & (quadratics.partner < 0) & nonneg[row] & nonneg[column]
        signs = np.bincount(line, np.sign(A.data), len(b))
        signs = np.where(quadratics.equality, np.abs(signs), signs)
        vanishing = quadratics.only(products) & (signs == row_lengths(A)) & (b == 0)
        paired = A.indices[vanishing[line]][: 0 if block.is_complex else None]
        fixed = (row == column) & (row_lengths(block.F) == 0) & (row != quadratics.anchor)
        fixed &= block.is_complex
        if not (len(paired) or fixed.any()) or reach.shape[1] > _MOST_UNKNOWNS:
            return None
        equations = np.hstack([rows.toarray(), slacks])[~single]
        pairs, radii = np.array([row[paired], column[paired]]), np.sqrt(np.abs(block.g[fixed]))
        return cls(
            quadratics, equations, target[~single], reach * [[-1], [1]], pairs, row[fixed], radii
        )

    @property
    def discrete(self) -> bool:
        return False

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        if not self.suits(ranks):
            return None, 0.0
        quadratics, (inverse, projector) = self.quadratics, self._projection
        drawn = quadratics.draw(near, _STARTS, rng)
        drawn = np.hstack([drawn.real, drawn.imag]) if quadratics.block.is_complex else drawn
        u, shift = (
            np.pad(drawn, ((0, 0), (0, len(projector) - drawn.shape[1]))),
            inverse @ self.target,
        )
        u[:, quadratics.anchor] = 0
        u += rng.uniform(0, 1, (_STARTS, 1)) * u.std() * rng.standard_normal(u.shape)
        best, least, step = u[0], np.inf, 0
        for step in range(min(150 * (1 + number), 1500)):
            simple = self._nearest(u)
            change = (2 * simple - u) @ projector + shift - simple
            u += _RELAXATION * change
            if step % 10 == 9:
                clock.check()
                misfit = np.linalg.norm(change, axis=1) / (np.linalg.norm(simple, axis=1) + 1e-12)
                if misfit.min() < least:
                    best, least = simple[misfit.argmin()], misfit.min()
                if least < _CLOSE:
                    break
        work = (step + 1) * (4e-5 + 1e-9 * projector.size + 2e-7 * len(projector))
        if self.pairs.size:
            # With the zeros chosen, what is left is linear.
            free = (best > self.bounds[0]) & (best < self.bounds[1])
            miss = self.target - self.equations @ best
            best[free] += np.linalg.lstsq(self.equations[:, free], miss)[0]
        side = quadratics.block.shape[1]
        vector = best[:side] + (1j * best[side : 2 * side] if quadratics.block.is_complex else 0)
        vector[quadratics.anchor] = quadratics.size
        return quadratics.point(vector, near), work

    @cached_property
    def _projection(self) -> tuple[Array, Array]:
        inverse = scipy.linalg.pinv(self.equations)
        return inverse, np.eye(len(inverse)) - inverse @ self.equations

    def _nearest(self, u: Array) -> Array:
        simple = np.clip(u, *self.bounds)
        if self.pairs.size:
            first, second = self.pairs
            smaller: Array = np.where(u[:, first] < u[:, second], self.pairs[0], self.pairs[1])
            np.put_along_axis(simple, smaller, 0.0, axis=1)
        if self.circles.size:
            real, imaginary = self.circles, self.circles + self.quadratics.block.shape[1]
            stretch = self.radii / (np.hypot(u[:, real], u[:, imaginary]) + 1e-300)
            simple[:, real], simple[:, imaginary] = u[:, real] * stretch, u[:, imaginary] * stretch
        return simple
