"""Gradient descent on the low-rank functional (Mohan, 2018, figures 1 and 2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from rankmin.core.arrays import Array
from rankmin.core.program import Limit
from rankmin.methods.published.functional import Functional, LowRankFunctional, inner
from rankmin.methods.published.loop import Iterate, Loop


@dataclass(frozen=True)
class LrfGradient(LowRankFunctional):
    """Steps towards the best feasible point of the linearized functional, which is the merit.

    The line search is exact. The first summands come from the SVD, since equal ones stay equal.
    """

    name: ClassVar[str] = "lrf-gradient"
    iterations: int = 50
    tolerance: float = 1e-3

    def iterates(self, loop: Loop, x: Array, goal: list[Limit]) -> Iterator[Iterate]:
        if (ranks := loop.within(loop.point(x), goal)) is None:
            return
        functional, size = Functional(loop, ranks), loop.program.size
        solver, summands = loop.solver(functional.convex), functional.split(x, keep_tail=True)
        while (
            far := loop.solve(solver, functional.cost(functional.weights(summands)))
        ) is not None:
            change = [to - at for to, at in zip(functional.at(far), summands, strict=True)]
            slope = inner(functional.weights(summands), change)
            bend = inner(functional.weights(change), change)
            if slope >= 0:
                return
            length = -slope / bend if bend > -slope else 1.0
            summands = [at + length * by for at, by in zip(summands, change, strict=True)]
            x = x[:size] + length * (far[:size] - x[:size])
            yield Iterate(x, inner(functional.weights(summands), summands))
