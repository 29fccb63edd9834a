"""The low-rank functional of Mohan (2018): zero on orthogonal PSD summands of rank one."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np

from rankmin.core.arrays import Array, adjoint
from rankmin.core.program.relaxation import semidefinite
from rankmin.core.program.stack import Stack
from rankmin.methods.published.distance import in_span, leading
from rankmin.methods.published.fixed_rank import FixedRank
from rankmin.methods.published.loop import Loop

# For each group of pieces, an array indexed by summand, piece, row and column.
Summands = list[Array]


class Functional:
    """Splits each slack matrix of rank r into r PSD summands, each with unknowns of its own.

    A piece of rank zero has no summand, and counts by its squared trace.
    """

    def __init__(self, loop: Loop, ranks: Array) -> None:
        self.loop, self.convex = loop, loop.embedding.convex
        self.groups: list[tuple[int, int, Array, list[Stack]]] = []
        by_block = loop.program.by_block(ranks)
        for number, slack in enumerate(loop.embedding.slacks):
            block_ranks, full = by_block[slack.block], loop.program.blocks[slack.block].full_rank
            for rank in np.unique(block_ranks[block_ranks < full]).tolist():
                rest, parts = slack.stack.pieces(block_ranks == rank), []
                pieces, side, _ = rest.constant.shape
                for _ in range(rank - 1):
                    parts.append(Stack.hermitian(pieces, side, rest.is_complex, self.convex.size))
                    self.convex = self.convex.meet(semidefinite(parts[-1]))
                    rest = rest.plus(parts[-1], -1)
                if parts:
                    self.convex = self.convex.meet(semidefinite(rest))
                self.groups.append((number, rank, block_ranks == rank, [*parts, rest]))

    def at(self, x: Array) -> Summands:
        return [np.array([part.at(x) for part in parts]) for *_, parts in self.groups]

    def split(self, x: Array, keep_tail: bool) -> Summands:
        """The leading terms of the SVD at x. They share the tail equally, or it is dropped."""
        slacks, summands = self._least_slacks(x), []
        for number, rank, chosen, _ in self.groups:
            whole = slacks[number][chosen]
            values, vectors = np.linalg.eigh(whole)
            top = slice(-1, -rank - 1, -1)
            factors = vectors[:, :, top] * np.sqrt(np.maximum(values[:, None, top], 0))
            terms = np.einsum("pik,pjk->kpij", factors, factors.conj()) if rank else whole[None]
            summands.append(terms + keep_tail * (whole - terms.sum(axis=0)) / len(terms))
        return summands

    def weights(self, summands: Summands) -> Summands:
        """Half the gradient. The functional is its inner product with the summands."""
        weights = []
        for (_, rank, _, _), terms in zip(self.groups, summands, strict=True):
            traces = np.einsum("kpii->kp", terms).real[..., None, None]
            identities = traces * np.eye(terms.shape[-1])
            weights.append(identities + terms.sum(axis=0) - 2 * terms if rank else identities)
        return weights

    def cost(self, weights: Summands) -> Array:
        cost = np.zeros(self.convex.size)
        for (*_, parts), group_weights in zip(self.groups, weights, strict=True):
            for part, weight in zip(parts, group_weights, strict=True):
                cost += part.slope(weight, len(cost))
        return cost

    def _least_slacks(self, x: Array) -> list[Array]:
        """The slack matrices of least trace that the blocks at x allow."""
        spectra, slacks, last = self.loop.point(x).spectra or (), [], None
        for slack in self.loop.embedding.slacks:
            factor = spectra[slack.block].factors()[slack.block == last]
            slacks.append(factor @ adjoint(factor))
            last = slack.block
        return slacks


def inner(first: Summands, second: Summands) -> float:
    return sum(float(np.vdot(a, b).real) for a, b in zip(first, second, strict=True))


@dataclass(frozen=True)
class LowRankFunctional(FixedRank):
    """What the two heuristics share.

    Attributes:
        from_above: Whether each rank r starts from the end of a run at rank r + 1.
    """

    from_above: bool = True

    def strides(self) -> bool:
        return not self.from_above

    def first_totals(self, least: int) -> Iterable[int]:
        return (least + 2**doublings for doublings in count())

    def finish(self, loop: Loop, x: Array, ranks: Array) -> Array:
        """Equation 16: hold the leading singular vectors, and fit the rest by least squares."""
        fitted = in_span(loop, leading(loop, x, ranks))
        return x if fitted is None else fitted
