"""A fit to distances, or to intervals of them, that gross errors cannot pull far:

    minimize sum(loss(excess[i, j] / scale[i, j]))  over the points that are not fixed,

where `excess` is how far a pair's distance lies outside its interval. The loss is Cauchy's,
`log(1 + (z / knee) ** 2)`, and each step reweights the squares (Holland and Welsch, 1977).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmin.apps.embed.pairs import Pairs
from rankmin.apps.embed.steps import jacobian_of, step_solver
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import Quadratic, least_squares


@dataclass(frozen=True, eq=False)
class Ranges:
    """Points against the intervals from `low` to `high`.

    Attributes:
        trust: The inverse of each pair's scale; 0 leaves it out.
        fixed: The numbers of the points that stay.
        knee: How many scales away a pair has half its weight. Infinity gives least squares.
        power: 2 if the intervals are those of the squared distances.
    """

    pairs: Pairs
    low: np.ndarray
    high: np.ndarray
    trust: np.ndarray
    fixed: np.ndarray
    clock: Clock
    points: np.ndarray
    knee: float = np.inf
    power: int = 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.sqrt(self.pairs.squares(self.points))

    @cached_property
    def excess(self) -> np.ndarray:
        values = self.lengths**self.power
        return values - values.clip(self.low, self.high)

    def loss(self, scaled: np.ndarray) -> np.ndarray:
        if self.knee == np.inf:
            return scaled**2
        return self.knee**2 * np.log1p((scaled / self.knee) ** 2)

    @cached_property
    def misfit(self) -> float:
        return float(np.sqrt(self.loss(self.trust * self.excess).sum()))

    def quadratic(self) -> Quadratic["Ranges"]:
        pairs, points = self.pairs, self.points
        roots = self.trust / np.hypot(1, self.trust * self.excess / self.knee)
        # A pair inside its interval pulls on nothing, but near an end it holds the step back.
        values, reach = self.lengths**self.power, np.sqrt(np.mean(self.excess**2)) + 1e-300
        room = np.minimum(values - self.low, self.high - values).clip(0)
        roots = roots * (reach / (reach + room))
        slopes = 2 * roots if self.power == 2 else roots / np.where(self.lengths, self.lengths, 1)
        offsets = slopes[:, None] * (points[pairs.first] - points[pairs.second])
        jacobian = jacobian_of(pairs, offsets, self.fixed)
        solve = step_solver(pairs, jacobian, None, self.clock)

        def drift(step: np.ndarray, trial: Ranges) -> np.ndarray:
            return jacobian.T @ (roots * (trial.lengths**self.power - values) - jacobian @ step)

        return Quadratic(self.misfit**2 / 2, jacobian.T @ (roots * self.excess), solve, drift)

    def part(self, numbers: np.ndarray) -> "Ranges":
        """The fit of these points alone, given in rising order, with none of them fixed."""
        place = np.full(self.pairs.count, -1)
        place[numbers] = np.arange(len(numbers))
        first, second = place[self.pairs.first], place[self.pairs.second]
        kept = (first >= 0) & (second >= 0)
        pairs = Pairs(tuple(numbers), first[kept], second[kept], *np.zeros((4, 0)))
        of_pairs = {name: getattr(self, name)[kept] for name in ("low", "high", "trust")}
        return replace(
            self, pairs=pairs, points=self.points[numbers], fixed=numbers[:0], **of_pairs
        )

    def moved(self, step: np.ndarray) -> "Ranges":
        points = self.points + step.reshape(self.points.shape)
        points[self.fixed] = self.points[self.fixed]
        return replace(self, points=points)

    def descended(self, steps: int, stall: float = 1e-3) -> "Ranges":
        return least_squares(self, self.clock, steps if self.points.size else 0, stall)
