"""Least squares at a fixed number of factors, or minimum residuals (Harman and Jones, 1966):

    minimize normF(L @ L.T + diag(psi) - S)  subject to  psi >= 0.

The loadings L are solved for, so only the uniquenesses psi are searched.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.optimizers.levenberg_marquardt import Quadratic
from rankmin.core.optimizers.normal_equations import direct


@dataclass(frozen=True)
class FactorStructure:
    loadings: np.ndarray
    uniquenesses: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.loadings @ self.loadings.T + np.diag(self.uniquenesses)


class Reduced:
    """Given uniquenesses, the best loadings are the leading eigenvectors of what they leave."""

    def __init__(self, covariance: np.ndarray, uniquenesses: np.ndarray, rank: int) -> None:
        self.covariance, self.uniquenesses, self.rank = covariance, uniquenesses, rank
        values, vectors = np.linalg.eigh(covariance - np.diag(uniquenesses))
        self.values, self.vectors = values[::-1], vectors[:, ::-1]
        self.kept = int((self.values[:rank] > 1e-13 * np.abs(values).max()).sum())
        self.misfit = float(np.linalg.norm(self.values[self.kept :]))

    @property
    def structure(self) -> FactorStructure:
        loadings = self.vectors[:, : self.kept] * np.sqrt(self.values[: self.kept])
        return FactorStructure(loadings, self.uniquenesses)

    def quadratic(self) -> Quadratic["Reduced"]:
        leading, trailing = np.hsplit(self.vectors, [self.kept])
        fall = trailing**2 @ self.values[self.kept :]
        # A uniqueness that is pressed against zero takes no part in the step.
        free = (self.uniquenesses > 0) | (fall > 0)
        projector = np.eye(len(fall)) - leading @ leading.T
        hessian = projector**2 * np.outer(free, free) + np.diag(~free)
        return Quadratic(self.misfit**2 / 2, -fall * free, direct(hessian))

    def moved(self, step: np.ndarray) -> "Reduced":
        return Reduced(self.covariance, np.maximum(self.uniquenesses + step, 0), self.rank)
