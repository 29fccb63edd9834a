"""Potential reduction (Fazel, Hindi and Boyd, 2003, 3.1, after David, 1994)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rankmin.core.arrays import Array
from rankmin.methods.published.interior import Interior
from rankmin.methods.published.loop import Iterate, Loop, Published

# Steps that go nearly to the boundary jam there.
_STEP_SHARES = 0.5 * 0.6 ** np.arange(12)


@dataclass(frozen=True)
class PotentialReduction(Published):
    """Lowers the merit `weight * log det(X + delta I) + barrier` by Newton steps and a line search.

    Attributes:
        weight: How much the rank's surrogate outweighs the barrier of the constraints.
        delta: The regularization, on data of size 1. Eigenvalues end near `delta / weight`.
    """

    name: ClassVar[str] = "potential-reduction"
    tolerance: float = 1e-6
    weight: float = 1e5
    delta: float = 0.1

    def drive(self, loop: Loop) -> None:
        if (x := loop.least_trace()) is not None:
            loop.follow(self._iterates(loop, Interior(loop, x)))

    def _iterates(self, loop: Loop, interior: Interior) -> Iterator[Iterate]:
        def surrogate(x: Array) -> tuple[float, Array]:
            return loop.embedding.log_det(x, self.weight * loop.prices, self.delta)

        def potential(x: Array) -> float:
            return surrogate(x)[0] + interior.barrier(x)

        if (x := interior.start()) is None:
            return
        merit, before = potential(x), np.inf
        while merit < before:
            yield Iterate(x, merit)
            step, relative = interior.newton(x, surrogate(x)[1], 1.0)
            tries = x + np.outer(_STEP_SHARES * min(interior.reach(relative), 4.0), step)
            merits = [potential(other) for other in tries]
            x, merit, before = tries[int(np.argmin(merits))], min(merits), merit
