"""The smooth part of a cost: `f(x) = sum of loss_k(L_k x + g_k)`, with its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, dense, dense_if_cheaper, inverse_or_one, scaled
from rankmin.core.program.losses import Huber, Kink, Loss, OfPositive, Square
from rankmin.core.program.operators import AffineOperator

_LAST_DIGITS = 1e-12
_CANCELLING = 10.0  # a sum of magnitudes, over their root sum of squares


@dataclass(frozen=True, eq=False)
class SmoothCost:
    """Losses, each of its own affine argument.

    Attributes:
        rooted: Whether the cost is the square root of the sum, as a lone norm is. It then has no
            linear part, so both have the same minimizers, and the derivatives are the sum's.
        has_edge: Whether the cost is infinite just outside some of the program's inequalities.
    """

    losses: tuple[Loss, ...]
    arguments: tuple[AffineOperator, ...]
    rooted: bool = False
    has_edge: bool = False

    @property
    def quadratic(self) -> bool:
        return all(loss.quadratic for loss in self.losses)

    @property
    def has_domain(self) -> bool:
        return any(isinstance(loss, OfPositive) for loss in self.losses)

    @property
    def has_kinks(self) -> bool:
        return any(isinstance(loss, Kink) for loss in self.losses)

    @property
    def flops(self) -> float:
        """Of one value with its gradient."""
        return sum(2 * argument.flops + 30 * len(argument.g) for argument in self.arguments)

    @cached_property
    def round_off(self) -> float:
        """What is left of an exact fit, where the unknowns have size 1."""
        bends = self.extended(1.0, zero := np.zeros(len(self.reads))).stiffness(zero)
        return self.from_sum(float(bends.sum()) * _LAST_DIGITS ** (1 if self.has_kinks else 2))

    @cached_property
    def reads(self) -> Array:
        return np.any([argument.reads for argument in self.arguments], axis=0)

    def value(self, x: Array) -> float:
        return self.from_sum(sum(loss(argument(x))[0] for loss, argument in self._pairs))

    def from_sum(self, total: float) -> float:
        return float(np.sqrt(max(total, 0))) if self.rooted else total

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The sum of the losses, and its gradient."""
        total, gradient = 0.0, np.zeros(len(x))
        for loss, argument in self._pairs:
            value, slope = loss(argument(x))
            total += value
            gradient += argument.adjoint(slope)
        return total, gradient

    def slope_sizes(self, x: Array) -> Array:
        """For each entry of the gradient, about the sum of the magnitudes that cancel in it."""
        squares = (
            argument.gram_diagonal(np.abs(loss(argument(x))[1]) ** 2)
            for loss, argument in self._pairs
        )
        return _CANCELLING * sum(map(np.sqrt, squares), np.zeros(len(x)))

    def hessian_product(self, x: Array, change: Array) -> Array:
        images = (
            argument.adjoint(loss.hessian(argument(x), argument.linear(change)[:, None])[:, 0])
            for loss, argument in self._pairs
        )
        return sum(images, np.zeros(len(x)))

    def hessian(self, x: Array) -> Array:
        """As a dense matrix, for few unknowns."""
        total = np.zeros((len(x), len(x)))
        for (loss, argument), matrix in zip(self._pairs, self._matrices, strict=True):
            if type(loss).hessian is Loss.hessian:
                image = scaled(matrix, loss.curvature(argument(x)))
            else:
                image = loss.hessian(argument(x), dense(matrix))
            total += dense(matrix.T.conj() @ image).real
        return total

    def stiffness(self, x: Array) -> Array:
        """A diagonal that stands in for the Hessian."""
        diagonals = (
            argument.gram_diagonal(loss.stiffness(argument(x))) for loss, argument in self._pairs
        )
        return sum(diagonals, np.zeros(len(x)))

    def extended(self, share: float, x: Array) -> "SmoothCost":
        """A finite cost, which differs within this share of an argument's size from its edge."""
        losses = (
            loss.extended(share * _size(argument, x), argument(x)) for loss, argument in self._pairs
        )
        return replace(self, losses=tuple(losses))

    def evened(self, least_ratio: float) -> "SmoothCost":
        """With equal weights in each misfit where the heavy ones are this many times the light."""
        pairs = [_evened(loss, argument, least_ratio) for loss, argument in self._pairs]
        if all(new is old for (new, _), old in zip(pairs, self.losses, strict=True)):
            return self
        losses, arguments = zip(*pairs, strict=True)
        return replace(self, losses=losses, arguments=arguments)

    def substituted(self, basis: Sparse, origin: Array) -> "SmoothCost":
        arguments = tuple(argument.substituted(basis, origin) for argument in self.arguments)
        return replace(self, arguments=arguments)

    def as_equations(self) -> tuple[Sparse, Array]:
        """For scaling, one row for each loss: the lengths of its columns and of its data."""
        rows, sizes = [], []
        for loss, argument in self._pairs:
            ones = np.ones(len(argument.g))
            weights = loss.weights if len(loss.weights) == len(ones) else ones
            squares = argument.gram_diagonal(weights)
            size = np.sqrt(weights @ (np.abs(argument.g) ** 2 + (1 if loss.has_unit else 0)))
            if any(product.shape[1] > 1 for product in argument.products):
                # A matrix has one scale, which the rows that a product shrinks the most decide.
                fitted = argument.adjoint(weights * argument.g)[squares > 0] / squares[squares > 0]
                size = max(size, np.sqrt(np.mean(fitted**2) * squares.sum()))
            rows.append(sparse.csr_array(np.sqrt(squares)[None]))
            sizes.append(size)
        return sparse.vstack(rows, format="csr"), np.array(sizes)

    @property
    def _pairs(self) -> "zip[tuple[Loss, AffineOperator]]":
        return zip(self.losses, self.arguments, strict=True)

    @cached_property
    def _matrices(self) -> list[Array]:
        return [dense_if_cheaper(argument.as_matrix()) for argument in self.arguments]


def _evened(
    loss: Loss, argument: AffineOperator, least_ratio: float
) -> tuple[Loss, AffineOperator]:
    """A weight may stand outside the loss or inside it, as the length of a row."""
    if not isinstance(loss, Square | Huber | Kink):
        return loss, argument
    lengths = argument.row_norms()
    counted = (lengths > 0) & (loss.weights > 0)
    if not counted.any():
        return loss, argument
    strengths = (lengths * loss.weights ** (1 if isinstance(loss, Kink) else 0.5))[counted]
    squares = (strengths / strengths.max()) ** 2
    # A mean in which each counts by its size, so that a few heavy weights show.
    if squares @ squares / squares.sum() < least_ratio**2 * np.quantile(squares, 0.2):
        return loss, argument
    weight, length = (np.exp(np.log(sizes[counted]).mean()) for sizes in (loss.weights, lengths))
    factors = np.where(counted, length * inverse_or_one(lengths), 0.0)
    return replace(loss, weights=np.where(counted, weight, 0.0)), argument.mapped(
        sparse.diags_array(factors, format="csr")
    )


def _size(argument: AffineOperator, x: Array) -> float:
    """That of the entries at x; at zero, where the unknowns have size 1."""
    ones = np.ones(len(argument.g))
    return float(
        np.abs(argument(x)).mean() or np.sqrt(argument.gram_diagonal(ones).sum() / len(ones)) or 1.0
    )
