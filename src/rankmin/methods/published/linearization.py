"""Linearization of `X = F G'` in both factors (Fazel, Hindi and Boyd, 2004, IV.B)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, adjoint
from rankmin.core.program import Limit
from rankmin.methods.published.distance import gap, leading, nearest, times_free
from rankmin.methods.published.fixed_rank import FixedRank
from rankmin.methods.published.loop import Iterate, Loop

_MOST_REFUSALS = 6

Factors = list[tuple[Array, Array]]


@dataclass(frozen=True)
class Linearization(FixedRank):
    """Fits X to `F G' + F dG' + dF G'`. The merit is `norm(X - F G')` after the step.

    Attributes:
        damping: The penalty that keeps `dF` and `dG` small, as a share of the merit. It rises
            whenever a step is too long for the linearization to hold.
    """

    name: ClassVar[str] = "linearization"
    iterations: int = 40
    tolerance: float = 1e-3
    damping: float = 0.1

    def iterates(self, loop: Loop, x: Array, goal: list[Limit]) -> Iterator[Iterate]:
        if (ranks := loop.within(loop.point(x), goal)) is None:
            return
        factors: Factors = []
        for factored in leading(loop, x, ranks):
            left, right = factored.factors()
            factors.append((left * factored.signs[:, None], right))
        merit, damping, refusals = gap(loop, x, _products(factors)), self.damping, 0
        while refusals < _MOST_REFUSALS:
            moves = [
                sparse.hstack([times_free(F, G.shape[1], True), times_free(G, F.shape[1], False)])
                for F, G in factors
            ]
            found = nearest(loop, _products(factors), moves, np.sqrt(damping * merit))
            if found is None:
                return
            moved = [_moved(*pair, step) for pair, step in zip(factors, found[1], strict=True)]
            if (error := gap(loop, found[0], _products(moved))) < merit:
                factors, merit, damping, refusals = moved, error, damping / 2, 0
                yield Iterate(found[0], merit)
            else:
                damping, refusals = 8 * damping, refusals + 1


def _products(factors: Factors) -> list[Array]:
    return [F @ adjoint(G) for F, G in factors]


def _moved(F: Array, G: Array, step: Array) -> tuple[Array, Array]:
    right, left = np.split(step, [G.size])
    return F + left.reshape(F.shape), G + adjoint(right.reshape(adjoint(G).shape))
