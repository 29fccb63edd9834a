"""The local minima of one search, which its stages share as evidence and as starts."""

from dataclasses import dataclass, field

from rankmin.core.arrays import Array
from rankmin.core.program import Point
from rankmin.core.program.relaxation import DualPoint
from rankmin.methods.local_searches import Reached
from rankmin.methods.loops.evidence import Evidence

ALIKE = 2e-4  # minima whose values differ by a smaller share count as one


@dataclass(frozen=True)
class Local:
    """A local minimum, its objective (infinite if it is not feasible), and the way to widen it."""

    reached: Reached
    value: float
    wider: Point
    dual: DualPoint | None = None


@dataclass
class LocalMinima:
    """What the local searches have met.

    Attributes:
        leader: The best minimum of Newton's method.
        values: The kind of start and the value, of each of its minima.
        relaxed: The minimum without the limits on the ranks.
        examined: The value and the bounds with which the bound by levels last ended.
        evidence: How the local solves at fixed ranks have ended.
        best_unknowns: Those of the best of them.
    """

    leader: Local | None = None
    values: list[tuple[str, float]] = field(default_factory=list)
    relaxed: Point | None = None
    examined: tuple[float, float] | None = None
    evidence: Evidence = field(default_factory=Evidence)
    best_unknowns: Array | None = None

    def kinds_that_reach(self, value: float) -> int:
        """How many kinds of start have ended at this value."""
        return len({kind for kind, reached in self.values if reached <= value + ALIKE * abs(value)})
