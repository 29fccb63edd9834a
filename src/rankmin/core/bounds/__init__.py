"""Proofs that ranks cannot be lower, found from a program's own data.

Each holds for the exact constraints, with a margin for round-off.
"""

from collections.abc import Iterator
from itertools import chain

from rankmin.core.bounds.balls import ball_floors
from rankmin.core.bounds.cliques import clique_floors
from rankmin.core.bounds.inequalities import inequality_floors
from rankmin.core.bounds.nonzero import nonzero_floors
from rankmin.core.bounds.submatrices import submatrix_floors
from rankmin.core.clock import Clock
from rankmin.core.floor import Floor
from rankmin.core.program import Program


def rank_floor(program: Program, clock: Clock) -> Floor:
    *_, highest = rising_floors(program, clock)
    return highest


def rising_floors(program: Program, clock: Clock) -> Iterator[Floor]:
    """The floor after the quick proofs, then after the slow ones too."""
    floor = Floor.of(program)
    if not program.blocks:
        yield floor
        return
    in_balls = list(ball_floors(program))
    quick = chain(
        nonzero_floors(program), in_balls, inequality_floors(program), clique_floors(program)
    )
    # A ball around all of a block says more than any of its submatrices does.
    for source in (quick, submatrix_floors(program, thorough=not in_balls)):
        for found in source:
            floor = floor.joined(found, program)
            clock.check()
        yield floor
