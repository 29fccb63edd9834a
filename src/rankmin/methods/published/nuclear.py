"""The nuclear norm heuristic of Fazel, Hindi and Boyd (2001); on a PSD block, the trace."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.methods.published.loop import Iterate, Loop, Published
from rankmin.methods.stages.envelope import envelope_bound


@dataclass(frozen=True)
class Nuclear(Published):
    """One convex solve. With a cost and rank bounds, the norm's weight rises until they hold."""

    name: ClassVar[str] = "nuclear"
    iterations: int = 20

    def drive(self, loop: Loop) -> None:
        loop.follow(self._iterates(loop))
        envelope_bound(loop.search, np.inf)

    def _iterates(self, loop: Loop) -> Iterator[Iterate]:
        solver = loop.solver(loop.embedding.convex)
        for number in count():
            cost, prices = penalized(loop, number)
            cost = cost + loop.embedding.traces(prices)
            if (x := loop.solve(solver, cost)) is None:
                return
            yield Iterate(x, float(cost @ x))
            if not loop.program.has_cost or loop.program.within_limits(loop.ranks(loop.point(x))):
                return


def penalized(loop: Loop, number: int) -> tuple[Array, Array]:
    """The cost, and each piece's price once the rank bounds have been missed `number` times."""
    program = loop.program
    cost = np.pad(program.cost, (0, loop.embedding.convex.size - program.size))
    if not program.has_cost:
        return cost, loop.prices
    limited = sum(limit.weights / (peak(limit.weights) or 1.0) for limit in program.piece_limits)
    penalty = 3e-3 * 2.0**number * float(np.linalg.norm(cost))
    return cost, program.piece_weights + penalty * (limited + 1e-6)
