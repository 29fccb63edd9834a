"""The factors of a result's terms."""

from typing import Any

import numpy as np

from rankmin.core.arrays import Array, adjoint, peak
from rankmin.core.program import spectrum
from rankmin.core.program.spectrum import Kind
from rankmin.model.terms import SUPPORTS, Counted, Term
from rankmin.model.trees import evaluated

_UNSEEN = 1e-9  # of the largest entry, as in the verification of a rank

Pair = tuple[Array, Array]
# A term's matrix, or a pair of its factors, and what is counted of it. None for `card`.
Kept = tuple[Array | Pair, Counted] | None


def kept(term: Term) -> Kept:
    """What `factored` needs of a term, from the values that the variables hold now."""
    if term.counted in SUPPORTS:
        return None
    value: Any = term.sampled.value if term.sampled else np.array(evaluated(term.expression))
    return value, term.counted


def factored(term: Kept, rank: int) -> Pair | None:
    """Balanced factors, with the matrix equal to `L @ R^H`. They are equal where it is PSD."""
    if term is None:
        return None
    matrix, counted = term
    if isinstance(matrix, tuple):
        return matrix[0][:, :rank].copy(), matrix[1][:, :rank].copy()
    matrix = matrix.reshape(1, 1) if matrix.size == 1 else matrix
    is_square = matrix.shape[0] == matrix.shape[1]
    is_hermitian = is_square and peak(matrix - adjoint(matrix)) <= _UNSEEN * peak(matrix)
    parts = spectrum.of_matrices(matrix[None], Kind.SYMMETRIC if is_hermitian else Kind.GENERAL)
    if counted is not Counted.RANK:
        rank = int((parts.values > _UNSEEN * peak(parts.values)).sum())
    parts = parts.truncated(np.array([rank]))
    left, right = parts.factors()
    return left[0], right[0] * parts.signs[0]
