"""Structure found in a program that suggests where to start."""

from collections.abc import Callable, Iterable
from typing import Protocol

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.engine import Engine
from rankmin.core.floor import Floor
from rankmin.core.program import Point


class Guide(Protocol):
    """Proposes starts. It must be picklable, and keep nothing from one call to the next."""

    @property
    def name(self) -> str:
        """The stage that the history shows."""

    def openings(self, floor: Floor) -> Iterable[Array]:
        """Ranks to try, in order, before annealing. The first that succeeds replaces annealing."""

    def persistence(self, ranks: Array) -> float:
        """Nominal seconds that these ranks deserve, even if the failures all look alike."""

    def start(
        self, ranks: Array, near: Point, number: int, clock: Clock, rng: np.random.Generator
    ) -> tuple[Point | None, float]:
        """A start for the try with this number, if there is one, and its nominal seconds.

        `near` is a point of higher rank, or the origin. A start of a higher rank than `ranks` is
        squeezed. Then Newton steps make it exact, and lower the cost if there is one.
        """


# Each returns a guide if it finds its structure, and takes next to no time if it does not.
DETECTORS: tuple[Callable[[Engine], Guide | None], ...] = ()


def guides(engine: Engine) -> list[Guide]:
    return [guide for detect in DETECTORS if (guide := detect(engine)) is not None]
