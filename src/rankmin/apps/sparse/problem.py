"""The sparsest solution as a rank problem, since `card(x)` is the rank of `diag(x)`:

minimize card(x)  subject to  norm(A @ x - b) <= tol * norm(b).
"""

from functools import cached_property

import numpy as np

from rankmin.apps.common.matching import (
    BOUND,
    NO_BOUND,
    RankModel,
    Task,
    TooFar,
    check_engine_size,
)
from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.sparse import bounds
from rankmin.apps.sparse.model import COLUMN_NOISE, Equations, Support, independent
from rankmin.core.clock import Clock, OutOfTime
from rankmin.core.durations import svd_seconds
from rankmin.core.proofs.claims import Infeasibility, LeastRank, LeastValue
from rankmin.core.subsets.supports import FEW_ENTRIES
from rankmin.core.tolerances import SUM_ROUND_OFF

_MOST_FOR_AUTO, _MOST_FOR_ENGINE = 1_000_000, 4_000_000
_MOST_ROUND_OFF = 1e-7
_MOST_COMPACTED_COLUMNS = 100


class Selecting(Task[np.ndarray]):
    """A model is the vector x."""

    def __init__(
        self, A: np.ndarray, b: np.ndarray, rank: int | None, tol: float | None, clock: Clock
    ) -> None:
        super().__init__(tol, clock)
        self.A, self.b = A, b
        lengths = np.linalg.norm(A, axis=0)
        self.units = 1 / np.where(lengths > 0, lengths, 1)
        self.equations = Equations(A * self.units, b)
        self.size, self.full_rank = float(np.linalg.norm(b)), min(A.shape)
        self.exhausted: dict[int, bounds.Choice] = {}
        self.closed_form = rank is not None and self._can_enumerate(min(rank, self.full_rank))

    @cached_property
    def _compact(self) -> Equations:
        """Equations with the same misfits and no more rows than are needed, if that is cheap."""
        rows, columns = self.A.shape
        if rows <= 2 * columns or columns > _MOST_COMPACTED_COLUMNS:
            return self.equations
        triangle = np.asarray(np.linalg.qr(np.c_[self.equations.A, self.b], mode="r"))
        return Equations(triangle[:, :-1], triangle[:, -1])

    def _can_enumerate(self, count: int) -> bool:
        return bounds.can_enumerate(self.equations, count)

    def _best(self, count: int) -> bounds.Choice:
        if count not in self.exhausted:
            self.exhausted[count] = bounds.best_columns(self.equations, count, self.clock)
        return self.exhausted[count]

    def prove(self) -> LeastRank | TooFar:
        # The search needs no SVD, and keeps half of the time.
        if not self.clock.allows(BOUND, 2 * svd_seconds(self.A.shape, np.iscomplexobj(self.A))):
            return NO_BOUND
        proof = bounds.prove(self.equations, self.limit)
        if isinstance(proof, TooFar):
            return proof
        while 0 < proof.rank < self.full_rank and self._can_enumerate(proof.rank):
            if self._best(proof.rank).least_misfit <= (self.limit + SUM_ROUND_OFF) * self.size:
                break
            proof = LeastRank(proof.rank + 1, reason="every smaller set of columns was tried")
        return proof

    def least_error(self, rank: int) -> LeastValue:
        if rank not in self.exhausted:
            return super().least_error(rank)
        least_misfit = self.exhausted[rank].least_misfit / (self.size or 1.0)
        return LeastValue(least_misfit, reason="every set of columns was tried")

    def round_off(self, model: np.ndarray) -> float:
        terms = np.abs(model / self.units).sum() / (self.size or 1.0)
        # Terms that cancel beyond this leave too few digits to call anything optimal.
        return float(min(SUM_ROUND_OFF + 8 * COLUMN_NOISE * terms, _MOST_ROUND_OFF))

    def refine(
        self, rank: int, near: np.ndarray | None, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        if self.closed_form or (rank in self.exhausted and number == 0):
            return self._solution(np.array(self._best(rank).columns))
        start = np.zeros(0, int) if near is None else np.flatnonzero(near)
        if number:
            start = rng.permutation(start)[: int(len(start) * rng.uniform(0.2, 0.9))]
            start = np.union1d(start, rng.integers(self.A.shape[1], size=1 + rank // 8))
        enough = 1e-3 * self.limit * self.size if not self.tol else SUM_ROUND_OFF * self.size
        support = Support(self._compact, independent(self._compact, start), enough)
        try:
            support.improve(rank, int(min(4 * rank, 3e8 / self.A.size)), self.clock)
        except (OutOfTime, KeyboardInterrupt):
            if self.tol is None:
                self.keep(self._solution(np.array(support.columns)))
            raise
        while support.columns and support.losses().min() <= enough**2:
            support.drop(int(support.losses().argmin()))
        return self._solution(np.array(support.columns))

    def _solution(self, columns: np.ndarray) -> np.ndarray:
        """Least squares on these columns afresh, without the weights that are round-off."""
        x = np.zeros(self.A.shape[1], np.result_type(self.A, self.b))
        while len(columns):
            weights = np.linalg.lstsq(self.equations.A[:, columns], self.b, 1e-14)[0]
            felt = np.abs(weights) > 1e-14 * self.size
            if felt.all():
                x[columns] = weights * self.units[columns]
                break
            columns = columns[felt]
        return x

    def fallback(self) -> np.ndarray:
        self.clock.require(svd_seconds(self.A.shape, np.iscomplexobj(self.A)))
        every = np.arange(self.A.shape[1])
        return self._solution(np.array(independent(self.equations, every)))

    def measure(self, model: np.ndarray) -> tuple[int, float]:
        return int(np.count_nonzero(model)), float(np.linalg.norm(self.A @ model - self.b))

    def state(self) -> RankModel[np.ndarray]:
        import cvxpy as cp

        from rankmin.model.terms import card

        check_engine_size(self.A.size, _MOST_FOR_ENGINE, "entries of A")
        scaled = cp.Variable(self.A.shape[1], complex=np.iscomplexobj(self.b), name="x")

        def read(count: int) -> np.ndarray:
            return self._solution(np.argsort(-np.abs(scaled.value), kind="stable")[:count])

        misfit = self.equations.A @ scaled - self.b
        return RankModel(card(scaled), misfit, lambda x: {scaled: x / self.units}, read)

    def run_engine(self, search: OrderSearch[np.ndarray]) -> None:
        super().run_engine(search)
        # The engine's certificate holds only up to round-off in A, which can hide the solutions of
        # a nearly singular system. `bounds.prove` allows for that, and alone may say there is none.
        search.engine_proofs = [p for p in search.engine_proofs if not isinstance(p, Infeasibility)]

    def tries(self, rank: int) -> int:
        return int(np.clip(1e8 / (self.A.size * (rank + 1)), 1, 24))

    def suits_engine(self, rank: int) -> bool:
        few = self.A.shape[1] <= FEW_ENTRIES  # the engine then branches to the end
        return self.A.size <= (_MOST_FOR_ENGINE if few else _MOST_FOR_AUTO)
