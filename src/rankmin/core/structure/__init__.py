"""One description of a presolved program. Each part is found once, when it is first asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rankmin.core.arrays import Array, no_entries, row_lengths
from rankmin.core.forms.engine import Engine
from rankmin.core.nonlinear.fixed_ranks import AtRanks, at_fixed_ranks
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.structure.bits.entries import Bits, find_bits
from rankmin.core.structure.bits.monomials import LinearizedProducts, linearize
from rankmin.core.structure.bits.quadratic import BitQuadratic, find_bit_quadratic
from rankmin.core.structure.ceilings import find_ceilings
from rankmin.core.structure.distances import Distances, distances_in_cost, find_distances
from rankmin.core.structure.ellipsoid import Ellipsoid, find_ellipsoid
from rankmin.core.structure.enclosure import Enclosure, enclose_by_sums, enclose_by_unknown
from rankmin.core.structure.fixed_blocks import GramMatrix, find_gram_matrix
from rankmin.core.structure.gram_factor import GramFactor, find_gram_factor
from rankmin.core.structure.measurements import Ball, Box, box, largest_balls
from rankmin.core.structure.quadratic_rows import QuadraticRows, find_quadratic_rows
from rankmin.core.structure.quadratics import Quadratics, find_quadratics
from rankmin.core.structure.ranges import (
    EntryRanges,
    ShortConstraints,
    entry_ranges,
    has_entry_ranges,
    short_constraints,
)
from rankmin.core.structure.separable import Separable, find_separable
from rankmin.core.structure.simple_sets import SimpleSets, find_simple_sets
from rankmin.core.structure.sparsity import StatedEquations, implied_equations, stated_equations
from rankmin.core.structure.two_valued import TwoValued
from rankmin.core.subsets.design import SubsetDesign, find_design

_MOST_FREE_COLUMNS = 400

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Structure:
    """What stages and proofs may exploit. A part is None or False where the program lacks it."""

    program: Program
    _results: dict[Any, Any] = field(default_factory=dict)

    def once(self, function: Callable[["Structure"], Found]) -> Found:
        """What a function makes of the structure, kept for the next caller."""
        if function not in self._results:
            self._results[function] = function(self)
        return self._results[function]

    @cached_property
    def engine(self) -> Engine:
        """The program's forms, whose restatements some parts are read from."""
        return Engine(self.program)

    @cached_property
    def at_ranks(self) -> AtRanks | None:
        """The program as a smooth one, where its limits fix each rank."""
        return at_fixed_ranks(self.program)

    @cached_property
    def quadratic_rows(self) -> QuadraticRows | None:
        """The products, balls and squares by their coefficients, where those are few."""
        return find_quadratic_rows(self.program)

    @cached_property
    def bits(self) -> Bits | None:
        return find_bits(self.program)

    @cached_property
    def bit_quadratic(self) -> BitQuadratic | None:
        return None if self.bits is None else find_bit_quadratic(self.bits)

    @cached_property
    def linearization(self) -> LinearizedProducts:
        """That of a program with bits."""
        assert self.bits is not None
        return linearize(self.bits)

    @cached_property
    def pieces(self) -> list[tuple[Block, Array]]:
        """Each block, with the numbers that its pieces have in a vector of ranks."""
        numbers = self.program.by_block(np.arange(len(self.program.full_ranks)))
        return list(zip(self.program.blocks, numbers, strict=True))

    @cached_property
    def balls(self) -> list[Ball]:
        return largest_balls(self.program)

    @cached_property
    def box(self) -> Box:
        return box(self.program)

    @cached_property
    def plain_enclosure(self) -> Enclosure:
        """The quick enclosure, from the measurements of single unknowns."""
        return enclose_by_unknown(self.box, self._largest_ball)

    @cached_property
    def enclosure(self) -> Enclosure:
        """The enclosure from the measurements of sums too, where those are few."""
        return enclose_by_sums(self.program, self.box, self._largest_ball) or self.plain_enclosure

    @cached_property
    def ellipsoid(self) -> Ellipsoid | None:
        return find_ellipsoid(self.program)

    @cached_property
    def short_constraints(self) -> ShortConstraints:
        return short_constraints(self.program)

    @cached_property
    def entry_ranges(self) -> list[EntryRanges]:
        """Those of each piece that is a matrix."""
        wanted = [(block, pieces) for block, pieces in self.pieces if has_entry_ranges(block)]
        if not wanted or not len(self.short_constraints.program.b):
            return []
        return [ranges for one in wanted for ranges in entry_ranges(*one, self.short_constraints)]

    @cached_property
    def ceilings(self) -> Array:
        """A bound on each piece's spectral norm, which may be infinite."""
        return find_ceilings(self.program, self.short_constraints.unknowns)

    @cached_property
    def distances(self) -> Distances | None:
        return find_distances(self.program)

    @cached_property
    def cost_distances(self) -> Distances | None:
        return distances_in_cost(self.program)

    @cached_property
    def fixed_blocks(self) -> GramMatrix | GramFactor | None:
        return find_gram_matrix(self.program) or find_gram_factor(self.program)

    @cached_property
    def separable(self) -> Separable | None:
        smooth, blocks = self.program.smooth, self.program.blocks
        if smooth is None or not smooth.quadratic or len(blocks) != 1 or blocks[0].count > 1:
            return None
        return find_separable(self.engine.first_order.cellwise, blocks[0])

    @cached_property
    def stated_equations(self) -> StatedEquations | None:
        return stated_equations(self.program) if self._is_real_card else None

    @cached_property
    def implied_equations(self) -> tuple[Array, Array] | None:
        if not self._is_real_card:
            return None
        return implied_equations(self.engine.cellwise, self.program.blocks[0].count)

    @cached_property
    def simple_sets(self) -> SimpleSets | None:
        return None if self.quadratics is None else find_simple_sets(self.quadratics)

    @cached_property
    def quadratics(self) -> Quadratics | None:
        return find_quadratics(self.program)

    @cached_property
    def two_valued(self) -> TwoValued | None:
        return None if self.quadratics is None else TwoValued.detect(self.quadratics)

    @cached_property
    def design(self) -> SubsetDesign | None:
        """The cost as a regression, with a column for each counted cell."""
        return find_design(self.program, _MOST_FREE_COLUMNS)

    @cached_property
    def is_rank_one(self) -> bool:
        """Whether the one piece may not pass rank one, and its rank has no price."""
        program = self.program
        single = len(program.full_ranks) == 1 and not program.piece_weights.any()
        return single and not program.within_limits(np.array([2]))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether the points are isolated: those of a lift whose entries all take two values."""
        program = self.program
        if program.within_limits(np.full(len(program.full_ranks), 2)):
            return False
        return self.two_valued is not None and self.two_valued.discrete

    @property
    def is_sparse_lift(self) -> bool:
        return self.program.pattern is not None

    @property
    def has_support(self) -> bool:
        """Whether some entries, rows or columns are counted."""
        program = self.program
        return program.chooses_groups_or_ranks or any(block.is_scalar for block in program.blocks)

    def described(self) -> Iterator[str]:
        """Each part that the program has, in words."""
        yield from self._described_cost()
        yield from self._described_lift()
        yield from self._described_constraints()

    def _described_cost(self) -> Iterator[str]:
        if self.separable is not None:
            yield "a separable quadratic cost, which a truncated SVD minimizes"
        if self.fixed_blocks is not None:
            yield self.fixed_blocks.blocks.described()
        if self.design is not None:
            yield f"a regression on {len(self.design.owners)} counted columns"
        if self.cost_distances is not None:
            yield f"a cost that fits {self.cost_distances.described()}"

    def _described_lift(self) -> Iterator[str]:
        if self.bits is not None:
            yield _counted(self.bits.count, "unknown of two values", "unknowns of two values")
        if self.is_sparse_lift:
            yield "a sparse lift"
        if self.quadratics is not None:
            yield f"quadratic rows in a vector of {self.quadratics.block.shape[1]} entries"
        if self.two_valued is not None:
            yield _counted(len(self.two_valued.entries), "two-valued entry", "two-valued entries")
        if (sets := self.simple_sets) is not None and sets.pairs.size:
            yield _counted(sets.pairs.shape[1], "complementary pair")
        if sets is not None and sets.circles.size:
            yield _counted(len(sets.circles), "entry on a circle", "entries on circles")

    def _described_constraints(self) -> Iterator[str]:
        if count := sum(int((row_lengths(block.F) == 0).sum()) for block in self.program.blocks):
            yield _counted(count, "fixed entry", "fixed entries")
        if self.distances is not None:
            yield self.distances.described()
        if self.implied_equations is not None:
            yield "{} equations in {} counted entries".format(*self.implied_equations[0].shape)
        if count := len(self.box.centre):
            yield f"{_counted(count, 'measurement')} fixed or held in an interval"
        if self.balls:
            yield f"a ball on {_counted(len(self.balls[0].centre), 'measurement')}"
        if self.ellipsoid is not None:
            yield f"norm bounds that hold {self.ellipsoid.inside.sum()} unknowns in an ellipsoid"
        if count := int((~self.plain_enclosure.loose).sum()):
            yield f"an enclosure of {count} of the {self.program.size} unknowns"
        if count := sum(int(np.count_nonzero(ranges.signs)) for ranges in self.entry_ranges):
            yield f"{_counted(count, 'entry', 'entries')} of known sign"
        if count := int(np.isfinite(self.ceilings).sum()):
            yield f"a bounded norm for {count} of the {len(self.ceilings)} matrices or entries"

    @property
    def _largest_ball(self) -> Ball:
        nothing = Ball(no_entries(0, self.program.size), np.zeros(0), 0.0)
        return self.balls[0] if self.balls else nothing

    @property
    def _is_real_card(self) -> bool:
        blocks = self.program.blocks
        return len(blocks) == 1 and blocks[0].is_scalar and not blocks[0].is_complex


def _counted(count: int, one: str, several: str = "") -> str:
    return f"1 {one}" if count == 1 else f"{count} {several or one + 's'}"
