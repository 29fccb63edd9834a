"""Least squares on the known cells at a fixed rank, by alternating or by Gauss-Newton steps.

    minimize normF(P(L @ R.T - M)) * prod(1 + s / smoothing) ** power,

where s are the singular values of `L @ R.T`. The product is the log-det heuristic (Fazel, Hindi and
Boyd, 2003). It acts as a ridge that keeps the unknown entries from running away, and that vanishes
as the fit becomes exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from rankmin.apps.common.lowrank import LowRank
from rankmin.apps.complete.entries import Entries
from rankmin.core.clock import Clock
from rankmin.core.optimizers import normal_equations
from rankmin.core.optimizers.levenberg_marquardt import Quadratic


@dataclass(frozen=True)
class Setting:
    """What stays fixed during a descent.

    Attributes:
        caution: The ridge's weight; 1 suits noise as large as the misfit.
        smoothing: Singular values below this all get the same ridge.
    """

    entries: Entries
    clock: Clock
    caution: float
    smoothing: float


class RidgeFactors:
    """Factors, their residual, and `misfit`, which is the residual's norm times a log-det prior."""

    def __init__(self, setting: Setting, factors: LowRank) -> None:
        self.setting, self.factors = setting, factors
        entries = setting.entries
        self.residual = entries.values - factors.at(entries.rows, entries.columns)
        self.distance = float(np.linalg.norm(self.residual))
        spare = max(len(entries) - entries.freedom(factors.rank), 0.3 * len(entries))
        power = setting.caution * np.sqrt(entries.shape[0] * entries.shape[1]) / spare
        self.ridge = power * self.distance**2 / (factors.values + setting.smoothing)
        self.prior = np.exp(power * np.log1p(factors.values / setting.smoothing).sum())
        self.misfit = self.distance * self.prior

    def alternated(self, pattern: Any, known: Any) -> "RidgeFactors":
        """Solve for the left factor, and then for the right."""
        left = solved(pattern, known, self.factors.left, self.factors.right, self.ridge)
        right = solved(pattern.T, known.T, self.factors.right, left, self.ridge)
        return RidgeFactors(self.setting, LowRank.of_factors(left, right))

    def quadratic(self) -> Quadratic["RidgeFactors"]:
        entries, left, right = self.setting.entries, self.factors.left, self.factors.right
        rank, lines = self.factors.rank, sum(entries.shape)
        units = self._units
        slopes = np.hstack([(right * units)[entries.columns], (left * units)[entries.rows]])
        groups = np.column_stack([entries.rows, entries.shape[0] + entries.columns])
        places = (rank * groups.astype(np.int32))[:, :, None] + np.arange(rank, dtype=np.int32)
        ends = 2 * rank * np.arange(len(entries) + 1, dtype=np.int32)
        jacobian = scipy.sparse.csr_array(
            (slopes.ravel(), places.ravel(), ends), shape=(len(entries), lines * rank)
        )
        both = np.vstack([left, right])
        fall = jacobian.T @ self.residual - (both * self.ridge * units).ravel()
        ridge = np.tile(self.ridge * units**2, lines)
        solve = normal_equations.choose([(1, jacobian)], ridge, None, rank, self.setting.clock)
        density = len(entries) / (entries.shape[0] * entries.shape[1])
        weight = self.prior**2
        return Quadratic(
            self.misfit**2 / 2,
            -weight * fall,
            lambda damping, target: solve(damping * density, target / weight),
        )

    def moved(self, step: np.ndarray) -> "RidgeFactors":
        left, right = self.factors.left, self.factors.right
        both = np.vstack([left, right]) + step.reshape(-1, self.factors.rank) * self._units
        return RidgeFactors(self.setting, LowRank.of_factors(*np.vsplit(both, [len(left)])))

    @property
    def _units(self) -> np.ndarray:
        """In these, every component has the same curvature, whatever its singular value."""
        return 1 / np.sqrt(self.factors.values + 1e-14 * self.factors.values[0])


def solved(
    pattern: Any,
    known: Any,
    factor: np.ndarray,
    other: np.ndarray,
    ridge: np.ndarray,
    centre: Any = 0.0,
) -> np.ndarray:
    """The rows of one factor that fit best, given the other, with a ridge towards `centre`."""
    rank = factor.shape[1]
    i, j = np.triu_indices(rank)
    grams = np.empty((len(factor), rank, rank))
    grams[:, i, j] = grams[:, j, i] = pattern @ (other[:, i] * other[:, j])
    within = np.arange(rank)
    grams[:, within, within] += ridge
    fall = known @ other + ridge * centre - np.einsum("gij,gj->gi", grams, factor)
    # A row with too few entries has a singular system, and keeps the rest of what it has.
    grams[:, within, within] += 1e-10 * grams[:, within, within].mean(axis=0) + 1e-300
    return factor + np.linalg.solve(grams, fall[:, :, None])[:, :, 0]
