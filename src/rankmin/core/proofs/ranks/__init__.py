"""Proofs that ranks cannot be lower, found from a program's own data.

Each holds for the exact constraints, with a margin for round-off.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from rankmin.core.clock import Clock
from rankmin.core.program import Program
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.angles import angle_ranks
from rankmin.core.proofs.ranks.balls import ball_bounds
from rankmin.core.proofs.ranks.cliques import clique_bounds
from rankmin.core.proofs.ranks.displacement import displacement_bounds
from rankmin.core.proofs.ranks.ellipsoid import ellipsoid_bounds
from rankmin.core.proofs.ranks.inequalities import inequality_bounds
from rankmin.core.proofs.ranks.interlacing import interlacing_bounds
from rankmin.core.proofs.ranks.nonzero import nonzero_bounds
from rankmin.core.proofs.ranks.ranges import entry_ranges
from rankmin.core.proofs.ranks.signs import sign_ranks
from rankmin.core.proofs.ranks.submatrices import submatrix_bounds
from rankmin.core.proofs.ranks.traces import trace_bounds
from rankmin.core.structure import Structure


def rank_bounds_of(program: Program, clock: Clock) -> RankBounds:
    """The bounds of all the proofs together."""
    structure, bounds = Structure(program), RankBounds.of(program)
    for found in (
        chain(quick_bounds(structure), slow_bounds(structure, clock)) if program.blocks else ()
    ):
        bounds = bounds.joined(found, program)
        clock.check()
    return bounds


def quick_bounds(structure: Structure) -> Iterator[RankBounds]:
    program = structure.program
    yield from nonzero_bounds(program)
    yield from structure.once(_in_balls)
    yield from inequality_bounds(program)
    yield from interlacing_bounds(program)
    yield from clique_bounds(program)


def slow_bounds(structure: Structure, clock: Clock) -> Iterator[RankBounds]:
    program = structure.program
    # A ball around all of a block says more than any of its submatrices does.
    yield from submatrix_bounds(program, thorough=not structure.once(_in_balls))
    yield from displacement_bounds(program)
    yield from trace_bounds(program)
    yield from ellipsoid_bounds(program, clock)
    yield from _range_bounds(program, clock)


def _in_balls(program: Program) -> list[RankBounds]:
    return list(ball_bounds(program))


def _range_bounds(program: Program, clock: Clock) -> Iterator[RankBounds]:
    for ranges in entry_ranges(program):
        own = np.arange(len(program.full_ranks)) == ranges.piece
        for reason, rank in chain(angle_ranks(ranges, clock), sign_ranks(ranges)):
            yield RankBounds.of(program, reason, pieces=rank * own)
