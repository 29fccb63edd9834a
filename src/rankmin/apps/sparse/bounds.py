"""Proofs that a solution needs so many nonzeros."""

import math

import numpy as np

from rankmin.apps.matching import ROUND_OFF, Proof
from rankmin.apps.sparse.support import Equations, squares
from rankmin.core.arrays import adjoint
from rankmin.core.clock import Clock

_MOST_GRAM_COLUMNS = 3000
_MOST_NODES, _MOST_WORK = 30_000, 1e8
_ZERO = 1e-14


def prove(equations: Equations, limit: float) -> Proof:
    A, b = equations.A, equations.b
    size = float(np.linalg.norm(b))
    radius = (limit + ROUND_OFF) * size
    if size <= radius:
        return Proof()
    left, values, right = np.linalg.svd(A, full_matrices=False)
    reached = left[:, values > _ZERO * values[0]]
    floor = float(np.linalg.norm(b - reached @ (adjoint(reached) @ b)))
    if floor > radius:
        return Proof(0, "b is too far from every combination of the columns of A", floor / size)
    proofs = [Proof(1, "zero is too far")]
    if A.shape[1] <= _MOST_GRAM_COLUMNS:
        proofs.append(Proof(_by_coherence(A, b / size, radius / size), "the columns' coherence"))
    if len(values) == A.shape[1] and values[-1] > 1e-6 * values[0]:
        inverse = adjoint(right) / values
        weights = np.abs(inverse @ (adjoint(left) @ b)) ** 2
        spare = (radius**2 - floor**2) * (1 + 1e-6) + (1e-9 * size) ** 2
        needed = int((weights / squares(inverse, 1) > spare).sum())
        many = int((values[-1] ** 2 * np.cumsum(np.sort(weights)) > spare).sum())
        proofs.append(Proof(max(needed, many), "the cost of zeros in the least-squares solution"))
    return max(proofs, key=lambda proof: proof.rank)


def _by_coherence(A: np.ndarray, b: np.ndarray, radius: float) -> int:
    """k columns capture at most their products with b, over their least Gram eigenvalue."""
    overlaps = -np.sort(-np.abs(adjoint(A) @ A), axis=1)
    overlaps[:, 0] = 0
    least = 1 - np.cumsum(overlaps, axis=1).max(axis=0)  # by Gershgorin's discs
    captured = np.cumsum(-np.sort(-(np.abs(b.conj() @ A) ** 2)))
    return 1 + int((captured + 1e-10 < least * (1 - radius**2)).sum())


def can_enumerate(equations: Equations, count: int) -> bool:
    """Whether every choice of so many columns can be tried in about a second."""
    rows, columns = equations.A.shape
    nodes = math.comb(columns, count - 1) if count else 1
    return nodes <= _MOST_NODES and nodes * rows * columns <= _MOST_WORK


def best_columns(equations: Equations, count: int, clock: Clock) -> tuple[float, list[int]]:
    """The least misfit over every choice of at most `count` columns, and that choice."""

    def below(
        rest: np.ndarray, residual: np.ndarray, first: int, left: int
    ) -> tuple[float, list[int]]:
        clock.check()
        lengths = np.sqrt(squares(rest))
        usable = np.flatnonzero(lengths > _ZERO)
        best: tuple[float, list[int]] = float(np.linalg.norm(residual)), []
        if not left or not len(usable):
            return best
        units = rest[:, usable] / lengths[usable]
        residuals = residual[:, None] - units * (residual.conj() @ units).conj()
        misfits = np.sqrt(squares(residuals))
        best = float(misfits.min()), [first + int(usable[misfits.argmin()])]
        for k, column in enumerate(usable[: max(len(usable) - left + 1, 1)] if left > 1 else ()):
            later = rest[:, column + 1 :]
            later = later - np.outer(units[:, k], units[:, k].conj() @ later)
            misfit, chosen = below(later, residuals[:, k], first + column + 1, left - 1)
            best = min(best, (misfit, [first + int(column), *chosen]))
        return best

    return below(equations.A, equations.b, 0, count)
