"""Local search over supports by additions, removals and swaps, whatever fits a support."""

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.subsets.supports import SupportFit, SupportProblem

EMPTY = np.zeros(0, int)
_GAIN = 1e-10  # a smaller share of the objective is round-off
# A restart replaces at most this many entries; on a large support, more would undo good choices.
_MOST_EXCHANGED_ENTRIES = 12
_MOST_REMEMBERED_ENTRIES = 1e7  # over all the fits that are kept


class Swaps:
    """The moves of one problem, with a memory of its fits and of where its descents have led.

    Args:
        problem: Fits supports, and predicts their neighbours.
        clock: Is consulted before each fit.
        largest: Forward selection stops once a support has passed this size.
        entries_per_extra: It adds one more entry at a time for every so many that it holds.
    """

    def __init__(
        self,
        problem: SupportProblem,
        clock: Clock,
        largest: float = np.inf,
        entries_per_extra: float = np.inf,
    ) -> None:
        self.problem, self.allowance, self.clock = problem, problem.allowance, clock
        self.largest, self.entries_per_extra = largest, entries_per_extra
        self._fits: dict[bytes, SupportFit] = {}
        self._minima: dict[bytes, SupportFit] = {}

    def objective(self, fit: SupportFit) -> float:
        return fit.cost + self.allowance.price(fit.support)

    def beats(self, fit: SupportFit, other: SupportFit) -> bool:
        value = self.objective(fit)
        return value < np.inf and value + _GAIN * abs(value) < self.objective(other)

    def fit(self, support: Array, near: SupportFit | None = None) -> SupportFit:
        if (key := support.tobytes()) not in self._fits:
            self.clock.check()
            if len(self._fits) * len(self.allowance.prices) > _MOST_REMEMBERED_ENTRIES:
                self._fits.clear()
            self._fits[key] = self.problem.fit(support, near)
        return self._fits[key]

    def descended(self, fit: SupportFit, most_moves: float = np.inf) -> SupportFit:
        """Make the most promising move that helps, until none does."""
        path: list[bytes] = []
        while (key := fit.support.tobytes()) not in self._minima:
            if len(path) >= most_moves:
                return fit
            path.append(key)
            if (better := self._improved(fit)) is None:
                self._minima[key] = fit
            else:
                fit = better
        self._minima.update(dict.fromkeys(path, self._minima[key]))
        return self._minima[key]

    def grown(self, fit: SupportFit, barred: Array = EMPTY) -> SupportFit:
        """Add the entries that help most. A large support takes several at once, if that pays."""
        allowance = self.allowance
        while len(fit.support) <= self.largest:
            allowed = allowance.affordable(fit.support)
            allowed[barred] = False
            if not allowed.any():
                break
            costs = self.problem.predict(fit, removals=False)[0, :-1] + allowance.prices
            costs[~allowed] = np.inf
            wanted = _least(costs, 1 + int(len(fit.support) / self.entries_per_extra))
            if not len(wanted := wanted[costs[wanted] < fit.cost]):
                break
            wider = self.fit(allowance.extended(fit.support, wanted), fit)
            if fit.cost - wider.cost < (fit.cost - costs[wanted]).sum() / 2:
                wider = self.fit(allowance.extended(fit.support, wanted[:1]), fit)
            if fit.cost < np.inf and not self.beats(wider, fit):
                break
            fit = wider
        return fit

    def restarted(self, leader: SupportFit, number: int, rng: np.random.Generator) -> SupportFit:
        """Grow, in turn, the leader with some entries barred, and some random entries."""
        support, entries = leader.support, len(self.allowance.prices)
        if number % 2 == 0 and len(support):
            leaving = min(max(2, int(rng.integers(len(support) + 1))), _MOST_EXCHANGED_ENTRIES)
            barred, kept = np.split(rng.permutation(support), [leaving])
            return self.grown(self.fit(np.sort(kept), leader), barred)
        drawn = min(1 + rng.integers(len(support) + 2), _MOST_EXCHANGED_ENTRIES)
        kept = np.sort(rng.permutation(support)[_MOST_EXCHANGED_ENTRIES:])
        return self.grown(self.fit(self.allowance.extended(kept, rng.permutation(entries)[:drawn])))

    def _improved(self, fit: SupportFit) -> SupportFit | None:
        allowance, support, problem = self.allowance, fit.support, self.problem
        changes = problem.predict(fit, removals=True) - (fit.cost if fit.cost < np.inf else 0)
        changes[:, :-1] += allowance.prices
        changes[:-1] -= allowance.prices[support, None]
        for weights, left in zip(allowance.weights, allowance.left(support), strict=True):
            room = left + np.append(weights[support], 0)
            short = np.flatnonzero(room < weights.max())
            changes[short, :-1] = np.where(weights > room[short, None], np.inf, changes[short, :-1])
        changes[:, support] = changes[-1, -1] = np.inf
        for move in _least(changes.ravel(), problem.shortlist):
            leaving, joining = divmod(int(move), changes.shape[1])
            if not changes[leaving, joining] < (0 if problem.optimistic else np.inf):
                break
            entries = support.tolist()
            entries[leaving : leaving + 1] = [joining] if joining < len(allowance.prices) else []
            if self.beats(moved := self.fit(np.array(sorted(entries), int), fit), fit):
                return moved
        return None


def _least(values: Array, most: int) -> Array:
    """The places of the least few values, in rising order of value."""
    if most == 1:
        return np.array([values.argmin()])
    places = np.argpartition(values, most)[:most] if most < len(values) else np.arange(len(values))
    return places[np.argsort(values[places], kind="stable")]
