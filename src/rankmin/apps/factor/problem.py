"""Factor analysis of a covariance S, where C is the common part:

minimize rank(C)  subject to  C PSD,  psi >= 0,  normF(C + diag(psi) - S) <= tol * normF(S).
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rankmin.apps.common.entry_bounds import EntryBounds
from rankmin.apps.common.matching import BOUND, NO_BOUND, RankModel, Task, TooFar, check_engine_size
from rankmin.apps.factor import bounds
from rankmin.apps.factor.model import FactorStructure, Reduced
from rankmin.core.clock import Clock
from rankmin.core.durations import eigh_seconds
from rankmin.core.optimizers.levenberg_marquardt import least_squares
from rankmin.core.proofs.claims import LeastRank, LeastValue
from rankmin.errors import InputError

Priors = Callable[[Any, Any], Iterable[Any]]

_MOST_FOR_AUTO, _MOST_FOR_ENGINE = 60, 500
_PRIOR_TOLERANCE = 1e-7


class Factoring(Task[FactorStructure]):
    def __init__(
        self,
        covariance: np.ndarray,
        diagonal: bool,
        entry_bounds: EntryBounds,
        priors: Priors | None,
        tol: float | None,
        clock: Clock,
    ) -> None:
        super().__init__(tol, clock)
        self.covariance, self.diagonal = covariance, diagonal
        self.entry_bounds, self.priors = entry_bounds, priors
        self.size, self.full_rank = float(np.linalg.norm(covariance)), len(covariance)
        self.closed_form = not diagonal
        self.constrained = entry_bounds.any or priors is not None
        self.steps = int(np.clip(2e9 / self.full_rank**3, 6, 200))
        self._stated = self.state() if self.constrained else None

    def prove(self) -> LeastRank | TooFar:
        if not self.clock.allows(BOUND, 2 * eigh_seconds(self.full_rank)):
            return NO_BOUND
        return bounds.prove(self.covariance, self.limit, self.diagonal, self.clock)

    def least_error(self, rank: int) -> LeastValue:
        if self.diagonal or not self.clock.allows(BOUND, eigh_seconds(self.full_rank, False)):
            return super().least_error(rank)
        return bounds.least_error(self.covariance, rank)

    def refine(
        self, rank: int, near: FactorStructure | None, number: int, rng: np.random.Generator
    ) -> FactorStructure:
        self.clock.require((1 + self.diagonal) * eigh_seconds(self.full_rank))
        variances = self.covariance.diagonal()
        if not self.diagonal:
            return Reduced(self.covariance, 0 * variances, rank).structure
        if number == 0 and near is not None:
            start = near.uniquenesses
        elif number <= 1 and self.size:
            # The variance that the other variables cannot predict.
            values, vectors = np.linalg.eigh(self.covariance)
            start = 1 / (vectors**2 @ (1 / np.maximum(values, 1e-12 * self.size)))
        else:
            start = variances * rng.uniform(size=len(variances))
        reduced = Reduced(self.covariance, start if rank else variances.copy(), rank)
        return least_squares(
            reduced, self.clock, self.steps, keep=lambda fit: self.keep(fit.structure)
        ).structure

    def tries(self, rank: int) -> int:
        return 8 if self.full_rank <= 100 else 2 if self.full_rank <= 500 else 1

    def suits_engine(self, rank: int) -> bool:
        return self.diagonal and self.full_rank <= _MOST_FOR_AUTO

    def fallback(self) -> FactorStructure:
        self.clock.require(eigh_seconds(self.full_rank))
        return Reduced(self.covariance, np.zeros(self.full_rank), self.full_rank).structure

    def measure(self, model: FactorStructure) -> tuple[int, float]:
        return model.loadings.shape[1], float(np.linalg.norm(model.covariance - self.covariance))

    def admits(self, model: FactorStructure) -> bool:
        if self._stated is None:
            return True
        from rankmin.model.internals import assign

        for variable, value in self._stated.values(model).items():
            assign(variable, value)
        allowed = _PRIOR_TOLERANCE * np.abs(self.covariance).max()
        with np.errstate(divide="ignore", invalid="ignore"):
            known = (
                all(v.value is not None for v in c.variables()) for c in self._stated.constraints
            )
            return all(known) and all(
                np.max(c.violation()) <= allowed for c in self._stated.constraints
            )

    def state(self) -> RankModel[FactorStructure]:
        if stated := getattr(self, "_stated", None):
            return stated
        import cvxpy as cp

        from rankmin.model.terms import rank

        count = self.full_rank
        check_engine_size(count, _MOST_FOR_ENGINE, "variables")
        common = cp.Variable((count, count), PSD=True, name="common")
        unique = cp.Variable(count, nonneg=True, name="uniquenesses")
        fitted = common + cp.diag(unique) if self.diagonal else common
        constraints = self.entry_bounds.constraints(fitted)
        if self.priors is not None:
            given = self.priors(common, unique if self.diagonal else cp.Constant(np.zeros(count)))
            given = list(given) if isinstance(given, Iterable) else [given]
            if not all(cp.Constraint in type(each).__mro__ for each in given):
                raise InputError("priors(common, uniquenesses) must return CVXPY constraints")
            constraints += given

        def values(model: FactorStructure) -> dict[Any, np.ndarray]:
            shared = {common: model.loadings @ model.loadings.T}
            return shared | ({unique: model.uniquenesses} if self.diagonal else {})

        def read(factors: int) -> FactorStructure:
            loadings = Reduced(common.value, np.zeros(count), factors).structure.loadings
            return FactorStructure(
                loadings, np.maximum(unique.value, 0) if self.diagonal else np.zeros(count)
            )

        # One triangle, weighted, has the norm of the whole with half as many rows.
        i, j = np.triu_indices(count)
        misfit = cp.multiply(np.where(i == j, 1, np.sqrt(2)), (fitted - self.covariance)[i, j])
        return RankModel(rank(common), misfit, values, read, constraints)
