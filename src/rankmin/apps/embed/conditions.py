"""What the squared distances must satisfy besides a tolerance, and the check of that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from rankmin.apps.embed.pairs import Pairs

_MISS_IGNORED = 2e-8
# The steps between ranks add up to this share of the mean, which keeps the points from collapsing.
_LEAST_SPREAD = 0.2


@dataclass(frozen=True, eq=False)
class Conditions:
    """Interval bounds, a Lipschitz distance, and an order.

    Attributes:
        lower: Bounds each pair's squared distance; 0 for none.
        upper: The same from above; infinite for none.
        target: The squared distances of the data, with NaN for the unknown.
        lipschitz: The most that the log of the ratio to the target may vary.
        ordinal: The root mean square by which squared distances may miss the order of the target,
            as a share of its mean.
        floating: Whether something else fixes the scale, so that those two leave it free.
    """

    lower: np.ndarray
    upper: np.ndarray
    target: np.ndarray
    lipschitz: float | None
    ordinal: float | None
    floating: bool

    @classmethod
    def of(
        cls,
        pairs: Pairs,
        slack: float,
        lipschitz: float | None,
        ordinal: float | None,
        has_tol: bool,
    ) -> "Conditions":
        lower = np.fmax(pairs.lower - slack, 0) ** 2
        upper = np.where(np.isnan(pairs.upper), np.inf, pairs.upper + slack) ** 2
        bounded = bool(lower.any() or np.isfinite(upper).any())
        return cls(lower, upper, pairs.distance**2, lipschitz, ordinal, has_tol or bounded)

    @property
    def any(self) -> bool:
        bounded = bool(self.lower.any() or np.isfinite(self.upper).any())
        return bounded or self.lipschitz is not None or self.ordinal is not None

    @property
    def narrowed(self) -> bool:
        """Whether `constraints` asks for more than the user did: an order gets steps of our own."""
        return self.ordinal is not None

    @cached_property
    def known(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self.target))

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The place of each known pair in the order, which ties share, and the step up to each."""
        values, level = np.unique(self.target[self.known], return_inverse=True)
        steps = np.full(len(values), _LEAST_SPREAD * self.target[self.known].mean() / len(values))
        if self.floating or self.lipschitz is not None:
            # The values count too, so the data themselves must not break the steps.
            steps = np.minimum(steps, np.diff(values, prepend=0) / 2)
        return level, steps

    def constraints(self, squares: Any) -> list[Any]:
        import cvxpy as cp

        exact = self.lower == self.upper
        equal, above, below = map(
            np.flatnonzero, (exact, ~exact & (self.lower > 0), ~exact & np.isfinite(self.upper))
        )
        stated = [squares[equal] == self.lower[equal]] if len(equal) else []
        stated += [squares[above] >= self.lower[above]] if len(above) else []
        stated += [squares[below] <= self.upper[below]] if len(below) else []
        target = self.target[self.known]
        if self.lipschitz is not None:
            fixed = self.floating or self.ordinal is not None
            scale, known = cp.Variable(nonneg=True) if fixed else 1.0, squares[self.known]
            stated += [known >= scale * target, known <= scale * np.exp(self.lipschitz) * target]
        if self.ordinal is not None:
            (level, steps), known = self._levels, squares[self.known]
            ordered = cp.Variable(len(level)) if self.ordinal else known
            fences = cp.Variable(level.max() + 2)
            stated += [fences[level] + steps[level] <= ordered, ordered <= fences[level + 1]]
            stated += [] if self.floating else [cp.sum(known) == target.sum()]
            if self.ordinal:
                allowed = self.ordinal * target.mean() * np.sqrt(len(target))
                stated.append(cp.norm(known - ordered) <= allowed)
        return stated

    def in_order(self, squares: np.ndarray) -> np.ndarray:
        """The nearest squared distances of the known pairs that are in the order of the target."""
        (level, steps), known = self._levels, squares[self.known]
        order, ramp = np.lexsort((known, level)), np.cumsum(steps)[level]
        ramp[order] += scipy.optimize.isotonic_regression((known - ramp)[order]).x
        return ramp

    def disorder(self, squares: np.ndarray) -> float:
        """How far squared distances are from the nearest ones in the order of the target."""
        misfit = np.sqrt(np.mean((squares[self.known] - self.in_order(squares)) ** 2))
        return float(misfit / (self.target[self.known].mean() or 1.0))

    def distortion(self, squares: np.ndarray) -> float:
        """The Lipschitz distance to the target."""
        apart = self.target > 0
        ratios = squares[apart] / self.target[apart]
        if not apart.any():
            return 0.0
        parted = squares[self.target == 0].max(initial=0) > _MISS_IGNORED * squares.max()
        if parted or ratios.min() <= 0:
            return np.inf
        return float(np.log(ratios.max()) - np.log(ratios.min()))

    def broken(self, squares: np.ndarray, wrong: int = 0) -> np.ndarray:
        """Which pairs miss their bounds. The `wrong` largest bounds say nothing of round-off."""
        excess = np.maximum(self.lower - squares, squares - self.upper)
        size = max(squares.max(), np.sort(self.lower)[-1 - wrong] if wrong else self.lower.max())
        return ~(excess <= _MISS_IGNORED * size)

    def hold(self, squares: np.ndarray) -> bool:
        return bool(
            not self.broken(squares).any()
            and (self.lipschitz is None or self.distortion(squares) <= self.lipschitz + 1e-6)
            and (self.ordinal is None or self.disorder(squares) <= self.ordinal + 1e-7)
        )
