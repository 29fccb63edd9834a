"""When to stop restarting: the more often starts end at new values, the more work they get."""

from dataclasses import dataclass, field

import numpy as np

_STANDS_OUT = 0.2  # of the next minimum's height above the floor
_IF_ALL_AGREE = 5.0
_ALIKE = 2e-5  # values that differ by a smaller share are one minimum


@dataclass
class Evidence:
    """The ends of the starts so far.

    Attributes:
        values: Those of the independent starts; infinite where one found no point.
        errors: How far each rough value was from the polished one.
        noise: What a polished value may gain by the little that it breaks its rows.
        floor: A bound on the values.
        work: Nominal seconds, of all starts.
    """

    values: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    noise: float = 1e-14
    floor: float = -np.inf
    work: float = 0.0
    tries: int = 0

    @property
    def doubt(self) -> float:
        """How far a rough value may be from its minimum."""
        return 3 * float(np.quantile(self.errors, 0.75)) if self.errors else np.inf

    def _minima(self, best: float) -> tuple[int, int, int]:
        """How many starts have found a point, at how many values, and how many at the best."""
        values, alike = (
            np.sort([v for v in self.values if v < np.inf]),
            _ALIKE * abs(best) + self.noise,
        )
        distinct = 1 + np.count_nonzero(np.diff(values, prepend=best) > alike)
        return len(values), int(distinct), int(np.count_nonzero(values <= best + alike))

    def differ(self, best: float) -> bool:
        return best < np.inf and self._minima(best)[1] > 1

    def unseen(self, best: float) -> float:
        """About the share of starts that would end at a lower minimum than the best.

        It is Boender and Rinnooy Kan's (1987) estimate, or less where many have reached the best.
        """
        if best == np.inf or (found := self._minima(best))[0] < 2:
            return 1.0
        count, distinct, hits = found
        others = [value for value in self.values if value < np.inf]
        if distinct > 1 and count > 2 and np.isfinite(self.floor):
            second = np.sort(others)[min(hits, count - 1)]
            if best - self.floor < _STANDS_OUT * (second - self.floor):
                return _IF_ALL_AGREE / (hits + 2) ** 3
        if distinct == 1:
            return _IF_ALL_AGREE / hits**3
        return min(distinct * (distinct + 1) / (count * (count - 1)), 4 / max(hits, 2) ** 2)

    def suffices(self, best: float, budget: float) -> bool:
        return self.work >= budget * self.unseen(best)
