"""Coordinate descent on the factors of `X = F G'` (Fazel, Hindi and Boyd, 2004, IV.B)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import ClassVar

from rankmin.core.arrays import Array, adjoint
from rankmin.core.program import Limit, spectrum
from rankmin.core.program.spectrum import Kind
from rankmin.methods.published.distance import gap, in_span, leading
from rankmin.methods.published.fixed_rank import FixedRank
from rankmin.methods.published.loop import Iterate, Loop


@dataclass(frozen=True)
class Factorization(FixedRank):
    """Minimizes `norm(X - F G')` over X and G, then over X and F. That norm is the merit."""

    name: ClassVar[str] = "factorization"
    tolerance: float = 1e-3

    def iterates(self, loop: Loop, x: Array, goal: list[Limit]) -> Iterator[Iterate]:
        if (ranks := loop.within(loop.point(x), goal)) is None:
            return
        products = leading(loop, x, ranks)
        for on_left in cycle((True, False)):
            if (found := in_span(loop, products, on_left)) is None:
                return
            parts = zip(loop.program.blocks, products, loop.program.by_block(ranks), strict=True)
            products = []
            for block, held, block_ranks in parts:
                basis = (held.left if on_left else held.right) * (held.values > 0)[:, None]
                projector, matrices = basis @ adjoint(basis), block.matrices(found)
                product = projector @ matrices if on_left else matrices @ projector
                products.append(spectrum.of_matrices(product, Kind.GENERAL).truncated(block_ranks))
            if not on_left:
                yield Iterate(found, gap(loop, found, [part.matrices() for part in products]))
