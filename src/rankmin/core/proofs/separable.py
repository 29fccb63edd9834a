"""The exact minimum of a quadratic over the matrices of each rank, where its Hessian is separable.

If the Hessian takes V to `P @ V @ Q`, the quadratic is a constant plus half the squared distance of
`P^(1/2) X Q^(1/2)` from a target, so a truncated SVD minimizes it (Eckart and Young, 1936; Izenman,
1975). This covers plain approximation, row and column weights, and reduced-rank regression with a
ridge or an intercept. Applied to a Lagrangian, it bounds the cost under constraints (Zhang and
Wu, 2003).
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, adjoint, peak, row_lengths
from rankmin.core.forms.cellwise import Cellwise
from rankmin.core.program import spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.program.spectrum import Spectrum
from rankmin.core.proofs.kronecker import LOOSEST_TIE, Sides, hessian_sides
from rankmin.core.proofs.multipliers import Multipliers

_WORST_CONDITION = 1e14
_MOST_FLOPS = 3e10


@dataclass(frozen=True)
class Minima:
    """The least value at each rank from 0 up, less a margin for round-off; the target; and the
    best values of the unknowns outside the block."""

    values: Array
    target: Spectrum
    extras: Array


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

    @classmethod
    def detect(cls, cellwise: Cellwise, whole: Block) -> "Separable | None":
        smooth, blocks = cellwise.smooth, cellwise.blocks
        if smooth is None or not smooth.quadratic or len(blocks) != 1:
            return None
        block = blocks[0]
        (count, rows, columns), zero = block.shape, np.zeros(len(block.cells))
        if count > 1 or not whole.complete or len(zero) < len(whole.cells):
            return None
        if rows * columns * min(rows, columns) > _MOST_FLOPS:
            return None
        origin, constant = np.zeros(len(cellwise.cost)), row_lengths(block.F) == 0
        stiffness = smooth.stiffness(origin)[: len(zero)]
        pinning = constant * block.multiplicity * peak(stiffness / block.multiplicity)
        if _spreads_an_entry(smooth, block):
            return None
        if (found := hessian_sides(smooth, block, pinning)) is None:
            return None
        sides, bends = found
        (left, first), (right, second) = map(_whitener, sides)
        if not first * second < _WORST_CONDITION:
            return None
        return cls(cellwise, (left, right), first * second, pinning, bends)

    def minima(self, w: Array, guess: Array) -> Minima:
        """Of the Lagrangian with these multipliers, less the cost's offset. `w` is any point."""
        cellwise, block = self.cellwise, self.cellwise.blocks[0]
        assert cellwise.smooth is not None
        y, (value, slope) = Multipliers(cellwise.cones, guess, 0.0).y, cellwise.smooth(w)
        cells, extras = np.split(w, [len(block.g)])
        linear, pull = cellwise.cost + cellwise.A.T @ y, self.pinning * (cells - block.g)
        sizes = abs(value) + np.abs(linear) @ np.abs(w) + np.abs(cellwise.b) @ np.abs(y)
        value += float(linear @ w - cellwise.b @ y + pull @ (cells - block.g) / 2)
        on_cells, on_extras = np.split(slope + linear, [len(cells)])
        gain = float(on_extras**2 @ (0.5 / self.bends))
        value, sizes = value - gain, sizes + gain * LOOSEST_TIE / 1e-14
        gradient = block.spread((on_cells + pull) / block.multiplicity)[0]
        left, right = self.whiteners
        step = _between(_adjoint(left), gradient, right)
        here = _between(_inverse(left), block.spread(cells)[0], _adjoint(_inverse(right)))
        target = spectrum.of_matrices((here - step)[None], block.kind)
        length, squares = float(np.linalg.norm(step)), target.values[0] ** 2
        # Of a PSD block, the target's negative part is out of reach at every rank.
        lost = np.linalg.norm(here - step - target.matrices()[0]) ** 2 if block.is_psd else 0.0
        tails = lost + np.r_[np.cumsum(squares[::-1])[::-1], 0]
        reach = length + np.sqrt(tails)
        margin = 1e-14 * (self.condition * reach**2 + np.linalg.norm(here) * reach + sizes)
        return Minima(
            value + (tails - length**2) / 2 - margin, target, extras - on_extras / self.bends
        )

    def minimizer(self, minima: Minima, rank: int) -> Spectrum:
        kept, kind = minima.target.truncated(np.array([rank])), self.cellwise.blocks[0].kind
        pairs = zip(self.whiteners, kept.factors(), strict=True)
        left, right = (_between(own, factor[0], np.ones(1))[None] for own, factor in pairs)
        return spectrum.of_factors(left, kept.signs, right, kind).truncated(kept.ranks)


def _spreads_an_entry(smooth: SmoothCost, block: Block) -> bool:
    """A quick way to say no: a separable Hessian takes a single entry to a matrix of rank one."""
    cell, unit = block.cells.argmin(), np.zeros(len(smooth.reads))
    unit[cell] = 1
    image = smooth.hessian_product(0 * unit, unit)[: len(block.g)]
    image = block.spread(image / block.multiplicity)[0]
    return peak(image * image[0, 0] - np.outer(image[:, 0], image[0])) > 1e-9 * peak(image) ** 2


def _between(left: Array, matrix: Array, right: Array) -> Array:
    matrix = left[:, None] * matrix if left.ndim == 1 else left @ matrix
    return matrix * right if right.ndim == 1 else matrix @ right


def _inverse(side: Array) -> Array:
    return 1 / side if side.ndim == 1 else np.linalg.inv(side)


def _adjoint(side: Array) -> Array:
    return side if side.ndim == 1 else adjoint(side)


def _scales(side: Array) -> Array:
    return np.sqrt(np.abs(side if side.ndim == 1 else side.diagonal())) + 1e-150


def _whitener(side: Array) -> tuple[Array, float]:
    """And the side's condition number, at a unit diagonal."""
    scales = _scales(side)
    if side.ndim == 1:
        return 1 / scales, 1.0 if side.min() > 0 else np.inf
    values, vectors = np.linalg.eigh((side + adjoint(side)) / (2 * np.outer(scales, scales)))
    if values[0] <= 0:
        return side, np.inf
    return vectors / np.sqrt(values) / scales[:, None], float(values[-1] / values[0])
