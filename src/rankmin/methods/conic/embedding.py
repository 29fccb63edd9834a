"""The semidefinite embedding of Fazel, Hindi and Boyd (2003): PSD matrices that carry the ranks.

Each piece has slack matrices of its own (their first corollary), and a symmetric piece needs only
one (their second). For a scalar that is a bound on its magnitude.
"""

from dataclasses import dataclass

import numpy as np

from rankmin.core.arrays import Array, adjoint, stack_rows, widened
from rankmin.core.program import Program
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet, semidefinite
from rankmin.core.program.stack import Stack


@dataclass(frozen=True)
class Slack:
    """PSD matrices whose ranks, times `share`, stand in for those of one block."""

    stack: Stack
    block: int
    share: float


class ConicModel:
    """The program's convex set, widened by the slack matrices."""

    def __init__(self, program: Program, convex: ConvexSet) -> None:
        self.program, self.convex = program, convex
        self.slacks: list[Slack] = []
        for number, block in enumerate(program.blocks):
            pieces, (count, rows, columns) = Stack.of(block), block.shape
            if block.is_psd:
                self.slacks.append(Slack(pieces, number, 1.0))
                continue
            is_complex = block.is_complex and not block.is_scalar
            upper = Stack.hermitian(count, rows, is_complex, self.convex.size)
            if block.is_scalar or block.is_symmetric:
                self.slacks.append(Slack(upper, number, 1.0))
                self.convex = self.convex.meet(_dominating(upper, pieces))
                continue
            lower = Stack.hermitian(count, columns, is_complex, upper.width)
            self.slacks += [Slack(upper, number, 0.5), Slack(lower, number, 0.5)]
            self.convex = self.convex.meet(semidefinite(Stack.dilation(upper, pieces, lower)))

    def traces(self, prices: Array) -> Array:
        """The cost that is the sum of each piece's nuclear norm times its price."""
        cost = np.zeros(self.convex.size)
        for slack, price in self._priced(prices):
            weights = price[:, :, None] * np.eye(slack.stack.constant.shape[1])
            cost += slack.stack.slope(weights, len(cost))
        return cost

    def trace(self, x: Array, prices: Array) -> float:
        """The priced sum of the slack matrices' traces at x."""
        diagonals = ((p, np.einsum("pii->pi", s.stack.at(x)).real) for s, p in self._priced(prices))
        return sum(float((price * diagonal).sum()) for price, diagonal in diagonals)

    def log_det(self, x: Array, prices: Array, delta: float) -> tuple[float, Array]:
        """The priced sum of `log det(I + slack / delta)`, and its gradient."""
        value, gradient = 0.0, np.zeros(self.convex.size)
        for slack, price in self._priced(prices):
            values, vectors = np.linalg.eigh(slack.stack.at(x))
            # Solver noise leaves eigenvalues below zero, whose weights would be indefinite.
            shifted = np.maximum(values, 0) + delta
            value += float((price * np.log(shifted / delta)).sum())
            weights = (vectors * (price / shifted)[:, None]) @ adjoint(vectors)
            gradient += slack.stack.slope(weights, len(gradient))
        return value, gradient

    def _priced(self, prices: Array) -> list[tuple[Slack, Array]]:
        by_block = self.program.by_block(prices)
        return [(slack, slack.share * by_block[slack.block][:, None]) for slack in self.slacks]


def _dominating(bound: Stack, pieces: Stack) -> ConvexSet:
    """`[[Y, X], [X, Y]] >= 0`, in the smallest cones that say so."""
    count, side, _ = pieces.constant.shape
    if side > 1 or not pieces.is_complex:
        return semidefinite(bound.plus(pieces)).meet(semidefinite(bound.plus(pieces, -1)))
    rows, constant = pieces.real_rows()
    order = np.arange(3 * count).reshape(3, count).T.ravel()
    A = stack_rows([bound.entries, widened(rows, bound.width)], bound.width)
    return ConvexSet(-A[order], np.r_[np.zeros(count), constant][order], Cones(soc=(3,) * count))
