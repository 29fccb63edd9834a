"""A rank problem as sparse cone data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmin.core.arrays import Array, Sparse, identity, scaled, selection, take_rows
from rankmin.core.program.blocks import Block
from rankmin.core.program.chordal import EntryPattern
from rankmin.core.program.cones import Cones
from rankmin.core.program.products import Bilinear
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.program.spectrum import Spectrum
from rankmin.core.program.steps import Elimination, RowChange


@dataclass(frozen=True)
class Limit:
    """A bound on a weighted sum of ranks: one weight per term, or per piece."""

    weights: Array
    most: float

    def allows(self, ranks: Array) -> bool:
        return self.allows_sum(float(self.weights @ ranks))

    def allows_sum(self, weighted: float) -> bool:
        return weighted <= self.most + 1e-9 * abs(self.most)


@dataclass(frozen=True)
class Point:
    """Values of the unknowns, with each block's decomposition where one is at hand."""

    x: Array
    spectra: tuple[Spectrum, ...] | None = None

    @property
    def ranks(self) -> Array:
        """Those of the decompositions at hand, piece by piece."""
        return np.concatenate([np.zeros(0, int), *(part.ranks for part in self.spectra or ())])


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize `smooth(x) + cost @ x + offset + weights @ ranks`, with `b - A @ x` in the cones,
    the PSD blocks PSD, and the ranks within the limits.

    Attributes:
        weights: The objective's weight on each term's rank.
        basis: With `origin`, gives the unknowns as first lowered: `basis @ x + origin`.
        contradiction: Why no point exists, if presolve has shown that.
        least_cost: What the cost's form alone keeps it above, such as 0 for a norm.
        pattern: For a sparse lift, the entries of `v v^H` that the one block lists as a row.
        reductions: What presolve has changed, in words.
        steps: How it has changed the rows, for `restore_multipliers`.
        products: Further constraints, in an order in which their results can be evaluated.
        bits: Entries that are 0 or 1, once they are multiplied by their units.
    """

    A: Sparse
    b: Array
    cones: Cones
    blocks: tuple[Block, ...]
    weights: Array
    cost: Array
    basis: Sparse
    origin: Array
    offset: float = 0.0
    limits: tuple[Limit, ...] = ()
    contradiction: str = ""
    least_cost: float = -np.inf
    smooth: SmoothCost | None = None
    pattern: EntryPattern | None = None
    reductions: tuple[str, ...] = ()
    steps: tuple[RowChange | Elimination, ...] = ()
    products: tuple[Bilinear, ...] = ()
    bits: Block | None = None

    @property
    def size(self) -> int:
        return int(self.A.shape[1])

    @property
    def has_cost(self) -> bool:
        return self.smooth is not None or bool(self.cost.any())

    @property
    def is_convex_but_for_ranks(self) -> bool:
        return not self.products and self.bits is None

    @property
    def costly(self) -> Array:
        """Marks the unknowns that the cost reads."""
        return (self.cost != 0) | (False if self.smooth is None else self.smooth.reads)

    def cost_at(self, x: Array) -> float:
        smooth = 0.0 if self.smooth is None else self.smooth.value(x)
        return float(self.cost @ x) + self.offset + smooth

    @property
    def complete(self) -> bool:
        return all(block.complete for block in self.blocks)

    @property
    def counts_entries(self) -> bool:
        """Whether every term is a `card`."""
        return all(block.is_scalar for block in self.blocks)

    @property
    def counts_groups(self) -> bool:
        """Whether every piece is either zero or not: an entry, a row or a column."""
        return all(block.full_rank == 1 for block in self.blocks)

    @property
    def chooses_groups_or_ranks(self) -> bool:
        """Whether there is a support to choose, beside a matrix's rank or among whole rows."""
        supports = any(block.full_rank == 1 and block.count > 1 for block in self.blocks)
        return supports and not self.counts_entries

    @cached_property
    def term_of_piece(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(block.terms for block in self.blocks)])

    @cached_property
    def term_sizes(self) -> Array:
        """How many pieces each term has."""
        return np.bincount(self.term_of_piece, minlength=len(self.weights))

    @cached_property
    def full_ranks(self) -> Array:
        """The largest rank of each piece. Rank vectors list the pieces block by block."""
        full = [block.full_rank for block in self.blocks]
        return np.repeat(full, [block.count for block in self.blocks]).astype(int)

    @cached_property
    def piece_weights(self) -> Array:
        return self.weights[self.term_of_piece]

    @cached_property
    def piece_limits(self) -> tuple[Limit, ...]:
        return tuple(Limit(limit.weights[self.term_of_piece], limit.most) for limit in self.limits)

    @cached_property
    def _piece_slices(self) -> list[slice]:
        ends = np.cumsum([block.count for block in self.blocks])
        return [slice(end - b.count, end) for b, end in zip(self.blocks, ends, strict=True)]

    def by_block(self, per_piece: Array) -> list[Array]:
        return [per_piece[pieces] for pieces in self._piece_slices]

    def term_ranks(self, ranks: Array) -> Array:
        return np.bincount(self.term_of_piece, ranks, len(self.weights)).astype(int)

    def within_limits(self, ranks: Array) -> bool:
        return all(limit.allows(ranks) for limit in self.piece_limits)

    def freedom(self, ranks: Array) -> int:
        return sum(b.freedom(r) for b, r in zip(self.blocks, self.by_block(ranks), strict=True))

    def spectra(self, point: Point) -> tuple[Spectrum, ...]:
        if point.spectra is not None:
            return point.spectra
        return tuple(block.decompose(point.x) for block in self.blocks)

    def restore(self, x: Array) -> Array:
        """The unknowns as first lowered."""
        return self.basis @ x + self.origin

    def restore_multipliers(self, multipliers: Array, gradient: Array) -> Array:
        """The multipliers y of the rows as first lowered, from those of this program's rows.

        `gradient` is that of the rest of the Lagrangian, in the lowered unknowns: the cost, and the
        multipliers of the blocks' cells. If `basis.T @ gradient + A.T @ multipliers` vanishes, so
        does `gradient + A.T @ y` in the lowered program. A cone that became a PSD block counts
        among the blocks, and gets zeros. Where a block was made Hermitian, inequalities that
        mirror each other may leave a skew residual.
        """
        for step in reversed(self.steps):
            multipliers = step.back(multipliers, gradient)
        return multipliers

    def noting(self, *reductions: str) -> "Program":
        return replace(self, reductions=(*self.reductions, *reductions))

    def with_rows(self, order: Array, cones: Cones, opposites: Sparse | None = None) -> "Program":
        """The program with these of its rows, as a step of presolve."""
        steps = (*self.steps, RowChange(selection(order, len(self.b)), opposites))
        return replace(self, A=take_rows(self.A, order), b=self.b[order], cones=cones, steps=steps)

    def without(self, dropped: Array) -> "Program":
        """The program without the cones marked in `dropped`, as a step of presolve."""
        if not dropped.any():
            return self
        order = np.flatnonzero(~dropped[self.cones.cone_of_row])
        return self.with_rows(order, self.cones.keeping(~dropped))

    def with_mixed_rows(self, mix: Sparse) -> "Program":
        """The program with `mix` times its rows, as a step of presolve."""
        return replace(self, A=mix @ self.A, b=mix @ self.b, steps=(*self.steps, RowChange(mix)))

    def with_scaled_rows(self, factors: Array) -> "Program":
        """The same for a diagonal `mix`."""
        steps = (*self.steps, RowChange(scaled(identity(len(factors)), factors)))
        return replace(self, A=scaled(self.A, factors), b=self.b * factors, steps=steps)

    def settling(self, unknowns: Array, rows: Array) -> "Program":
        """Record that these rows settle these unknowns, which are about to be substituted."""
        step = Elimination(rows, self.A[:, unknowns], self.basis[:, unknowns])
        return replace(self, steps=(*self.steps, step))

    def substituted(self, basis: Sparse, origin: Array) -> "Program":
        """The program in new unknowns z, where `x = basis @ z + origin`."""

        def moved(block: Block) -> Block:
            return replace(block, F=block.F @ basis, g=block.g + block.F @ origin)

        return replace(
            self,
            A=self.A @ basis,
            b=self.b - self.A @ origin,
            blocks=tuple(map(moved, self.blocks)),
            products=tuple(product.mapped(moved) for product in self.products),
            bits=self.bits and moved(self.bits),
            cost=basis.T @ self.cost if self.cost.any() else np.zeros(basis.shape[1]),
            offset=self.offset + float(self.cost @ origin),
            basis=self.basis @ basis,
            origin=self.restore(origin),
            smooth=self.smooth and self.smooth.substituted(basis, origin),
        )

    def keeping(self, kept: Array) -> "Program":
        """The program with only the cones marked in `kept`."""
        if kept.all():
            return self
        rows = kept[self.cones.cone_of_row]
        return replace(
            self, A=take_rows(self.A, rows), b=self.b[rows], cones=self.cones.keeping(kept)
        )
