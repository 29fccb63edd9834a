"""The Hankel matrix H(s) of least rank near a matrix M, whose gaps count in neither norm:

minimize rank(H(s))  subject to  norm(H(s) - M) <= tol * norm(M).
"""

from functools import cached_property

import numpy as np

from rankmin.apps.approximate import bounds
from rankmin.apps.approximate.model import (
    Exponentials,
    Signal,
    WeightedSeries,
    antidiagonal_sums,
    hankel,
)
from rankmin.apps.approximate.spectral import lower_spectral_norm
from rankmin.apps.approximate.starts import starting_poles
from rankmin.apps.common.lowrank import MOST_ENGINE_CELLS, LowRank, matrix_norm
from rankmin.apps.common.matching import (
    BOUND,
    DIVERGED,
    NO_BOUND,
    RankModel,
    Task,
    TooFar,
    check_engine_size,
)
from rankmin.core.clock import Clock
from rankmin.core.durations import svd_seconds
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank
from rankmin.core.tolerances import SUM_ROUND_OFF

RANK_TOLERANCE = 5e-10
_MOST_FOR_AUTO = {"fro": 120, "spectral": 40}


class Structured(Task[Signal]):
    def __init__(self, matrix: np.ndarray, norm: str, tol: float | None, clock: Clock) -> None:
        super().__init__(tol, clock)
        self.matrix, self.norm, self.known = matrix, norm, ~np.isnan(matrix)
        filled = np.where(self.known, matrix, 0)
        counts = antidiagonal_sums(self.known.astype(float))
        means = antidiagonal_sums(filled) / np.maximum(counts, 1)
        self.gaps, steps = counts == 0, np.arange(len(means))
        means[self.gaps] = np.interp(steps[self.gaps], steps[~self.gaps], means[~self.gaps])
        self.target = WeightedSeries(means, np.sqrt(counts))
        self.full_rank = min(matrix.shape)
        self.rank_tolerance = float(np.clip(self.limit / 2, SUM_ROUND_OFF, RANK_TOLERANCE))
        self.unstructured = float(np.linalg.norm(self._misfit(means)))

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        """Measured within the search, since the spectral norm takes an SVD."""
        return self._norm(np.where(self.known, self.matrix, 0))

    def _norm(self, matrix: np.ndarray) -> float:
        if self.norm == "spectral":
            self.clock.require(self._svd_seconds(vectors=False))
        return matrix_norm(matrix, self.norm)

    def _svd_seconds(self, vectors: bool) -> float:
        return svd_seconds(self.matrix.shape, np.iscomplexobj(self.matrix), vectors)

    def _keep_modes(self, modes: Exponentials) -> None:
        self.keep(Signal(modes.series, modes.poles))

    def _misfit(self, series: np.ndarray) -> np.ndarray:
        return np.where(self.known, hankel(series, len(self.matrix)) - self.matrix, 0)

    def prove(self) -> LeastRank | TooFar:
        if not self.clock.allows(BOUND, self._svd_seconds(vectors=True)):
            return NO_BOUND
        return bounds.prove(
            self.matrix, self.target.series, self.norm, self.limit, self.rank_tolerance, self.clock
        )

    def refine(
        self, rank: int, near: Signal | None, number: int, rng: np.random.Generator
    ) -> Signal:
        length = len(self.gaps)
        if rank >= self.full_rank:
            return self.fallback()
        steps = int(np.clip(3e8 / (length * (rank + 1) ** 2), 5, 150))
        starts = starting_poles(self.target, rank, near, number, rng)
        fits = (
            least_squares(
                Exponentials(self.target, poles), self.clock, steps, 1e-7, self._keep_modes
            )
            for poles in starts
        )
        modes = min(fits, key=lambda fit: fit.misfit)
        series = modes.series
        evaluations = int(min(2e9 / (self.matrix.size * self.full_rank), 240))
        if self.norm == "spectral" and rank and evaluations >= 24:
            reached = matrix_norm(self._misfit(series), self.norm) / (self.size or 1.0)
            if self.limit < reached < (3 * self.limit if self.tol is not None else np.inf):
                modes, series = lower_spectral_norm(modes, self.matrix, evaluations, self.clock)
        return Signal(series, modes.poles)

    def fallback(self) -> Signal:
        return Signal(self.target.series)

    def measure(self, model: Signal) -> tuple[int, float] | None:
        if not np.abs(model.series).max() <= DIVERGED * np.abs(self.target.series).max():
            return None
        if not self._is_sketched(model):
            self.clock.require(self._svd_seconds(vectors=True))
        return self.factors(model).rank, self._norm(self._misfit(model.series))

    def factors(self, model: Signal) -> LowRank:
        """The model's matrix at the rank that its own entries show, whatever the poles claim."""
        matrix = hankel(model.series, len(self.matrix))
        if model.poles is not None and self._is_sketched(model):
            found = LowRank.sketched(matrix, len(model.poles) + 4, 1, np.random.default_rng(0))
            found = found.truncated(int((found.values > self._noise(found)).sum()))
            if np.linalg.norm(found.matrix - matrix) <= self._noise(found):
                return found
        found = LowRank.of_matrix(matrix)
        return found.truncated(int((found.values > self._noise(found)).sum()))

    def _is_sketched(self, model: Signal) -> bool:
        return model.poles is not None and 4 * len(model.poles) + 100 < self.full_rank

    def _noise(self, found: LowRank) -> float:
        return self.rank_tolerance * min(found.values.max(initial=0), self.size)

    def state(self) -> RankModel[Signal]:
        import cvxpy as cp

        from rankmin.model.terms import rank

        check_engine_size(self.matrix.size, MOST_ENGINE_CELLS, "cells")
        series = cp.Variable(len(self.gaps), complex=not self.target.is_real, name="series")
        matrix = series[hankel(np.arange(series.size), len(self.matrix))]
        if self.norm == "spectral" and self.tol != 0:
            misfit = cp.multiply(self.known, matrix - np.where(self.known, self.matrix, 0))
        else:
            misfit = cp.multiply(self.target.roots, series - self.target.series)[~self.gaps]
            if self.tol != 0 and self.unstructured > SUM_ROUND_OFF * self.size:
                misfit = cp.hstack([misfit, np.array([self.unstructured])])
        return RankModel(
            rank(matrix),
            misfit,
            lambda model: {series: model.series},
            lambda _: Signal(series.value),
        )

    def tries(self, rank: int) -> int:
        return int(np.clip(2e6 / (len(self.gaps) * (rank + 1) ** 2), 1, 6))

    def suits_engine(self, rank: int) -> bool:
        return len(self.gaps) <= _MOST_FOR_AUTO[self.norm]
