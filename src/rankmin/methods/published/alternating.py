"""Alternating projections (Fazel, Hindi and Boyd, 2004, IV.A)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from rankmin.core.arrays import Array
from rankmin.core.program import Limit
from rankmin.methods.published.distance import gap, leading, nearest
from rankmin.methods.published.fixed_rank import FixedRank
from rankmin.methods.published.loop import Iterate, Loop


@dataclass(frozen=True)
class AlternatingProjections(FixedRank):
    """Cuts off the SVD, then projects onto the constraints. The merit is the distance between."""

    name: ClassVar[str] = "alternating-projections"
    tolerance: float = 1e-3

    def iterates(self, loop: Loop, x: Array, goal: list[Limit]) -> Iterator[Iterate]:
        while (ranks := loop.within(loop.point(x), goal)) is not None:
            targets = [factored.matrices() for factored in leading(loop, x, ranks)]
            if (found := nearest(loop, targets)) is None:
                return
            x = found[0]
            yield Iterate(x, gap(loop, x, targets))
