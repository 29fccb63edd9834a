"""The bilinear heuristic on the low-rank functional (Mohan, 2018, figures 3 and 4)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from rankmin.core.arrays import Array
from rankmin.core.program import Limit
from rankmin.methods.published.functional import Functional, LowRankFunctional, inner
from rankmin.methods.published.loop import Iterate, Loop


@dataclass(frozen=True)
class LrfBilinear(LowRankFunctional):
    """Holds one argument of the functional at the leading SVD terms, and minimizes in the other.

    The merit is that minimum.
    """

    name: ClassVar[str] = "lrf-bilinear"
    tolerance: float = 1e-3

    def iterates(self, loop: Loop, x: Array, goal: list[Limit]) -> Iterator[Iterate]:
        if (ranks := loop.within(loop.point(x), goal)) is None:
            return
        functional = Functional(loop, ranks)
        solver = loop.solver(functional.convex)
        while True:
            weights = functional.weights(functional.split(x, keep_tail=False))
            if (found := loop.solve(solver, functional.cost(weights))) is None:
                return
            x = found
            yield Iterate(x, inner(weights, functional.at(x)))
