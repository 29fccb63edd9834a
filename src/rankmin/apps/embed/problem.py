"""Points within a relative error of the squared distances D_hat, where G is their Gram matrix:

minimize rank(G)  subject to  G PSD,  norm(D(G) - D_hat) <= tol * norm(D_hat).
"""

from functools import cached_property

import numpy as np

from rankmin.apps.common.matching import (
    RankModel,
    Task,
    TooFar,
)
from rankmin.apps.common.orders import OrderSearch
from rankmin.apps.embed import bounds
from rankmin.apps.embed.conditions import Conditions
from rankmin.apps.embed.model import Stress, principal
from rankmin.apps.embed.pairs import Pairs
from rankmin.core.clock import Clock
from rankmin.core.durations import eigh_seconds
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank
from rankmin.errors import InputError
from rankmin.methods.starts.layouts import by_shortest_paths, by_trilateration

_MOST_STORED = 4e7
_MOST_FOR_AUTO = {"fro": 3000, "spectral": 2000}
_MOST_SPECTRAL = 200
_ALWAYS_ENGINE, _AGREEING = 10, 4


class Placing(Task[np.ndarray]):
    """A model is the array of points."""

    def __init__(
        self,
        pairs: Pairs,
        conditions: Conditions,
        norm: str,
        automatic: bool,
        tol: float | None,
        clock: Clock,
    ) -> None:
        super().__init__(tol, clock)
        if norm == "spectral" and pairs.count > _MOST_SPECTRAL:
            raise InputError(f"the spectral norm takes at most {_MOST_SPECTRAL} points")
        self.pairs, self.conditions, self.norm, self.automatic = pairs, conditions, norm, automatic
        self.constrained, known = conditions.any, ~np.isnan(pairs.distance)
        self.narrowed = conditions.narrowed
        roots = np.sqrt(np.nan_to_num(pairs.weight, nan=1.0)) * known
        target = np.nan_to_num(pairs.distance**2)
        self.stress = Stress(pairs, target, roots, clock, np.zeros((pairs.count, 0)))
        self.size = self._norm(roots * target)
        self.full_rank = int(min(pairs.count - 1, max(_MOST_STORED // (2 * len(roots)), 3)))

    def _norm(self, values: np.ndarray) -> float:
        if self.norm == "fro":
            return float(np.linalg.norm(values))
        return float(np.abs(np.linalg.eigvalsh(self.pairs.table(values).toarray())).max())

    def prove(self) -> LeastRank | TooFar:
        return bounds.prove(self.stress, self.norm, self.limit, self.size)

    @cached_property
    def _layout(self) -> np.ndarray:
        if self.stress.is_complete:
            self.clock.require(eigh_seconds(self.pairs.count))
        return by_shortest_paths(self.pairs.table(self.pairs.distance), self.full_rank)

    def refine(
        self, rank: int, near: np.ndarray | None, number: int, rng: np.random.Generator
    ) -> np.ndarray:
        if not rank or not self.size:
            return self.stress.points
        # A map that was pressed into too few dimensions is folded, and new axes do not unfold it.
        folded = near is not None and near.shape[1] < rank <= 3 and not self.stress.is_complete
        if near is not None and not number and not folded:
            start = near[:, :rank]
        elif number % 2 and not self.stress.is_complete:
            start = by_trilateration(self.pairs.table(self.pairs.distance), rank, self.clock, rng)
        elif number > 1:
            # A dimension to spare lets points pass each other.
            wide = self._layout[:, : rank + 1]
            wide = wide + rng.uniform(0, 0.7) * wide.std() * rng.standard_normal(wide.shape)
            start = self._descended(self.stress.at(wide))[:, :rank]
        else:
            start = self._layout[:, :rank]
        fit = self.stress.at(start)
        return self._descended(
            fit.widened(rank - len(start.T), rng) if len(start.T) < rank else fit
        )

    def _descended(self, fit: Stress) -> np.ndarray:
        steps = int(np.clip(3e7 / (len(fit.roots) * fit.points.shape[1] + 1), 8, 150))
        steps = steps if fit.points.size else 0
        fit = least_squares(
            fit, self.clock, steps, 1e-6, lambda at: self.keep(principal(at.points))
        )
        return principal(fit.points)

    def measure(self, model: np.ndarray) -> tuple[int, float]:
        return model.shape[1], self._norm(self.stress.at(model).residual)

    def admits(self, model: np.ndarray) -> bool:
        return not self.constrained or self.conditions.hold(self.pairs.squares(model))

    def state(self) -> RankModel[np.ndarray]:
        import cvxpy as cp

        from rankmin.apps.embed.gram import Gram
        from rankmin.model.terms import rank

        gram, stress, count = Gram(self.pairs, not self.automatic), self.stress, self.pairs.count
        misfit = cp.multiply(stress.roots, gram.squares - stress.target)
        if self.norm == "spectral" and self.tol != 0:
            place = self.pairs.table(np.arange(1.0, len(stress.roots) + 1)).toarray().astype(int)
            misfit = cp.reshape(
                cp.hstack([np.zeros(1), misfit])[place.ravel()], (count, count), "C"
            )
        return RankModel(
            rank(gram.matrix),
            misfit if misfit.ndim > 1 else misfit[np.flatnonzero(stress.roots)],
            gram.values,
            lambda dimension: principal(gram.points(dimension)),
            [*gram.constraints, *self.conditions.constraints(gram.squares)],
        )

    def closest(self) -> np.ndarray:
        """In all the dimensions that help, the problem is convex."""
        points, rng = (
            self.refine(min(self.full_rank, 8), None, 0, np.random.default_rng(0)),
            np.random.default_rng(0),
        )
        for rank in (16, 32, 64):
            if (
                points.shape[1] >= rank // 2
                and rank <= 2 * self.full_rank
                and len(self.stress.roots) * rank < 2e6
            ):
                points = self.refine(min(rank, self.full_rank), points, 0, rng)
        return points

    def tries(self, rank: int) -> int:
        return int(
            np.clip(
                2e5 / (len(self.stress.roots) * (rank + 1)), 1, 3 if self.stress.is_complete else 8
            )
        )

    def run_engine(self, search: OrderSearch[np.ndarray]) -> None:
        """At a given rank, the engine has little to add to a fit that several starts agree on."""
        best, run = search.best, search.run
        plain = run.automatic and run.gap is None and self.norm == "fro" and not self.constrained
        if plain and search.order is not None and best and self.pairs.count > _ALWAYS_ENGINE:
            agreeing = sum(s.residual <= 1.02 * best.error for s in search.journal.history)
            if self.stress.is_complete or agreeing >= _AGREEING:
                return
        super().run_engine(search)

    def suits_engine(self, rank: int) -> bool:
        return len(self.stress.roots) <= _MOST_FOR_AUTO[self.norm]
