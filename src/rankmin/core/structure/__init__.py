"""One description of a presolved program. Each part is found once, when it is first asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rankmin.core.program import Program
from rankmin.core.structure.quadratics import Quadratics, find_quadratics
from rankmin.core.structure.two_valued import TwoValued
from rankmin.core.subsets.design import SubsetDesign, find_design

_MOST_FREE_COLUMNS = 400

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Structure:
    """What stages and proofs may exploit. A part is None or False where the program lacks it."""

    program: Program
    _results: dict[Any, Any] = field(default_factory=dict)

    def once(self, function: Callable[[Program], Found]) -> Found:
        if function not in self._results:
            self._results[function] = function(self.program)
        return self._results[function]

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
        if self.two_valued is not None:
            yield f"{len(self.two_valued.entries)} two-valued entries"
