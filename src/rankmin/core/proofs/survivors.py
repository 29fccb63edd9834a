"""How many singular values survive a change of known size (Eckart and Young, 1936; Weyl, 1912)."""

import numpy as np

from rankmin.core.arrays import Array, peak
from rankmin.core.tolerances import SOLVE_ROUND_OFF, SUM_ROUND_OFF

FORGIVEN = 1e-7  # in a scaled program, a smaller value may be noise, which verification forgives


def tail_norms(values: Array) -> Array:
    """For each r, the norm of `values[r:]`, along the last axis."""
    return np.sqrt(np.cumsum(values[..., ::-1] ** 2, axis=-1))[..., ::-1]


def rank_beyond(tails: Array, radius: float, size: float) -> int:
    """The first rank r whose least misfit, `tails[r]`, may be within the radius."""
    return int((tails > radius + SUM_ROUND_OFF * size).sum())


def significant(values: Array) -> int:
    """How many of the values are too large to be forgiven."""
    return int((values > FORGIVEN * max(peak(values), 1)).sum())


def within_spectral(values: Array, radius: float) -> int:
    """The least rank within this spectral distance of a matrix with these singular values."""
    margin = SOLVE_ROUND_OFF * (peak(values) + radius)
    return min(rank_beyond(values, radius + margin, 0.0), significant(values))


def within_frobenius(values: Array, radius: float, spent: float = 0.0) -> int:
    """The same in Frobenius's norm. `spent` is a squared distance that every point has to cover."""
    tails = np.hypot(tail_norms(np.sort(values.ravel())[::-1]), np.sqrt(spent))
    margin = SOLVE_ROUND_OFF * (peak(tails) + radius)
    return min(rank_beyond(tails, radius + margin, 0.0), significant(values))
