"""How many singular values survive a change of known size (Eckart and Young, 1936; Weyl, 1912)."""

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.tolerances import SOLVE_ROUND_OFF

_FAINTEST = 1e-7  # a smaller value may be noise in the data, which verification forgives


def significant(values: Array) -> int:
    return int((values > _FAINTEST * max(peak(values), 1)).sum())


def within_spectral(values: Array, radius: float) -> int:
    margin = SOLVE_ROUND_OFF * (peak(values) + radius)
    return min(int((values > radius + margin).sum()), significant(values))


def within_frobenius(values: Array, radius: float, spent: float = 0.0) -> int:
    """`spent` is a squared distance that every point has to cover anyway."""
    tails = np.sqrt(spent + np.cumsum(np.sort(values.ravel()) ** 2))
    margin = SOLVE_ROUND_OFF * (peak(tails) + radius)
    return min(int((tails > radius + margin).sum()), significant(values))
