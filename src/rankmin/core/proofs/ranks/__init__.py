"""Proofs that ranks cannot be lower, found from a program's own data.

Each holds for the exact constraints, with a margin for round-off.
"""

from collections.abc import Iterator
from itertools import chain

from rankmin.core.clock import Clock
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.angles import angle_ranks
from rankmin.core.proofs.ranks.balls import ball_bounds
from rankmin.core.proofs.ranks.cliques import clique_bounds
from rankmin.core.proofs.ranks.displacement import displacement_bounds
from rankmin.core.proofs.ranks.ellipsoid import ellipsoid_bounds
from rankmin.core.proofs.ranks.inequalities import inequality_bounds
from rankmin.core.proofs.ranks.interlacing import interlacing_bounds
from rankmin.core.proofs.ranks.nonzero import nonzero_bounds
from rankmin.core.proofs.ranks.signs import sign_ranks
from rankmin.core.proofs.ranks.submatrices import submatrix_bounds
from rankmin.core.proofs.ranks.traces import trace_bounds
from rankmin.core.structure import Structure


def rank_bounds_of(structure: Structure, clock: Clock) -> RankBounds:
    """The bounds of all the proofs together."""
    program, bounds = structure.program, RankBounds.of(structure.program)
    for found in (
        chain(quick_bounds(structure), slow_bounds(structure, clock)) if program.blocks else ()
    ):
        bounds = bounds.joined(found, program)
        clock.check()
    return bounds


def quick_bounds(structure: Structure) -> Iterator[RankBounds]:
    """Those of the proofs that take about as long as one decomposition."""
    yield from nonzero_bounds(structure.program)
    yield from structure.once(ball_bounds)
    yield from inequality_bounds(structure.program)
    yield from interlacing_bounds(structure)
    yield from clique_bounds(structure)


def slow_bounds(structure: Structure, clock: Clock) -> Iterator[RankBounds]:
    """Those of the proofs that search for a pattern or a certificate."""
    # A ball around all of a block says more than any of its submatrices does.
    yield from submatrix_bounds(structure, thorough=not structure.once(ball_bounds))
    yield from displacement_bounds(structure)
    yield from trace_bounds(structure)
    yield from ellipsoid_bounds(structure, clock)
    for ranges in structure.entry_ranges:
        for reason, rank in chain(angle_ranks(ranges, clock), sign_ranks(ranges)):
            yield RankBounds.of_pieces(structure.program, reason, ranges.piece, rank)
