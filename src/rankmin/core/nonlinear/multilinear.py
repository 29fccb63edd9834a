"""A weighted least-squares fit by `L @ R`, where each block of unknowns enters linearly.

Each entry of L and of R is a product of unknowns from distinct factor matrices, as in a
factorization or a sum of outer products. The rest of the cost is separable and quadratic.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, Sparse, row_lengths
from rankmin.core.nonlinear.circuit import Circuit
from rankmin.core.nonlinear.problem import Nonlinear
from rankmin.core.program.losses import Square
from rankmin.core.tolerances import SUM_ROUND_OFF

_MOST_TERMS, _MOST_FILL = 60, 30  # of the inner dimension; entries of the table for each known one


@dataclass(frozen=True, eq=False)
class Mode:
    """A factor matrix: its unknowns, and the row of it that each line of a side reads."""

    places: Array
    rows: Array


@dataclass(frozen=True, eq=False)
class FactorSide:
    """L, or R transposed: `gains` times the rows of its modes, entry by entry."""

    gains: Array
    modes: tuple[Mode, ...]

    def at(self, z: Array, without: Mode | None = None) -> Array:
        entries = self.gains
        for mode in self.modes:
            entries = entries if mode is without else entries * z[mode.places][mode.rows]
        return entries


@dataclass(frozen=True, eq=False)
class Multilinear:
    """`sum(weights * (L @ R - target)^2) + ridge @ z^2 + 2 * slope @ z`, up to a constant.

    `weights` is one number where all are equal.
    """

    sides: tuple[FactorSide, FactorSide]
    weights: Array
    target: Array
    ridge: Array
    slope: Array


def find_multilinear(problem: Nonlinear) -> Multilinear | None:
    """The problem in this form, if it has bounds at most."""
    circuit, smooth, size = problem.circuit, problem.smooth, problem.size
    if smooth is None or not circuit.layers or problem.cones.psd or problem.row_count:
        return None
    layer, first = circuit.layers[-1], circuit.starts[-2]
    count, rows, inner, columns = layer.shape
    if count > 1 or inner > _MOST_TERMS or rows * columns > _MOST_FILL * len(layer.entries):
        return None
    of_right = np.arange(inner * columns).reshape(inner, columns).T
    left = _side(circuit, layer.left, np.arange(rows * inner).reshape(rows, inner))
    right = _side(circuit, layer.right, of_right)
    if left is None or right is None or problem.cost[1 + size :].any():
        return None
    read = np.concatenate([mode.places.ravel() for side in (left, right) for mode in side.modes])
    if len(read) != size or len(np.unique(read)) != size or np.iscomplexobj(layer.phases):
        return None
    bends, slopes = np.zeros(circuit.width), problem.cost / 2
    for loss, argument in zip(smooth.losses, smooth.arguments, strict=True):
        if not isinstance(loss, Square) or argument.products or argument.is_complex:
            return None
        constant = np.eye(1, circuit.width).ravel()
        if (row_lengths(argument.F[:, 1:]) > 1).any():
            return None
        weights = loss.weights * np.ones(len(argument.g))
        bends += argument.gram_diagonal(weights)
        slopes += argument.adjoint(weights * argument(constant))
    if bends[1 + size : first].any():
        return None
    weights, target = np.zeros((2, rows, columns))
    weights.flat[layer.entries] = bends[first:]
    target.flat[layer.entries] = -slopes[first:] / np.where(bends[first:] > 0, bends[first:], 1)
    if np.ptp(weights) <= SUM_ROUND_OFF * weights.max():
        weights = weights[0, 0]
    return Multilinear((left, right), weights, target, bends[1 : 1 + size], slopes[1 : 1 + size])


def _side(circuit: Circuit, operand: Sparse, entries: Array) -> FactorSide | None:
    """These entries of an operand, if each is one number of w, and all are of one layer."""
    if np.iscomplexobj(operand) or (row_lengths(operand) != 1).any():
        return None
    numbers, gains = operand.indices[entries], operand.data[entries]
    layers = np.unique(np.searchsorted([1, *circuit.starts], numbers, side="right")) - 2
    if len(layers) != 1 or layers[0] < -1:
        return None
    if layers[0] == -1:
        _, kept, rows = np.unique(numbers[:, 0], return_index=True, return_inverse=True)
        is_factor = np.array_equal(numbers[kept][rows], numbers)
        return FactorSide(gains, (Mode(numbers[kept] - 1, rows),)) if is_factor else None
    layer, numbers = circuit.layers[layers[0]], numbers - circuit.starts[layers[0]]
    if layer.shape[2] != 1:
        return None
    left = _side(circuit, layer.left, layer.terms[0][numbers, 0])
    right = _side(circuit, layer.right, layer.terms[1][numbers, 0])
    if left is None or right is None:
        return None
    return FactorSide(gains * left.gains * right.gains, (*left.modes, *right.modes))
