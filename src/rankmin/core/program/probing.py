"""A fixed random point. It may tell two maps apart, but never shows that they are equal."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array, real_embedding
from rankmin.core.program.blocks import Block
from rankmin.core.program.program import Program

_PROBE = np.random.default_rng(0).uniform(1, 2, 4096)  # a generator is slow to set up


def probe(program: Program) -> Array:
    if program.size <= len(_PROBE):
        return _PROBE[: program.size].copy()
    return np.random.default_rng(0).uniform(1, 2, program.size)


def real_views(program: Program, block: Block) -> Iterator[tuple[int, Array, Array]]:
    """Each piece's constant and probed parts, as a real cone might hold them."""
    constants, linears = block.spread(block.g), block.spread(block.F @ probe(program))
    for piece, (constant, linear) in enumerate(zip(constants, linears, strict=True)):
        if block.is_complex:
            yield piece, real_embedding(constant), real_embedding(linear)
            yield piece, real_embedding(constant.conj()), real_embedding(linear.conj())
        else:
            yield piece, constant, linear
