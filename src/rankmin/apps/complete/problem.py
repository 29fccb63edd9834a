"""Matrix completion, where P keeps the known cells of M:

minimize rank(X)  subject to  normF(P(X - M)) <= tol * normF(P(M)),  lower <= X <= upper.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.lowrank import MOST_ENGINE_CELLS, LowRank, dense_statement
from rankmin.apps.common.matching import (
    DIVERGED,
    EXACT,
    RankModel,
    Task,
    TooFar,
    check_engine_size,
)
from rankmin.apps.common.orders import Candidate, OrderSearch
from rankmin.apps.complete import bounds, restraint
from rankmin.apps.complete.entries import Entries
from rankmin.apps.complete.model import RidgeFactors, Setting
from rankmin.apps.complete.starts import widened
from rankmin.core.clock import Clock
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank

_SMALL_CELLS = 10_000
_MOST_FOR_AUTO = 50_000
_MOST_STORED = 4e7
_BOUND_TOLERANCE = 1e-7
# With this many entries for each degree of freedom, further starts seldom find a better fit.
_AMPLE = 2.0
# Past this many operations a step, a noisy fit keeps to alternating steps, at a tenth of the cost.
_HEAVY, _NOISY = 2e7, 1e-4
# A fit that misses by this share of the data is not about to become exact.
_FAR_FROM_EXACT = 0.1
_NEAR_EQUAL = 1.04  # a wild fit gives way to one with this many times its error


class Completing(Task[LowRank]):
    def __init__(
        self,
        entries: Entries,
        entry_bounds: EntryBounds,
        automatic: bool,
        tol: float | None,
        clock: Clock,
    ) -> None:
        super().__init__(tol, clock)
        self.entries, self.entry_bounds, self.automatic = entries, entry_bounds, automatic
        self.cells = entries.shape[0] * entries.shape[1]
        numbers = not entry_bounds.lower.ndim and not entry_bounds.upper.ndim
        # Bounds that are numbers need no engine: `refine` can keep to them, at any size.
        self.confines = entry_bounds.any and numbers and automatic and self.cells > _SMALL_CELLS
        self.constrained = entry_bounds.any and not self.confines
        if self.constrained:
            check_engine_size(self.cells, MOST_ENGINE_CELLS, "cells")
        self._latest: LowRank | None = None
        self.size = float(np.linalg.norm(entries.values))
        held = int(np.sqrt(_MOST_STORED / sum(entries.shape)))
        self.full_rank = min(*entries.shape, held if self.cells > MOST_ENGINE_CELLS else self.cells)

    def prove(self) -> LeastRank | TooFar:
        return bounds.prove(self.entries, self.entry_bounds, self.limit, self.clock)

    def refine(
        self, rank: int, near: LowRank | None, number: int, rng: np.random.Generator
    ) -> LowRank | None:
        model = self._unbounded(rank, near, number, rng)
        if model is None or not self.confines or not model.rank:
            return model
        if self.tol is not None and self._misfit(model) > self.limit * self.size:
            return model
        if self.admits(model):
            return model
        lower, upper = float(self.entry_bounds.lower), float(self.entry_bounds.upper)
        return restraint.confined(self.entries, model, lower, upper, self.clock)

    def attempt(
        self, order: int, nearest: Candidate[LowRank] | None, number: int, rng: np.random.Generator
    ) -> Candidate[LowRank] | None:
        found = super().attempt(order, nearest, number, rng)
        if self.confines and found and found.verified and not self.admits(found.model):
            return replace(found, verified=False)
        return found

    def run_engine(self, search: OrderSearch[LowRank]) -> None:
        best, free = search.best, self.automatic and not self.constrained
        if free and search.order is not None and best and best.error > _FAR_FROM_EXACT:
            return
        if not self.confines or self.cells <= MOST_ENGINE_CELLS:
            super().run_engine(search)

    def polish(self, search: OrderSearch[LowRank]) -> None:
        """Among fits of nearly the same error, prefer one whose entries stay near the data."""
        super().polish(search)
        best = search.best
        if best is None or not best.order or best.error <= EXACT or not self.automatic:
            return
        if restraint.is_wild(self.entries, best.model):
            allowed = self.size * (self.tol or _NEAR_EQUAL * best.error)
            found = self.check(restraint.tamed(self.entries, best.model, allowed, self.clock))
            if found is not None and search.offer(found, "ridge"):
                search.best = found

    def _misfit(self, model: LowRank) -> float:
        entries = self.entries
        return float(np.linalg.norm(model.at(entries.rows, entries.columns) - entries.values))

    def _unbounded(
        self, rank: int, near: LowRank | None, number: int, rng: np.random.Generator
    ) -> LowRank | None:
        entries = self.entries
        if rank >= min(entries.shape) or sum(entries.shape) * rank**2 > _MOST_STORED:
            return self.fallback() if rank >= self.full_rank else None
        height, width = entries.shape
        empty = LowRank(np.zeros((height, 0)), np.zeros((width, 0)), np.zeros(0))
        if not rank or not self.size:
            return empty
        start = empty if near is None or number % 2 else near.truncated(rank - min(number, 1))
        while start.rank < rank - 1 and (near is None or number % 4 == 1):
            # One rank at a time finds weak components that a start at the full rank misses.
            grown = self._descended(widened(entries, start, 1 + start.rank // 4, rank, 0, rng), 0)
            if grown.rank <= start.rank:
                break
            start = grown
        start = widened(entries, start, rank, rank, number, rng)
        return self._descended(start, self.limit * self.size if self.tol is not None else np.inf)

    def _descended(self, start: LowRank, goal: float) -> LowRank:
        """Refine roughly, and go on to the end if the residual may fall to the goal."""
        entries, rank = self.entries, start.rank
        residual = entries.values - start.at(entries.rows, entries.columns)
        if not rank or not residual.any():
            return start
        smoothing = 0.5 * np.linalg.norm(residual) * np.sqrt(self.cells / len(entries))
        fit = RidgeFactors(Setting(entries, self.clock, 1.0, float(smoothing)), start)
        pattern, known = entries.spread(np.ones(len(entries))), entries.spread(entries.values)
        work = len(entries) * rank**2 + sum(entries.shape) * rank**3
        ample = self._is_ample(rank)
        for _ in range(int(np.clip(1e10 / work, 10, 200 if ample else 15))):
            self.clock.check()
            before, fit = fit, fit.alternated(pattern, known)
            self._latest = fit.factors
            if fit.misfit > 0.98 * before.misfit or fit.distance <= 1e-3 * self.limit * self.size:
                break
        far = fit.distance > 1.5 * goal and ample and fit.distance > 1e-3 * self.size
        if work > _HEAVY and not ample and _NOISY * self.size < goal < np.inf:
            return self._trimmed(self._loosened(fit, goal, pattern, known))
        if goal and not far and 2 * rank * len(entries) <= _MOST_STORED:
            steps = int(np.clip(1e9 / work, 4, 60))
            for caution in (1, 1e-1, 1e-2, 1e-4):
                fit = RidgeFactors(replace(fit.setting, caution=caution), fit.factors)
                if fit.distance > 1e-3 * self.limit * self.size:
                    fit = least_squares(fit, self.clock, steps, 1e-3 if goal < np.inf else 1e-6)
                if fit.distance <= self.limit * self.size or fit.distance > 3 * goal:
                    break
                rough = goal == np.inf and fit.distance > _FAR_FROM_EXACT * self.size
                if rough and restraint.is_wild(entries, fit.factors):
                    break  # a weaker ridge would only let the unknown entries run further
        return self._trimmed(fit)

    def _loosened(self, fit: RidgeFactors, goal: float, pattern: Any, known: Any) -> RidgeFactors:
        """Alternate under an ever weaker ridge, while the residual may still fall to the goal."""
        for caution in (0.3, 0.1, 1e-2, 1e-4):
            fit = RidgeFactors(replace(fit.setting, caution=caution), fit.factors)
            for _ in range(8):
                self.clock.check()
                before, fit = fit, fit.alternated(pattern, known)
                if fit.distance <= goal or fit.distance > 0.995 * before.distance:
                    break
            if not goal < fit.distance <= 3 * goal:
                break
        return fit

    def _trimmed(self, fit: RidgeFactors) -> LowRank:
        """Without the components that the ridge has pressed to nothing."""
        values = fit.factors.values
        least = min(1e-3 * fit.distance + 1e-11 * self.size, 1e-9 * values[0])
        return fit.factors.truncated(int((values > least).sum()))

    def _is_ample(self, rank: int) -> bool:
        return len(self.entries) >= _AMPLE * self.entries.freedom(rank)

    def unfinished(self) -> LowRank | None:
        # The extremes of a large matrix would take too long to check against bounds.
        return None if self.confines else self._latest

    def fallback(self) -> LowRank | None:
        if self.cells > MOST_ENGINE_CELLS:
            return None
        entries = self.entries
        sums = np.bincount(entries.columns, entries.values, entries.shape[1])
        table = np.tile(sums / np.maximum(entries.counts[1], 1), (entries.shape[0], 1))
        table[entries.rows, entries.columns] = entries.values
        table = np.clip(table, self.entry_bounds.lower, self.entry_bounds.upper)
        return LowRank.of_matrix(table).truncated(self.full_rank)

    def measure(self, model: LowRank) -> tuple[int, float] | None:
        entries = self.entries
        expected = self.size * np.sqrt(self.cells / len(entries))
        if not self.constrained and model.values.max(initial=0) > DIVERGED * expected:
            return None
        return model.rank, self._misfit(model)

    def admits(self, model: LowRank) -> bool:
        if not self.entry_bounds.any:
            return True
        # The data set the scale: a model with huge entries earns no wider bounds.
        scale = np.abs(np.r_[self.entries.values, self.entry_bounds.nearest_zero]).max()
        # A run that is cut short still checks its fallback, which is small.
        clock = self.clock if self.cells > MOST_ENGINE_CELLS else Clock()
        values = restraint.extremes(model, clock) if self.confines else model.matrix
        return bool(self.entry_bounds.excess(values).max() <= _BOUND_TOLERANCE * scale)

    def state(self) -> RankModel[LowRank]:
        import cvxpy as cp

        from rankmin.model.sampled import Sampled
        from rankmin.model.terms import rank

        entries = self.entries
        if self.entry_bounds.any or not self.automatic or self.cells <= _SMALL_CELLS:
            matrix, values, read = dense_statement(entries.shape)
            misfit = matrix[entries.rows, entries.columns] - entries.values
            return RankModel(
                rank(matrix), misfit, values, read, self.entry_bounds.constraints(matrix)
            )
        cells = cp.Variable(len(entries), name="entries")
        sampled: Any = Sampled(cells, entries.rows, entries.columns, entries.shape)
        return RankModel(
            rank(sampled),
            cells - entries.values,
            lambda model: {sampled: (model.left, model.right)},
            lambda count: LowRank.of_factors(*sampled.value).truncated(count),
        )

    def tries(self, rank: int) -> int:
        if len(self.entries) > 5000:
            return 1
        return 2 if self._is_ample(rank) else 4

    def suits_engine(self, rank: int) -> bool:
        return not self._is_ample(rank) and len(self.entries) * rank <= _MOST_FOR_AUTO
