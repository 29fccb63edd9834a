"""Reflections between linear equations and simple nonconvex sets: complementary pairs and circles.

The iteration of Douglas and Rachford, relaxed, has no fixed point but a solution, so it does not
stall where Newton steps do. Many starts run at once, as the rows of one matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.linalg

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.program import Point
from rankmin.core.structure.simple_sets import SimpleSets
from rankmin.methods.starts.initializer import RankOne

_STARTS = 16
_RELAXATION = 0.6
_CLOSE = 1e-3


@dataclass(frozen=True, eq=False)
class Reflection(RankOne):
    """Reflects between the equations and the sets."""

    name: ClassVar[str] = "reflect"
    sets: SimpleSets

    @property
    def discrete(self) -> bool:
        return False

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        if not self.suits(ranks):
            return None, 0.0
        sets, quadratics, (inverse, projector) = self.sets, self.sets.quadratics, self._projection
        drawn = quadratics.draw(near, _STARTS, rng)
        drawn = np.hstack([drawn.real, drawn.imag]) if quadratics.block.is_complex else drawn
        u, shift = (
            np.pad(drawn, ((0, 0), (0, len(projector) - drawn.shape[1]))),
            inverse @ sets.target,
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
        if sets.pairs.size:
            # With the zeros chosen, what is left is linear.
            free = (best > sets.bounds[0]) & (best < sets.bounds[1])
            miss = sets.target - sets.equations @ best
            best[free] += np.linalg.lstsq(sets.equations[:, free], miss)[0]
        side = quadratics.block.shape[1]
        vector = best[:side] + (1j * best[side : 2 * side] if quadratics.block.is_complex else 0)
        vector[quadratics.anchor] = quadratics.size
        return quadratics.point(vector, near), work

    @cached_property
    def _projection(self) -> tuple[Array, Array]:
        inverse = scipy.linalg.pinv(self.sets.equations)
        return inverse, np.eye(len(inverse)) - inverse @ self.sets.equations

    def _nearest(self, u: Array) -> Array:
        sets, simple = self.sets, np.clip(u, *self.sets.bounds)
        if sets.pairs.size:
            first, second = sets.pairs
            smaller: Array = np.where(u[:, first] < u[:, second], sets.pairs[0], sets.pairs[1])
            np.put_along_axis(simple, smaller, 0.0, axis=1)
        if sets.circles.size:
            real, imaginary = sets.circles, sets.circles + sets.quadratics.block.shape[1]
            stretch = sets.radii / (np.hypot(u[:, real], u[:, imaginary]) + 1e-300)
            simple[:, real], simple[:, imaginary] = u[:, real] * stretch, u[:, imaginary] * stretch
        return simple
