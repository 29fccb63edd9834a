"""Analytic anti-centering (Fazel, Hindi and Boyd, 2004, IV.C, after David, 1994)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from rankmin.errors import InputError
from rankmin.methods.published.interior import Interior
from rankmin.methods.published.loop import Iterate, Loop, Published


@dataclass(frozen=True)
class AntiCentering(Published):
    """From near the analytic centre, steps in the reverse Newton direction of the blocks' barrier.

    The other constraints shape the metric, so the iterates slide along them. The merit is minus
    the barrier, `log det(X + delta I)`. The seed picks the start.

    Attributes:
        delta: The regularization, on data of size 1. A small one ends at the nearest corner.
        reach: The share of the way to the boundary that each step goes.
    """

    name: ClassVar[str] = "anti-centering"
    tolerance: float = 1e-6
    delta: float = 0.1
    reach: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reach >= 1:
            raise InputError(f"reach must be below 1, not {self.reach!r}")

    def drive(self, loop: Loop) -> None:
        if (x := loop.least_trace()) is not None:
            loop.follow(self._iterates(loop, Interior(loop, x)))

    def _iterates(self, loop: Loop, interior: Interior) -> Iterator[Iterate]:
        x = interior.start()
        while x is not None and interior.barrier(x) < float("inf"):
            value, gradient = loop.embedding.log_det(x, loop.prices, self.delta)
            yield Iterate(x, value)
            step, relative = interior.newton(x, gradient, 0.0)
            x = x + self.reach * interior.reach(relative) * step
