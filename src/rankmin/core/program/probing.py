"""A fixed random point. It may tell two maps apart, but never shows that they are equal."""

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program.program import Program

_PROBE = np.random.default_rng(0).uniform(1, 2, 4096)  # a generator is slow to set up


def probe(program: Program) -> Array:
    if program.size <= len(_PROBE):
        return _PROBE[: program.size].copy()
    return np.random.default_rng(0).uniform(1, 2, program.size)
