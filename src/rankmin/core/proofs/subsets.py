"""Bounds on the supports of a least-squares problem, with no conic solve.

A node has chosen some entries, and may add from a list of candidates. Its t-th child takes the t-th
candidate and gives up those before it. One QR factorization, with the candidates in reverse, gives
each child's residual with all that it may still add (Furnival and Wilson, 1974).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rankmin.core.arrays import Array
from rankmin.core.subsets.design import DEPENDENT, SubsetDesign, fades_into
from rankmin.core.subsets.supports import Supports

_BACKWARD_ERROR = 4 * np.finfo(float).eps  # of a column's length, after QR
_REPEATED = 4 * _BACKWARD_ERROR
# A linear part is folded into the data only where the columns are at least this independent.
_CLEARLY_INDEPENDENT = 1e-6

Children = list[tuple[float, Supports | None]]


@dataclass(frozen=True)
class RoundOff:
    """A residual's error: `fixed`, and `leverage` over the least singular value of its columns.

    That value is at least `least` if all columns are independent. If not, a few of them may be far
    closer to dependence, as their pivots show. A pivot below `repeat` is that of a repeated column.
    """

    fixed: float
    leverage: float
    least: float
    repeat: float

    def real(self, pivots: Array) -> Array:
        """The sizes of pivots, with infinity for those of repeated columns."""
        return np.where(np.abs(pivots) > self.repeat, np.abs(pivots), np.inf)

    def at(self, pivot: Array | float) -> Array:
        return self.fixed + self.leverage / np.minimum(self.least, pivot)


class SubsetBounds:
    """Bounds `|columns @ z + data|^2 + constant` from below, over the supports that are allowed.

    Attributes:
        work: The nominal seconds spent so far.
    """

    def __init__(
        self, design: SubsetDesign, table: Array, constant: float, error: RoundOff
    ) -> None:
        """`table` has the counted columns and each task's data."""
        self.design, self.allowance = design, design.allowance
        self.constant, self.error, self.work = constant, error, 0.0
        table = _triangle(table)
        self._columns, self._data = design.by_entry(table), table[:, len(design.owners) :].T

    @classmethod
    def of(
        cls, design: SubsetDesign, multipliers: Array, steepness: float
    ) -> "SubsetBounds | None":
        """The bounds of a quadratic cost. Equalities enter by their augmented Lagrangian."""
        counted, equalities = len(design.owners), design.equalities
        if not design.quadratic or equalities < len(design.b):
            return None
        weight = np.sqrt(steepness / 2)
        matrix = np.vstack([design.matrix, weight * design.A])
        data = design.data
        if equalities:
            data = np.r_[data, weight * (multipliers / steepness - design.b)]
        constant = -float(multipliers @ multipliers) / (2 * steepness)
        used = np.asarray(matrix.any(axis=0))
        if design.linear[~used].any() or not used.any():
            return None
        left, values, right = np.linalg.svd(matrix[:, used], full_matrices=False)
        if design.linear.any():
            if len(values) < used.sum() or values[-1] < _CLEARLY_INDEPENDENT * values[0]:
                return None
            shift = left @ (right @ design.linear[used] / values) / 2
            error = _BACKWARD_ERROR * values[0] / values[-1] * np.linalg.norm(shift)
            error *= 4 * (np.linalg.norm(shift) + np.linalg.norm(data))
            constant -= float(shift @ (2 * data + shift) + error)
            data = data + shift
        # The computed residuals are exact for columns and data that are perturbed in their last
        # digits. The least singular value limits the coefficients that multiply that error.
        raw, size = design.raw_lengths, float(np.linalg.norm(data))
        # Large offsets leave so much round-off in a column that it differs from its own copy.
        noise = max(DEPENDENT * values[0], _BACKWARD_ERROR * raw[:-1].max())
        if fades_into(values, noise) or raw[-1] == np.inf:
            return None
        least = values[values > noise].min(initial=values[0])
        leverage = float(np.linalg.norm(raw[:-1]) + values[0]) * size
        fixed, repeat = raw[-1] + size, _REPEATED * max(raw[:-1].max(), 1.0)
        round_off = RoundOff(_BACKWARD_ERROR * fixed, _BACKWARD_ERROR * leverage, least, repeat)
        free = matrix[:, counted:][:, used[counted:]]
        table = _triangle(np.column_stack([free, matrix[:, :counted], data]))
        table = table[free.shape[1] :, free.shape[1] :]
        return cls(design, table, constant, round_off)

    @property
    def margin(self) -> float:
        """A residual's error where no columns are closer to dependence than all together."""
        return float(self.error.at(np.inf))

    @property
    def root(self) -> Supports:
        return Supports(np.zeros(0, int), np.arange(len(self._columns)))

    def expand(
        self, offer: Callable[[float, Array], None], node: Supports, cutoff: float
    ) -> tuple[Children, float]:
        """A node's parts and work. `offer` gets a support that may be below the cutoff."""
        before = self.work
        value, support, children = self._split(node, cutoff)
        if value < cutoff:
            offer(value, np.sort(support))
        return [(value, None), *children], self.work - before

    def _split(self, node: Supports, cutoff: float) -> tuple[float, Array, Children]:
        """The best support that ends at a node, after its bound, and the node's children."""
        allowance, chosen, width = self.allowance, node.chosen, self._columns.shape[1]
        candidates = node.candidates[allowance.affordable(chosen)[node.candidates]]
        tasks, height = self._data.shape
        columns = self._columns[np.concatenate([chosen, candidates])].reshape(-1, height)
        taken, price = len(chosen) * width, allowance.price(chosen)
        table = _triangle(np.vstack([columns, self._data]).T)
        pivot = float(self.error.real(table.diagonal()[:taken]).min(initial=np.inf))
        table = table[taken:, taken:]
        self.work += 1e-4 + 3e-10 * columns.size * len(columns)
        value = float(self._cost((table[:, -tasks:] ** 2).sum(), pivot)) + price
        if not len(candidates):
            return value, chosen, []
        prices = price + allowance.prices[candidates]
        alone, pivots = _residuals_with_each(table, width, tasks, self.error)
        lightest = allowance.weights[:, candidates].min(axis=1)
        if (2 * lightest > allowance.left(chosen)).any():
            values = self._cost(alone, np.minimum(pivots, pivot)) + prices
            best = int(values.argmin())
            if values[best] < value:
                return float(values[best]), np.append(chosen, candidates[best]), []
            return value, chosen, []
        order = _strongest_first(table, width, tasks, alone)
        backward = (width * order[::-1, None] + np.arange(width)).ravel()
        factor = _triangle(table[:, np.r_[backward, -tasks:0]])
        squares = np.cumsum((factor[::-1, -tasks:] ** 2).sum(axis=1))[tasks - 1 : -1 : width]
        pivots = np.minimum.accumulate(self.error.real(factor.diagonal()[:-tasks]))[::-width]
        bounds = self._cost(squares, np.minimum(pivots, pivot)) + prices[order]
        candidates = candidates[order]
        self.work += 1e-4 + 6e-10 * table.size * len(table)
        children = [
            (float(bounds[t]), Supports(np.append(chosen, candidates[t]), candidates[t + 1 :]))
            for t in np.flatnonzero(bounds < cutoff)
        ]
        return value, chosen, [*children, (bounds[bounds >= cutoff].min(initial=np.inf), None)]

    def _cost(self, squares: Array, pivot: Array | float) -> Array:
        lowered = np.maximum(np.sqrt(squares) - self.error.at(pivot), 0)
        return self.design.cost(lowered**2 + self.constant)


def _triangle(matrix: Array) -> Array:
    """R of a QR factorization, made square by rows of zeros."""
    side = matrix.shape[1]
    square = np.zeros((side, side))
    square[: len(matrix)] = lapack.dgeqrf(matrix, lwork=32 * side)[0][:side]
    return np.triu(square)


def _residuals_with_each(
    table: Array, width: int, tasks: int, error: RoundOff
) -> tuple[Array, Array]:
    """The squared residual of the data after each entry's columns alone, and their least pivot."""
    columns = table[:, :-tasks].reshape(len(table), -1, width).copy()
    residuals, pivots = table[:, -tasks:].T[:, :, None], np.full(columns.shape[1], np.inf)
    for place in range(width):
        lengths = error.real(np.linalg.norm(columns[:, :, place], axis=0))
        unit, pivots = columns[:, :, place] / lengths, np.minimum(pivots, lengths)
        residuals = residuals - unit * (unit * residuals).sum(axis=1, keepdims=True)
        for later in range(place + 1, width):
            columns[:, :, later] -= unit * (unit * columns[:, :, later]).sum(axis=0)
    return (residuals**2).sum(axis=(0, 1)), pivots


def _strongest_first(table: Array, width: int, tasks: int, alone: Array) -> Array:
    """By what the full fit loses without each entry; among dependent ones, by what each gains."""
    if np.abs(table.diagonal()[:-tasks]).min() < _CLEARLY_INDEPENDENT:
        return np.argsort(alone, kind="stable")
    inverse = lapack.dtrtri(table[:-tasks, :-tasks])[0]
    losses = ((inverse @ table[:-tasks, -tasks:]) ** 2).sum(axis=1) / (inverse**2).sum(axis=1)
    return np.argsort(-losses.reshape(-1, width).sum(axis=1), kind="stable")
