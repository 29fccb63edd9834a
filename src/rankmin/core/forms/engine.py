"""The native numerics of one program: its forms, and the choice between them."""

from functools import cached_property

import numpy as np

from rankmin.core.arrays import Array, gaussian, peak
from rankmin.core.forms.cellwise import Cellwise, restate
from rankmin.core.forms.factored import Factored
from rankmin.core.forms.first_order import FirstOrder
from rankmin.core.forms.fitting import Fitting
from rankmin.core.forms.form import Form
from rankmin.core.forms.trailing import Trailing
from rankmin.core.program import Point, Program, spectrum

_FEW_TRAILING_UNKNOWNS, _MOST_TRAILING_UNKNOWNS = 300, 3000


class Engine:
    """Builds each form when it is first needed."""

    def __init__(self, program: Program) -> None:
        self.program, self.fitting = program, Fitting(program)

    def __reduce__(self) -> tuple[type, tuple[Program]]:
        return Engine, (self.program,)

    @cached_property
    def cellwise(self) -> Cellwise:
        return restate(self.program)

    @cached_property
    def factored(self) -> Factored:
        return Factored(self.program, self.cellwise)

    @cached_property
    def first_order(self) -> FirstOrder:
        restated = vars(self).get("cellwise")
        same = restated is not None and not restated.centred and self.program.smooth is None
        return FirstOrder(self.program, restated if same else None)

    @cached_property
    def trailing(self) -> Trailing:
        return Trailing(self.program, self.fitting)

    @cached_property
    def suits_trailing(self) -> bool:
        """Whether the blocks are structured: many of their cells move with the same unknowns."""
        program = self.program
        if not program.complete or not 0 < program.size <= _MOST_TRAILING_UNKNOWNS:
            return False
        if program.counts_entries:
            return False
        # Entries that are counted beside a matrix's rank give that matrix no structure.
        blocks = [block for block in program.blocks if block.full_rank > 1]
        blocks = blocks if program.chooses_groups_or_ranks else list(program.blocks)
        lines = sum(block.count * sum(block.shape[1:]) for block in program.blocks)
        moving = sum(np.count_nonzero(np.diff(block.F.indptr)) for block in blocks)
        used = len(np.unique(np.concatenate([[], *(block.F.indices for block in blocks)])))
        fixed = sum(len(block.g) for block in blocks) - moving
        return lines * program.size <= 2e7 and bool(used < moving or 4 * fixed > moving)

    def form(self, ranks: Array) -> Form:
        """The form with fewer unknowns at these ranks."""
        free = self.program.size - self.program.cones.zero
        if self.suits_trailing and free <= self.program.freedom(np.maximum(ranks, self._modest)):
            return self.trailing
        return self.factored

    @cached_property
    def form_for_any_ranks(self) -> Form:
        """For a search that does not know its ranks yet."""
        few = (
            self.program.size <= _FEW_TRAILING_UNKNOWNS and not self.program.chooses_groups_or_ranks
        )
        return self.form(self.program.full_ranks // 3 * few)

    @cached_property
    def _modest(self) -> Array:
        return np.minimum(self.program.full_ranks, 4)

    def matched(self, point: Point) -> Point:
        """The point with the unknowns that no single cell gives fitted to its spectra.

        Left behind, they would drag the factors away from a good start.
        """
        if not self._in_blocks[self.cellwise.extras].any():
            return point
        return Point(self.fitting(point), point.spectra)

    def origin(self) -> Point:
        """Zero unknowns, and blocks of rank zero."""
        rng = np.random.default_rng(0)
        empty = (
            block.random(np.zeros(block.count, int), 1.0, rng) for block in self.program.blocks
        )
        return Point(np.zeros(self.program.size), tuple(empty))

    def random(self, ranks: Array, near: Point, rng: np.random.Generator) -> Point:
        """A random point for these ranks, as large as `near`. Unknowns outside the blocks stay."""
        program = self.program
        if isinstance(self.form(ranks), Trailing):
            used = near.x[self._in_blocks]
            size = np.linalg.norm(used) / np.sqrt(max(len(used), 1)) or 1.0
            return Point(
                np.where(self._in_blocks, size * rng.standard_normal(program.size), near.x)
            )
        spectra = []
        pairs = zip(program.blocks, program.spectra(near), program.by_block(ranks), strict=True)
        for block, known, wanted in pairs:
            sizes = np.linalg.norm(known.values, axis=1)
            sizes = np.where(sizes > 0, sizes, peak(sizes) or 1.0)
            spectra.append(block.random(wanted, sizes / np.sqrt(np.maximum(wanted, 1)), rng))
        return self.matched(Point(near.x, tuple(spectra)))

    def mixed(self, ranks: Array, point: Point, rng: np.random.Generator) -> Point:
        """A point of these ranks whose columns are random mixtures of another point's."""
        spectra = []
        pairs = zip(
            self.program.blocks,
            self.program.spectra(point),
            self.program.by_block(ranks),
            strict=True,
        )
        for block, known, wanted in pairs:
            width = int(wanted.max())
            mix = gaussian(rng, (block.count, known.width, width), block.is_complex) / np.sqrt(
                max(width, 1)
            )
            left, right = (factor @ mix for factor in known.factors())
            signs = np.pad(known.signs, ((0, 0), (0, width)), constant_values=1)[:, :width]
            spectra.append(spectrum.of_factors(left, signs, right, block.kind).truncated(wanted))
        return Point(point.x, tuple(spectra))

    def padded(self, point: Point, ranks: Array, size: float, rng: np.random.Generator) -> Point:
        """The point with random directions added up to `ranks`, `size` times its smallest."""
        program, spectra = self.program, []
        pairs = zip(program.blocks, program.spectra(point), program.by_block(ranks), strict=True)
        for block, known, wanted in pairs:
            known = known.truncated(np.minimum(wanted, (known.values > 1e-9).sum(axis=1)))
            smallest = known.values[known.values > 0].min(initial=max(peak(known.values), 1.0))
            if (wanted > known.ranks).any():
                known = known.joined(
                    block.random(wanted - known.ranks, size * smallest, rng), block.kind
                )
            spectra.append(known)
        return Point(point.x, tuple(spectra))

    def overdetermined(self, ranks: Array) -> bool:
        """Whether there are more equalities than unknowns at these ranks."""
        if self.suits_trailing:
            return False
        unknowns = self.program.freedom(ranks) + len(self.cellwise.extras)
        return self.cellwise.cones.zero - self.cellwise.redundant > unknowns

    def underdetermined(self, ranks: Array) -> bool:
        """Whether there are equalities, but no more than unknowns at these ranks."""
        return self.has_equalities and not (self.suits_trailing or self.overdetermined(ranks))

    @cached_property
    def has_equalities(self) -> bool:
        """Whether the constraints fix anything, besides the blocks' own structure."""
        if not self.suits_trailing:
            return self.cellwise.cones.zero > 0
        fixed = (np.diff(block.F.indptr) == 0 for block in self.program.blocks)
        return self.program.cones.zero > 0 or any(cells.any() for cells in fixed)

    @cached_property
    def is_benign(self) -> bool:
        """Whether one matrix is held by inequalities alone, which leave few local minima."""
        program = self.program
        return (
            not self.has_equalities and len(program.weights) == 1 and not program.cones.triples.size
        )

    @cached_property
    def _in_blocks(self) -> Array:
        used = np.zeros(self.program.size, bool)
        for block in self.program.blocks:
            used[block.F.indices] = True
        return used
