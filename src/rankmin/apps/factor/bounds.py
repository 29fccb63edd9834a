"""Proofs that a covariance needs so many factors."""

import numpy as np

from rankmin.apps.common.matching import NO_BOUND, TooFar
from rankmin.core.clock import Clock
from rankmin.core.proofs.claims import LeastRank, LeastValue
from rankmin.core.proofs.survivors import rank_beyond, tail_norms
from rankmin.core.tolerances import SUM_ROUND_OFF

_WORK = 2e7


def prove(covariance: np.ndarray, tol: float, diagonal: bool, clock: Clock) -> LeastRank | TooFar:
    size = float(np.linalg.norm(covariance))
    radius = tol * size
    values, vectors = np.linalg.eigh(covariance)
    negative = float(np.linalg.norm(np.minimum(values, 0)))
    if negative > radius + SUM_ROUND_OFF * size:
        return TooFar(negative / size, reason="the negative eigenvalues alone exceed the tolerance")
    if not diagonal:
        tails = np.hypot(tail_norms(np.maximum(values[::-1], 0)), negative)
        return LeastRank(rank_beyond(tails, radius, size), reason="eigenvalues of the covariance")
    if not size:
        return NO_BOUND
    # Guttman's bound: diag(psi) <= S + radius * I caps each uniqueness, and the rest is common.
    caps = 1 / (vectors**2 @ (1 / (np.maximum(values, 0) + radius + 1e-12 * size)))
    reduced = np.linalg.eigvalsh(covariance - np.diag(caps * (1 + 1e-9)))[::-1]
    guttman = rank_beyond(tail_norms(np.maximum(reduced, 0)), radius, size)
    shared = covariance - np.diag(covariance.diagonal())
    least = max(guttman, rank_beyond(np.array([np.linalg.norm(shared)]), radius, size))
    split = _by_splitting(covariance, least, radius, size, clock)
    if guttman >= split:
        return LeastRank(guttman, reason="eigenvalues left by the largest possible uniquenesses")
    return LeastRank(split, reason="singular values of blocks off the diagonal")


def least_error(covariance: np.ndarray, rank: int) -> LeastValue:
    """The nearest PSD matrix of a rank keeps the largest positive eigenvalues, and no others."""
    values = np.linalg.eigvalsh(covariance)[::-1]
    misfit = np.linalg.norm(np.r_[np.minimum(values[:rank], 0), values[rank:]])
    size = np.linalg.norm(values) or 1.0
    return LeastValue(float(misfit / size), reason="eigenvalues of the covariance")


def _by_splitting(
    covariance: np.ndarray, least: int, radius: float, size: float, clock: Clock
) -> int:
    """Blocks off the diagonal hold no uniqueness. Exchanges look for those of the highest rank."""
    count, rng = len(covariance), np.random.default_rng(0)
    order = np.r_[0:count:2, 1:count:2]
    best = _tails(covariance, order)
    for _ in range(int(min(12 * count, _WORK / count**2.5)) + 1):
        least = max(least, rank_beyond(best, radius, size))
        if least >= len(best):
            break
        clock.check()
        trial = order.copy()
        pair = rng.choice(count, 2, replace=False)
        trial[pair] = trial[pair[::-1]]
        tails = _tails(covariance, trial, least)
        if tails[least] > best[least]:
            order, best = trial, tails
    return max(least, rank_beyond(best, radius, size))


def _tails(covariance: np.ndarray, order: np.ndarray, least: int = 0) -> np.ndarray:
    """For each rank, the misfit in the blocks that halving `order` again and again gives."""
    half = (len(order) + 1) // 2
    squares = np.zeros(len(order) - half)
    if len(squares) > least:
        block = covariance[np.ix_(order[:half], order[half:])]
        squares += 2 * tail_norms(np.linalg.svd(block, compute_uv=False)) ** 2
        for part in (order[:half], order[half:]):
            inner = _tails(covariance, part, least)[: len(squares)]
            squares[: len(inner)] += inner**2
    return np.sqrt(squares)
