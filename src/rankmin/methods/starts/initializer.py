"""What an initializer offers to the search."""

from collections.abc import Iterable
from typing import ClassVar, Protocol

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.program import Point
from rankmin.core.proofs.rank_bounds import RankBounds


class Initializer(Protocol):
    """Proposes starts. It must be picklable, and keep nothing from one call to the next.

    Attributes:
        name: The stage that the history shows.
    """

    name: ClassVar[str]

    @property
    def discrete(self) -> bool:
        """Whether its points are isolated, so that only new starts can better them."""

    def openings(self, bounds: RankBounds) -> Iterable[Array]:
        """Ranks to try, in order, before annealing. The first that succeeds replaces annealing."""

    def suits(self, ranks: Array) -> bool:
        """Whether it has starts for these ranks at all."""

    def persistence(self, ranks: Array) -> float:
        """Nominal seconds that these ranks deserve, even if the failures all look alike."""

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        """A start for the try with this number, if there is one, and its nominal seconds.

        `near` is a point of higher rank, or the origin. A start of a higher rank than `ranks` is
        squeezed. Then Newton steps make it exact, and lower the cost if there is one.
        """


class RankOne:
    """The part that the initializers for rank one share."""

    def openings(self, bounds: RankBounds) -> Iterable[Array]:
        return [np.ones(1, int)] if bounds.total <= 1 else []

    def suits(self, ranks: Array) -> bool:
        return bool(ranks.sum() == 1)

    def persistence(self, ranks: Array) -> float:
        return 3.0 if self.suits(ranks) else 0.0
