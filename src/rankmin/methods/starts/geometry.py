"""Starts for a Gram matrix whose constraints measure distances."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rankmin.core.arrays import Array, Sparse
from rankmin.core.clock import Clock
from rankmin.core.program import Point, spectrum
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.structure.distances import Distances
from rankmin.methods.starts.layouts import by_shortest_paths, by_trilateration

_WIDEST = 12


@dataclass(frozen=True, eq=False)
class Geometry:
    """Lays the points out by shortest paths, or one by one by trilateration."""

    name: ClassVar[str] = "lay out"
    distances: Distances

    @classmethod
    def of(cls, distances: Distances | None) -> "Geometry | None":
        """None unless there are enough distances to link all the points."""
        if distances is None or np.isfinite(distances.guess).sum() < distances.count - 1:
            return None
        return cls(distances)

    @property
    def discrete(self) -> bool:
        return False

    def openings(self, bounds: RankBounds) -> Iterable[Array]:
        least = max(bounds.total, 1)
        sizes = np.sum(self._layout**2, axis=0)[least - 1 :]
        gaps = sizes[:-1] / np.maximum(sizes[1:], 1e-12 * sizes[:1])
        guess = least + (int(gaps.argmax()) if len(gaps) and not self._complete else 0)
        ranks = [least, guess, guess + 1] if least > 1 else [guess, guess + 1]
        return [np.array([rank]) for rank in dict.fromkeys(ranks) if rank < self.distances.count]

    def suits(self, ranks: Array) -> bool:
        return bool(ranks[0])

    def persistence(self, ranks: Array) -> float:
        return 0.0

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        rank, work = int(ranks[0]), 0.0
        if not self.suits(ranks) or (self._complete and number):
            return None, work
        if number % 2:
            points = by_trilateration(self._lengths, rank, clock, rng)
            work = 3e-4 * len(points)
        else:
            points = self._layout[:, : rank + (rng.integers(1, 4) if number else 0)]
            typical = np.median(self._lengths.data) * (rng.uniform(0, 0.5) if number else 1e-3)
            points = np.pad(points, ((0, 0), (0, max(rank - points.shape[1], 0))))
            points = points + typical * rng.standard_normal(points.shape)
        factor = (points - points.mean(axis=0))[None]
        signs = np.ones((1, factor.shape[2]))
        return Point(near.x, (spectrum.of_factors(factor, signs, factor, spectrum.Kind.PSD),)), work

    @property
    def _complete(self) -> bool:
        return self._lengths.nnz == self.distances.count * (self.distances.count - 1)

    @cached_property
    def _lengths(self) -> Sparse:
        guess = self.distances.guess
        return self.distances.table(np.sqrt(np.abs(guess)), np.isfinite(guess))

    @cached_property
    def _layout(self) -> Array:
        return by_shortest_paths(self._lengths, 4 * _WIDEST if self._complete else _WIDEST)
