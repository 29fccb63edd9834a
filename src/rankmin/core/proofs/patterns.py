"""Greedy searches of a table of known entries for the shapes that prove a rank.

Each reads a table along both of its sides, and breaks ties by how well a line is linked, so that
a transpose or another order of the lines leads to the same shapes.
"""

from collections.abc import Iterator

import numpy as np

from rankmin.core.arrays import Array

_STARTS, _MOST_SUBMATRICES = 30, 4
_SPARSE_SIDE = 8
_MOST_PAIRED_ROWS, _MOST_PAIRED_CELLS = 4000, 4e6
_MOST_ROWS, _MOST_CELLS_READ = 256, 1e7

Submatrix = tuple[Array, Array]  # its rows and its columns


def fullest_rows(known: Array) -> Array:
    """The rows by falling number of entries; among equals, first those in the fuller columns."""
    table = known.astype(float)
    counts = table.sum(axis=1)
    return np.lexsort((-(table @ (counts**2 @ table)), -(table @ table.sum(axis=0)), -counts))


def full_submatrices(known: Array) -> list[Submatrix]:
    """A few nearly square submatrices with no unknown entry, the largest first."""
    if not known.any():
        return []
    found = _by_rows(known)
    if not (known.all() or np.array_equal(known, known.T)):
        found += [(rows, columns) for columns, rows in _by_rows(known.T)]
    distinct = {(rows.tobytes(), columns.tobytes()): (rows, columns) for rows, columns in found}
    return sorted(distinct.values(), key=lambda sides: sorted(map(len, sides)), reverse=True)[
        :_MOST_SUBMATRICES
    ]


def disjoint_submatrices(known: Array, height: int, width: int) -> Iterator[Submatrix]:
    """Disjoint sets of `height` rows, each with the `width` or more columns that it shares."""
    known, counts, taken, read = np.asfortranarray(known), known.sum(axis=1), 0, 0
    free = counts >= width
    while free.sum() >= height and taken < _MOST_ROWS and read < _MOST_CELLS_READ:
        start = int(np.where(free, counts, -1).argmax())
        for rows, columns in _growth(known, [start], free):
            if len(columns) < width:
                break
            used = rows[:height]
            if len(used) == height:
                yield used, columns
                break
        free[used] = False
        taken, read = taken + len(used), read + counts[start] * len(known)


def principal_submatrix(known: Array) -> Array:
    """The rows of a large principal submatrix with no unknown entry, by dropping the emptiest."""
    order = fullest_rows(known & known.T)[::-1]
    unknown = ~(known & known.T)[np.ix_(order, order)]
    kept = ~unknown.diagonal()
    gaps = unknown[:, kept].sum(axis=1)
    while gaps[kept].any():
        worst = np.where(kept, gaps, 0).argmax()
        kept[worst] = False
        gaps[unknown[:, worst]] -= 1
    return np.sort(order[kept])


def triangle_length(zero: Array, nonzero: Array) -> int:
    """The side of a submatrix with entries that cannot vanish on its diagonal and zeros above."""
    return max(_triangle_by_rows(zero, nonzero), _triangle_by_rows(zero.T, nonzero.T))


def _triangle_by_rows(zero: Array, nonzero: Array) -> int:
    order = fullest_rows(zero)
    zero, nonzero = zero[order], nonzero[order]
    columns, length = np.ones(zero.shape[1], bool), 0
    zeros, pivots = zero.sum(axis=1), nonzero.sum(axis=1)
    while pivots.any():
        row = int(np.where(pivots > 0, zeros, -1).argmax())
        lost = columns & ~zero[row]
        zeros, pivots = zeros - zero[:, lost].sum(axis=1), pivots - nonzero[:, lost].sum(axis=1)
        columns, length = columns & ~lost, length + 1
    return length


def _by_rows(known: Array) -> list[Submatrix]:
    """Grown from the fullest row; among scattered entries, also from the pairs that share most."""
    order = fullest_rows(known)
    known = known[order]
    found = [_squarest(known, [0])]
    side = min(map(len, found[0]))
    affordable = len(known) <= _MOST_PAIRED_ROWS and known.size <= _MOST_PAIRED_CELLS
    if side < min(_SPARSE_SIDE, *known.shape) and affordable:
        table = known.astype(np.float32)
        shared = np.triu(table @ table.T, 1).ravel()
        pairs = np.argpartition(-shared, min(_STARTS, len(shared) - 1))[:_STARTS]
        starts = (divmod(int(pair), len(known)) for pair in pairs if shared[pair] > side)
        found += [_squarest(known, list(start)) for start in starts]
    return [(np.sort(order[rows]), columns) for rows, columns in found]


def _squarest(known: Array, start: list[int]) -> Submatrix:
    """Grow a submatrix while its shorter side gains."""
    steps = _growth(known, start, np.ones(len(known), bool))
    best = next(steps)
    for rows, columns in steps:
        if len(columns) <= len(best[0]):
            break
        best = rows, columns
    return best


def _growth(known: Array, start: list[int], free: Array) -> Iterator[Submatrix]:
    """Ever taller full submatrices of the free rows: each adds the row that costs least columns."""
    columns = np.flatnonzero(known[start].all(axis=0))
    shared = known[:, columns].sum(axis=1, dtype=np.int32)
    while True:
        rows = free & (shared == len(columns))
        yield np.flatnonzero(rows), columns
        if not (others := free & ~rows).any():
            return
        kept = known[np.where(others, shared, -1).argmax(), columns]
        shared, columns = (
            shared - known[:, columns[~kept]].sum(axis=1, dtype=np.int32),
            columns[kept],
        )
