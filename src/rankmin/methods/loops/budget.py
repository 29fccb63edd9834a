"""When to give up on ranks that keep failing."""

import numpy as np

_OVERDRAFT = 5.0  # nominal seconds
_WORK_OF_A_FAILURE = 0.5
_IN_SIGHT = 3.0  # times the lowest value; a try that ends further off says nothing of it


class Budget:
    """Counts nominal seconds, never real ones, so that a seed gives one answer on any machine.

    Args:
        work: The nominal seconds to spend at most.
        repeats: Give up sooner, once this many tries have ended at the same lowest value.
        tolerance: The relative difference below which two values are the same.
        tries: The fewest tries, unless one alone overspends by far.
        only_gains: Count as alike the near tries since the last that lowered the value.
    """

    def __init__(
        self,
        work: float,
        repeats: float,
        tolerance: float,
        tries: int = 2,
        only_gains: bool = False,
    ) -> None:
        self.left, self.repeats, self.tolerance = work, repeats, tolerance
        self.tries, self.only_gains = tries, only_gains
        self.values: list[float] = []

    def spend(self, work: float, value: float) -> None:
        self.left -= work
        self.values.append(value)

    def spend_on_failure(self) -> None:
        self.spend(_WORK_OF_A_FAILURE, np.inf)

    @property
    def exhausted(self) -> bool:
        if len(self.values) < self.tries and self.left > -_OVERDRAFT:
            return False
        return self.left <= 0 or self.agreed

    @property
    def agreed(self) -> bool:
        lowest = min(self.values, default=np.inf)
        alike = [value <= lowest + self.tolerance * abs(lowest) for value in self.values]
        if lowest == np.inf:
            return False
        if self.only_gains:
            alike = [value <= _IN_SIGHT * lowest for value in self.values[alike.index(True) :]]
        return sum(alike) >= self.repeats
