"""Points whose mutual distances are all known closely need the dimensions that they span."""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array, Sparse, peak
from rankmin.core.program import Program
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks.survivors import within_spectral
from rankmin.core.structure.distances import find_distances

_SEEDS, _PATIENCE = 24, 8
_LARGEST_CLIQUE = 40
REASON = "some points have mutual distances that fit in no fewer dimensions"


def clique_bounds(program: Program) -> Iterator[RankBounds]:
    distances = find_distances(program, with_norms=False)
    if distances is None or not (bounded := np.isfinite(distances.upper)).any():
        return
    # Pairs are numbered from 1, so that an unknown one reads as 0.
    numbers = distances.table(np.arange(1, len(bounded) + 1), bounded)
    middle = np.r_[0, (distances.upper + distances.lower) / 2]
    radius = np.r_[0, np.abs(distances.upper - distances.lower) / 2]
    rank, idle = 0, 0
    for seed in np.argsort(-np.diff(numbers.indptr), kind="stable")[:_SEEDS]:
        pairs, before = _clique(numbers, seed, middle), rank
        for size in range(len(pairs), rank + 1, -1)[:6]:
            own = pairs[:size, :size]
            rank = max(rank, _span(middle[own], radius[own]))
        if (idle := 0 if rank > before else idle + 1) >= _PATIENCE:
            break
    yield RankBounds.of(program, REASON, pieces=np.array([rank]))


def _clique(numbers: Sparse, seed: int, squares: Array) -> Array:
    """The pairs' numbers in a clique around a point, grown towards well linked and far points."""
    near = np.r_[seed, numbers.indices[numbers.indptr[seed] : numbers.indptr[seed + 1]]]
    pairs = numbers[near][:, near].toarray()
    linked, members = pairs > 0, [0]
    candidates, spread = linked[0].copy(), squares[pairs[0]]
    while candidates.any() and len(members) < _LARGEST_CLIQUE:
        merit = linked[:, candidates].sum(axis=1) + spread / (2 * peak(spread) or 1.0)
        members.append(int(np.argmax(np.where(candidates, merit, -1))))
        candidates &= linked[members[-1]]
        spread = np.minimum(spread, squares[pairs[members[-1]]])
    return pairs[np.ix_(members, members)]


def _span(middle: Array, radius: Array) -> int:
    """Double centring gives the Gram matrix, to within half the norm of the radii."""
    centred = middle - middle.mean(axis=0) - middle.mean(axis=1, keepdims=True) + middle.mean()
    values = np.maximum(np.linalg.eigvalsh(-centred / 2), 0)
    return within_spectral(values, np.linalg.eigvalsh(radius)[-1] / 2 + 1e-9 * peak(middle))
