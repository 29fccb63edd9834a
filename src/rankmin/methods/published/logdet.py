"""The log-det heuristic of Fazel, Hindi and Boyd (2003); on `card`, reweighted l1."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from rankmin.core.arrays import peak
from rankmin.methods.published.loop import Iterate, Loop, Published
from rankmin.methods.published.nuclear import penalized


@dataclass(frozen=True)
class LogDet(Published):
    """Minimizes `log det(X + delta I)` by linearizing it. The first iterate is the trace's.

    Attributes:
        delta: The regularization, as a share of the first iterate's largest singular value.
    """

    name: ClassVar[str] = "logdet"
    iterations: int = 30
    delta: float = 0.03

    def drive(self, loop: Loop) -> None:
        loop.follow(self._iterates(loop))

    def _iterates(self, loop: Loop) -> Iterator[Iterate]:
        embedding, misses, delta = loop.embedding, 0, 0.0
        solver = loop.solver(embedding.convex)
        cost, prices = penalized(loop, misses)
        slope = embedding.traces(prices)
        while (x := loop.solve(solver, cost + slope)) is not None:
            point = loop.point(x)
            largest = max((peak(factored.values) for factored in point.spectra or ()), default=0.0)
            delta = delta or self.delta * max(largest, 1e-3)
            misses += not loop.program.within_limits(loop.ranks(point))
            cost, prices = penalized(loop, misses)
            value, slope = embedding.log_det(x, prices, delta)
            yield Iterate(x, value + float(cost @ x))
