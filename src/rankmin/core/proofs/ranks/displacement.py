"""Fixed rows and columns around a free corner with repeated entries, as in a moment matrix.

With A regular, `rank([[A, B], [C, D]]) = rank(A) + rank(S)` for `S = D - C inv(A) B`. If two
submatrices of D move alike, those of S differ by a constant, whose rank is at most twice that of
S. For the moments of a cubature rule this is Moeller's bound (1976).
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, peak, row_lengths
from rankmin.core.program.blocks import Block
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.survivors import FORGIVEN
from rankmin.core.structure import Structure

_LONGEST_SIDE, _MOST_SHIFTS, _MOST_PARTNERS = 300, 16, 4
REASON = "the fixed rows leave a corner whose repeated entries need more rank, by Moeller's bound"


def displacement_bounds(structure: Structure) -> Iterator[RankBounds]:
    """Bound the rank of each single matrix that has fixed rows and columns."""
    for block, pieces in structure.pieces:
        small = block.complete and block.count == 1 and max(block.shape) <= _LONGEST_SIDE
        if small and not row_lengths(block.F).all():
            yield RankBounds.of_pieces(structure.program, REASON, pieces, _least_rank(block))


def _least_rank(block: Block) -> int:
    moving = (row_lengths(block.entry_map) > 0).reshape(block.shape[1:])
    rows, columns = moving.any(axis=1), moving.any(axis=0)
    if rows.all() or columns.all() or min(rows.sum(), columns.sum()) < 2:
        return 0
    constant = block.spread(block.g)[0]
    A, B, C, D = (constant[np.ix_(r, c)] for r in (~rows, rows) for c in (~columns, columns))
    if len(A) != A.shape[1]:
        return 0
    noise = FORGIVEN * max(peak(constant), 1)
    if np.linalg.svd(A, compute_uv=False)[-1] <= 10 * noise:
        return 0
    right, left = np.linalg.solve(A, B), np.linalg.solve(A.T, C.T)
    noise *= 4 * (1 + np.linalg.norm(left, 2)) * (1 + np.linalg.norm(right, 2))
    places = np.arange(moving.size).reshape(moving.shape)[np.ix_(rows, columns)]
    labels = _labels(block, places)
    if labels.max() + 1 == labels.size:
        return 0
    sides = [(labels, moving[np.ix_(rows, columns)], D - C @ right)]
    if not block.is_symmetric:
        sides.append((labels.T, sides[0][1].T, sides[0][2].T))
    rank = 0
    for table, moves, complement in sides:
        for row_pairs, column_pairs in _shifts(table, moves):
            one, other = map(np.ix_, row_pairs, column_pairs)
            values = np.linalg.svd(complement[one] - complement[other], compute_uv=False)
            # A line that is taken several times brings its noise each time.
            repeats = max(np.bincount(lines).max() for lines in (*row_pairs, *column_pairs))
            rank = max(rank, int((values > repeats * noise).sum()))
    return len(A) + (rank + 1) // 2


def _shifts(labels: Array, moving: Array) -> Iterator[tuple[Array, Array]]:
    """Two lists of rows and two of columns, whose two submatrices have the same labels.

    Each grows from a pair of rows that share many labels, wherever those rows stand.
    """
    places = np.nonzero(moving)[0], labels[moving]
    holds = sparse.csr_array((np.ones(len(places[0])), places)).sign()
    shared = np.triu((holds @ holds.T).toarray(), 1)
    for _ in range(_MOST_SHIFTS):
        if not shared.any():
            return
        first, second = np.unravel_index(shared.argmax(), shared.shape)
        columns = np.nonzero((labels[first, :, None] == labels[second]) & moving[second])
        few = slice(_MOST_PARTNERS * labels.shape[1])
        rows = _equal_rows(*(labels[:, lines[few]] for lines in columns))
        shared[first, second] = shared[rows[0], rows[1]] = shared[rows[1], rows[0]] = 0
        if 0 < rows.shape[1] <= _MOST_PARTNERS * len(labels):
            widest = _equal_rows(*(labels[lines].T for lines in rows))
            if widest.shape[1] <= _MOST_PARTNERS * labels.shape[1]:
                yield rows, widest


def _equal_rows(first: Array, second: Array) -> Array:
    """Each pair of a row of the first table and a row of the second that are equal."""
    kinds: dict[bytes, int] = {}
    ones, others = (
        np.array([kinds.setdefault(row.tobytes(), len(kinds)) for row in table])
        for table in (first, second)
    )
    return np.array(np.nonzero(ones[:, None] == others))


def _labels(block: Block, places: Array) -> Array:
    """Equal for the entries that have exactly the same linear part."""
    maps = block.entry_map[places.ravel()]
    maps.sort_indices()
    seen: dict[tuple[bytes, bytes], int] = {}
    labels = [
        seen.setdefault((maps.indices[a:b].tobytes(), maps.data[a:b].tobytes()), len(seen))
        for a, b in zip(maps.indptr[:-1], maps.indptr[1:], strict=True)
    ]
    return np.reshape(labels, places.shape)
