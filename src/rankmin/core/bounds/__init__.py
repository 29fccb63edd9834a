"""Proofs that ranks cannot be lower, found from a program's own data."""

from rankmin.core.clock import Clock
from rankmin.core.floor import Floor
from rankmin.core.program import Program


def rank_floor(program: Program, clock: Clock) -> Floor:
    return Floor.of(program)
