"""Expectation propagation for a sparse solution of dense equations.

Each entry is zero or Gaussian. Weighing that doubt recovers more nonzeros than reweighting does.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy
import scipy.linalg

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.program import Point, spectrum
from rankmin.core.proofs.rank_bounds import RankBounds

_STEPS, _MOST_OPENING_FLOPS = 120, 2e7


@dataclass(frozen=True, eq=False)
class Propagation:
    """`A @ cells = b`, with independent rows, for the entries that `card` counts."""

    name: ClassVar[str] = "propagate"
    A: Array
    b: Array

    @property
    def discrete(self) -> bool:
        return False

    def openings(self, bounds: RankBounds) -> Iterable[Array]:
        """Where its dense steps are cheap, it is quicker than annealing."""
        rows, count = self.A.shape
        small = rows**2 * count <= _MOST_OPENING_FLOPS and len(bounds.pieces) == count
        return [np.where(np.arange(count) < rows, 1, 0)] if small else []

    def suits(self, ranks: Array) -> bool:
        return bool(2 * ranks.sum() >= len(self.b))  # a sparser solution is the only one

    def persistence(self, ranks: Array) -> float:
        return 0.0

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        if not self.suits(ranks):
            return None, 0.0
        (rows, count), (values, basis) = self.A.shape, np.linalg.eigh(self.A @ self.A.T)
        mix = (basis / np.sqrt(np.abs(values) + 1e-300))[:, values > 1e-12 * values[-1]].T
        A, b = mix @ self.A, mix @ self.b
        most = rows / count * (rng.uniform(0.35, 0.8) if number else 0.6)
        inertia = rng.uniform(0.5, 0.85) if number else 0.6
        spread, mean = np.full(count, b @ b / len(b)), np.zeros(count)
        share, slab, steps = most, spread[0] / most, 0
        while steps < _STEPS:
            clock.check()
            steps += 1
            gram = (A * spread) @ A.T + 1e-12 * slab * np.eye(len(b))
            whitened = scipy.linalg.solve_triangular(
                np.linalg.cholesky(gram), np.column_stack([A, b - A @ mean]), lower=True
            )
            pull, stiffness = (
                whitened[:, -1] @ whitened[:, :-1],
                np.sum(whitened[:, :-1] ** 2, axis=0) + 1e-30,
            )
            # What the equations and the other entries say of each entry, then what it believes.
            centre, doubt = (
                mean + pull / stiffness,
                np.maximum(1 / stiffness - spread, 1e-12 * slab),
            )
            shrink = slab / (slab + doubt)
            odds = (
                np.log(share / (1 - share)) + (np.log1p(-shrink) + shrink * centre**2 / doubt) / 2
            )
            nonzero = scipy.special.expit(odds)
            first, second = (
                nonzero * shrink * centre,
                nonzero * shrink * (doubt + shrink * centre**2),
            )
            if np.median(doubt) < 1e-5 * slab:
                break
            precision = 1 / np.maximum(second - first**2, 1e-14 * slab) - 1 / doubt
            wanted = 1 / np.clip(precision, 0.2 / slab, 1e10 / slab)
            mean += (1 - inertia) * (first + wanted * (first - centre) / doubt - mean)
            spread += (1 - inertia) * (wanted - spread)
            share, slab = (
                np.clip(nonzero.mean(), 1e-6, most),
                second.sum() / (nonzero.sum() + 1e-30) + 1e-30,
            )
        kept = np.where(nonzero > 0.02, first, 0)
        point = Point(near.x, (spectrum.of_matrices(kept[:, None, None], spectrum.Kind.GENERAL),))
        return point, steps * (2e-4 + 1e-10 * rows**2 * count)
