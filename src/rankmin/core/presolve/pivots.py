"""Choose the unknowns that one row settles, so that they can be substituted.

An equation settles any unknown in it. An inequality settles one that nothing else holds back, such
as the t of `norm(e) <= t <= 1`: it may as well move until that row is tight.
"""

from functools import cached_property

import numpy as np

from rankmin.core.arrays import Array, entry_rows, row_lengths
from rankmin.core.program.program import Program

_MOST_GROWTH = 3  # of the entries in an unknown's row and column
_LEAST_PIVOT = 1e-9  # of its row's largest coefficient


class Pivots:
    """Each choice is a list of stored entries of `A`, no two of them in one row or column."""

    def __init__(self, program: Program) -> None:
        self.program, self.rows, self.columns = program, entry_rows(program.A), program.A.indices
        self.lengths = row_lengths(program.A)[self.rows]
        self.in_equation = (self.rows < program.cones.zero) & (program.A.data != 0)

    def fixing(self) -> Array:
        """Those of the rows with a single unknown."""
        alone = self.lengths == 1
        if not alone.any():
            return np.zeros(0, int)
        return self._first_by_column(alone & self.in_equation, *(alone & way for way in self._held))

    def defining(self) -> Array:
        """Those of slacks, epigraphs and named expressions; else of copies of matrices."""
        data = np.abs(self.program.A.data)
        sole = self.in_equation & (self._count(self.in_equation) == 1)[self.columns]
        # An unknown with bounds is no epigraph. It would be pushed to the edge of a tolerance.
        unbounded = (self._count(self.lengths == 1) == 0)[self.columns]
        rising, falling = (way & unbounded for way in self._held)
        if not (sole.any() or rising.any() or falling.any()):
            return np.zeros(0, int)
        largest = np.zeros(len(self.program.b))
        np.maximum.at(largest, self.rows, data)
        uses = self._uses[self.columns] - 1
        sound = uses * (self.lengths - 1) <= _MOST_GROWTH * (uses + self.lengths)
        sound &= data >= _LEAST_PIVOT * largest[self.rows]
        named = sole & ~self._counted[self.columns]
        only_bounded = (self._count(self.lengths > 1) == 1) & ~self.program.costly
        slack = named & only_bounded[self.columns]
        for candidates in (slack, named, rising, falling):
            if len(chosen := self._independent(self._unrivalled(candidates) & sound)):
                return chosen
        return self._copies(sole & sound)

    def _unrivalled(self, candidates: Array) -> Array:
        """A row such as `sum(x) == 1` defines none of its unknowns. Of two, the later one goes."""
        count = np.bincount(self.rows[candidates], minlength=len(self.program.b))[self.rows]
        last = np.zeros(len(self.program.b), self.columns.dtype)
        np.maximum.at(last, self.rows[candidates], self.columns[candidates])
        either = self.in_equation & (self.lengths == 2) & (self.columns == last[self.rows])
        return candidates & ((count == 1) | either)

    def _independent(self, chosen: Array) -> Array:
        """Leave for later each row that reads what another one defines."""
        defined = (self._count(chosen) > 0)[self.columns]
        reads = np.bincount(self.rows[defined], minlength=len(self.program.b))
        return np.flatnonzero(chosen & (reads == 1)[self.rows])

    def _copies(self, candidates: Array) -> Array:
        """A matrix under rank goes only as a whole, and only for unknowns that no block reads."""
        counted = self._counted[self.columns]
        alone = np.bincount(self.rows[counted], minlength=len(self.program.b)) == 1
        candidates = candidates & counted & alone[self.rows]
        defined, copied = self._count(candidates) > 0, np.zeros(self.program.size, bool)
        for block in self.program.blocks:
            if block.complete and block.full_rank > 1 and defined[block.F.indices].all():
                copied[block.F.indices] = True
        return np.flatnonzero(candidates & copied[self.columns])

    @cached_property
    def _held(self) -> tuple[Array, Array]:
        """Marks each entry that alone keeps its unknown from rising; and from falling."""
        cones, data = self.program.cones, self.program.A.data
        idle = ~(self.program.costly | self._counted)[self.columns]
        if not cones.nonneg or not idle.any():
            return np.zeros(len(data), bool), np.zeros(len(data), bool)
        monotone = cones.inward > 0
        monotone[cones.triples] = False
        monotone = monotone[self.rows]
        stops = idle & monotone & (self.rows < cones.linear)

        def alone(against: Array) -> Array:
            return stops & against & (self._count(against | ~monotone) == 1)[self.columns]

        return alone(data > 0), alone(data < 0)

    @cached_property
    def _counted(self) -> Array:
        """Marks the unknowns that a block reads."""
        marked = np.zeros(self.program.size, bool)
        for block in self.program.blocks:
            marked[block.F.indices] = True
        return marked

    @property
    def _uses(self) -> Array:
        """How many stored coefficients each unknown has."""
        program = self.program
        maps = [program.A, *(block.F for block in program.blocks)]
        for argument in program.smooth.arguments if program.smooth else ():
            maps += [argument.F, *(product.inner for product in argument.products)]
        return np.bincount(np.concatenate([one.indices for one in maps]), minlength=program.size)

    def _count(self, entries: Array) -> Array:
        return np.bincount(self.columns[entries], minlength=self.program.size)

    def _first_by_column(self, *choices: Array) -> Array:
        entries = np.concatenate([np.flatnonzero(marked) for marked in choices])[::-1]
        first = np.full(self.program.size, -1)
        first[self.columns[entries]] = entries
        return first[first >= 0]
