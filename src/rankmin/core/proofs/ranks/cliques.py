"""Points whose mutual distances are all known closely need the dimensions that they span."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rankmin.core.arrays import Array, peak, row_lengths
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import within_spectral
from rankmin.core.structure import Structure
from rankmin.core.structure.distances import Distances

_SEEDS, _PATIENCE = 24, 8
_LARGEST_CLIQUE = 40
REASON = "some points have mutual distances that fit in no fewer dimensions"


@dataclass(frozen=True, eq=False)
class Clique:
    """Points whose squared distances are all within `radius` of `middle`."""

    members: Array
    middle: Array
    radius: Array

    def spectrum(self, size: int) -> tuple[Array, float]:
        """The Gram eigenvalues of the first points, and how far from the true ones they can be."""
        middle, radius = self.middle[:size, :size], self.radius[:size, :size]
        return gram_values(middle), np.linalg.eigvalsh(radius)[-1] / 2 + 1e-9 * peak(middle)


def clique_bounds(structure: Structure) -> Iterator[RankBounds]:
    """Bound the rank of a Gram matrix by the dimension of its widest clique."""
    distances = structure.distances
    if distances is None or not (bounded := np.isfinite(distances.upper)).any():
        return
    rank, idle = 0, 0
    for clique in islice(cliques(distances, bounded, _LARGEST_CLIQUE), _SEEDS):
        before = rank
        for size in range(len(clique.members), rank + 1, -1)[:6]:
            values, error = clique.spectrum(size)
            rank = max(rank, within_spectral(np.maximum(values, 0), error))
        if (idle := 0 if rank > before else idle + 1) >= _PATIENCE:
            break
    yield RankBounds.of_pieces(structure.program, REASON, 0, rank)


def cliques(
    distances: Distances, usable: Array, largest: int, most_neighbours: int | None = None
) -> Iterator[Clique]:
    """A clique of usable pairs around each point, grown towards well linked and far points."""
    # Pairs are numbered from 1, so that an unknown one reads as 0.
    numbers = distances.table(np.arange(1, len(usable) + 1), usable)
    middle = np.r_[0, (distances.upper + distances.lower) / 2]
    radius = np.r_[0, np.abs(distances.upper - distances.lower) / 2]
    degrees, lengths = row_lengths(numbers), distances.table(middle[1:], usable).sum(axis=1)
    for seed in np.lexsort((-lengths, -degrees))[: np.count_nonzero(degrees)]:
        neighbours = numbers.indices[numbers.indptr[seed] : numbers.indptr[seed + 1]]
        near = np.r_[seed, neighbours[:most_neighbours]]
        pairs = numbers[near][:, near].toarray()
        linked, members = pairs > 0, [0]
        candidates, spread = linked[0].copy(), middle[pairs[0]]
        while candidates.any() and len(members) < largest:
            merit = linked[:, candidates].sum(axis=1) + spread / (2 * peak(spread) or 1.0)
            members.append(int(np.argmax(np.where(candidates, merit, -1))))
            candidates &= linked[members[-1]]
            spread = np.minimum(spread, middle[pairs[members[-1]]])
        among = pairs[np.ix_(members, members)]
        yield Clique(near[members], middle[among], radius[among])


def gram_values(squares: Array) -> Array:
    """The Gram eigenvalues of squared distances, largest first (Schoenberg, 1935)."""
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    return np.linalg.eigvalsh(-centred / 2)[::-1]
