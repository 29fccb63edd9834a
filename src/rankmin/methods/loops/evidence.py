"""When to stop restarting: the more often starts end at new values, the more work they get."""

from dataclasses import dataclass, field

import numpy as np

_ALIKE = 2e-5  # values that differ by a smaller share are one minimum


@dataclass
class Evidence:
    """The ends of the starts so far.

    Attributes:
        values: Those of the independent starts; infinite where one found no point.
        errors: How far each rough value was from the polished one.
        work: Nominal seconds, of all starts.
    """

    values: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    work: float = 0.0
    tries: int = 0

    @property
    def doubt(self) -> float:
        """How far a rough value may be from its minimum."""
        return 3 * float(np.quantile(self.errors, 0.75)) if self.errors else np.inf

    def unseen(self, best: float) -> float:
        """About the share of starts that would end at a minimum not yet seen.

        It is Boender and Rinnooy Kan's (1987) estimate, or less where many have reached the best.
        """
        values = np.sort([value for value in self.values if value < np.inf])
        if (count := len(values)) < 2:
            return 1.0
        alike = _ALIKE * abs(best) + 1e-14
        distinct = 1 + np.count_nonzero(np.diff(values) > alike)
        hits = np.count_nonzero(values <= best + alike)
        return float(min(distinct * (distinct + 1) / (count * (count - 1)), 2 / max(hits, 1) ** 2, 1))

    def suffices(self, best: float, budget: float) -> bool:
        return self.work >= budget * self.unseen(best)
