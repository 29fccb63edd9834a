"""The exact minimum of a quadratic over the matrices of each rank, where its Hessian is separable.

If the Hessian takes V to `P @ V @ Q`, the quadratic is a constant plus half the squared distance of
`P^(1/2) X Q^(1/2)` from a target, so a truncated SVD minimizes it (Eckart and Young, 1936; Izenman,
1975). This covers plain approximation, row and column weights, and reduced-rank regression with a
ridge or an intercept. Applied to a Lagrangian, it bounds the cost under constraints (Zhang and
Wu, 2003).
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, adjoint
from rankmin.core.program import spectrum
from rankmin.core.program.spectrum import Spectrum
from rankmin.core.proofs.multipliers import Multipliers
from rankmin.core.structure.kronecker import LOOSEST_TIE
from rankmin.core.structure.separable import Separable
from rankmin.core.tolerances import PRODUCT_ROUND_OFF


@dataclass(frozen=True)
class Minima:
    """The least value at each rank from 0 up, less a margin for round-off; the target; and the
    best values of the unknowns outside the block."""

    values: Array
    target: Spectrum
    extras: Array


def minima_by_rank(separable: Separable, w: Array, guess: Array) -> Minima:
    """Of the Lagrangian with these multipliers, less the cost's offset. `w` is any point."""
    cellwise, block = separable.cellwise, separable.cellwise.blocks[0]
    assert cellwise.smooth is not None
    y, (value, slope) = Multipliers(cellwise.cones, guess, 0.0).y, cellwise.smooth(w)
    cells, extras = np.split(w, [len(block.g)])
    linear, pull = cellwise.cost + cellwise.A.T @ y, separable.pinning * (cells - block.g)
    sizes = abs(value) + np.abs(linear) @ np.abs(w) + np.abs(cellwise.b) @ np.abs(y)
    value += float(linear @ w - cellwise.b @ y + pull @ (cells - block.g) / 2)
    on_cells, on_extras = np.split(slope + linear, [len(cells)])
    gain = float(on_extras**2 @ (0.5 / separable.bends))
    value, sizes = value - gain, sizes + gain * LOOSEST_TIE / PRODUCT_ROUND_OFF
    gradient = block.spread((on_cells + pull) / block.multiplicity)[0]
    left, right = separable.whiteners
    step = _between(_adjoint(left), gradient, right)
    here = _between(_inverse(left), block.spread(cells)[0], _adjoint(_inverse(right)))
    target = spectrum.of_matrices((here - step)[None], block.kind)
    length, squares = float(np.linalg.norm(step)), target.values[0] ** 2
    # Of a PSD block, the target's negative part is out of reach at every rank.
    lost = np.linalg.norm(here - step - target.matrices()[0]) ** 2 if block.is_psd else 0.0
    tails = lost + np.r_[np.cumsum(squares[::-1])[::-1], 0]
    reach = length + np.sqrt(tails)
    margin = PRODUCT_ROUND_OFF * (
        separable.condition * reach**2 + np.linalg.norm(here) * reach + sizes
    )
    return Minima(
        value + (tails - length**2) / 2 - margin, target, extras - on_extras / separable.bends
    )


def minimizer(separable: Separable, minima: Minima, rank: int) -> Spectrum:
    """The matrix of this rank at which the least value is reached."""
    kept, kind = minima.target.truncated(np.array([rank])), separable.cellwise.blocks[0].kind
    pairs = zip(separable.whiteners, kept.factors(), strict=True)
    left, right = (_between(side, factor[0], np.ones(1))[None] for side, factor in pairs)
    return spectrum.of_factors(left, kept.signs, right, kind).truncated(kept.ranks)


def _between(left: Array, matrix: Array, right: Array) -> Array:
    matrix = left[:, None] * matrix if left.ndim == 1 else left @ matrix
    return matrix * right if right.ndim == 1 else matrix @ right


def _inverse(side: Array) -> Array:
    return 1 / side if side.ndim == 1 else np.linalg.inv(side)


def _adjoint(side: Array) -> Array:
    return side if side.ndim == 1 else adjoint(side)
