"""The native numerics of one program: its two forms, and the choice between them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rankmin.core import annealing
from rankmin.core.arrays import Array, peak
from rankmin.core.cellwise import Cellwise, restate
from rankmin.core.clock import Clock
from rankmin.core.factored import Factored
from rankmin.core.form import Form
from rankmin.core.program import Point, Program
from rankmin.core.trailing import Trailing

_MOST_TRAILING_UNKNOWNS = 3000


class Engine:
    """Builds each form when it is first needed."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def __reduce__(self) -> tuple[type, tuple[Program]]:
        return Engine, (self.program,)

    @cached_property
    def cellwise(self) -> Cellwise:
        return restate(self.program)

    @cached_property
    def factored(self) -> Factored:
        return Factored(self.program, self.cellwise)

    @cached_property
    def trailing(self) -> Trailing:
        return Trailing(self.program)

    @cached_property
    def suits_trailing(self) -> bool:
        """Whether the blocks are structured: many of their cells move with the same unknowns."""
        program = self.program
        if not program.complete or not 0 < program.size <= _MOST_TRAILING_UNKNOWNS:
            return False
        if all(block.is_scalar for block in program.blocks):
            return False
        lines = sum(block.count * sum(block.shape[1:]) for block in program.blocks)
        moving = sum(np.count_nonzero(np.diff(block.F.indptr)) for block in program.blocks)
        used = len(np.unique(np.concatenate([block.F.indices for block in program.blocks])))
        fixed = sum(len(block.g) for block in program.blocks) - moving
        return lines * program.size <= 2e7 and (used < moving or 4 * fixed > moving)

    def form(self, ranks: Array) -> Form:
        """The form with fewer unknowns at these ranks."""
        free = self.program.size - self.program.cones.zero
        if self.suits_trailing and free <= self.program.freedom(np.maximum(ranks, self._modest)):
            return self.trailing
        return self.factored

    @cached_property
    def _modest(self) -> Array:
        return np.minimum(self.program.full_ranks, 4)

    def origin(self) -> Point:
        """Zero unknowns, and blocks of rank zero."""
        rng = np.random.default_rng(0)
        empty = (block.random(np.zeros(block.count, int), 1.0, rng) for block in self.program.blocks)
        return Point(np.zeros(self.program.size), tuple(empty))

    def anneal(
        self, form: Form, start: Point, rate: float, clock: Clock, rng: np.random.Generator
    ) -> Iterator[annealing.Stage]:
        if isinstance(form, Trailing):
            return annealing.anneal_trailing(form, start, rate, clock)
        return annealing.anneal_factored(self.factored, start, rate, clock, rng)

    def random(self, ranks: Array, near: Point, rng: np.random.Generator) -> Point:
        """A random point with these ranks, as large as `near`, whose other unknowns it keeps."""
        program, spectra = self.program, []
        pairs = zip(program.blocks, program.spectra(near), program.by_block(ranks), strict=True)
        for block, known, own in pairs:
            sizes = np.linalg.norm(known.values, axis=1)
            sizes = np.where(sizes > 0, sizes, peak(sizes) or 1.0)
            spectra.append(block.random(own, sizes / np.sqrt(np.maximum(own, 1)), rng))
        x, free = near.x.copy(), np.zeros(program.size)
        if self.form(ranks) is not self.__dict__.get("trailing"):
            return Point(x, tuple(spectra))
        moved = np.zeros(program.size, bool)
        for block in program.blocks:
            moved[block.F.indices] = True
        size = np.sqrt(np.mean(x[moved] ** 2)) or 1.0
        return Point(np.where(moved, size * rng.standard_normal(len(free)), x))
