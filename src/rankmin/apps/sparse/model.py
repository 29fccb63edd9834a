"""Minimize `norm(A[:, S] @ x - b)` over x, and predict it for the neighbours of S."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from rankmin.core.arrays import adjoint
from rankmin.core.clock import Clock
from rankmin.core.subsets.supports import Allowance, SupportFit
from rankmin.methods.loops.swaps import Swaps

# A column of unit length with less than this outside the chosen ones adds nothing new.
DEPENDENT = 1e-11
# The round-off in a column of unit length. A combination of columns has that of all its terms.
COLUMN_NOISE = 2e-15
_LEAST_GAIN = 1e-7  # of the squared misfit, for which an exchange is made


@dataclass(frozen=True)
class Equations:
    """`A @ x = b`, where each column of A has length one or zero."""

    A: np.ndarray
    b: np.ndarray


def squares(matrix: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.square(np.abs(matrix)).sum(axis=axis)


def centred(data: np.ndarray) -> np.ndarray:
    """Less the mean of each column. A constant one becomes exactly zero."""
    shifted = data - data[0]
    return shifted - shifted.mean(axis=0)


class Support:
    """Chosen columns, with every column and b expressed in them, and what is then left over.

    It is the `SupportProblem` of the squared misfit. Adding or dropping a column is an update of
    rank one, and no Gram matrix is formed, so nearly dependent columns keep their digits. No move
    gains anything once the misfit is down to `enough`.
    """

    shortlist, optimistic = 1, True
    allowance: Allowance

    def __init__(self, equations: Equations, columns: list[int], enough: float) -> None:
        self.columns, self.enough = list(columns), enough
        whole = np.column_stack([equations.A, equations.b])
        basis, triangle = np.linalg.qr(equations.A[:, self.columns])
        # Row k of `duals` has product one with chosen column k, and zero with the others.
        self.duals = scipy.linalg.solve_triangular(triangle, adjoint(basis))
        self.weights = self.duals @ whole
        self.rest = whole - basis @ (adjoint(basis) @ whole)

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.rest[:, -1]))

    def gains(self) -> np.ndarray:
        """How far the squared misfit falls with each column added."""
        lengths = squares(self.rest[:, :-1])
        products = np.abs(self.rest[:, -1].conj() @ self.rest[:, :-1]) ** 2
        noise = DEPENDENT + COLUMN_NOISE * np.abs(self.weights[:, :-1]).sum(axis=0)
        return np.where(lengths > noise**2, products / np.maximum(lengths, DEPENDENT**2), -1)

    def losses(self) -> np.ndarray:
        """How far it rises with each chosen column dropped."""
        return np.abs(self.weights[:, -1]) ** 2 / squares(self.duals, 1)

    def add(self, column: int) -> None:
        dual = self.rest[:, column].conj() / squares(self.rest[:, column])
        weights, in_chosen = dual @ self.rest, self.weights[:, column]
        self.duals = np.vstack([self.duals - np.outer(in_chosen, dual), dual])
        self.weights = np.vstack([self.weights - np.outer(in_chosen, weights), weights])
        self.rest = self.rest - np.outer(self.rest[:, column], weights)
        self.columns.append(column)

    def drop(self, place: int) -> None:
        dual, weights = self.duals[place], self.weights[place]
        direction = dual.conj() / squares(dual)
        shares = self.duals @ direction
        self.duals = np.delete(self.duals - np.outer(shares, dual), place, axis=0)
        self.weights = np.delete(self.weights - np.outer(shares, weights), place, axis=0)
        self.rest = self.rest + np.outer(direction, weights)
        del self.columns[place]

    def improve(self, count: int, most_exchanges: float, clock: Clock) -> None:
        """Drop the columns that are missed least, or add some, to have `count`; then exchange."""
        while len(self.columns) > count:
            clock.check()
            self.drop(int(self.losses().argmin()))
        self.allowance = Allowance.at_most(count, self.rest.shape[1] - 1)
        swaps = Swaps(self, clock)
        grown = swaps.grown(swaps.fit(np.array(sorted(self.columns), int)))
        self._move_to(swaps.descended(grown, most_exchanges).support)

    def fit(self, support: np.ndarray, near: SupportFit | None) -> SupportFit:
        self._move_to(support)
        return SupportFit(support, self.misfit**2, np.zeros(0), np.zeros(0))

    def predict(self, fit: SupportFit, removals: bool) -> np.ndarray:
        self._move_to(fit.support)
        costs = np.full((1 + len(self.columns) if removals else 1, self.rest.shape[1]), np.inf)
        if self.misfit <= self.enough:
            return costs
        if not removals:
            costs[0, :-1] = fit.cost - self.gains()
        elif self.columns:
            gains = self._exchange_gains() - _LEAST_GAIN * fit.cost
            costs[np.argsort(np.argsort(self.columns)), :-1] = fit.cost - gains
        return costs

    def _exchange_gains(self) -> np.ndarray:
        """How far the squared misfit falls with each chosen column exchanged for each other."""
        freed = self.weights / np.sqrt(squares(self.duals, 1))[:, None]
        products = (
            self.rest[:, -1].conj() @ self.rest[:, :-1] + freed[:, -1:].conj() * freed[:, :-1]
        )
        lengths = squares(self.rest[:, :-1]) + np.abs(freed[:, :-1]) ** 2
        gains = np.abs(products) ** 2 / np.where(lengths > 1e4 * DEPENDENT**2, lengths, np.inf)
        return gains - np.abs(freed[:, -1:]) ** 2

    def _move_to(self, support: np.ndarray) -> None:
        wanted, held = set(support.tolist()), set(self.columns)
        for column in sorted(held - wanted):
            self.drop(self.columns.index(column))
        for column in sorted(wanted - held):
            self.add(column)


def independent(equations: Equations, columns: np.ndarray) -> list[int]:
    """As many of these columns as are linearly independent."""
    if not len(columns):
        return []
    triangle, order = scipy.linalg.qr(equations.A[:, columns], mode="r", pivoting=True)
    return sorted(columns[order[: int((np.abs(triangle.diagonal()) > DEPENDENT).sum())]].tolist())
