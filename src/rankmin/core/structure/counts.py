"""Linear rows in 0/1 unknowns that count entries: `sum(z) == k`, one-hot groups, assignments.

Two families of such rows are kept, each of disjoint ones. They lay the entries out in a table, with
bounds on the number of ones in each of its lines and columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Matrix

_ALIKE = 1e-9  # of a row's coefficient


@dataclass(frozen=True, eq=False)
class Family:
    """Entry i is in set `sets[i]`, or -1 for none. Set s has `least[s]` to `most[s]` ones."""

    sets: Array
    least: Array
    most: Array


@dataclass(frozen=True, eq=False)
class Counts:
    """A line and a column share at most one entry. `others` are the remaining rows."""

    lines: Family
    columns: Family
    others: Array


def find_counts(A: Matrix, b: Array, equality: Array) -> Counts | None:
    """Those among the rows `A @ z <= b`, which are equations where marked."""
    A = sparse.csr_array(A)
    ranges, rows, others = _counting_rows(A, b, equality)
    sets = np.full((2, A.shape[1]), -1)
    kept: tuple[list[tuple[int, int]], ...] = ([], [])
    # Equations come first, and of those the short ones: a total follows from its parts.
    for key in sorted(ranges, key=lambda key: (ranges[key][0] < ranges[key][1], len(key))):
        entries = np.array(key)
        lines, columns = sets[:, entries]
        crosses = lines.min() >= 0 and len(np.unique(lines)) == len(key) and columns.max() < 0
        if lines.max() < 0 or crosses:
            family = 1 if crosses else 0
            sets[family, entries] = len(kept[family])
            kept[family].append(ranges[key])
        else:
            others += rows[key]
    if not kept[0] or any(least > most for least, most in ranges.values()):
        return None
    families = (Family(sets[k], *np.array(kept[k], int).reshape(-1, 2).T) for k in range(2))
    return Counts(next(families), next(families), np.array(sorted(others), int))


def _counting_rows(
    A: sparse.csr_array, b: Array, equality: Array
) -> tuple[dict[tuple[int, ...], tuple[int, int]], dict[tuple[int, ...], list[int]], list[int]]:
    """For each counted set, its range and its rows; and the other rows that a choice can break."""
    ranges: dict[tuple[int, ...], tuple[int, int]] = {}
    rows: dict[tuple[int, ...], list[int]] = {}
    others = []
    for row, (start, end) in enumerate(zip(A.indptr, A.indptr[1:], strict=False)):
        data = A.data[start:end]
        unit = np.abs(data).max(initial=0)
        if not unit or (not equality[row] and data[data > 0].sum() <= b[row] + _ALIKE * unit):
            continue
        read = np.abs(data) > _ALIKE * unit
        if np.ptp(data[read]) > _ALIKE * unit:
            others.append(row)
            continue
        key, slope = tuple(sorted(A.indices[start:end][read].tolist())), data[read][0]
        least, most = ranges.get(key, (0, len(key)))
        if equality[row] or slope < 0:
            least = max(least, int(np.ceil(b[row] / slope - 1e-6)))
        if equality[row] or slope > 0:
            most = min(most, int(np.floor(b[row] / slope + 1e-6)))
        ranges[key] = least, most
        rows.setdefault(key, []).append(row)
    return ranges, rows, others
