"""A quadratic cost of one matrix V, whose Hessian takes it to `P @ V @ Q`."""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, adjoint, peak, row_lengths
from rankmin.core.forms.cellwise import Cellwise
from rankmin.core.program.blocks import Block
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.structure.kronecker import Sides, hessian_sides

_WORST_CONDITION = 1e14
_MOST_FLOPS = 3e10


@dataclass(frozen=True, eq=False)
class Separable:
    """A program of one block, whose cost is such a quadratic.

    Attributes:
        whiteners: W and V with `W^H P W` and `V^H Q V` the identity.
        condition: That of the Hessian at a unit diagonal, which limits the accuracy.
        pinning: The curvature that was lent to the constant cells, which no point can feel.
        bends: The curvature in each unknown outside the block, such as a centred intercept.
    """

    cellwise: Cellwise
    whiteners: Sides
    condition: float
    pinning: Array
    bends: Array


def find_separable(cellwise: Cellwise, whole: Block) -> Separable | None:
    """`whole` is the block with all of its cells, of which the cost must read each."""
    smooth, (block,) = cellwise.smooth, cellwise.blocks
    if smooth is None or not smooth.quadratic:
        return None
    (count, rows, columns), zero = block.shape, np.zeros(len(block.cells))
    if count > 1 or not whole.complete or len(zero) < len(whole.cells):
        return None
    if rows * columns * min(rows, columns) > _MOST_FLOPS:
        return None
    origin, constant = np.zeros(len(cellwise.cost)), row_lengths(block.F) == 0
    stiffness = smooth.stiffness(origin)[: len(zero)]
    pinning = np.where(constant, block.multiplicity * peak(stiffness / block.multiplicity), 0)
    if _spreads_an_entry(smooth, block):
        return None
    if (found := hessian_sides(smooth, block, pinning)) is None:
        return None
    sides, bends = found
    (left, first), (right, second) = map(_whitener, sides)
    if not first * second < _WORST_CONDITION:
        return None
    return Separable(cellwise, (left, right), first * second, pinning, bends)


def _spreads_an_entry(smooth: SmoothCost, block: Block) -> bool:
    """A quick way to say no: a separable Hessian takes a single entry to a matrix of rank one."""
    cell, unit = block.cells.argmin(), np.zeros(len(smooth.reads))
    unit[cell] = 1
    image = smooth.hessian_product(0 * unit, unit)[: len(block.g)]
    image = block.spread(image / block.multiplicity)[0]
    return peak(image * image[0, 0] - np.outer(image[:, 0], image[0])) > 1e-9 * peak(image) ** 2


def _whitener(side: Array) -> tuple[Array, float]:
    """A side's whitener, and its condition number at a unit diagonal."""
    scales = np.sqrt(np.abs(side if side.ndim == 1 else side.diagonal())) + 1e-150
    if side.ndim == 1:
        return 1 / scales, 1.0 if side.min() > 0 else np.inf
    values, vectors = np.linalg.eigh((side + adjoint(side)) / (2 * np.outer(scales, scales)))
    if values[0] <= 0:
        return side, np.inf
    return vectors / np.sqrt(values) / scales[:, None], float(values[-1] / values[0])
