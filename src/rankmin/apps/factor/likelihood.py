"""Maximum likelihood at a fixed number of factors (Joereskog, 1967), for a correlation matrix S:

    minimize log det(C) + trace(C^-1 S),  where  C = L @ L.T + diag(psi).

The loadings L are solved for. Unlike least squares, the fit does not depend on the units.
"""

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import eigsh

from rankmin.apps.factor.model import FactorStructure
from rankmin.core.clock import Clock
from rankmin.core.optimizers import quasi_newton

LEAST_UNIQUENESS = 1e-4  # the likelihood may have no maximum without a floor
_LARGEST_DENSE_SIDE, _EVALUATIONS = 300, 150


def most_likely(
    S: np.ndarray, rank: int, near: FactorStructure | None, clock: Clock
) -> FactorStructure:
    if not rank:
        return FactorStructure(np.zeros((len(S), 0)), np.maximum(S.diagonal(), LEAST_UNIQUENESS))

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray, bool]:
        psi = LEAST_UNIQUENESS + np.exp(np.minimum(logs, 10))
        values, vectors = _leading(S, psi, rank)
        value = np.sum(np.log(psi) + S.diagonal() / psi) + np.sum(np.log(values) - values + 1)
        slope = 1 - S.diagonal() / psi + vectors**2 @ (values - 1)
        return float(value), slope * (1 - LEAST_UNIQUENESS / psi), False

    start = np.log(np.maximum(0.9 * (S.diagonal() if near is None else near.uniquenesses), 1e-2))
    memory = quasi_newton.LimitedMemory(len(S))
    end = quasi_newton.minimize(objective, start, clock, _EVALUATIONS, 1e-6, 4, memory)
    psi = LEAST_UNIQUENESS + np.exp(np.minimum(end.x, 10))
    values, vectors = _leading(S, psi, rank)
    return FactorStructure(np.sqrt(psi)[:, None] * vectors * np.sqrt(values - 1), psi)


def _leading(S: np.ndarray, psi: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs of S in units of the uniquenesses. A value of 1 stands for no factor."""
    whitened = S / np.sqrt(np.outer(psi, psi))
    if len(S) > max(_LARGEST_DENSE_SIDE, 10 * rank):
        values, vectors = eigsh(whitened, rank, which="LA", v0=1 / np.sqrt(psi), tol=1e-6)
    else:
        values, vectors = scipy.linalg.eigh(whitened, subset_by_index=[len(S) - rank, len(S) - 1])
    return np.maximum(values[::-1], 1), vectors[:, ::-1]


def judge(model: FactorStructure, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the mean square error in predicting each known value from the others; and
    minus twice its log-likelihood."""
    L, psi, known = model.loadings, model.uniquenesses, ~np.isnan(rows)
    rows, rank = np.nan_to_num(rows), L.shape[1]
    precisions = (known[:1] if known.all() else known) / psi
    outers = (L[:, :, None] * L[:, None]).reshape(len(L), rank**2)
    information = (precisions @ outers).reshape(len(precisions), rank, rank) + np.eye(rank)
    spread = np.linalg.inv(information)
    scores = (spread @ ((rows * precisions) @ L)[:, :, None])[:, :, 0]
    misses = (rows - scores @ L.T) * known
    leverage = precisions * (spread.reshape(len(spread), rank**2) @ outers.T)
    squares = np.sum((misses / (1 - leverage)) ** 2, axis=1) / known.sum(axis=1)
    volume = known @ np.log(psi) + np.linalg.slogdet(information)[1]
    return squares, volume + np.sum(rows * misses / psi, axis=1)
